"""Reading a movie a few frames at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError

_CHUNK_PIXELS = 1 << 23
_LEAST_SIDE = 9


def checked_movie(movie: Any) -> Any:
    """Anything with a shape (frames, y, x) that can be sliced by frame."""
    movie = movie if hasattr(movie, "shape") else np.asarray(movie)
    shape = tuple(movie.shape)
    if len(shape) != 3 or not shape[0]:
        raise PhotonTrackError(
            f"A movie must have the shape (frames, y, x), not {shape}. Choose one channel and "
            "one plane."
        )
    if min(shape[1:]) < _LEAST_SIDE:
        raise PhotonTrackError(
            f"Frames of {shape[1]} × {shape[2]} pixels are too small to hold a spot and its "
            f"background. Give at least {_LEAST_SIDE} × {_LEAST_SIDE}, with the frames first and "
            "one colour."
        )
    return movie


def read_frames(movie: Any, first: int, stop: int) -> Array:
    """These frames, as finite numbers."""
    frames = np.asarray(movie[first:stop])
    if frames.dtype.kind not in "buif":
        raise PhotonTrackError(f"A movie must hold grey levels, not {frames.dtype}.")
    if frames.dtype.kind == "f" and not (finite := np.isfinite(frames).all(axis=(1, 2))).all():
        raise PhotonTrackError(
            f"Frame {first + np.argmin(finite)} holds NaN or infinite pixels. Use the camera's "
            "raw movie, or crop those pixels away."
        )
    return frames


def chunks(movie: Any) -> Iterator[tuple[int, Array]]:
    """Each piece of the movie, with the number of its first frame."""
    count, height, width = movie.shape
    step = int(np.clip(_CHUNK_PIXELS // (height * width), 1, 1024))
    for first in range(0, count, step):
        yield first, read_frames(movie, first, min(first + step, count))


def sample_pairs(movie: Any, pixels: int = 600_000) -> Array:
    """Pairs of successive frames from all through the movie: (pairs, 2, y, x)."""
    count, height, width = movie.shape
    if count == 1:
        return read_frames(movie, 0, 1)[None]
    pairs = min(int(np.clip(pixels // (2 * height * width), 3, pixels // 6000)), count // 2)
    firsts = np.linspace(0, count - 2, pairs).astype(int).tolist()
    return np.stack([read_frames(movie, first, first + 2) for first in firsts])
