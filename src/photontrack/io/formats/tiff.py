"""A photon-counting movie as TIFF."""

from pathlib import Path

from photontrack._types import Progress
from photontrack.data import Events
from photontrack.io.calibration import Options
from photontrack.io.movie import events_from_movie
from photontrack.io.stack import Movie


def claims(path: Path, magic: bytes) -> bool:
    """The signature says it all."""
    return True


def open_movie(path: Path, options: Options, *, ask: bool = True) -> Movie:
    """The frames. Unless it may `ask`, the first of several series or channels will do."""
    options.refuse_all_but("pixel_size", "frame_time", "magnification", "where", because="a movie")
    return Movie(path, options, ask=ask)


def read_events(path: Path, options: Options, progress: Progress) -> Events:
    """The movie's photons, read a few frames at a time."""
    with open_movie(path, options) as movie:
        events = events_from_movie(
            movie, pixel_size=movie.pixel_size, frame_time=movie.frame_time, progress=progress
        )
    if movie.aspect != 1:
        # A detector has square pixels, so that these count as plain positions.
        events = events.replace(positions=events.positions * [1, movie.aspect], pixel_size=None)
        movie.notes.append(f"Pixels are not square: their height is {movie.aspect:.4g} widths.")
    if movie.notes:
        events = events.replace(notes=[*events.notes, *movie.notes])
    return options.in_object_space(events)
