"""`D` against the time scale: half the slope of the mean squared displacement along an axis.

Take three events of a track, about `τ` apart, and the steps `a` and `b` between them. The mean of
``(a² + b²)/2 + 2ab`` is the mean squared displacement over ``2τ`` less that over `τ`. Localisation
error and motion blur add the same to both, and cancel. For diffusion that leaves `D` times the
time from the first event to the third, whatever the gaps, so the ratio of the two sums is `D`.

Both lags come from the same events. That short tracks drop out at long lags therefore changes
which molecules are averaged, but does not bend the slope as it bends a plain MSD.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.fitting.likelihood import check_inputs
from photontrack.model import Model
from photontrack.model.psfs import CorrelatedErrors

_MOST_TRIPLES, _TRIPLES_FOR_THE_MODEL = 200_000, 300
# A scale needs so many stretches of its length that do not overlap, and so large a share of rows.
_FEWEST_STRETCHES, _LEAST_SHARE = 20, 0.02
_BLOCK = 10  # scales; sums over longer blocks than this are nearly independent


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TimeScales(Result):
    """`D` at each time scale, shortest first. It is level for ordinary diffusion.

    Attributes
    ----------
    time : In s. The slope is taken between two lags, of 2/3 and 4/3 of this.
    D, D_error : In µm²/s. Neighbouring scales share events, so they err together.
    D_model : What the model expects of `D`; NaN if its motion has no such curve.
    n_tracks : How many tracks are long enough for each scale.
    warnings : Where the events are too few.
    """

    time: Array
    D: Array
    D_error: Array
    D_model: Array
    n_tracks: Array
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "time_scales:draw_time_scales"

    @property
    def title(self) -> str:
        """One line on what this is."""
        return "D against time scale, free of blur and localisation error"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each time scale."""
        names = ("time (s)", "D (µm²/s)", "error (µm²/s)", "model (µm²/s)", "tracks")
        return pd.DataFrame(dict(zip(names, self._figures().values(), strict=True)))

    def _figures(self) -> dict[str, Any]:
        names = ("time", "D", "D_error", "D_model", "n_tracks")
        return {name: getattr(self, name) for name in names}


class _Triples(NamedTuple):
    """The rows of three events each."""

    first: Array
    middle: Array
    last: Array


def time_scales(events: Events, model: Model, *, progress: Progress | None = None) -> TimeScales:
    """`D` at each time scale, without a fit: ``D(t) = ½ d MSD/dt`` along an axis.

    It is free of motion blur and of independent localisation errors, and takes any times and gaps.
    It falls with the time scale under confinement or subdiffusion, and rises under drift.

    Parameters
    ----------
    events : Tracks, or photons under a Gaussian PSF.
    model : Gives the curve to compare with, so pass ``fit.model``. If it has a constant velocity
        `V`, that is taken off the events. Nothing else of it bears on `D`.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    `time`, `D` and `D_error`, and the model's curve.

    Raises
    ------
    PhotonTrackError
        Under diffraction or background, where displacements have no mean square.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=0.5), pt.Gaussian(0.05))
    >>> found = time_scales(pt.simulate(model, times=np.arange(5000) / 100, seed=1).events, model)
    >>> bool((abs(found.D - 0.5) < 3 * found.D_error).all())
    True
    """
    check_inputs(events, model)
    if model.psf.gaussian_covariance(2) is None or model.detector.background:
        raise PhotonTrackError(
            "D against time scale needs localisations, or photons under a Gaussian PSF without "
            "background: stray photons have no mean square. Use diagnose(fit) for these."
        )
    model = model.for_events(events.ndim)
    track = np.repeat(np.arange(events.n_tracks), np.diff(events.offsets))
    since = events.t - events.t[events.offsets[track]]
    law = model.motion.power_law()
    positions = events.positions
    if law is not None and law.V.any():
        positions = positions - law.V[: events.ndim] * since[:, None]
    rows = []
    for done, scale, triples in _scales(events, track, since):
        (progress or silent)(done, "Computing D against time scale")
        found = _slope(positions, track, since, scale, triples)
        rows.append((*found, _expected(model, since, triples)))
    time, D, errors, counts, stretches, expected = np.reshape(rows, (-1, 6)).T
    # The scatter of a few blocks can be small by chance, and most so where D came out low.
    # So D is taken as the largest back to half the time scale.
    typical = np.array([D[max(i - 2, 0) : i + 1].max() for i in range(len(D))])
    errors = np.maximum(errors, typical * np.sqrt(4 / (events.ndim * stretches)))
    few = Caution(
        "too-few-events",
        f"The tracks are too short or too few to show how D depends on the time scale: each scale "
        f"needs {_FEWEST_STRETCHES} stretches of its length. Record more, or for longer.",
    )
    return TimeScales(
        time=time,
        D=D,
        D_error=errors,
        D_model=expected,
        n_tracks=counts.astype(int),
        warnings=(few,) if len(time) < 2 else (),
    )


def usual_gap(events: Events) -> float:
    """The median time between a track's events, ties aside; 0 if there is none."""
    gaps = np.delete(np.diff(events.t), events.offsets[1:-1] - 1)
    return float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0


def _scales(events: Events, track: Array, since: Array) -> Iterator[tuple[float, float, _Triples]]:
    """The share of the work that is done, `τ` and its triples, for 1, 2, 3, 4, 6, 8, 12, … gaps."""
    if not (gap := usual_gap(events)):
        return
    spans = since[events.offsets[1:] - 1]
    clock = since + (np.cumsum(spans + gap) - spans)[track]
    multiples = np.unique(np.outer([2, 3], 2.0 ** np.arange(-1, 60)).astype(np.int64))
    multiples = multiples[2 * multiples * gap <= 1.01 * since.max()]
    for number, multiple in enumerate(multiples.tolist()):
        scale = multiple * gap
        thinning = max(min(len(since) // _MOST_TRIPLES, multiple // 4), 1)
        first = np.arange(0, len(since), thinning)
        # A quarter of a gap early, so that jitter in the times of frames skips none.
        middle = np.searchsorted(clock, clock[first] + scale - gap / 4).clip(max=len(since) - 1)
        last = np.searchsorted(clock, clock[middle] + scale - gap / 4).clip(max=len(since) - 1)
        lags = np.stack([since[middle] - since[first], since[last] - since[middle]])
        good = ((lags >= scale - gap / 2) & (lags < 1.5 * scale + gap / 4)).all(axis=0)
        good &= track[first] == track[last]
        triples = _Triples(first[good], middle[good], last[good])
        enough = _stretches(since, track, scale, triples) >= _FEWEST_STRETCHES
        if enough and good.mean() >= _LEAST_SHARE:
            yield number / len(multiples), scale, triples


def _runs(track: Array, since: Array, length: float, rows: Array) -> Array:
    """Where among `rows` a new track begins, or a new stretch of this `length` in one."""
    changes = np.diff(track[rows], prepend=-1) != 0
    return np.flatnonzero(changes | (np.diff(since[rows] // length, prepend=-1) != 0))


def _stretches(since: Array, track: Array, scale: float, triples: _Triples) -> int:
    return len(_runs(track, since, 0.9999 * scale, triples.first))


def _slope(
    positions: Array, track: Array, since: Array, scale: float, triples: _Triples
) -> tuple[float, ...]:
    """The time, `D`, its error from the scatter of blocks, and the tracks and stretches used."""
    first, middle, last = triples
    centre = positions.take(middle, axis=0)
    a, b = centre - positions.take(first, axis=0), positions.take(last, axis=0) - centre
    rises = (np.einsum("ij,ij->i", a, a + 4 * b) + np.einsum("ij,ij->i", b, b)) / (2 * a.shape[1])
    spans = since[last] - since[first]
    D = rises.sum() / spans.sum()
    blocks = _runs(track, since, _BLOCK * scale, first)
    sums, owners = np.add.reduceat(rises - D * spans, blocks), track[first[blocks]]
    # Noise cancels between neighbouring blocks, and motion is shared by them.
    shared = (sums[1:] * sums[:-1]) @ (owners[1:] == owners[:-1])
    variance = max(sums @ sums + 2 * shared, sums @ sums / 2) * (1 + 3 / len(blocks))
    tracks = 1 + int(np.count_nonzero(np.diff(owners)))
    stretches = _stretches(since, track, scale, triples)
    return 0.75 * spans.mean(), D, np.sqrt(variance) / spans.sum(), tracks, stretches


def _expected(model: Model, since: Array, triples: _Triples) -> float:
    """The mean of `D` under the model, at the very lags of some of the triples."""
    some = slice(None, None, len(triples.first) // _TRIPLES_FOR_THE_MODEL + 1)
    first, middle, last = (rows[some] for rows in triples)
    starts, ends = np.array([first, first, middle]), np.array([last, middle, last])
    lags = since[ends] - since[starts]
    # Two exposures are apart by the lag plus a time with a triangular density.
    nodes, weights = np.polynomial.legendre.leggauss(6)
    offsets = np.append(nodes + 1, -nodes - 1) / 2 * model.detector.exposure
    squares = model.motion.mean_square(np.abs(lags[..., None] + offsets))
    if squares is None:
        return np.nan
    squares = squares @ np.tile(weights * (1 - nodes) / 4, 2)
    if isinstance(model.psf, CorrelatedErrors):
        covariances = np.array([0.0, *model.psf.error_covariance, 0.0])
        squares -= 2 * covariances.take(ends - starts, mode="clip")
    return float(([1, -0.5, -0.5] @ squares).sum() / lags[0].sum())
