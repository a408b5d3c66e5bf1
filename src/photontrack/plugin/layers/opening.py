"""Files to layers: napari's reader, and what *Import* and the command use."""

import dataclasses
import pathlib
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
import numpy as np

from photontrack import io
from photontrack._types import Progress
from photontrack.errors import PhotonTrackError
from photontrack.io.archive import is_archive
from photontrack.plugin.layers import building, scene
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.records import Outcome, Placement, Recording

_NO_LAYERS = [(None,)]


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """napari's hook. It declines files that do not hold events."""
    paths = path if isinstance(path, list) else [path]
    return _read_all if all(map(io.recognises, paths)) else None


def _read_all(path: str | list[str]) -> list[Any]:
    viewer, found = napari.current_viewer(), []
    for file in path if isinstance(path, list) else [path]:
        try:
            found += for_napari(open_file(file))
        except PhotonTrackError as error:
            if viewer is None:
                raise
            # Raising would make napari say only that the plugin failed, and not why.
            if isinstance(error, io.ImportOptionsError):
                scene.dock(viewer, "Import").propose(file)
            else:
                scene.notify(str(error))
    return found or _NO_LAYERS


def for_napari(new: list[LayerData]) -> list[Any]:
    """Plain tuples for napari to add. Once it has, the view is framed on them."""
    if (viewer := napari.current_viewer()) is not None:
        from qtpy.QtCore import QTimer

        QTimer.singleShot(0, partial(scene.welcome, viewer, new[-1].tag.recording))
    return [tuple(layer) for layer in new]


def open_file(
    path: str | pathlib.Path, *, progress: Progress | None = None, **options: Any
) -> list[LayerData]:
    """The layers of a file. The `options` are those of `read`."""
    name = pathlib.Path(path).name.split(".")[0] or pathlib.Path(path).name
    if pathlib.Path(path).is_file() and is_archive(path):
        return _saved_layers(io.load(path), name)
    events = io.read(path, progress=progress, **options)
    if not len(events):
        raise PhotonTrackError(f"{path} holds no event, so there is nothing to show.")
    return building.recording_layers(Recording(name, events, Placement.physical(events)))


def _saved_layers(saved: Any, name: str) -> list[LayerData]:
    recording = _saved_recording(saved, name)
    if not saved.fits:
        return building.recording_layers(recording)
    from photontrack.plugin.widgets.estimate.analysis import described

    pooled = next((fit for fit in saved.fits if not hasattr(fit, "table")), None)
    each = next((fit for fit in saved.fits if hasattr(fit, "table")), None)
    first = each if pooled is None else pooled
    assert first is not None
    mode = "pooled" if each is None else "find" if pooled is None else "tracks"
    mode = "tracks" if mode == "find" and saved.events.n_tracks > 1 else mode
    recording = dataclasses.replace(recording, model=first.model, free=first.free, mode=mode)
    notes = (*saved.view.get("notes", ()), *saved.notes)
    outcome = described(Outcome(recording, first.events, pooled, each, notes=notes))
    shown = building.recording_layers(recording)
    for layer in shown:
        layer.options["visible"] = layer.tag.role != "tracks"
    return [*shown, *building.outcome_layers(outcome)]


def _saved_recording(saved: Any, name: str) -> Recording:
    view = saved.view
    if stored := view.get("placement"):
        axes = {key: tuple(stored[key]) for key in ("units", "labels")}
        placement = Placement(stored["step"], stored["origin"], np.array(stored["matrix"]), **axes)
    else:
        paths = [saved.truth, *(fit.path for fit in saved.fits), saved.events]
        ndim = max(path.positions.shape[1] for path in paths if path is not None)
        placement = Placement.physical(saved.events, ndim)
    return Recording(
        view.get("name", name),
        saved.events,
        placement,
        model=saved.model,
        free=tuple(view.get("free", ())),
        mode=view.get("mode", "pooled"),
        truth=saved.truth,
    )
