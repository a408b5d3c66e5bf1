"""The commands that open napari."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from photontrack.cli.options import read_options, reading_from, taking
from photontrack.errors import PhotonTrackError


def _launcher() -> Any:
    """The plugin's launcher, once it is certain that Qt will not abort."""
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, displays)):
        raise PhotonTrackError("There is no display. Use a desktop, or run this under xvfb-run -a.")
    try:
        import photontrack.plugin.launch
    except ImportError as error:
        raise PhotonTrackError(f"napari cannot start ({error}). Try: pip install PyQt6") from None
    return photontrack.plugin.launch


def demo(
    screenshot: Annotated[
        Path | None, typer.Option(help="Save the window as a PNG, print the estimates, and exit.")
    ] = None,
) -> None:
    """Open napari with a fitted, simulated sample."""
    result = _launcher().demo(screenshot)
    if screenshot is not None:
        print(f"{result}\nScreenshot: {screenshot.resolve()}")


@taking(read_options())
def view(
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE…")] = None, **given: Any
) -> None:
    """Open photons, tracks and movies in napari."""
    _launcher().view([str(file) for file in files or ()], **reading_from(given))
