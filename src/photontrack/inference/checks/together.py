"""Whether the tracks move together, as on a drifting stage.

Within a stretch of time, let `zᵢ` be the sum of track `i`'s residuals. For independent tracks
``(Σ zᵢ)²`` has the mean ``Σ zᵢ²``, and a variance that follows from the `zᵢ` themselves, whatever
their distribution and however much the tracks differ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.filters import make_filter
from photontrack.inference.checks.statistics import SIGNIFICANT, standard_score
from photontrack.inference.fitted import Fitted

#: How the note begins that `remove_drift` leaves on the events.
DRIFT_REMOVED = "The drift was removed"

_ROWS = 20_000
_WIDTHS = (1, 8)  # in steps
# The least correlation between the steps of two tracks that matters.
_CORRELATION = 0.02


class Agreement(NamedTuple):
    """The `correlation` between tracks over `width` steps, and its standard `score`."""

    score: float
    correlation: float
    width: int


def together_warnings(fit: Fitted) -> Iterator[Caution]:
    """Common motion; or, once the drift is removed, the doubts that its removal left."""
    notes = fit.events.notes
    if any(note.startswith(DRIFT_REMOVED) for note in notes):
        yield from (n for n in notes if isinstance(n, Caution) and n.code.startswith("drift-"))
        return
    if not _overlap(fit.events):
        return
    events = first_stretch(fit.events)
    if events is fit.events:
        residuals = fit.residuals
    else:
        engine = make_filter(events, fit.model, fit.method, given_times=True, seed=fit.seed)
        residuals = engine.residuals()
    for score, correlation, width in agreements(events, residuals):
        if score > SIGNIFICANT and correlation > _CORRELATION * width**0.5:
            over = "from one event to the next" if width == 1 else f"over {width} events"
            yield Caution(
                "common-motion",
                f"The tracks move together: they share {min(correlation, 1):.0%} of their motion "
                f"{over}, as on a drifting stage or in a flow. That biases the estimates, and "
                "their errors are too small. Remove the drift.",
            )
            return


def first_stretch(events: Events) -> Events:
    """All events if they are few; else the earliest, over enough time to hold some steps."""
    if len(events) <= _ROWS:
        return events
    some = events.t[:: len(events) // _ROWS]
    end = max(np.quantile(some, _ROWS / len(events)), some.min() + 32 * usual_step(events))
    return events.select(np.flatnonzero(events.t <= end)[: 2 * _ROWS], stop=None)


def usual_step(events: Events) -> float:
    """The median time from one event of a track to its next, leaving out ties; or 0."""
    rows = np.arange(1, len(events), max(len(events) // _ROWS, 1) | 1)
    steps = events.t[rows] - events.t[rows - 1]
    if events.track is not None:
        steps = steps[events.track[rows] == events.track[rows - 1]]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def agreements(events: Events, residuals: Array) -> Iterator[Agreement]:
    """How well the tracks' `residuals` agree, at each width. Rows with a NaN are left out."""
    step, known = usual_step(events), np.isfinite(residuals).all(axis=1)
    if events.track is None or not step or not known.any():
        return
    t, track, values = events.t[known], events.track[known], residuals[known]
    # Clipped, so that two wild steps in one frame do not pass for a drift.
    limit = 3 * np.abs(values).mean(axis=0)
    values = np.clip(values, -limit, limit) / np.where(limit > 0, limit, 1.0)
    for width in _WIDTHS:
        stretch = np.floor(((t - t.min()) / step + 0.5) / width)
        firsts = np.flatnonzero(np.append(True, (np.diff(stretch) != 0) | (np.diff(track) != 0)))
        z = np.add.reduceat(values, firsts) / np.sqrt(np.diff(firsts, append=len(t)))[:, None]
        _, group, counts = np.unique(stretch[firsts], return_inverse=True, return_counts=True)
        z[counts[group] < 2] = 0.0
        sums, squares, fourths = (
            np.array([np.bincount(group, column) for column in power.T])
            for power in (z, z * z, (z * z) ** 2)
        )
        found, expected = (sums**2).sum(), squares.sum()
        variance = 2 * (squares**2 - fourths).sum()
        if variance > 1e-12 * expected**2:
            score = standard_score(found / expected, variance / expected**2)
            yield Agreement(score, (found - expected) / (squares @ (counts - 1)).sum(), width)


def _overlap(events: Events) -> bool:
    """Whether two tracks are ever seen at once."""
    if events.n_tracks < 2:
        return False
    first, last = events.t[events.offsets[:-1]], events.t[events.offsets[1:] - 1]
    moving = last > first
    return bool((np.sort(first[moving])[1:] < np.sort(last[moving])[:-1]).any())
