"""The mean squared displacement against the time lag, for any times.

Pairs of events in one track are sorted into bins of lag, and a bin without pairs is left out.
The model's curve is the same statistic of simulated recordings, so that it holds for any motion,
PSF and detector, and comes with its scatter.

Diffraction and background leave the displacement without a mean square. There the median is
used, scaled so that the two agree for normal displacements.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from photontrack._types import Array, Progress
from photontrack.analysis.replicas import Replicas
from photontrack.data import Events
from photontrack.inference.fitting.result import Fit
from photontrack.model.simulation import seed_sequence

_MOST_EVENTS, _MOST_TRACKS = 100_000, 20_000
_MOST_PAIRS = 20_000  # for each distance in the list
_FEWEST_PAIRS = 5
_BINS_PER_DECADE = 8
# The least and the greatest of 19 enclose a twentieth nine times in ten.
_REPLICAS = 19


@dataclass(frozen=True, eq=False)
class Displacements:
    """Squared displacements in µm², summed over the axes.

    Attributes
    ----------
    lags : The mean lag of each bin that holds pairs, in s.
    measured : The events' mean square at each.
    expected, low, high : The model's, and a band that holds 90% of its recordings.
    pairs : How many pairs each bin holds.
    from_medians : Whether these are scaled medians, and not means.
    """

    lags: Array
    measured: Array
    expected: Array
    low: Array
    high: Array
    pairs: Array
    from_medians: bool


def displacements(fit: Fit, progress: Progress) -> Displacements:
    """Of the fit's events and of its model. A long list is cut after its first events."""
    end = min(_MOST_EVENTS, fit.events.offsets[min(_MOST_TRACKS, fit.events.n_tracks)])
    if end < len(fit.events):
        fit = replace(fit, events=fit.events.select(slice(end), stop=None))
    events, model = fit.events, fit.model
    robust = model.psf.gaussian_covariance(2) is None or model.detector.background > 0
    distances = _distances(events)
    lags, squares = _pairs(events, distances)
    bins, pairs = np.unique(_bin(lags), return_counts=True)
    bins, pairs = bins[pairs >= _FEWEST_PAIRS], pairs[pairs >= _FEWEST_PAIRS]

    def statistic(lags: Array, squares: Array) -> Array:
        if not robust:
            return np.array([np.mean(group) for group in _groups(lags, squares, bins)])
        medians = np.array([np.median(group) for group in _groups(lags, squares, bins)])
        return medians * events.ndim / chdtri(events.ndim, 0.5)

    replicas, curves = Replicas(fit), []
    for run, seed in enumerate(seed_sequence(fit.seed).spawn(_REPLICAS)):
        progress(run / _REPLICAS, "Simulating the model's displacements")
        curves.append(statistic(*_pairs(replicas.draw(seed), distances)))
    simulated = np.ma.masked_invalid(curves)
    expected, low, high = (
        summary(axis=0).filled(np.nan) for summary in (simulated.mean, simulated.min, simulated.max)
    )
    mean_lags = np.array([group.mean() for group in _groups(lags, lags, bins)])
    return Displacements(mean_lags, statistic(lags, squares), expected, low, high, pairs, robust)


def _distances(events: Events) -> Array:
    """How many rows apart pairs are taken: every small number, then ever fewer."""
    lengths = np.diff(events.offsets)
    longest = max(lengths.max() // 4, min(lengths.max() - 1, 4), 1)
    return np.unique(np.geomspace(1, longest, int(16 * np.log10(longest)) + 2).round().astype(int))


def _pairs(events: Events, distances: Array) -> tuple[Array, Array]:
    """The lag and the squared displacement of each pair. Events of one time are no pair."""
    ends = np.repeat(events.offsets[1:], np.diff(events.offsets))
    room, lags, squares = ends - np.arange(len(events)), [], []
    for apart in distances:
        first = np.flatnonzero(room > apart)
        first = first[:: len(first) // _MOST_PAIRS + 1]
        first = first[events.t[first + apart] > events.t[first]]
        moves = events.positions.take(first + apart, axis=0) - events.positions.take(first, axis=0)
        lags.append(events.t[first + apart] - events.t[first])
        squares.append(np.einsum("ij,ij->i", moves, moves))
    return np.concatenate(lags), np.concatenate(squares)


def _bin(lags: Array) -> Array:
    # Rounding, not flooring, keeps the edges off the round numbers that frame times are.
    return np.rint(_BINS_PER_DECADE * np.log10(lags)).astype(np.int16)


def _groups(lags: Array, values: Array, bins: Array) -> Iterator[Array]:
    """The values in each bin; a NaN for a bin that has none."""
    own = _bin(lags)
    order = np.argsort(own, kind="stable")
    own, values = own[order], values[order]
    for first, end in np.searchsorted(own, np.column_stack([bins, bins + 1])):
        yield values[first:end] if end > first else np.array([np.nan])
