"""What a recipe starts from: events, or the frames of a camera."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from photontrack import io
from photontrack._types import Progress
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.detector import Detector
from photontrack.workflow.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Frames:
    """A movie of shape (t, y, x), which is read as it is needed, and its calibration."""

    data: Any
    pixel_size: float
    frame_time: float
    exposure: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Source:
    """`events`, or else `frames`. A photon-counting movie's `sensor` has its field and pixels."""

    events: Events | None = None
    frames: Frames | None = None
    sensor: Detector | None = None

    @classmethod
    def of_movie(cls, frames: Frames, recipe: Recipe, progress: Progress) -> "Source":
        """Photons, if the movie counts them and the recipe treats it as no camera's."""
        if is_cameras(frames, recipe):
            return cls(frames=frames)
        scale = {"pixel_size": frames.pixel_size, "frame_time": frames.frame_time}
        return cls(
            io.events_from_movie(frames.data, **scale, progress=progress), sensor=_sensor(frames)
        )


def opened(source: Any, recipe: Recipe, progress: Progress) -> Source:
    """A file or events as a `Source`."""
    if isinstance(source, Source):
        return source
    if isinstance(source, Events):
        return Source(source)
    if not isinstance(source, str | os.PathLike):
        raise PhotonTrackError(f"A recipe runs on a file or on Events, not on {source!r:.60}.")
    frames = _frames(source, recipe.reading)
    if frames is not None and is_cameras(frames, recipe):
        return Source(frames=frames)
    events = io.read(source, **recipe.reading, progress=progress)
    return Source(events, sensor=None if frames is None else _sensor(frames))


def is_cameras(frames: Frames, recipe: Recipe) -> bool:
    """Whether a movie is to be taken as grey levels, and not as counts of photons."""
    return bool(recipe.camera or recipe.link or not io.counts_photons(frames.data))


def _sensor(frames: Frames) -> Detector:
    return io.movie_detector(frames.data.shape, pixel_size=frames.pixel_size)


def _frames(path: Any, reading: Mapping[str, Any]) -> Frames | None:
    if not str(path).lower().endswith((".tif", ".tiff")):
        return None
    seen = io.preview(path, **reading)
    if seen.movie_shape is None:
        return None
    if seen.message:
        raise PhotonTrackError(f"{path}: {seen.message}")
    taken = {name: reading.get(name) for name in ("where", "pixel_size", "frame_time")}
    movie = io.open_movie(path, **taken)
    if not np.isclose(movie.aspect, 1.0, rtol=1e-3):
        raise PhotonTrackError(f"{path}: A movie's pixels must be square, and these are not.")
    assert movie.pixel_size is not None
    assert movie.frame_time is not None
    return Frames(movie, movie.pixel_size, movie.frame_time, movie.exposure, tuple(movie.notes))
