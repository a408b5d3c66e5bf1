"""Open napari from the command."""

import pathlib
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

from photontrack import io
from photontrack.errors import PhotonTrackError
from photontrack.plugin.layers import building, scene
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.opening import open_file
from photontrack.plugin.layers.records import Recording
from photontrack.plugin.layers.samples import sample_layers

#: The smallest screen that the widgets are made for.
WINDOW = (1366, 768)

_IMAGES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".zarr")


def view(paths: list[str], **read_options: Any) -> None:
    """Open files and *Estimate*, and run until the window is closed."""
    open_viewer(paths, **read_options)
    napari.run()


def open_viewer(paths: list[str], viewer: Any = None, **read_options: Any) -> Any:
    """`view` without the event loop. Images go underneath, in the events' calibration.

    A file that cannot be read raises before a window opens. If no option is given, one that
    leaves its columns or units open is offered in *Import*.
    """
    images = [path for path in paths if pathlib.Path(path).suffix.lower() in _IMAGES]
    if missing := [path for path in images if not pathlib.Path(path).exists()]:
        raise PhotonTrackError(f"{missing[0]} does not exist. Check the path.")
    opened: list[list[LayerData]] = []
    unsettled = []
    for path in (path for path in paths if path not in images):
        try:
            opened.append(open_file(path, **read_options))
        except io.ImportOptionsError:
            if any(value is not None for value in read_options.values()):
                raise
            unsettled.append(path)
    recording = opened[0][0].tag.recording if opened else None
    viewer = viewer or napari.Viewer(title="PhotonTrack")
    for path in images:
        _open_image(viewer, path, recording, read_options)
    for new in opened:
        for layer in scene.over_backdrop(viewer, new):
            scene.show(viewer, layer)
    scene.dock(viewer, "Estimate")
    if unsettled:
        scene.dock(viewer, "Import").propose(unsettled[0])
    if unsettled[1:]:
        scene.inform(f"These also need Import: {', '.join(map(str, unsettled[1:]))}.")
    wait_until(lambda: True)
    if opened:
        scene.welcome(viewer, opened[-1][0].tag.recording)
    return viewer


def _open_image(viewer: Any, path: str, recording: Recording | None, given: dict[str, Any]) -> None:
    from photontrack.io.units import to_micrometres, to_seconds

    try:
        added = viewer.open(path, plugin="napari", layer_type="image")
    except Exception as error:
        raise PhotonTrackError(f"napari cannot open {path} as an image: {error}") from error
    events = recording.events if recording else None
    stated = (
        io.preview(path)
        if path.lower().endswith((".tif", ".tiff")) and added[0].ndim == 3
        else None
    )
    size, period = (
        given.get(name) or getattr(stated, name, None) or getattr(events, name, None)
        for name in ("pixel_size", "frame_time")
    )
    for image in added:
        if size and (image.ndim == 2 or (image.ndim == 3 and period)):
            scale = [to_seconds(period or 1.0), *[to_micrometres(size)] * 2]
            image.scale, image.units = scale[-image.ndim :], ("s", "µm", "µm")[-image.ndim :]
            image.translate = [-getattr(events, "time_origin", 0.0), 0.0, 0.0][-image.ndim :]


def demo(screenshot: pathlib.Path | None = None) -> Any:
    """Open napari with a fitted sample, and return its `Fit`.

    With `screenshot`, save the whole window there and return, without running the event loop.
    """
    viewer = napari.Viewer(title="PhotonTrack")
    widget = fitted_sample(viewer)
    if widget.results.outcome is None:
        reason = widget.problem.text().removeprefix("⚠ ") or "It was stopped."
        raise PhotonTrackError(f"The sample was not fitted. {reason}")
    fit = widget.results.outcome.fit
    if screenshot is None:
        napari.run()
    else:
        try:
            save_window(viewer, screenshot)
        finally:
            viewer.close()
    return fit


def fitted_sample(viewer: Any) -> Any:
    """Open the Gaussian sample and fit it in *Estimate*, which is returned."""
    viewer.window.resize(*WINDOW)
    new = sample_layers("gaussian")
    recording = new[0].tag.recording
    corners = np.quantile(recording.events.positions, [0, 1], axis=0).round(1) + np.c_[[-0.3, 0.3]]
    for layer in (building.binned_movie(recording, 0.1, corners), *new):
        scene.show(viewer, layer)
    widget = scene.dock(viewer, "Estimate")
    wait_until(lambda: True)
    scene.look_at_recording(viewer, recording)
    widget.attempt(widget.run)
    wait_until(lambda: not widget.jobs.busy)
    return widget


def save_window(viewer: Any, path: pathlib.Path) -> None:
    """Write a picture of the whole window."""
    from PIL import Image

    wait_until(lambda: True, 300)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    with io.atomic(path) as temporary:
        picture.save(temporary, format="png", optimize=True)


def wait_until(done: Callable[[], bool], milliseconds: int = 30) -> None:
    """Keep the window alive until `done`, which is asked at this interval."""
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: loop.quit() if done() else None)
    timer.start(milliseconds)
    loop.exec()
    timer.stop()
