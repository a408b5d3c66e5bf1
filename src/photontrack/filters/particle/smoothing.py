"""Paths from particles. The smoothed one follows their ancestors back over a bounded window."""

from collections.abc import Iterable

import numpy as np

from photontrack._types import Array
from photontrack.filters.base import PathKind
from photontrack.filters.particle.swarm import Swarm

# Over more resamplings than this, too few ancestors are left; more events take too much memory.
_MOST_RESAMPLINGS = 24
_MOST_EVENTS = 400


def moments(swarm: Swarm, stages: Iterable[str], kind: PathKind) -> list[tuple[Array, Array]]:
    """The mean and covariance, at each event, of the position followed by the signal's chance."""
    if kind != "smoothed":
        return [_weighted(_values(swarm), swarm.weights[0]) for stage in stages if stage == kind]
    found: list[tuple[Array, Array]] = []
    # Oldest first: an event's values, or the ancestors at a resampling.
    window: list[Array] = []
    for stage in stages:
        if stage in ("filtered", "resampled"):
            window.append(_values(swarm) if stage == "filtered" else swarm.ancestors)
            events = sum(entry.ndim == 2 for entry in window)
            if events > _MOST_EVENTS or len(window) - events > _MOST_RESAMPLINGS:
                found += _settle(window, len(window) // 2, swarm.weights[0])
    return found + _settle(window, len(window), swarm.weights[0])


def _values(swarm: Swarm) -> Array:
    return np.vstack([swarm.positions(), np.broadcast_to(swarm.signal, swarm.count)])


def _weighted(values: Array, weights: Array) -> tuple[Array, Array]:
    weights = weights / weights.sum()
    mean = values @ weights
    offsets = values - mean[:, None]
    return mean, (offsets * weights) @ offsets.T


def _settle(window: list[Array], count: int, weights: Array) -> list[tuple[Array, Array]]:
    """Take the oldest `count` entries out of the window, and return their events' moments."""
    found = []
    for age, entry in reversed(list(enumerate(window))):
        if entry.ndim == 1:
            weights = np.bincount(entry, weights, len(weights))
        elif age < count:
            found.append(_weighted(entry, weights))
    del window[:count]
    return found[::-1]
