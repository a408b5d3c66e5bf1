"""Results to files: for the Save menu of *Estimate*, and as napari's writers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from napari.layers import Layer

from photontrack import io
from photontrack._types import Progress
from photontrack._work import silent
from photontrack.errors import PhotonTrackError
from photontrack.plugin.layers import sources
from photontrack.plugin.layers.records import TAG, Outcome, Recording, Tag


def save_archive(path: str, recording: Recording, outcome: Outcome | None) -> tuple[str, ...]:
    """One `.ptrk` file, which `opening.open_file` shows as it was. Returns notes."""
    placement = recording.placement
    view = {
        "name": recording.name,
        "free": list(recording.free),
        "mode": recording.mode,
        "placement": {**vars(placement), "matrix": placement.matrix.tolist()},
        "notes": list(outcome.notes if outcome else ()),
    }
    fits = outcome.results if outcome else ()
    known = {"model": recording.model, "truth": recording.truth}
    return io.save(path, recording.events, fits=fits, view=view, **known)


def _report(path: str, outcome: Outcome, progress: Progress) -> None:
    from photontrack.analysis.diagnostics.diagnosis import diagnose
    from photontrack.plots.report import write_report

    if outcome.fit is None:
        raise PhotonTrackError(
            "A report is of one fit. Draw a region around a molecule, and fit that alone."
        )
    diagnostics = diagnose(outcome.fit, events=outcome.events, progress=progress)
    source = outcome.recording.name
    write_report(path, outcome.fit, diagnostics=diagnostics, source=source, progress=progress)


def _path(path: str, outcome: Outcome, progress: Progress) -> None:
    io.write_tracks(path, outcome.finest.path, simulated=io.SIMULATED in outcome.events.notes)


class Export(NamedTuple):
    """A file's suffix, what is added to the recording's name, and what writes it."""

    suffix: str
    ending: str
    write: Callable[[str, Outcome, Progress], Any]


EXPORTS = {
    "Everything (.ptrk)": Export("ptrk", "", lambda p, o, _: save_archive(p, o.recording, o)),
    "Report (.html)": Export("html", " report", _report),
    "Estimates (.csv)": Export(
        "csv", " estimates", lambda p, o, _: io.write_estimates(p, o.finest)
    ),
    "Path (.csv)": Export("csv", " path", _path),
    "Events (.csv)": Export("csv", " events", lambda p, o, _: io.write_events(p, o.events)),
}


def write_archive(path: str, layer_data: list[Any]) -> list[str]:
    """napari's writer for `.ptrk`: the one recording that the layers show, with its results."""
    tags = [tag for _, options, _ in layer_data if (tag := _tag(options))]
    if len({tag.recording.key for tag in tags}) > 1:
        raise PhotonTrackError("A .ptrk file holds one recording. Select the layers of one.")
    outcome = next((tag.outcome for tag in tags if tag.outcome), None)
    if outcome is not None:
        save_archive(path, outcome.recording, outcome)
        return [path]
    inputs = [item for item in layer_data if item[2] != "image" and _is_input(item[1])]
    if not inputs or (not tags and len(inputs) > 1):
        raise PhotonTrackError("Select one Points or Tracks layer of events to save as .ptrk.")
    own = [item for item in inputs if _tag(item[1])]
    save_archive(path, _recording(*(own or inputs)[0]), None)
    return [path]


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
    return (tag := _tag(options)) is None or tag.role != "truth"


def _recording(data: Any, options: dict[str, Any], kind: str) -> Recording:
    snapshot = sources.Snapshot.of(Layer.create(data, options, kind))
    return sources.recording_of(snapshot, sources.Calibration(), silent)
