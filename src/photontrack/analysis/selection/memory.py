"""Fits whose localisation errors are correlated over some events, and the choice of how many.

With a memory of `q` events, `D` rests on lags beyond `q`. So it changes with `q` until the memory
is long enough, and from then on only by chance. A longer memory errs as the shorter does, and by
something more that is independent, so the variance of a change is the difference of the variances.

The steps' covariance is linear in `D` and in the errors' covariances. One fit at the longest
memory therefore gives the estimates at all shorter ones, by least squares under its information.

Tracks that differ can make `D` creep on with `q` although the slope of their mean squared
displacement is level. That slope, from `time_scales`, is therefore the judge of whether `D` has
settled: beyond the memory it must agree with `D`.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.analysis.common import without_memory
from photontrack.analysis.diagnostics.time_scales import TimeScales, time_scales, usual_gap
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters import make_filter
from photontrack.inference.checks.correlation import MEMORY_CHOSEN
from photontrack.inference.checks.statistics import SIGNIFICANT
from photontrack.inference.checks.verdicts import fit_warnings
from photontrack.inference.fitting.estimation import fit
from photontrack.inference.fitting.likelihood import Objective, check_inputs
from photontrack.inference.fitting.optimise import maximise
from photontrack.inference.fitting.result import Fit
from photontrack.inference.matrices import covariance_of
from photontrack.model import Model
from photontrack.model.psfs import CorrelatedErrors, Gaussian

_MOST_MEMORY = 32
# "auto" tries memories up to _LONGEST, and judges one by at least _AHEAD longer ones.
_LONGEST, _AHEAD = 8, 2
_STEPS_PER_LAG = 30
_CHANCE = 2.5  # standard errors, in each of several changes
_RARELY = 0.01
# The slope must agree with D to this share, over time scales that span this factor.
_LEVEL, _REACH = 0.05, 8


class _Ladder(NamedTuple):
    """The `estimates` and `variances` of the motion's `names`: (memories, names), from 0.

    `misfits` are twice the log-likelihood that each memory loses against the longest.
    """

    names: list[str]
    estimates: Array
    variances: Array
    misfits: Array

    def changes(self, memory: int) -> tuple[Array, Array]:
        """The squared changes at each longer memory, and what chance gives them on average."""
        changes = self.estimates[memory + 1 :] - self.estimates[memory]
        return changes**2, self.variances[memory + 1 :] - self.variances[memory]


def fit_memory(
    events: Events,
    model: Model,
    free: str | Iterable[str] = ("D", "sigma"),
    *,
    memory: int | str = "auto",
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    """`fit` tracks whose localisation errors are correlated over some events, using every row.

    The errors' covariance is free at each lag up to the memory, and 0 beyond it.

    Parameters
    ----------
    events : Localisations.
    model : Free diffusion, with or without `V`, or a `FractionalMotion`; a Gaussian PSF.
    free : As for `fit`. The errors' covariances are added.
    memory : A number of events; or "auto" for the least, up to 6, at which `D` has settled. The
        error of `D` then includes how much it changes at the next longer memories.
    seed : For the checks.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    A fit with the estimates ``error_covariance_1`` and so on, in µm². Where the positions are
    smoother than any error allows, ``smoothing`` takes the place of `sigma`. If it warns with the
    code "unsettled-D", there is no one `D`: use `time_scales`.

    Raises
    ------
    PhotonTrackError
        For another kind of model, or tracks that are too short for the memory that was given.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=0.5), pt.Gaussian(0.05))
    >>> events = pt.simulate(model, times=np.arange(2000) / 100, seed=1).events
    >>> fit_memory(events, model, memory=2).free
    ('D', 'sigma', 'error_covariance_1', 'error_covariance_2')
    """
    check_inputs(events, model)
    given = _checked_memory(memory)
    model, names = without_memory(model.for_events(events.ndim), free)
    plain = fit(events, model, names, check=False, seed=seed, progress=part(progress, 0.0, 0.05))
    if given != 0:
        _check_model(plain)
    longest = _longest_memory(plain.events)
    if given is None:
        return _chosen(plain, longest, part(progress, 0.05, 1.0))
    if given and given + 3 > np.diff(plain.events.offsets).max():
        raise PhotonTrackError(
            f"A memory of {given} needs tracks of at least {given + 3} events, and the longest has "
            f"{np.diff(plain.events.offsets).max()}. Use a shorter memory."
        )
    result = _checked(_fit_at(plain, given, part(progress, 0.05, 0.95)))
    few = given and not _supports(plain.events, given)
    return result.with_warnings([_too_few(f"a memory of {given}")] if few else [])


def _checked_memory(memory: int | str) -> int | None:
    if isinstance(memory, str) and memory == "auto":
        return None
    if not str(memory).isdecimal() or int(memory) > _MOST_MEMORY:
        raise PhotonTrackError(
            f"memory must be 'auto' or a whole number of events from 0 to {_MOST_MEMORY}, not "
            f"{memory!r}. For a longer one, thin the events with a stride."
        )
    return int(memory)


def _check_model(plain: Fit) -> None:
    model, free = plain.model, {plain.model.locate(name)[0] for name in plain.free}
    if (
        model.psf.gaussian_covariance(2) is None
        or model.detector.field
        or model.detector.pixel_size
    ):
        raise PhotonTrackError(
            "Errors with memory are for localisations: use the Gaussian PSF, with no field or "
            "detector pixels, or set the memory to 0."
        )
    if model.motion.power_law() is None or model.motion.start_is_known or "F" in free:
        raise PhotonTrackError(
            "Errors with memory need free diffusion (F = 0) or fractional motion, from an unknown "
            "start. Change the motion, or set the memory to 0."
        )


def _supports(events: Events, memory: int) -> bool:
    """Whether enough steps, and most of them, lie in tracks that outlast this memory."""
    steps = np.diff(events.offsets) - 1
    kept = steps[steps > memory + 1]
    beyond = (kept - memory - 1).sum()
    return bool(beyond >= _STEPS_PER_LAG * (memory + 1) and 2 * kept.sum() >= steps.sum())


def _longest_memory(events: Events) -> int:
    return max((q for q in range(_LONGEST + 1) if _supports(events, q)), default=0)


def _too_few(what: str) -> Caution:
    return Caution(
        "too-few-events",
        f"The tracks are too short or too few for {what}, so the estimates may be further off "
        "than their errors say. Record more tracks, or longer ones.",
    )


def _with_memory(plain: Fit, memory: int) -> tuple[Model, tuple[str, ...]]:
    """The plain fit as a model with memory. A free `sigma` becomes a variance of either sign."""
    model, names = plain.model, plain.free
    assert isinstance(model.psf, Gaussian)
    psf = CorrelatedErrors(model.psf.sigma, model.psf.covariance, (0.0,) * memory)
    if "sigma" in names:
        psf = replace(psf, sigma=0.0, smoothing=-(plain.estimates["sigma"] ** 2))
        names = tuple("smoothing" if name == "sigma" else name for name in names)
    model = model.replace(psf=psf)
    return model, model.expand([*names, "error_covariance"])


def _fit_at(plain: Fit, memory: int, progress: Progress) -> Fit:
    if not memory:
        return plain
    model, names = _with_memory(plain, memory)
    result = fit(plain.events, model, names, check=False, seed=plain.seed, progress=progress)
    if result.estimates.get("smoothing", 0.0) >= 0:
        return result
    sigma = np.sqrt(-result.estimates["smoothing"])
    slopes = np.array([-0.5 / sigma if name == "smoothing" else 1.0 for name in names])
    free = tuple("sigma" if name == "smoothing" else name for name in names)
    return replace(
        result,
        model=result.model.with_values({"sigma": sigma, "smoothing": 0.0}),
        free=free,
        covariance=result.covariance * np.outer(slopes, slopes),
        monte_carlo_errors=dict.fromkeys(free, 0.0),
    )


def _checked(result: Fit) -> Fit:
    """With the tests of its predictions, which were left out while the memory was open."""
    kept = tuple(warning for warning in result.warnings if warning.code == "at-boundary")
    return replace(result, warnings=kept).with_warnings(fit_warnings(result, (), check=True))


def _chosen(plain: Fit, longest: int, progress: Progress) -> Fit:
    if not (names := [n for n in plain.free if plain.model.locate(n)[0] in ("D", "K", "alpha")]):
        raise PhotonTrackError("The memory is chosen by where D settles. Free D, or give a memory.")
    if longest < _AHEAD:
        return _checked(plain).with_warnings([_too_few("choosing the errors' memory")])
    ladder = _climb(plain, names, longest, part(progress, 0.0, 0.5))
    curve = time_scales(plain.events, plain.model, progress=part(progress, 0.5, 0.55))
    gap = usual_gap(plain.events)
    settled = _settled(ladder, curve, gap)
    memory = longest // 2 if settled is None else settled
    result = _fit_at(plain, memory, part(progress, 0.55, 0.95))
    # Where the model is wrong, the fit itself may end far from the ladder's estimate.
    if names == ["D"] and not _is_level(curve, gap, memory, result.estimates["D"]):
        settled = None
    progress(0.95, "Checking the fit")
    note = f"{MEMORY_CHOSEN} {memory} event(s)."
    result = _checked(
        replace(result, events=result.events.replace(notes=(*result.events.notes, note)))
    )

    squares, chance = ladder.changes(memory)
    if settled is None:
        fitted = [[each.estimates[name] for name in names] for each in (plain, result)]
        seen = np.maximum([*ladder.estimates, *fitted], 0.0)
        extra, doubt = np.ptp(seen, axis=0) ** 2, _unsettled(names[-1], seen[:, -1], longest)
        result = replace(result, warnings=(doubt, *result.warnings))
    elif memory:  # one that fades slowly passes for a short one, so look at least half way
        extra = np.maximum(squares, chance)[: max(_AHEAD, longest // 2 - memory)].max(axis=0)
    else:  # with no sign of any memory, only what exceeds chance counts
        extra = np.maximum(squares - chance, 0.0)[0]
    covariance, widening = result.covariance.copy(), {}
    for name, more in zip(names, extra, strict=True):
        i = result.free.index(name)
        widening[name] = float(np.sqrt(1 + more / covariance[i, i]))
        covariance[i, i] += more
    return replace(result, covariance=covariance, widening=widening)


def _climb(plain: Fit, names: list[str], longest: int, progress: Progress) -> _Ladder:
    model, free = _with_memory(plain, longest)
    engine = make_filter(
        plain.events, model, progress=lambda *_: progress(0.0, "Choosing the memory")
    )
    objective = Objective(engine, free)
    start = objective.to_search(np.array([[model.value(name) for name in free]]))
    optimum = maximise(objective, start, objective.lower, objective.upper)
    _, (score,), (information,) = optimum.totals
    target, places = information @ optimum.probed[0] + score, [free.index(n) for n in names]
    estimates, variances, gains = [], [], []
    for size in range(len(free) - longest, len(free) + 1):
        covariance = covariance_of(information[:size, :size])
        best = np.nan_to_num(covariance, posinf=0.0) @ target[:size]
        estimates.append(best[places])
        gains.append(best @ target[:size])
        variances.append(np.nan_to_num(np.diag(covariance)[places], posinf=1e150))
    return _Ladder(names, np.array(estimates), np.array(variances), gains[-1] - np.array(gains))


def _settled(ladder: _Ladder, curve: TimeScales, gap: float) -> int | None:
    """The least memory beyond which `D` changes by chance alone; else the least on the slope."""
    memories = range(len(ladder.estimates) - _AHEAD)
    steady = [q for q in memories if _is_steady(*ladder.changes(q))]
    # A covariance can be plain to see while the change that it makes in D is not yet.
    steady.sort(key=lambda q: ladder.misfits[q] > chdtri(len(ladder.misfits) - 1 - q, _RARELY))
    if ladder.names != ["D"]:
        return next(iter(steady), None)
    # Without a steady memory, the slope must show that it is level, and not merely allow it.
    precise = curve.D_error < _LEVEL * curve.D
    sharp = [q for q in memories if precise[_beyond(curve, gap, q)].sum() > _AHEAD]
    level = (q for q in [*steady, *sharp] if _is_level(curve, gap, q, ladder.estimates[q, 0]))
    return next(level, None)


def _beyond(curve: TimeScales, gap: float, memory: int) -> Array:
    """The time scales that judge a memory: the first that it does not reach."""
    lags = curve.time / (1.5 * gap)
    return (lags > memory + 0.9) & (lags < _REACH * (memory + 1.1))


def _is_level(curve: TimeScales, gap: float, memory: int, D: float) -> bool:
    allowed = np.maximum(SIGNIFICANT * curve.D_error, _LEVEL * D)
    return bool((np.abs(curve.D - D) <= allowed)[_beyond(curve, gap, memory)].all())


def _is_steady(squares: Array, chance: Array) -> bool:
    return bool((squares <= _CHANCE**2 * chance).all())


def _unsettled(name: str, seen: Array, longest: int) -> Caution:
    other = "" if name == "alpha" else ", or compare the motions"
    return Caution(
        "unsettled-D",
        f"{name} does not settle: it lies between {seen.min():.3g} and {seen.max():.3g} for errors "
        f"with a memory of 0 to {longest} events, and no such value holds over longer times. There "
        f"is no one {name} here. Report D against time scale{other}.",
    )
