"""Our own layers, after the user has moved, rescaled or thinned them."""

import dataclasses

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.plugin.layers import building
from photontrack.plugin.layers.records import Placement, Recording, Tag
from photontrack.plugin.layers.snapshots import Snapshot, size_of

_NO_UNIT = Caution(
    "layer-scale",
    "The layer's scale was changed, but it has no unit, so the fit keeps the calibration that it "
    "was opened with. To change that, give the layer units or import the file again.",
)


def as_edited(source: Snapshot, tag: Tag) -> Recording:
    """All of a layer's events, also those not shown, wherever and however large it now is."""
    recording = tag.recording
    placement = dataclasses.replace(
        recording.placement,
        matrix=source.matrix @ np.linalg.inv(recording.placement.clock),
        units=source.units,
        labels=source.labels,
    )
    events = _without_deleted(source, recording) if tag.role == "events" else recording.events
    (old, old_sizes), (new, new_sizes) = _scales(recording.placement), _scales(placement)
    before, after = old * np.nan_to_num(old_sizes, nan=1.0), new * np.nan_to_num(new_sizes, nan=1.0)
    changed = ~np.isclose(before, after, atol=0)
    if (changed & np.isnan(new_sizes)).any():
        events = events.replace(notes=dict.fromkeys([*events.notes, _NO_UNIT]))
    factors = np.where(changed & ~np.isnan(new_sizes), after, 1.0)
    recording = dataclasses.replace(recording, events=events, placement=placement)
    return recording if np.allclose(factors, 1.0) else _rescaled(recording, factors)


def _scales(placement: Placement) -> tuple[Array, Array]:
    """For each axis, the length in the world of a second or a µm, and the size of its unit."""
    time, *space = placement.units
    sizes = [size_of(time, "time"), *(size_of(unit, "length") for unit in space)]
    return np.linalg.norm(placement.matrix[:-1, :-1], axis=0), np.array(sizes, dtype=float)


def _rescaled(recording: Recording, factors: Array) -> Recording:
    """The events as the layer now measures them. `factors` are for t, perhaps z, y and x."""
    events, placement, slower = recording.events, recording.placement, float(factors[0])
    wider = np.append(factors[:0:-1], 1.0)[: events.ndim]
    shown = ", ".join(f"{a} by {f:.6g}" for a, f in zip("txyz", [slower, *wider], strict=False))
    note = f"The layer's scale or units were changed, which multiplies {shown}."
    times = {"start": events.stated_start, "stop": events.stop, "frame_time": events.frame_time}
    events = events.replace(
        t=events.t * slower,
        positions=events.positions * wider,
        sigma=None if events.sigma is None else events.sigma.reshape(len(events), -1) * wider,
        pixel_size=events.pixel_size and events.pixel_size * float(wider[0]),
        time_origin=events.time_origin * slower,
        notes=(*events.notes, note),
        **{name: time and time * slower for name, time in times.items()},
    )
    placement = dataclasses.replace(
        placement,
        step=placement.step * slower,
        origin=placement.origin * slower,
        matrix=placement.matrix / np.append(factors, 1.0),
    )
    # The file, as it was read, no longer gives these events.
    return dataclasses.replace(recording, events=events, placement=placement, truth=None, file=None)


def _without_deleted(source: Snapshot, recording: Recording) -> Events:
    events = recording.events
    shown = building.points_layer(events, Tag("events", recording), "").data
    if np.array_equal(source.data, shown):
        return events
    rows = source.features.get("event", np.zeros(0)).astype(int)
    if len(shown) < len(events) or not np.array_equal(source.data, shown[rows]):
        raise PhotonTrackError(
            f"Points of {source.name!r} were moved or added, or deleted while only some were "
            "shown. Open it again, and choose a part with a region or a time window."
        )
    note = f"{len(events) - len(rows):,} deleted point(s) were left out."
    return events.select(rows, notes=(*events.notes, note))
