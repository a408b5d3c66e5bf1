"""Whether the data can bear the states of a switching motion, and what each state amounts to.

Where they cannot, the likelihood is far from a parabola and its curvature says too little. So each
warning comes with the least errors that go with it.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.filters import make_filter
from photontrack.inference.checks.statistics import SIGNIFICANT
from photontrack.inference.fitted import Fitted
from photontrack.inference.matrices import covariance_of
from photontrack.model import Model
from photontrack.model.derivatives import differentiate
from photontrack.model.motions.switching import SwitchingMotion

_FEWEST_EVENTS, _FEWEST_SWITCHES = 10, 10
_FEWEST_FOR_SHARES = 3  # switches
# In log-likelihood. Splitting a state that is one gains this much about once in a thousand fits.
_APART = 8.0
_PLAINLY_APART = 15.0  # standard errors
_VAGUE = 0.5  # a relative error
_MOST_REPEATS = 0.01  # of the steps
_TRACKS_FOR_ENTRY, _ROWS_FOR_ENTRY = 1500, 4


_TEXTS = {
    "empty-state": "{states} nearly empty, with about {figures} steps: too few to measure D and "
    "the rates. Fit fewer states, or record more.",
    "states-alike": "{states} too alike to be told apart: one D for both fits about as well, so "
    "their rates and occupancies mean nothing. Fit fewer states. If they switch too fast to be "
    "seen, use shorter frames or more photons.",
    "rates-too-slow": "{states} left too seldom for this recording, about {figures} times in all, "
    "so the rates are rough. Record longer tracks. If molecules keep their state, fit populations.",
    "rates-too-fast": "{states} left too soon for this recording, after about {figures} s. D and "
    "the rates then rest on the shape of the steps alone, which uneven localisation errors can "
    "mimic. Use shorter frames or more photons.",
}


class _Doubt(NamedTuple):
    """What is wrong with one state, a `figure` that shows it, and the least errors it calls for.

    The errors of the parameters in `together` grow in proportion to their values.
    """

    code: str
    state: int
    figure: float
    least_errors: dict[str, float]
    together: tuple[str, ...] = ()


def state_table(fit: Fitted) -> pd.DataFrame:
    """A row for each state: its `D`, occupancy and dwell time, with errors by the delta method."""

    def columns(model: Model) -> Array:
        motion = model.motion
        if isinstance(motion, SwitchingMotion):
            return np.array([motion.D, motion.occupancy, np.sum(motion.k, axis=1)])
        return np.array([[model.value("D")], [1.0], [0.0]])

    values = columns(fit.model)
    slopes = np.stack([differentiate(columns, fit.model, name) for name in fit.free], axis=-1)
    finite = np.nan_to_num(fit.covariance, posinf=0.0)
    errors = np.sqrt(np.abs(np.einsum("cip,pq,ciq->ci", slopes, finite, slopes)))
    errors[(np.abs(slopes[..., np.isinf(np.diag(fit.covariance))]) > 1e-9).any(axis=-1)] = np.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        dwell = 1 / values[2]
        dwell_error = np.where(values[2] > 0, errors[2] * dwell**2, np.inf)
    return pd.DataFrame(
        {
            "state": np.arange(values.shape[1]) + 1,
            "D": values[0],
            "D_error": errors[0],
            "occupancy": values[1],
            "occupancy_error": errors[1],
            "dwell_time": dwell,
            "dwell_time_error": dwell_error,
        }
    )


def usual_gap(events: Events) -> float:
    """The median time from one event of a track to the next, leaving out ties."""
    gaps = np.delete(np.diff(events.t), events.offsets[1:-1] - 1)
    return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0


def tracked_time(events: Events) -> float:
    """The time from each track's first event to its last, summed."""
    return float((events.t[events.offsets[1:] - 1] - events.t[events.offsets[:-1]]).sum())


def least_rate(events: Events) -> float:
    """The search keeps rates a hair above 0, where the occupancies would be 0/0."""
    return 0.01 / (tracked_time(events) or 1.0)


def states_warnings(fit: Fitted) -> Iterator[Caution]:
    """States that cannot be told apart or are empty, and rates that the recording cannot show."""
    motion = fit.model.motion
    if not isinstance(motion, SwitchingMotion):
        return
    doubts = list(_doubts(fit, motion, _are_alike(fit, motion)))
    for code, text in _TEXTS.items():
        if found := [doubt for doubt in doubts if doubt.code == code]:
            numbers = " and ".join(str(doubt.state + 1) for doubt in found)
            states = f"States {numbers} are" if len(found) > 1 else f"State {numbers} is"
            figures = " and ".join(f"{doubt.figure:.2g}" for doubt in found)
            yield Caution(code, text.format(states=states, figures=figures))
    least = 1.01 * least_rate(fit.events)
    unseen = [name for name, k in fit.estimates.items() if name.startswith("k_") and k <= least]
    if unseen and not doubts:
        yield Caution(
            "at-boundary",
            f"No switch is seen for {', '.join(unseen)}. At the boundary of its range a rate's "
            "standard error is only a guide: use its profile interval, or fix it at 0.",
        )
    yield from _repeats(fit)


def _repeats(fit: Fitted) -> Iterator[Caution]:
    """A state with no motion and no noise would make a repeated position infinitely likely."""
    if fit.method != "switching":
        return
    count, steps = int(repeated_positions(fit.events).sum()), len(fit.events) - fit.events.n_tracks
    if count > max(_MOST_REPEATS * steps, 2):
        yield Caution(
            "repeated-positions",
            f"{count:,} of {steps:,} steps repeat a position to the last digit, as no measurement "
            "does. They pass for a molecule at rest, and lower its D and sigma. Remove the tracks "
            "that stand still and rows that were filled in, or export more digits.",
        )


def repeated_positions(events: Events) -> Array:
    """For each track, how many rows have exactly the position of the row before."""
    same = np.append(False, (np.diff(events.positions, axis=0) == 0).all(axis=1))
    same[events.offsets[:-1]] = False
    return np.add.reduceat(same.astype(int), events.offsets[:-1])


def widened_covariance(fit: Fitted, warnings: Iterable[Caution]) -> Array:
    """The fit's covariance, with errors as large as its `warnings` on the states call for."""
    motion, covariance = fit.model.motion, fit.covariance.copy()
    if not isinstance(motion, SwitchingMotion):
        return covariance
    for doubt in _doubts(fit, motion, any(w.code == "states-alike" for w in warnings)):
        way = np.array([value * (name in doubt.together) for name, value in fit.estimates.items()])
        largest = max(doubt.least_errors, key=fit.estimates.__getitem__, default=None)
        for name, least in doubt.least_errors.items():
            i = fit.free.index(name)
            if least == math.inf:
                covariance[i] = covariance[:, i] = 0.0
            elif name == largest and way[i] and least**2 > covariance[i, i]:
                covariance += np.outer(way, way) * (least**2 - covariance[i, i]) / way[i] ** 2
            covariance[i, i] = max(covariance[i, i], least**2)
    return covariance


def _closest(fit: Fitted, motion: SwitchingMotion) -> tuple[float, int, int]:
    """The two neighbouring states whose `D`s are the fewest standard errors apart."""
    order, pairs = np.argsort(motion.D).tolist(), []
    for low, high in pairwise(order):
        error = sum(fit.errors.get(f"D_{state + 1}", 0.0) for state in (low, high))
        rise = motion.D[high] - motion.D[low]
        pairs.append((rise / error if error else math.inf if rise else 0.0, low, high))
    return min(pairs)


def _are_alike(fit: Fitted, motion: SwitchingMotion) -> bool:
    """Whether the likelihood is nearly as high with one `D` for the two closest states."""
    distance, *pair = _closest(fit, motion)
    if distance > _PLAINLY_APART:
        return False
    mean = np.average(np.array(motion.D)[pair], weights=motion.occupancy[pair])
    merged = fit.model.with_values({f"D_{state + 1}": mean for state in pair})
    return (
        fit.log_likelihood - make_filter(fit.events, merged, fit.method).log_likelihood() < _APART
    )


def _doubts(fit: Fitted, motion: SwitchingMotion, alike: bool) -> Iterator[_Doubt]:
    events, table = fit.events, state_table(fit)
    time, steps, gap = tracked_time(events), len(events) - events.n_tracks, usual_gap(events)
    merged = list(_closest(fit, motion)[1:]) if alike else []
    for state, share in enumerate(motion.occupancy):
        digit, spent = str(state + 1), time * share
        D = [name for name in fit.free if name == f"D_{digit}"]
        out = [name for name in fit.free if name.startswith(f"k_{digit}")]
        lost = dict.fromkeys(out, math.inf)
        dwell, error = table.dwell_time[state], table.dwell_time_error[state]
        if share * steps < _FEWEST_EVENTS:
            yield _Doubt("empty-state", state, share * steps, lost | dict.fromkeys(D, math.inf))
        elif state in merged:
            apart = dict.fromkeys(D, float(np.ptp(np.array(motion.D)[merged])))
            yield _Doubt("states-alike", state, 0.0, lost | apart)
        elif out and spent / dwell < _FEWEST_SWITCHES:
            # A rate is known no better than by counting its switches. The shares may be.
            least = {name: math.sqrt(1 + fit.estimates[name] * spent) / spent for name in out}
            both = tuple(name for name in fit.free if name.startswith("k_") and digit in name)
            if "entry" in fit.free and spent / dwell < _FEWEST_FOR_SHARES:
                least = lost  # the tracks' first states then say nothing of the shares either
            yield _Doubt("rates-too-slow", state, round(spent / dwell, 1), least, both)
        elif out and error > _VAGUE * dwell and spent / dwell > 10 * _FEWEST_SWITCHES:
            # Yet faster switches between states further apart would look the same.
            vague = dict.fromkeys(D, max(motion.D))
            yield _Doubt("rates-too-fast", state, dwell, lost | vague)
        elif out and dwell < gap / 2:
            yield _Doubt("rates-too-fast", state, dwell, {})


def entry_misfits(fit: Fitted) -> Iterator[Caution]:
    """A score test of whether tracks begin in each state as often as the model has it."""
    events, model = fit.events, fit.model
    if not isinstance(model.motion, SwitchingMotion) or "entry" in fit.free:
        return
    if events.n_tracks < 30 or not np.isfinite(fit.covariance).all():
        return
    # Only the first rows of a track tell.
    lengths = np.diff(events.offsets)
    long = np.flatnonzero(lengths > 1)
    chosen = long[:: -(-len(long) // _TRACKS_FOR_ENTRY)]
    ranks = np.arange(_ROWS_FOR_ENTRY)
    firsts = events.select((events.offsets[chosen, None] + ranks)[ranks < lengths[chosen, None]])
    engine = make_filter(firsts, model, fit.method, given_times=True)
    values = np.full((len(chosen), 1), model.motion.entry)
    totals = engine.totals(["entry"], values, np.arange(len(chosen)))
    score, error = (
        totals.score.sum(),
        math.sqrt(covariance_of(totals.information.sum(axis=0))[0, 0]),
    )
    if abs(score) * error > SIGNIFICANT and abs(score) * error**2 > 0.2 * model.motion.entry:
        slice_too = "" if model.motion.depth else ", and give the depth of the focal slice if any"
        yield Caution(
            "uneven-entry",
            f"Tracks begin in a {'fast' if score > 0 else 'slow'} state more often than its "
            f"occupancy explains, which biases the rates. Free entry too{slice_too}.",
        )
