"""A photon-counting movie as TIFF, with the calibration that ImageJ gives it."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from photontrack._types import Array, Progress
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io.calibration import Options
from photontrack.io.movie import checked_shape, events_from_movie
from photontrack.io.table import Outline
from photontrack.io.units import parse_unit


def claims(path: Path, magic: bytes) -> bool:
    """The signature says it all."""
    return True


def outline(path: Path) -> Outline:
    """The movie's shape and calibration."""
    with tifffile.TiffFile(path) as file:
        return Outline(_calibration(file), _Frames(file).shape)


def read_events(path: Path, options: Options, progress: Progress) -> Events:
    """The movie's photons, read a few frames at a time."""
    options.refuse_all_but("pixel_size", "frame_time", "magnification", because="a movie")
    with tifffile.TiffFile(path) as file:
        facts = _calibration(file)
        events = events_from_movie(
            _Frames(file),
            pixel_size=options.length.step_in(facts),
            frame_time=options.time.step_in(facts),
            progress=progress,
        )
    notes = [
        n for ruler in (options.length, options.time) for n in ruler.remarks(facts, scales=True)
    ]
    return options.in_object_space(
        events.replace(notes=[*events.notes, *notes]) if notes else events
    )


class _Frames:
    """The first series of a file, as an array that can be sliced by frame."""

    def __init__(self, file: tifffile.TiffFile) -> None:
        # Frames that were appended one by one are each a series of their own.
        self.file, self.series = file, file.series[0]
        shape = self.series.shape
        self.paged = len(shape) == 2 and len(file.pages) > 1
        if self.series.axes.endswith("S") and len(shape) == 3 and shape[-1] <= 4:
            raise PhotonTrackError("This is a colour image. Save one channel as a movie.")
        self.shape = checked_shape((len(file.pages), *shape) if self.paged else shape)

    def __getitem__(self, frames: slice) -> Array:
        wanted, (_, height, width) = range(self.shape[0])[frames], self.shape
        series, file = self.series, self.file
        if self.paged:
            pixels = file.asarray(key=wanted)
        elif series.dataoffset is not None:
            # Large ImageJ files list one page only, and hold all frames in one piece after it.
            dtype = np.dtype(file.byteorder + series.dtype.char)
            file.filehandle.seek(series.dataoffset + wanted[0] * height * width * dtype.itemsize)
            pixels = file.filehandle.read_array(dtype, len(wanted) * height * width)
        elif len(series.pages) == self.shape[0]:
            pixels = file.asarray(key=wanted, series=0)
        else:
            pixels = series.asarray()[frames]
        return pixels.reshape(len(wanted), height, width)


def _calibration(file: Any) -> dict[str, float]:
    stated, facts = file.imagej_metadata or {}, {}
    time = parse_unit(str(stated.get("tunit", "s")), "time")
    if stated.get("finterval") and time and time.size:
        facts["frame_time"] = stated["finterval"] * time.size
    length = parse_unit(str(stated.get("unit", "")).replace("\\u00B5", "µ"), "length")
    across, down = file.pages.first.resolution
    if length and length.size and across and across == down:
        facts["pixel_size"] = length.size / across
    return facts
