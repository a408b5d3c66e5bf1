"""The times at which a drift may bend: as close together as the tracks allow.

Between knots the stage moves at a constant velocity. A frame step that two tracks both make gets
an interval of its own. Irregular times, and times at which one track is alone, are gathered until
an interval holds enough events, or enough tracks, to tell the stage from a molecule.
"""

from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.data import Events

# What one interval must hold, if times are irregular, or if tracks come one after another.
_EVENTS, _TRACKS = 8, 8
# Through a longer time without a track, in steps, the velocity is not carried on.
_LONGEST_DARK = 20


class Knots(NamedTuple):
    """A drift's intervals, on a clock that stands still while no track is seen for long.

    Attributes
    ----------
    clock : The clock at each knot.
    readings : The clock at each event.
    t, t_clock : The times at which the drift is reported, and the clock at them.
    unseen : The share of the time for which the clock stood still.
    alone : The share of the steps that a track made with no other in view.
    """

    clock: Array
    readings: Array
    t: Array
    t_clock: Array
    unseen: float
    alone: float


def place_knots(events: Events, step: float, *, trusted: bool) -> Knots:
    """Knots for tracks whose usual step takes `step`. A `trusted` track needs no company."""
    times = _distinct(events.t, 1e-6 * step)
    index = np.searchsorted(times, events.t, "right") - 1
    firsts, lasts, spans = events.offsets[:-1], events.offsets[1:] - 1, np.diff(times)

    def tally(at: Array) -> Array:
        return np.bincount(at, minlength=len(times))

    begun, ended = tally(index[firsts]), tally(index[lasts])
    in_view = np.cumsum(begun[:-1] - ended[:-1])
    next_door = np.diff(index) == 1
    next_door[lasts[:-1]] = False
    frames = bool(np.quantile(spans, 0.1) > 0.8 * step)
    shared = in_view >= (1 if trusted else 2)
    whole = tally(index[:-1][next_door])[:-1] >= (1 if trusted and frames else 2)
    arrivals = tally(index)[1:] - begun[1:]
    del begun
    evidence = np.where(
        shared,
        np.minimum(arrivals / _EVENTS, 2 * spans / step),
        (in_view > 0) * (ended[1:] > 0) / _TRACKS,
    )
    chosen = _when_enough(evidence, whole)

    dark = (in_view == 0) & (spans > _LONGEST_DARK * step)
    clock = np.append(0.0, np.cumsum(np.where(dark, 0.0, spans)))
    shown = chosen | frames | np.append(dark, False) | np.append(False, dark)
    return Knots(
        clock=np.unique(clock[chosen]),
        readings=clock[index],
        t=times[shown],
        t_clock=clock[shown],
        unseen=float(spans[dark].sum() / spans.sum()),
        alone=float(arrivals[~shared].sum() / arrivals.sum()),
    )


def _distinct(t: Array, tolerance: float) -> Array:
    """The times, ascending. Those that differ only by rounding count as the first of them."""
    times = np.unique(t)
    return times[np.append(True, np.diff(times) > tolerance)]


def _when_enough(evidence: Array, whole: Array) -> Array:
    """Which times are knots: the ends, and those that close a `whole` span or evidence of 1."""
    total = np.cumsum(evidence)
    count = np.floor(total - np.maximum.accumulate(np.where(whole, total, 0.0)) + 1e-9)
    chosen = np.append(True, whole | (np.diff(count, prepend=0.0) > 0))
    # What is left at the end joins the interval before it.
    chosen[np.flatnonzero(chosen)[-1]] = False
    chosen[[0, -1]] = True
    return chosen
