"""Results to files: for the Save menu of *Estimate*, and as napari's writers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from napari.layers import Layer

import photontrack as pt
from photontrack import io
from photontrack._types import Progress
from photontrack._work import silent
from photontrack.errors import PhotonTrackError
from photontrack.plugin.layers import building, scene, sources
from photontrack.plugin.layers.records import TAG, Outcome, Recording, Tag
from photontrack.plugin.layers.snapshots import Calibration, Snapshot
from photontrack.workflow.storing import save_answer


def save_archive(path: str, recording: Recording, outcome: Outcome | None) -> tuple[str, ...]:
    """One `.ptrk` file, which `opening.open_file` shows as it was. Returns notes."""
    placement, recipe, sensor = recording.placement, recording.recipe, recording.sensor
    view: dict[str, Any] = {
        "name": recording.name,
        "placement": {**vars(placement), "matrix": placement.matrix.tolist()},
        "sensor": sensor and {"field": sensor.field, "pixel_size": sensor.pixel_size},
    }
    if outcome is not None:
        # A camera's frames stay in their own file. Its localisations stand for them.
        events = outcome.answer.events if recording.frames else recording.events
        around = io.Saved(events, recording.model, truth=recording.truth, view=view)
        return save_answer(path, outcome.answer, around)
    if recipe is not None:
        view |= {"free": list(recipe.free or ()), "mode": "find" if recipe.find else "pooled"}
    model = recipe.model if recipe else recording.model
    return io.save(path, recording.events, model=model, truth=recording.truth, view=view)


def _report(path: str, outcome: Outcome, progress: Progress) -> None:
    pt.write_report(path, outcome.answer, source=outcome.recording.name, progress=progress)


def _path(path: str, outcome: Outcome, progress: Progress) -> None:
    io.write_tracks(
        path, outcome.answer.finest.path, simulated=io.SIMULATED in outcome.answer.notes
    )


def _drift(path: str, outcome: Outcome, progress: Progress) -> None:
    if (drift := outcome.answer.drift) is None:
        raise PhotonTrackError("No drift was removed in this fit. Set Drift, and estimate again.")
    io.write_tracks(path, drift, simulated=io.SIMULATED in outcome.answer.notes)


class Export(NamedTuple):
    """A file's suffix, what is added to the recording's name, and what writes it."""

    suffix: str
    ending: str
    write: Callable[[str, Outcome, Progress], Any]


EXPORTS = {
    "Everything (.ptrk)": Export("ptrk", "", lambda p, o, _: save_archive(p, o.recording, o)),
    "Report (.html)": Export("html", " report", _report),
    "Estimates (.csv)": Export(
        "csv", " estimates", lambda p, o, _: io.write_estimates(p, o.answer.finest)
    ),
    "Path (.csv)": Export("csv", " path", _path),
    "Events (.csv)": Export("csv", " events", lambda p, o, _: io.write_events(p, o.answer.events)),
    "Drift (.csv)": Export("csv", " drift", _drift),
}


def _shown(writer: Callable[..., list[str]]) -> Callable[..., list[str]]:
    """napari swallows a writer's ValueError, and the user would take the file for saved."""

    @functools.wraps(writer)
    def write(*arguments: Any) -> list[str]:
        try:
            return writer(*arguments)
        except ValueError as error:
            scene.notify(f"Nothing was saved. {error}")
            raise

    return write


@_shown
def write_archive(path: str, layer_data: list[Any]) -> list[str]:
    """napari's writer for `.ptrk`: the one recording that the layers show, with its results."""
    tags = [tag for _, options, _ in layer_data if (tag := _tag(options))]
    if len({tag.recording.key for tag in tags}) > 1:
        raise PhotonTrackError("A .ptrk file holds one recording. Select the layers of one.")
    outcome = next((tag.outcome for tag in tags if tag.outcome), None)
    if len({tag.outcome.finished for tag in tags if tag.outcome}) > 1:
        raise PhotonTrackError("A .ptrk file holds one analysis. Select the layers of one.")
    if outcome is not None:
        save_archive(path, outcome.recording, outcome)
        return [path]
    inputs = [item for item in layer_data if item[2] != "image" and _is_input(item[1])]
    if not inputs or (not tags and len(inputs) > 1):
        raise PhotonTrackError("Select one Points or Tracks layer of events to save as .ptrk.")
    own = [item for item in inputs if _tag(item[1])]
    save_archive(path, _recording(*(own or inputs)[0]), None)
    return [path]


@_shown
def write_tracks(path: str, data: Any, options: dict[str, Any]) -> list[str]:
    """napari's writer for a Tracks layer: every row, in µm and s, as CSV."""
    tag = _tag(options)
    if tag is not None and tag.outcome is not None:
        _path(path, tag.outcome, silent)
    elif tag is not None and tag.recording.truth is not None and tag.role == "truth":
        io.write_tracks(path, tag.recording.truth, simulated=True)
    else:
        io.write_events(path, _recording(data, options, "tracks").events)
    return [path]


def _tag(options: dict[str, Any]) -> Tag | None:
    return options.get("metadata", {}).get(TAG)


def _is_input(options: dict[str, Any]) -> bool:
    return (tag := _tag(options)) is None or tag.role in building.INPUTS


def _recording(data: Any, options: dict[str, Any], kind: str) -> Recording:
    snapshot = Snapshot.of(Layer.create(data, options, kind))
    return sources.recording_of(snapshot, Calibration(), silent)
