"""The events of this package's own files. `photontrack.io.load` gives the rest too."""

from pathlib import Path

from photontrack._types import Progress
from photontrack.data import Events
from photontrack.io import archive
from photontrack.io.calibration import Options
from photontrack.io.table import Outline


def claims(path: Path, magic: bytes) -> bool:
    """An HDF5 file that says so."""
    return archive.is_archive(path)


def outline(path: Path) -> Outline:
    """There is nothing to settle."""
    return Outline({})


def read_events(path: Path, options: Options, progress: Progress) -> Events:
    """The events as they were saved."""
    options.refuse_all_but(because="a .ptrk file, which is in µm and s")
    return archive.load_events(path)
