"""Which events a recipe keeps, and the detector's field that goes with them."""

import dataclasses

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.detector import Detector
from photontrack.workflow.recipe import Recipe


def cropped(recipe: Recipe, events: Events, sensor: Detector | None) -> tuple[Events, Detector]:
    """The events in the window, region and field; and the detector with that field.

    `sensor` has the pixels and the field of a photon-counting movie.
    """
    detector, notes = recipe.model.detector, []
    needs_field = "background" in (recipe.free or ())
    keep, ends = _in_window(events, recipe.window)
    box = detector.corners
    if recipe.region and (needs_field or recipe.find or detector.field or sensor):
        # Photons are lost outside a field, and the filters know that of a rectangle only.
        around = np.quantile(np.vstack(recipe.region), [0, 1], axis=0)
        box = np.clip(around, *box)
        if (_within(around, events.positions) != _inside(recipe, events.positions)).any():
            notes.append("A field is an upright rectangle, so the region's bounding box is used.")
    elif recipe.region:
        keep &= _in_region(recipe, events)
    if sensor is not None and sensor.pixel_size:
        corner, size = sensor.corners[0], sensor.pixel_size
        box = corner + size * np.round((np.clip(box, *sensor.corners) - corner) / size)
        detector = dataclasses.replace(detector, pixel_size=size)
    keep &= _within(box, events.positions)
    if not keep.any() or (box[0] >= box[1]).any():
        raise PhotonTrackError("No event lies in the field, region and time window. Widen them.")
    if needs_field and not np.isfinite(box).all():
        box = np.quantile(events.positions[keep, :2], [0, 1], axis=0)
        notes.append("No field was given, so it is the smallest rectangle around the events.")
    if np.isfinite(box).all():
        detector = detector.within(tuple(box.T.ravel()))
    if lost := np.count_nonzero(~keep):
        notes.append(f"{lost:,} event(s) outside the field, region or window were set aside.")
    if notes or ends:
        events = events.select(keep, notes=(*events.notes, *notes), **ends)
    return events, detector


def _in_window(
    events: Events, window: tuple[float | None, float | None] | None
) -> tuple[Array, dict[str, float]]:
    if window is None:
        return np.ones(len(events), bool), {}
    # A rate is judged against the time watched, which a wide window must not lengthen.
    start = max(-np.inf if window[0] is None else window[0], events.start)
    stop = min(np.inf if window[1] is None else window[1], float(events.stops.max()))
    ends = {"start": start, "stop": stop} if events.n_tracks == 1 else {}
    return (events.t >= start) & (events.t <= stop), ends


def _within(box: Array, positions: Array) -> Array:
    return ((positions[:, :2] >= box[0]) & (positions[:, :2] <= box[1])).all(axis=1)


def _inside(recipe: Recipe, positions: Array) -> Array:
    from matplotlib.path import Path

    return np.any([Path(o).contains_points(positions[:, :2]) for o in recipe.region], axis=0)


def _in_region(recipe: Recipe, events: Events) -> Array:
    if events.n_tracks == 1:
        return _inside(recipe, events.positions)
    # Cutting a track at the edge would drop its longest steps, and so lower D.
    lengths = np.diff(events.offsets)
    centres = np.add.reduceat(events.positions, events.offsets[:-1]) / lengths[:, None]
    return np.repeat(_inside(recipe, centres), lengths)


def chosen_tracks(recipe: Recipe, events: Events) -> Events:
    """The tracks of the lengths that were asked for."""
    lengths = np.diff(events.offsets)
    keep = (lengths >= (recipe.min_length or 0)) & (lengths <= (recipe.max_length or np.inf))
    if keep.all():
        return events
    if not keep.any():
        raise PhotonTrackError(
            f"No track has such a length: they have {lengths.min():,} to {lengths.max():,} events."
        )
    note = f"{np.count_nonzero(~keep):,} track(s) of other lengths were set aside."
    return events.select(np.repeat(keep, lengths), notes=(*events.notes, note))
