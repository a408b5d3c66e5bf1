"""From a model and the events' times to the tables that the kernels for tracks read."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters.lanes import BLOCK
from photontrack.filters.switching.base import motion_of
from photontrack.filters.switching.histories import WEIGHT, ends, histories
from photontrack.filters.switching.kernels import Law
from photontrack.model import Model
from photontrack.model.derivatives import differentiate

_MOST_EXACT_GAPS = 40
_GAPS_PER_OCTAVE = 8


class Schedule(NamedTuple):
    """The entries of a table, and where each row finds its own.

    Attributes
    ----------
    darks : Times from the end of an exposure to the next row. Their entries come first.
    waits : Times from a known start to a track's first row.
    places, leads : As in `Rows`.
    """

    darks: tuple[float, ...]
    waits: tuple[float, ...]
    places: Array
    leads: Array


def schedule_of(events: Events, model: Model) -> Schedule:
    """The schedule of these events."""
    exposure, firsts = model.detector.exposure, events.offsets[:-1]
    times, leads = np.diff(events.t, append=0.0) - exposure, np.full(len(events), -1.0)
    if not len(events):
        return Schedule((0.0,), (0.0,), times, leads)
    times[events.offsets[1:] - 1] = 0.0
    darks, places = _tabulated(np.maximum(times, 0.0), exposure)
    known = motion_of(model).x0 is not None
    waits, leads[firsts] = _tabulated(known * (events.t[firsts] - events.starts), 0.0)
    leads[firsts] += len(darks)
    return Schedule(darks, waits, places, leads)


def _tabulated(times: Array, exposure: float) -> tuple[tuple[float, ...], Array]:
    """The times to tabulate, and each time's place among them. Frames need only a few."""
    ordered = np.unique(times)
    distinct = np.append(True, np.diff(ordered) > 1e-9 * (ordered[1:] + exposure))
    entries = ordered[distinct]
    if len(entries) <= _MOST_EXACT_GAPS:
        return tuple(entries.tolist()), np.searchsorted(entries, times, "right") - 1.0
    # Far below the usual gap, every column is linear in the time.
    least = max(np.median(entries), exposure) / 16
    steps = np.unique(np.floor(_GAPS_PER_OCTAVE * np.log2(np.maximum(entries, least))))
    entries = np.append(0.0, 2 ** (np.union1d(steps, steps + 1) / _GAPS_PER_OCTAVE))
    return tuple(entries.tolist()), np.interp(times, entries, np.arange(len(entries)))


@cache
def padded(states: int) -> tuple[Array, Array, Array]:
    """Which history is at each place of the blocks, whether it is no padding, and `Law.olds`."""
    first, last = ends(states)
    each = len(first) // states
    within = np.arange(-(-each // BLOCK) * BLOCK)
    which = (each * np.arange(states)[:, None] + np.minimum(within, each - 1)).ravel()
    real = np.tile(within < each, states)
    olds = [np.flatnonzero(real & (last[which] == state)) for state in first[which[::BLOCK]]]
    return which, real, np.array(olds)


@lru_cache(maxsize=8)
def law_of(
    model: Model,
    free: tuple[str, ...],
    darks: tuple[float, ...],
    waits: tuple[float, ...],
    noisy: bool,
) -> Law:
    """Unless `noisy`, the rows bring their own errors, and the PSF's plays no part."""
    ranking, ndim = np.argsort(motion_of(model).D), model.motion.ndim
    known, (which, real, olds) = motion_of(model).x0 is not None, padded(len(ranking))

    def table(changed: Model) -> Array:
        motion = motion_of(changed)
        frames = histories(motion, changed.detector.exposure, np.array(darks), ranking)
        if known:
            leads = histories(motion, 0.0, np.array(waits), ranking)
        else:
            # An unknown start takes no time: all weight is on the histories without a switch.
            leads = np.zeros_like(frames[:1])
            leads[0, :: leads.shape[1] // len(ranking), WEIGHT] = 1.0
        found = np.concatenate([frames, leads])[:, which].swapaxes(1, 2)
        found[:, WEIGHT] *= real
        return found

    def first(changed: Model) -> Array:
        start, shares = changed.motion.start(), motion_of(changed).first_shares
        place = np.append(start.mean, np.diag(start.covariance))[:, None] * np.ones(len(which))
        return np.vstack([shares[ends(len(shares))[0][which]], place])

    def noise(changed: Model) -> Array:
        covariance = changed.psf.gaussian_covariance(ndim)
        assert covariance is not None
        return noisy * np.diag(covariance)

    def layers(function: Callable[[Model], Array], fields: set[str], axis: int = 0) -> Array:
        value = function(model)
        slopes = [
            differentiate(function, model, name) if model.locate(name)[0] in fields else 0 * value
            for name in free
        ]
        return np.ascontiguousarray(np.stack([value, *slopes], axis))

    starts = layers(first, {"D", "k", "entry", "x0"})
    return Law(layers(table, {"D", "k"}, 1), starts, layers(noise, {"sigma"}), olds, known)
