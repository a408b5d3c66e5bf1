"""What the button of *Estimate* does, free of Qt: choose the events, complete the model, fit."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.path import Path as Outline

import photontrack as pt
from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.data import Events
from photontrack.errors import Cancelled, PhotonTrackError
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.plugin.controls.choices import Ticks
from photontrack.plugin.layers import building, sources
from photontrack.plugin.layers.records import Outcome, Placement, Recording
from photontrack.plugin.layers.sources import Calibration, Snapshot

#: The ways to treat the molecules in a recording.
MODES = {
    "pooled": "one molecule, or tracks pooled",
    "tracks": "each track",
    "find": "find molecules, then fit each",
    "link": "link localisations, then fit each",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The form, as it stood when the button was pressed.

    Attributes
    ----------
    backdrop : The image to lay the results over.
    region, region_unit : Outlines in the world, as rows of y and x, and their unit.
    detector : Keywords of `Detector`. A missing field is found, if the model needs one.
    linking, options : Keywords of `link`, and of the fit.
    """

    source: Snapshot
    calibration: Calibration
    backdrop: Snapshot | None
    region: tuple[Array, ...]
    region_unit: str
    window: tuple[float | None, float | None]
    model: Model
    detector: dict[str, Any]
    ticks: Ticks
    mode: str
    linking: dict[str, Any]
    options: dict[str, Any]


def analyse(request: Request, progress: Progress) -> Iterator[Outcome]:
    """The outcome with its paths computed, and then once more with the bound."""
    progress(0.0, "Reading the layer")
    notes: list[str] = []
    recording = sources.recording_of(request.source, request.calibration, part(progress, 0, 0.1))
    events, model = _in_window(recording.events, *request.window), request.model
    model = model.for_events(events.ndim)
    detector = {k: v for k, v in request.detector.items() if v is not None}
    noisy = bool(detector.get("background")) or "background" in request.ticks.fields
    needs_field = noisy or request.mode == "find"
    ratio = sources.unit_ratio(request.region_unit, recording.placement.units[-1])
    region = tuple(ratio * outline for outline in request.region)
    events, field = _in_region(events, region, recording.placement, needs_field, notes)
    if not len(events):
        raise PhotonTrackError("No event lies in this region and time window. Widen them.")
    detector = _completed(detector, recording, events, field, needs_field, notes)
    model = model.replace(detector=Detector(**detector))
    free = request.ticks.names(model)
    if noisy and model.rate is None and "rate" not in free:
        free += ("rate",)
    if events.frame_time and events.track is not None and not model.detector.exposure:
        notes.append("No motion blur was allowed for. For a camera, set exposure in More options.")
    placed = _over_backdrop(recording, request, notes)

    moved = not placed.placement.is_like(recording.placement)
    outcome = Outcome(placed, events, moved=moved, notes=tuple(notes))
    outcome = _fitted(outcome, model, free, request, part(progress, 0.1, 0.8))
    for result in outcome.results:
        if result is outcome.finest or result.model.detector.background:
            result.smooth(progress=part(progress, 0.8, 0.9))
    yield outcome
    if outcome.fit is not None:
        yield _with_bound(outcome, outcome.fit, part(progress, 0.9, 1.0))


def _in_window(events: Events, start: float | None, stop: float | None) -> Events:
    if start is None and stop is None:
        return events
    low, high = -np.inf if start is None else start, np.inf if stop is None else stop
    if low >= high:
        raise PhotonTrackError(f"The time window ends ({high:g} s) before it begins ({low:g} s).")
    # A rate is judged against the time watched, which a wide window must not lengthen.
    ends = {}
    if events.n_tracks == 1 and low < events.stops[0] and high > events.start:
        ends = {"start": max(low, events.start), "stop": min(high, float(events.stops[0]))}
    return events.select((events.t >= low) & (events.t <= high), **ends)


def _in_region(
    events: Events, region: tuple[Array, ...], placement: Placement, boxed: bool, notes: list[str]
) -> tuple[Events, Array | None]:
    """The events inside, and if `boxed` the corners of the upright rectangle that was used."""
    if not region:
        return events, None
    back = np.linalg.inv(placement.matrix[-3:, -3:])
    outlines = [building.swap(world @ back[:2, :2].T + back[:2, 2]) for world in region]
    inside = np.zeros(len(events), bool)
    for outline in outlines:
        inside |= Outline(outline).contains_points(events.positions[:, :2])
    if not boxed:
        return events.select(inside), None
    corners = np.quantile(np.vstack(outlines), [0, 1], axis=0)
    in_box = Detector(field=tuple(corners.T.ravel())).sees(events.positions)
    if (in_box != inside).any():
        notes.append("Background needs an upright rectangle, so the region's bounding box is used.")
    return events.select(in_box), corners


def _completed(
    detector: dict[str, Any],
    recording: Recording,
    events: Events,
    region: Array | None,
    needs_field: bool,
    notes: list[str],
) -> dict[str, Any]:
    """The detector with what a movie fixes, and a field that is no wider than what was kept."""
    known = {k: v for k, v in recording.detector.items() if k != "field" or needs_field}
    detector = known | detector
    if region is not None:
        corners = Detector(field=detector.get("field")).corners
        corners = np.array([np.maximum(corners[0], region[0]), np.minimum(corners[1], region[1])])
    elif needs_field and "field" not in detector:
        corners = np.quantile(events.positions[:, :2], [0, 1], axis=0)
        notes.append("No field was given, so it is the smallest rectangle around the events.")
    else:
        return detector
    return detector | {"field": tuple(corners.T.ravel())}


def _over_backdrop(recording: Recording, request: Request, notes: list[str]) -> Recording:
    # Another plugin's layer is where its user wants it, and the results follow it.
    if request.backdrop is None or request.source.tag is None or request.source.is_image:
        return recording
    try:
        return sources.aligned(recording, request.backdrop, request.calibration)
    except PhotonTrackError as error:
        notes.append(f"The result is not aligned with the image. {error}")
        return recording


def _fitted(
    outcome: Outcome, model: Model, free: tuple[str, ...], request: Request, progress: Progress
) -> Outcome:
    events, fit, fits, mode = outcome.events, None, None, request.mode
    warnings: tuple[str, ...] = ()
    if mode == "find":
        options = dict(request.options)
        if options.pop("stride") > 1:
            raise PhotonTrackError("Finding molecules needs every photon. Set Stride to 1.")
        found = pt.find_molecules(events, model, free, **options, progress=progress)
        events, fits, warnings = found.events, found.fits, tuple(found.warnings)
    elif mode == "link":
        events = pt.link(events, **request.linking, progress=part(progress, 0.0, 0.2))
    if mode != "find":
        share = 1.0 if mode == "pooled" else 0.5
        fit = pt.fit(events, model, free, **request.options, progress=part(progress, 0, share))
    if mode in ("tracks", "link"):
        step = part(progress, 0.5, 1.0)
        fits = pt.fit_tracks(events, model, free, **request.options, progress=step)
    return described(dataclasses.replace(outcome, events=events, fit=fit, fits=fits), warnings)


def described(outcome: Outcome, warnings: tuple[str, ...] = ()) -> Outcome:
    """The outcome with the notes and warnings of its results, each once."""
    notes = list(outcome.notes)
    for result in outcome.results:
        notes += result.events.notes
        warnings += result.warnings
    return dataclasses.replace(
        outcome, notes=tuple(dict.fromkeys(notes)), warnings=tuple(dict.fromkeys(warnings))
    )


def _with_bound(outcome: Outcome, fit: Any, progress: Progress) -> Outcome:
    try:
        return dataclasses.replace(outcome, bound=fit.bound(progress=progress))
    except Cancelled:
        raise
    except PhotonTrackError as error:
        return dataclasses.replace(outcome, notes=(*outcome.notes, f"There is no bound: {error}"))
