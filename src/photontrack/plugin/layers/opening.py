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
from photontrack.model.detector import Detector
from photontrack.plugin.layers import building, scene
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.records import Outcome, Placement, Recording
from photontrack.plugin.layers.results import outcome_layers
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.storing import load_answer

_NO_LAYERS = [(None,)]
# The suffixes that we share with napari's own reader.
_NAPARIS_OWN = (".csv", ".npy", ".npz", ".fits", ".fit", ".fts", ".h5", ".hdf5", ".hdf")


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """napari's hook. It offers us by a file's suffix alone, so declining would be an error."""
    paths = path if isinstance(path, list) else [path]
    return _read_all if all(pathlib.Path(file).is_file() for file in paths) else None


def _read_all(path: str | list[str]) -> list[Any]:
    viewer, found = napari.current_viewer(), []
    for file in path if isinstance(path, list) else [path]:
        if theirs := _as_napari_reads(file):
            found += theirs
            continue
        try:
            new = open_file(file)
            found += for_napari(new if viewer is None else scene.over_backdrop(viewer, new))
        except PhotonTrackError as error:
            if viewer is None:
                raise
            # Raising would make napari say only that the plugin failed, and not why.
            if isinstance(error, io.ImportOptionsError):
                scene.dock(viewer, "Import").propose(file)
            else:
                scene.notify(str(error))
    return found or _NO_LAYERS


def _as_napari_reads(file: str) -> list[Any]:
    """The layers of an ordinary image or of napari's own CSV. None for a file of events."""
    from napari_builtins.io import napari_get_reader

    if pathlib.Path(file).suffix.lower() not in _NAPARIS_OWN or io.recognises(file):
        return []
    try:
        return napari_get_reader(str(file))(str(file))
    except Exception:  # Then it is not napari's either, and we say what is wrong with it.
        return []


def for_napari(new: list[LayerData]) -> list[Any]:
    """Plain tuples for napari to add. Once it has, the view is framed on them."""
    if (viewer := napari.current_viewer()) is not None:
        from qtpy.QtCore import QTimer

        QTimer.singleShot(0, partial(scene.welcome, viewer, new[-1].tag.recording))
    return [tuple(layer) for layer in new]


def open_file(
    path: str | pathlib.Path,
    *,
    exposure: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> list[LayerData]:
    """The layers of a file. The `options` are those of `read`."""
    name = pathlib.Path(path).name.split(".")[0] or pathlib.Path(path).name
    if pathlib.Path(path).is_file() and is_archive(path):
        return _saved_layers(path, name)
    events = io.read(path, progress=progress, **options)
    if not len(events):
        raise PhotonTrackError(f"{path} holds no event, so there is nothing to show.")
    reading = {key: value for key, value in options.items() if value is not None}
    source: dict[str, Any] = {"file": str(path), "reading": reading, "exposure": exposure}
    return building.recording_layers(Recording(name, events, Placement.physical(events), **source))


def _saved_layers(path: str | pathlib.Path, name: str) -> list[LayerData]:
    saved, answer = load_answer(path)
    recording = _saved_recording(saved, name)
    if answer is None:
        return building.recording_layers(recording)
    recipe = answer.recipe
    recording = dataclasses.replace(recording, recipe=recipe, reading=dict(recipe.reading))
    shown = building.recording_layers(recording)
    for layer in shown:
        layer.options["visible"] = layer.tag.role != "tracks"
    region = [building.region_layer(recording, recipe.region)] if recipe.region else []
    return [*shown, *region, *outcome_layers(Outcome(recording, answer))]


def _saved_recording(saved: Any, name: str) -> Recording:
    view = saved.view
    if stored := view.get("placement"):
        axes = {key: tuple(stored[key]) for key in ("units", "labels")}
        placement = Placement(stored["step"], stored["origin"], np.array(stored["matrix"]), **axes)
    else:
        paths = [saved.truth, *(fit.path for fit in saved.fits), saved.events]
        ndim = max(path.positions.shape[1] for path in paths if path is not None)
        placement = Placement.physical(saved.events, ndim)
    recipe = None
    if saved.model is not None and view.get("free"):
        recipe = Recipe(model=saved.model, free=view["free"], find=view.get("mode") == "find")
    sensor = view.get("sensor")
    return Recording(
        view.get("name", name),
        saved.events,
        placement,
        model=saved.model,
        truth=saved.truth,
        recipe=recipe,
        sensor=sensor and Detector(**sensor),
    )
