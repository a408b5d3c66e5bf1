"""The Fisher matrix of a recording.

It is the mean over simulated recordings of each one's information. Where the filter knows that
exactly for given times, only the times are left to chance. Otherwise it is the sum of the outer
products of the per-photon scores, which is far less noisy than the outer product of their sum.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array, Progress
from photontrack._work import part, silent, thread_count, thread_map
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters import make_filter, timing
from photontrack.filters.base import IMPOSSIBLE
from photontrack.inference.bounds.bound import Bound
from photontrack.inference.fitted import Fitted
from photontrack.inference.matrices import covariance_of, undetermined_warning
from photontrack.model import Model
from photontrack.model.motions.switching import SwitchingMotion
from photontrack.model.psfs.base import CALIBRATION
from photontrack.model.simulation import Acquisition, record, seed_sequence

# Simulation stops at either, and says so if it has not reached its precision.
_MOST_RUNS = 4096
_MOST_PHOTONS = 2_000_000
_TRACKS_IN_A_RUN = 300


def fisher(
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    duration: float | None = None,
    count: int | None = None,
    times: ArrayLike | None = None,
    method: str = "auto",
    precision: float = 0.01,
    runs: int | None = None,
    seed: Any = 0,
    progress: Progress | None = None,
) -> Bound:
    """The Fisher matrix and Cramér–Rao bound of the `free` parameters, at the model's values.

    The matrix is ``I = E[∂ log L ∂ log Lᵀ]``, a mean over simulated recordings. No unbiased
    estimator has a covariance below ``I⁻¹``.

    Parameters
    ----------
    model : The true values of all parameters.
    free : The names of those that are to be estimated, as for `fit`.
    duration, count, times : One of them: a fixed time in s, a fixed number of photons, or given
        photon times from ``t = 0``.
    method : The filter, as for `fit`.
    precision : Simulate until each `sd` has at most this relative standard error.
    runs : Or simulate exactly this many recordings.
    seed : For the simulations.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    A `Bound`, whose `sd` is the best possible error (root CRLB) of each free parameter.

    Raises
    ------
    PhotonTrackError : If a free parameter has no value, or the model cannot be recorded that way.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=1.0, F=-10.0, x0=(5.0, 5.0)), pt.Gaussian(0.07), rate=5000.0)
    >>> round(fisher(model, ["D", "F"], duration=0.1).sd["D"], 2)
    0.17
    """
    *_, bound = sharpening_bounds(
        model,
        free,
        duration=duration,
        count=count,
        times=times,
        method=method,
        precision=precision,
        runs=runs,
        seed=seed,
        progress=progress,
    )
    return bound


def sharpening_bounds(
    model: Model,
    free: str | Iterable[str],
    *,
    duration: float | None = None,
    count: int | None = None,
    times: ArrayLike | None = None,
    method: str = "auto",
    precision: float = 0.01,
    runs: int | None = None,
    seed: Any = 0,
    progress: Progress | None = None,
) -> Iterator[Bound]:
    """`fisher`, as a rough first answer and then ever sharper ones. The last is `fisher`'s."""
    if not isinstance(model, Model):
        raise PhotonTrackError(f"Give a Model first, not {type(model).__name__}.")
    if not precision > 0 or (runs is not None and runs < 2):
        raise PhotonTrackError("precision must be above 0, and runs at least 2.")
    names = model.expand(free)
    for name in names:
        model.value(name)
    acquisition = Acquisition.checked(model, duration, count, times)
    experiment = _Experiment(model, model, names, acquisition, method, progress or silent)
    return experiment.bounds(precision, runs, seed)


class _Run(NamedTuple):
    matrix: Array
    increments: Array
    exact: bool
    warnings: tuple[Caution, ...]


@dataclass
class _Experiment:
    """Recordings that are simulated from `source`, and filtered under `model`."""

    model: Model
    source: Model
    free: tuple[str, ...]
    acquisition: Acquisition
    method: str
    progress: Progress
    done: float = 0.0

    def __post_init__(self) -> None:
        self.model = _in_focus(self.model)
        self.given_times = self.acquisition.times is not None
        self.with_timing = (
            not self.given_times
            and self.model.detector.field is None
            and any(self.model.owners[name] == "rate" for name in self.free)
        )

    def _tick(self, fraction: float, message: str) -> None:
        self.progress(self.done, "Computing the bound")

    def run(self, seed: np.random.SeedSequence) -> _Run:
        self._tick(0.0, "")
        events = record(self.source, self.acquisition, seed).events
        engine = make_filter(
            self._anchored(events),
            self.model,
            self.method,
            given_times=self.given_times,
            seed=int(seed.generate_state(1)[0]),
            progress=self._tick,
        )
        increments = engine.expected_information(self.free, per_event=True)
        if increments is not None:
            found = _Run(increments.sum(axis=0), increments, True, ())
        else:
            engine = engine.for_events(events)
            engine.averaged = True
            terms = engine.terms(engine.model, 0, self.free)
            outer = terms.scores[:, :, None] * terms.scores[:, None, :]
            matrix = outer.sum(axis=0) if terms.information is None else terms.information
            increments = outer[: len(events)]
            increments[-1:] += outer[len(events) :].sum(axis=0)
            found = _Run(matrix, increments, False, terms.warnings)
        if not np.isfinite(found.matrix).all():
            raise PhotonTrackError(IMPOSSIBLE)
        if self.with_timing:
            slopes = timing.log_rate_slopes(self.model, self.free, events.t)
            found = found._replace(increments=increments + slopes[:, :, None] * slopes[:, None, :])
        return found

    def _anchored(self, events: Events) -> Events:
        """Events whose positions all mark an unknown start, so that its noise plays no part."""
        start = self.source.motion.start()
        if start.known or self.model.detector.field is not None:
            return events
        place = (self.source.motion.readout() @ start.mean)[: events.ndim]
        return events.replace(positions=np.broadcast_to(place, events.positions.shape))

    def bounds(self, precision: float, runs: int | None, seed: Any) -> Iterator[Bound]:
        seeds, size = seed_sequence(seed), len(self.free)
        certain = np.zeros((size, size))
        if self.with_timing:
            certain = timing.information(self.model, self.free, self.acquisition)
        matrices: list[Array] = []
        increments, warnings = np.zeros((0, size, size)), dict[Caution, None]()
        batch, photons, exact = 1, 0, False
        while True:
            # Exact runs are so short that threads would only queue for the interpreter.
            for run in (map if exact else thread_map)(self.run, seeds.spawn(batch)):
                matrices.append(run.matrix + certain)
                missing = max(len(run.increments) - len(increments), 0)
                increments = np.concatenate([increments, np.zeros((missing, size, size))])
                increments[: len(run.increments)] += run.increments
                photons, exact = photons + len(run.increments), run.exact
                warnings.update(dict.fromkeys(run.warnings))
            made = len(matrices)
            if exact and self.given_times:
                yield _average(self.model, self.free, matrices * 2, increments, 1, warnings)
                return
            if made == 1:
                batch = min(3, (runs or 4) - 1)
                continue
            bound = _average(self.model, self.free, matrices, increments / made, made, warnings)
            wanted = runs or _runs_needed(bound, precision, photons / made)
            spent = runs is None and made >= 8 and (made >= _MOST_RUNS or photons >= _MOST_PHOTONS)
            if spent and made < wanted:
                short = f"After {made} runs the bound is not within {precision:.1%}. Ask for more."
                yield replace(bound, warnings=(*bound.warnings, Caution("rough-bound", short)))
                return
            yield bound
            if made >= wanted:
                return
            self.done = max(self.done, made / wanted)
            batch = min(wanted - made, made, 32 * thread_count() if runs else 64)


def _in_focus(model: Model) -> Model:
    """Simulated molecules never leave a focal slice, so their filter must not expect it."""
    if isinstance(model.motion, SwitchingMotion) and model.motion.depth is not None:
        return model.replace(motion=replace(model.motion, depth=None))
    return model


def _runs_needed(bound: Bound, precision: float, photons: float) -> int:
    """Enough for the precision, and for the error itself to be known."""
    least = int(np.clip(100_000 / max(photons, 1.0), 8, 32))
    # A far photon on a ring holds any amount of information on the PSF, so that mean never settles.
    names = [name for name in bound.sd if name not in CALIBRATION] or list(bound.sd)
    shares = [bound.sd_error[n] / bound.sd[n] for n in names if np.isfinite(bound.sd[n])]
    worst = max(shares, default=0.0)
    return (
        least if worst <= precision else max(least, int(bound.runs * (worst / precision) ** 2) + 4)
    )


def _average(
    model: Model,
    free: tuple[str, ...],
    matrices: Sequence[Array],
    increments: Array,
    runs: int,
    warnings: Iterable[Caution],
) -> Bound:
    stack = np.array(matrices)
    error = stack.std(axis=0, ddof=1) / np.sqrt(len(stack))
    covariance = covariance_of(stack.mean(axis=0))
    finite = np.nan_to_num(covariance, posinf=0.0)
    variances = np.einsum("ij,rjk,ki->ri", finite, stack, finite)
    sd_error = variances.std(axis=0, ddof=1) / np.sqrt(len(stack) * 4 * np.diag(covariance))
    at_zero = [
        Caution(
            "no-information",
            f"{name} enters only by its size, so at 0 the photons hold no information on it.",
        )
        for name in free
        if model.parameters[name].even and model.value(name) == 0
    ]
    return Bound(
        free=free,
        matrix=stack.mean(axis=0),
        matrix_error=error,
        increments=increments,
        sd_error=dict(zip(free, sd_error.tolist(), strict=True)),
        units={name: model.parameters[name].unit for name in free},
        runs=runs,
        warnings=(*at_zero, *undetermined_warning(free, covariance), *warnings),
    )


def bound_of_fit(fit: Fitted, progress: Progress | None) -> Bound:
    """The bound at a fit's estimates: at its events' times, unless those depend on the path."""
    events, model, free = fit.events, fit.model, fit.free
    engine = make_filter(events, model, fit.method, progress=progress)
    exact = engine.expected_information(free, per_event=False)
    nothing = np.zeros((0, len(free), len(free)))
    if exact is not None:
        values = np.tile(list(fit.estimates.values()), (events.n_tracks, 1))
        if engine.separate_times:
            exact = exact + timing.totals(events, model, free, values, np.arange(len(values)))[2]
        return _average(model, free, [exact.sum(axis=0)] * 2, nothing, 1, ())
    if fit.method == "switching":
        rngs = np.random.default_rng(seed_sequence(fit.seed)).spawn(_runs_for(events, 8))
        matrices = [
            _of_some_tracks(fit, rng, part(progress, i / len(rngs), (i + 1) / len(rngs)))
            for i, rng in enumerate(rngs)
        ]
        return _average(model, free, matrices, nothing, len(rngs), ())

    # The same number of runs for each track, added up run by run.
    runs = _runs_for(events, 2 if events.n_tracks > 1 else 4)
    total, warnings = np.zeros((runs, *nothing.shape[1:])), dict[Caution, None]()
    seeds = seed_sequence(fit.seed)
    for track in np.flatnonzero(np.diff(events.offsets) > 1).tolist():
        step = part(progress, track / events.n_tracks, (track + 1) / events.n_tracks)
        experiment = _like_track(fit, track, step)
        for i, run in enumerate(thread_map(experiment.run, seeds.spawn(runs))):
            total[i] += run.matrix
            warnings.update(dict.fromkeys(run.warnings))
        if experiment.with_timing:
            total += timing.information(model, free, experiment.acquisition)
    return _average(model, free, list(total), nothing, runs, warnings)


def _runs_for(events: Events, least: int) -> int:
    return int(np.clip(16_000 / len(events), least, 64))


def _of_some_tracks(fit: Fitted, rng: np.random.Generator, progress: Progress) -> Array:
    """The information in a fit's localisations, from some of its tracks simulated anew."""
    events, model, lengths = fit.events, _in_focus(fit.model), np.diff(fit.events.offsets)
    known = model.motion.start_is_known
    useful = np.flatnonzero(lengths + known > 1)
    chosen = np.sort(rng.permutation(useful)[:_TRACKS_IN_A_RUN])
    some = events.select(np.repeat(np.isin(np.arange(len(lengths)), chosen), lengths))
    origins = some.starts if known else some.t[some.offsets[:-1]]
    paths = [
        model.motion.sample(some.t[some.track_rows(track)] - origin, rng, model.detector.exposure)
        for track, origin in enumerate(origins)
    ]
    positions = np.concatenate(paths)
    if some.sigma is None:
        positions = model.psf.sample(positions, rng)
    else:
        positions += some.sigma.reshape(len(some), -1) * rng.standard_normal(positions.shape)
    engine = make_filter(some.replace(positions=positions), model, fit.method, progress=progress)
    values = np.tile(list(fit.estimates.values()), (len(chosen), 1))
    matrix = engine.totals(fit.free, values, np.arange(len(chosen))).information.sum(axis=0)
    terms = lengths + known - 1
    return matrix * terms.sum() / terms[chosen].sum()


def _like_track(fit: Fitted, track: int, progress: Progress) -> _Experiment:
    events, model, rows = fit.events, fit.model, fit.events.track_rows(track)
    source = model
    if "x0" in model.owners and not model.has_value("x0"):
        first = fit.path.positions[rows.start]
        source = model.with_values(dict(zip(model.expand(["x0", "y0"]), first, strict=False)))
    acquisition = Acquisition(times=events.t[rows] - events.starts[track])
    if model.rate is not None and (
        model.detector.field or "rate" in map(model.owners.get, fit.free)
    ):
        acquisition = Acquisition(duration=float(events.stops[track] - events.starts[track]))
    return _Experiment(model, source, fit.free, acquisition, fit.method, progress)
