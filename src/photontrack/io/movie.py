"""Photon-counting movies: each count is an event at the centre of its pixel.

The pixel in row `j` and column `i` lies at ``(x, y) = (i, j) · pixel_size``, as napari shows it,
and frame `k` begins at ``k · frame_time``. A frame's photons come in no particular order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.io.calibration import Ruler, settle
from photontrack.io.table import check_size
from photontrack.io.units import Unit
from photontrack.model.detector import Detector

_CHUNK_PIXELS, _GLANCED_PIXELS = 1 << 23, 1 << 20

# Frames this bright, with hardly a dark pixel, are a camera's grey levels on its offset.
_FEWEST_DARK, _BRIGHTEST = 0.01, 20

# A background of so many counts, with a variance of so many times its mean, has passed a gain.
_BRIGHT, _NOISIEST, _SAMPLED = 5, 1.7, 10_000

# A binary pixel that is lit in this share of the frames loses about a twentieth of its photons.
_SATURATED = 0.1
_WINDOW = 100


def events_from_movie(
    movie: Any,
    *,
    pixel_size: float | str | None,
    frame_time: float | str | None,
    progress: Progress | None = None,
) -> Events:
    """The photons of a movie of counts, or of a SPAD array's binary frames.

    Parameters
    ----------
    movie : (frames, y, x). A lazy array (dask, zarr, a memory map) is read a piece at a time.
    pixel_size, frame_time : In µm and s, or as text with a unit.
    progress : Called with the share that is done and a message. It may raise `Cancelled`.

    Returns
    -------
    An event for each count, at the centre of its pixel and the start of its frame.

    Raises
    ------
    PhotonTrackError : If the values are no photon counts.

    Examples
    --------
    >>> movie = np.zeros((3, 4, 4), int)
    >>> movie[2, 1, 3] = 2
    >>> events = events_from_movie(movie, pixel_size="500nm", frame_time=0.25)
    >>> events.t.tolist(), events.positions.tolist()
    ([0.5, 0.5], [[1.5, 0.5], [1.5, 0.5]])
    """
    movie = movie if hasattr(movie, "shape") else np.asarray(movie)
    frames, height, width = checked_shape(movie.shape)
    size, period = settle(
        lambda: _step(Ruler.checked("length", None, pixel_size)),
        lambda: _step(Ruler.checked("time", None, frame_time)),
    )
    step = _frames_at_once(movie)
    pieces, notes, total, highest = [], [], 0, 0
    for first in range(0, frames, step):
        (progress or silent)(first / frames, "Counting photons")
        chunk = np.asarray(movie[first : first + step])
        lit, counts = _counts(chunk)
        if not first and (excess := _excess_noise(chunk)) >= _NOISIEST:
            text = (
                f"The movie's noise has {excess:.1f} times the variance of photon counts, as after "
                "a camera's gain, so the errors would be too small. Localise its spots instead."
            )
            notes.append(Caution("not-photon-counts", text))
        check_size(total := total + counts.sum(dtype=float), "photons")
        lit += first * height * width
        pieces.append(np.repeat(lit, counts.astype(np.int64)))
        highest = max(highest, counts.max(initial=0))
    if not total:
        raise PhotonTrackError("The movie is 0 everywhere. Choose one that holds photons.")
    frame, pixel = np.divmod(np.concatenate(pieces), height * width)
    pieces.clear()
    if highest == 1 and (busiest := _busiest(frame, pixel, frames)) > _SATURATED:
        text = (
            f"Pixels are lit in up to {busiest:.0%} of successive frames. A binary pixel counts "
            "several photons as one, which flattens the spot: use shorter frames or less light."
        )
        notes.append(Caution("saturated-pixels", text))
    # Row by row, a frame's photons would seem to sweep across it, and the residuals to correlate.
    pixel = pixel[np.argsort(frame + np.random.default_rng(0).random(len(frame)) / 2)]
    positions = np.column_stack(np.divmod(pixel, width)[::-1]) * size
    return Events(
        frame * period,
        positions,
        start=0.0,
        stop=frames * period,
        pixel_size=size,
        frame_time=period,
        notes=notes,
    )


def movie_detector(
    shape: Sequence[int], *, pixel_size: float | str, background: float = 0.0
) -> Detector:
    """The detector that recorded a movie of this shape. Its edges are at −0.5 pixel.

    Parameters
    ----------
    shape : It ends with the numbers of rows and columns.
    pixel_size : In µm, or as text with a unit.
    background : In photons per s and µm².

    Returns
    -------
    A `Detector` with the movie's field and pixels.

    Examples
    --------
    >>> movie_detector((100, 4, 8), pixel_size=0.5).field
    (-0.25, 3.75, -0.25, 1.75)
    """
    size = _step(Ruler.checked("length", None, pixel_size))
    height, width = shape[-2:]
    field = (-size / 2, (width - 0.5) * size, -size / 2, (height - 0.5) * size)
    return Detector(field=field, background=background, pixel_size=size)


def checked_shape(shape: Sequence[int]) -> tuple[int, int, int]:
    """Frames, rows and columns."""
    if len(shape) != 3 or 0 in shape:
        raise PhotonTrackError(
            f"A movie must have the shape (frames, y, x), not {tuple(shape)}. Choose one channel "
            "and one plane."
        )
    return int(shape[0]), int(shape[1]), int(shape[2])


def _step(ruler: Ruler) -> float:
    return ruler.size_of(Unit(None), {}, "A movie")


def _frames_at_once(movie: Any) -> int:
    """A whole number of the array's own chunks, so that none is computed twice."""
    step = max(1, _CHUNK_PIXELS // (movie.shape[1] * movie.shape[2]))
    own = np.max((getattr(movie, "chunks", None) or [1])[0])
    return int(max(own, step - step % own)) if own <= 16 * step else step


def counts_photons(movie: Any) -> bool:
    """Whether a movie holds photon counts, and not a camera's grey levels.

    Parameters
    ----------
    movie : (frames, y, x). Only its first frames are read.

    Returns
    -------
    True if `events_from_movie` would take those frames, and their noise is that of counts.
    """
    _, height, width = checked_shape(movie.shape)
    try:
        _counts(frames := np.asarray(movie[: max(2, _GLANCED_PIXELS // (height * width))]))
    except PhotonTrackError:
        return False
    return _excess_noise(frames) < _NOISIEST


def _excess_noise(frames: Array) -> float:
    """The variance of a bright background over its mean, which is 1 for counts. 0 if it is dim."""
    pixels = frames[:_WINDOW].reshape(len(frames[:_WINDOW]), -1)[:, :_SAMPLED].astype(float)
    sums, changes = pixels[1:] + pixels[:-1], pixels[1:] - pixels[:-1]
    if sums.size < _WINDOW or np.median(sums) < 2 * _BRIGHT:
        return 0.0
    # 0.455 is the median of χ² with one degree of freedom. A median overlooks the moving spots.
    return float(np.median(changes**2 / np.maximum(sums, 1))) / 0.455


def _counts(chunk: Array) -> tuple[Array, Array]:
    """The flat index and the count of each pixel that is lit."""
    if chunk.dtype.kind not in "buif":
        raise _not_counts(f"it holds {chunk.dtype}")
    lit = np.flatnonzero(chunk != 0)
    counts = chunk.reshape(-1)[lit]
    if counts.dtype.kind in "if":
        whole = (counts > 0) & np.isfinite(counts) & (counts == np.floor(counts))
        if not whole.all():
            raise _not_counts(f"it holds the value {counts[~whole][0]:g}")
    if len(lit) > (1 - _FEWEST_DARK) * chunk.size and (level := np.median(counts)) > _BRIGHTEST:
        raise _not_counts(f"hardly a pixel is dark, and the median is {level:.3g}")
    if 10 < len(lit) < chunk.size and counts.min() > 4:
        raise _not_counts(
            f"it jumps from 0 to {counts.min():g}",
            "If it is a binary movie, or has a gain, divide by the value of one photon.",
        )
    return lit, counts


def _not_counts(reason: str, remedy: str = "") -> PhotonTrackError:
    remedy = (
        remedy or "A camera's movie needs its spots localised: use localise (--link or --find)."
    )
    return PhotonTrackError(f"This movie is not photon counts: {reason}. {remedy}")


def _busiest(frame: Array, pixel: Array, frames: int) -> float:
    """The share of frames in which the busiest pixel is lit, in the typical stretch of time."""
    pixels, windows = int(pixel.max()) + 1, max(1, frames // _WINDOW)
    keys, counts = np.unique(frame * windows // frames * pixels + pixel, return_counts=True)
    peaks = np.maximum.reduceat(counts, np.unique(keys // pixels, return_index=True)[1])
    peak = float(np.median(peaks))
    return peak * windows / frames if peak >= 10 else 0.0
