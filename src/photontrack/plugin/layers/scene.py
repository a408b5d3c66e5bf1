"""Changes to the viewer. Call these on the GUI thread only."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Layer
from napari.utils.notifications import show_error, show_info

from photontrack import io
from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.plugin.layers.building import STYLES, Built, LayerData, recording_layers, to_world
from photontrack.plugin.layers.placing import aligned, is_backdrop
from photontrack.plugin.layers.records import Placement, Recording, tag_of
from photontrack.plugin.layers.snapshots import Calibration, Snapshot, unit_ratio

PLUGIN = "napari-photontrack"

_guarded: WeakSet[Any] = WeakSet()


def plain(text: str) -> str:
    """Text that Qt cannot take for HTML, for labels that are not ours to configure."""
    return text.replace("<", "<\u2060").replace("&", "&\u2060")


def notify(message: str) -> None:
    """Show an error as a napari notification."""
    show_error(plain(message))


def inform(*lines: str) -> None:
    """Show a notification, if there is something to say."""
    if lines:
        show_info(plain("\n".join(lines)))


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before any layer is removed.

    napari 0.9 frees a layer's buffers in whichever context is current. Under Mesa that can be the
    window's own, and the next redraw then crashes the process.
    """
    with suppress(AttributeError):
        canvas = viewer.window._qt_viewer.canvas.native
        if canvas not in _guarded:
            _guarded.add(canvas)
            viewer.layers.events.removing.connect(lambda: canvas.makeCurrent(), position="last")


def own_layers(viewer: Any, key: str, roles: Iterable[str] = STYLES) -> list[Layer]:
    """The layers of one recording that have these roles, but for results that the user kept."""
    tags = ((layer, tag_of(layer)) for layer in viewer.layers)
    found = [(x, tag) for x, tag in tags if tag and tag.recording.key == key and tag.role in roles]
    # A result that was renamed is kept. napari adds " [1]" to a name that is taken.
    return [
        x for x, tag in found if not tag.outcome or re.sub(r" \[\d+\]$", "", x.name) == tag.name
    ]


def remove(viewer: Any, key: str, roles: Iterable[str] = STYLES) -> None:
    """Remove the layers of one recording that have these roles."""
    for layer in own_layers(viewer, key, roles):
        viewer.layers.remove(layer)


def show(viewer: Any, new: LayerData) -> Layer:
    """Update the layer of the same recording and role, or add one."""
    tag = new.tag
    for layer in own_layers(viewer, tag.recording.key, [tag.role])[:1]:
        if layer.ndim == len(new.options["scale"]) and new.kind != "shapes":
            _update(layer, new, STYLES[tag.role])
            return layer
        viewer.layers.remove(layer)
    return viewer.add_layer(new.layer if isinstance(new, Built) else Layer.create(*new))


def _update(layer: Layer, new: LayerData, style: dict[str, Any]) -> None:
    if new.kind == "tracks":
        layer.color_by = "track_id"  # New data wipe the features, and napari warns of the loss.
    layer.data = new.data
    for name, value in new.options.items():
        if name == "metadata":
            layer.metadata = {**layer.metadata, **value}
        elif name not in style and (name == "features" or _differs(getattr(layer, name), value)):
            setattr(layer, name, value)
    if new.kind == "tracks":
        layer.color_by = new.options["color_by"]
    elif new.kind == "points":
        layer.refresh_colors()


def _differs(old: Any, new: Any) -> bool:
    # Setting a transform redraws every layer, even when it changes nothing.
    return not np.array_equal(getattr(old, "affine_matrix", old), new)


def look_at(
    viewer: Any, t: Array, positions: Array, placement: Placement, margin: float = 0.1
) -> None:
    """Frame these events with a `margin` in µm, and move the slider to the last of them."""
    if not len(t):
        return
    every = len(t) // 20_000 + 1
    world = to_world(t[::every], positions[::every], placement)[:, 1:]
    # Diffraction puts a few photons a millimetre away, which would wreck napari's own zoom.
    low, high = np.quantile(world, [0.02, 0.98], axis=0) * _in_shown_units(viewer, placement)[1:]
    micrometre = np.abs(placement.matrix[-2, 1:-1]).max() * _in_shown_units(viewer, placement)[-1]
    size = 1.2 * (high - low) + 2 * margin * micrometre
    if placement.ndim == 3 and high[0] > low[0]:
        viewer.dims.ndisplay = 3
    wind_to_end(viewer, t, placement)
    viewer.dims.set_point(range(-placement.ndim, 0), (low + high) / 2)
    # Before napari 0.9, the viewer itself held these.
    camera = getattr(viewer, "scene", viewer).camera
    pixels = viewer.canvas.size if hasattr(viewer, "canvas") else viewer._canvas_size
    camera.center = tuple((low + high) / 2)
    camera.zoom = 0.9 * float(np.min(np.array(pixels) / size[-2:]))


def wind_to_end(viewer: Any, t: Array, placement: Placement) -> None:
    """Move the slider to the last of these times, or to a movie's end if that comes sooner."""
    ends = placement.origin + placement.step * np.floor(
        placement.steps(np.array([t.min(), t.max()]))
    )
    first, last = to_world(ends, np.zeros((2, 2)), placement)[:, 0]
    for layer in viewer.layers:
        if isinstance(layer, Image) and layer.visible and layer.ndim > placement.ndim:
            end = layer.extent.world[1, -placement.ndim - 1]
            last = end if first < end < last else last
    viewer.dims.set_point(-placement.ndim - 1, last * _in_shown_units(viewer, placement)[0])


def _in_shown_units(viewer: Any, placement: Placement) -> Array:
    """Factors for each axis. Among layers in nm and in µm, napari shows the smaller unit."""
    shown = viewer.layers.units
    if shown is None:
        return np.ones(placement.ndim + 1)
    pairs = zip(placement.units, shown[-len(placement.units) :], strict=True)
    return np.array([unit_ratio(ours, f"{theirs:~}") for ours, theirs in pairs])


def look_at_recording(viewer: Any, recording: Recording) -> None:
    """Frame a recording that has just been added, and show a scale bar."""
    guard_removals(viewer)
    events, truth, model = recording.events, recording.truth, recording.model
    if truth is None or model is None:
        look_at(viewer, events.t, events.positions, recording.placement)
    else:
        margin = 3 * model.psf.width + 0.05
        look_at(viewer, truth.t, truth.positions, recording.placement, margin)
    overlays = viewer.canvas.overlays if hasattr(viewer, "canvas") else viewer
    overlays.scale_bar.visible = True


def over_backdrop(viewer: Any, new: list[LayerData]) -> list[LayerData]:
    """A file's layers, laid over the topmost image if that can be done without asking."""
    image = next(filter(is_backdrop, reversed(viewer.layers)), None)
    if image is None or any(layer.tag.outcome for layer in new):
        return new
    try:
        return recording_layers(aligned(new[0].tag.recording, Snapshot.of(image), Calibration()))
    except PhotonTrackError:
        return new  # Estimate asks for what is missing.


def dock(viewer: Any, name: str) -> Any:
    """One of our widgets, opened if need be and brought to the front."""
    frame, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name, tabify=True)
    frame.show()
    frame.raise_()
    return widget


def welcome(viewer: Any, recording: Recording) -> None:
    """Frame a file that has just been opened, and say what was mended or is not shown."""
    shown = own_layers(viewer, recording.key, ["events"])
    if shown:
        look_at_recording(viewer, recording)
        total, notes = len(recording.events), list(recording.events.notes)
        if len(shown[0].data) < total:
            notes.append(f"{len(shown[0].data):,} of {total:,} events are shown. Fits use all.")
        inform(*(note for note in notes if note != io.SIMULATED))
