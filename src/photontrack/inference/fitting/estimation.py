"""Maximum likelihood: from events to estimates, errors and warnings."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import part, silent
from photontrack.data import Events
from photontrack.errors import Cancelled, Caution, PhotonTrackError
from photontrack.filters import make_filter
from photontrack.filters.base import IMPOSSIBLE, Filter
from photontrack.inference.checks.detector import with_likely_flaw
from photontrack.inference.checks.psf import ripple_covariance
from photontrack.inference.checks.states import entry_misfits, least_rate, widened_covariance
from photontrack.inference.checks.verdicts import fit_warnings
from photontrack.inference.fitting.likelihood import Objective, check_inputs
from photontrack.inference.fitting.optimise import maximise, observed_information
from photontrack.inference.fitting.result import Fit
from photontrack.inference.fitting.start import start_values
from photontrack.inference.fitting.states import (
    StatesObjective,
    ascending,
    level_noise,
    state_start,
    without_frozen_tracks,
)
from photontrack.inference.matrices import covariance_of
from photontrack.model import Model
from photontrack.model.motions.switching import SwitchingMotion

# With so many photons the scores' own information is as good as the curvature, which is slow.
_MANY_PHOTONS = 20_000


def fit(
    events: Events,
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    start: Mapping[str, float] | None = None,
    method: str = "auto",
    stride: int = 1,
    check: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    """Estimate the `free` parameters by maximum likelihood. Several tracks share them.

    The estimates maximise ``Σ log p(event | earlier events)``. Their errors come from the
    curvature of that sum at its maximum.

    Parameters
    ----------
    events : Photons or localisations, of one track or many.
    model : The fixed parameters. The values of the free ones are not used.
    free : Names such as ``D, Dx, F, V, k, x0, y0, sigma, psf, z0, rate, background``. A free
        `sigma` replaces the events' own errors.
    start : Values to begin from, such as an earlier fit's `estimates`. If all that are free have
        one, the search for start values is skipped. Other names are passed over.
    method : "auto", "kalman", "switching", "direct", "grid" or "particle".
    stride : Use every `stride`-th event, to get past what the model misses at short times.
    check : Test the fit's predictions against the events, and warn if they fail.
    seed : For the particle filter and the checks.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    A `Fit`. Read its `warnings` first.

    Raises
    ------
    PhotonTrackError : If a name is not the model's, no track has two events, no filter can serve
        the model, or the events are impossible under it.

    Examples
    --------
    >>> import photontrack as pt
    >>> truth = Model(pt.Motion(D=1.0), pt.Gaussian(0.07), rate=5000.0)
    >>> result = fit(pt.simulate(truth, count=2000, seed=1).events, truth, ["D", "sigma"])
    >>> abs(result.estimates["D"] - 1.0) < 3 * result.errors["D"]
    True
    """
    events, model, names = prepare(events, model, free, stride)
    found: list[Caution] = []
    if isinstance(model.motion, SwitchingMotion):
        events, found = without_frozen_tracks(events, model)
    options: dict[str, Any] = {"method": method, "seed": seed, "progress": progress}
    solution = solve(events, model, names, pooled=True, start=start, **options)
    if not np.isfinite(solution.log_likelihood[0]):
        reason = " ".join(solution.engine.warnings) or IMPOSSIBLE
        raise PhotonTrackError(with_likely_flaw(reason, events, model, names))
    estimates = dict(zip(names, solution.values[0], strict=True))
    result = Fit(
        events=events,
        model=solution.engine.model.with_values(estimates),
        free=names,
        covariance=solution.covariance[0],
        log_likelihood=float(solution.log_likelihood[0]),
        converged=bool(solution.converged[0]),
        method=solution.engine.name,
        stride=stride,
        seed=seed,
        monte_carlo_errors=dict(zip(names, solution.monte_carlo_errors[0].tolist(), strict=True)),
    )
    (progress or silent)(0.9, "Checking the fit")
    # The checks of the states speak for the rates.
    at_bound = solution.at_bound[0] & ~_are_rates(model, names)
    bounded = [name for name, at in zip(names, at_bound, strict=True) if at]
    found += [*solution.engine.warnings, *fit_warnings(result, bounded, check=check)]
    found += entry_misfits(result) if check else ()
    ripples = ripple_covariance(result) if check else 0.0
    return result.with_warnings(found, widened_covariance(result, found) + ripples)


def prepare(
    events: Events, model: Model, free: str | Iterable[str], stride: int
) -> tuple[Events, Model, tuple[str, ...]]:
    """The events, model and parameter names that a fit works on, or an error."""
    check_inputs(events, model)
    model = model.for_events(events.ndim)
    events, names = model.detector.without_hot_pixels(events), model.expand(free)
    if events.sigma is not None and any(model.locate(name)[0] == "sigma" for name in names):
        note = "sigma is free, so the errors given for each row were not used."
        events = events.replace(sigma=None, notes=(*events.notes, note))
    events = events.every(stride)
    if stride > 1 and (model.detector.field or any(model.owners[n] == "rate" for n in names)):
        raise PhotonTrackError(
            "A stride thins the photons, which falsifies the rate and the background. Use a "
            "stride of 1, or a model without a field in which the rate is not free."
        )
    if np.diff(events.offsets).max() < 2:
        what = "no two events share a track" if len(events) > 1 else f"there are {len(events)}"
        strided = f" at stride {stride}" if stride > 1 else ""
        raise PhotonTrackError(f"A fit needs at least 2 events, but{strided} {what}.")
    unknown = [name for name in names if not model.has_value(name)]
    if any(model.owners[name] == "motion" for name in unknown):
        start = [name for name in model.owners if model.locate(name)[0] == "x0"]
        if missing := [name for name in start if name not in names]:
            raise PhotonTrackError(f"The start is unknown: free {missing[0]} too, or give x0.")
    if "background" in names and not model.detector.background:
        unknown.append("background")
    # Placeholders, so that the model has the shape of the fitted one.
    return events, model.with_values(dict.fromkeys(unknown, 1.0)), names


class Solution(NamedTuple):
    """The results for all tracks together (one row) or for each (one row a track)."""

    engine: Filter
    values: Array
    covariance: Array
    log_likelihood: Array
    converged: Array
    at_bound: Array
    monte_carlo_errors: Array


def solve(
    events: Events,
    model: Model,
    free: Sequence[str],
    *,
    pooled: bool,
    progress: Progress | None,
    start: Mapping[str, float] | None = None,
    **options: Any,
) -> Solution:
    """Maximise the likelihood of prepared events. The `options` are those of `make_filter`."""
    reached = 0.0

    def advance(fraction: float, message: str) -> None:
        nonlocal reached
        reached = max(reached, fraction)
        part(progress, 0.0, 0.9)(reached, message)

    def tick(fraction: float, message: str) -> None:
        advance(0.0, "Fitting")

    advance(0.0, "Finding start values (the first run also compiles)")
    engine = make_filter(events, model, progress=tick, **options)
    first = _first_values(engine, free, start or {}, pooled, progress=tick, **options)
    if engine.noisy:
        return _solve_noisy(engine, free, first, pooled, advance)
    kind = StatesObjective if engine.name == "switching" and pooled else Objective
    objective = kind(engine, free, pooled=pooled)
    if isinstance(engine.model.motion, SwitchingMotion):
        objective.lower = np.where(
            _are_rates(engine.model, free), least_rate(events), objective.lower
        )
    bounds = objective.lower, objective.upper
    noise = level_noise(engine)
    optimum = maximise(objective, objective.to_search(first), *bounds, advance, noise=noise)
    if noise and pooled and len(events) >= _MANY_PHOTONS:
        information = np.nan_to_num(optimum.totals.information)
    else:
        information = observed_information(objective, optimum, *bounds, engine.exact)
    covariance = covariance_of(information)
    values = objective.to_values(optimum.point)
    at_lower = optimum.point <= objective.lower
    # Near 0, the error of a root is at most the root of its square's error.
    spread = np.sqrt(np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)))
    bent = objective.even & np.isfinite(spread)
    slope = 1 / np.where(bent, np.maximum(2 * values, spread), 1.0)
    solution = Solution(
        engine,
        _floors_as_zero(objective, values, at_lower & objective.even),
        covariance * slope[:, :, None] * slope[:, None, :],
        optimum.totals.log_likelihood,
        optimum.converged,
        at_lower | (optimum.point >= objective.upper),
        np.zeros_like(values),
    )
    if isinstance(engine.model.motion, SwitchingMotion):
        _sort_states(solution, free)
    return solution


def _first_values(
    engine: Filter, free: Sequence[str], given: Mapping[str, float], pooled: bool, **options: Any
) -> Array:
    """One row of start values if `pooled`, else one for each track."""
    events, model = engine.events, engine.model
    if not isinstance(given, Mapping):
        raise PhotonTrackError(f"start must map names to values, as {{'D': 1.0}}, not {given!r}.")
    known = {n: model.parameters[n] for n in free if n in given}
    values = np.empty((1 if pooled else events.n_tracks, len(free)))
    if len(known) < len(free) and isinstance(model.motion, SwitchingMotion):
        values[:] = state_start(events, model, free, **options)
    elif len(known) < len(free):
        values[:] = start_values(events, model, free, pooled=pooled, **options)
    for name, parameter in known.items():
        one = dataclasses.replace(parameter, shape="number", axes=())
        values[:, free.index(name)] = one.checked(f"The start of {name}", given[name])
    return values


def _are_rates(model: Model, free: Sequence[str]) -> Array:
    return np.array([model.parameters[name].shape == "rates" for name in free])


def _sort_states(solution: Solution, free: Sequence[str]) -> None:
    """The search may leave the states in any order."""
    for values, covariance, at_bound in zip(
        solution.values, solution.covariance, solution.at_bound, strict=True
    ):
        order = ascending(solution.engine.model, free, values)
        values[:], at_bound[:] = values[order], at_bound[order]
        covariance[:] = covariance[np.ix_(order, order)]


def _floors_as_zero(objective: Objective, values: Array, floored: Array) -> Array:
    """The search keeps sigma and z0 a hair above 0. Report 0, where the events allow it."""
    # A PSF is sound without its blur, so that takes no pass of the filter to find out.
    harmless = floored & (np.array(objective.free) == "psf_blur")
    values[harmless] = 0.0
    which = np.flatnonzero((floored & ~harmless).any(axis=1))
    if len(which):
        zeroed = np.where(floored, 0.0, values)[which]
        try:
            possible = np.isfinite(objective.totals(zeroed, which).log_likelihood)
        except Cancelled:
            raise
        except PhotonTrackError:
            return values
        values[which[possible]] = zeroed[possible]
    return values


def _solve_noisy(
    engine: Filter, free: Sequence[str], start: Array, pooled: bool, progress: Progress
) -> Solution:
    from photontrack.inference.fitting.noisy import maximise_noisy

    events, optima = engine.events, []
    for group, row in enumerate(start):
        alone = engine if pooled else engine.for_events(events.select(events.track_rows(group)))
        step = part(progress, group / len(start), (group + 1) / len(start))
        optima.append(maximise_noisy(alone, free, row, step))
    values = np.array([optimum.values for optimum in optima])
    return Solution(
        engine,
        values,
        covariance_of(np.array([optimum.information for optimum in optima])),
        np.array([optimum.log_likelihood for optimum in optima]),
        np.array([optimum.converged for optimum in optima]),
        values <= Objective(engine, free).floor,
        np.array([optimum.monte_carlo_errors for optimum in optima]),
    )
