"""From any Points, Tracks or photon-counting Image layer to a `Recording`.

A layer's units are its own if it states them, and otherwise the user's: none is ever guessed.
A length or time unit applies to the world, after the layer's scale and translation. Pixels and
frames count the layer's data.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from napari.layers import Image, Layer, Points, Tracks

from photontrack import io
from photontrack._types import Array, Progress
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io.units import Kind, parse_unit
from photontrack.plugin.layers import building
from photontrack.plugin.layers.records import Placement, Recording, Tag, tag_of, timeline

_TIME_FEATURES = ("t", "time", "frame")
_TRACK_FEATURES = ("track_id", "track", "particle", "trajectory", "tid")
_STEP_NAMES = {"length": "pixel size", "time": "frame time"}


@dataclass(frozen=True)
class Calibration:
    """The user's word on units, under the names that `read` gives them."""

    length_unit: str | None = None
    pixel_size: float | None = None
    time_unit: str | None = None
    frame_time: float | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a worker needs of a layer, which may be edited or deleted while it runs.

    `matrix` is the affine map from the data to the world.
    """

    name: str
    key: str
    is_image: bool
    data: Any
    features: dict[str, Array]
    matrix: Array
    units: tuple[str, ...]
    labels: tuple[str, ...]
    tag: Tag | None

    @classmethod
    def of(cls, layer: Layer) -> "Snapshot":
        """Take it on the GUI thread."""
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        matrix = np.eye(layer.ndim + 1)
        # A long stride, so that a large translation costs the scale no digits.
        far = 2.0**30
        ends = [layer.data_to_world(far * axis) - origin for axis in np.eye(layer.ndim)]
        matrix[:-1] = np.column_stack([np.transpose(ends) / far, origin])
        units = tuple(f"{unit:~}" for unit in layer.units)
        is_image, features = isinstance(layer, Image), {}
        if is_image:
            data = layer.data[0] if layer.multiscale else layer.data
        else:
            data = np.array(layer.data, dtype=float)
            features = {str(k).lower(): v.to_numpy(copy=True) for k, v in layer.features.items()}
        if isinstance(layer, Tracks):
            data, features["track_id"] = data[:, 1:], data[:, 0]
        key, labels = str(layer.unique_id), tuple(layer.axis_labels)
        return cls(layer.name, key, is_image, data, features, matrix, units, labels, tag_of(layer))

    def with_time_axis(self, unit: str) -> "Snapshot":
        """For a layer that has only y and x."""
        matrix = np.pad(self.matrix, (1, 0))
        matrix[0, 0] = 1.0
        units, labels = (unit, *self.units), ("t", *self.labels)
        return dataclasses.replace(self, matrix=matrix, units=units, labels=labels)


def is_input(layer: Layer) -> bool:
    """Whether a layer can hold events. A smoothed path cannot: its steps are too short."""
    tag = tag_of(layer)
    if isinstance(layer, Image):
        return layer.ndim == 3 and not layer.rgb
    return isinstance(layer, Points | Tracks) and (tag is None or tag.role in building.INPUTS)


def is_backdrop(layer: Layer) -> bool:
    """Whether a layer is an image of the user's that results could be aligned with."""
    return isinstance(layer, Image) and tag_of(layer) is None and layer.ndim <= 4


def states_units(layer: Layer) -> bool:
    """Whether every axis of a layer, time included, has a physical unit."""
    units = [f"{unit:~}" for unit in layer.units]
    return bool(_size(units[0], "time") and all(_size(unit, "length") for unit in units[1:]))


def recording_of(source: Snapshot, calibration: Calibration, progress: Progress) -> Recording:
    """The events of a layer, in µm and s."""
    if source.tag is not None and not source.is_image:
        return _own(source, source.tag)
    if not len(source.data):
        raise PhotonTrackError(f"The layer {source.name!r} is empty. Choose another.")
    if source.is_image:
        return _from_movie(source, calibration, progress)
    return _from_points(_with_times(source), calibration)


def aligned(recording: Recording, image: Snapshot, calibration: Calibration) -> Recording:
    """The recording laid over an image.

    With a pixel size or frame time, events are counted from the image's first pixel or frame,
    wherever that lies. Without, they are taken to be in the image's physical units.
    """
    events, timed = recording.events, len(image.units) > 2
    pixel_size = events.pixel_size or calibration.pixel_size
    frame_time = (events.frame_time or calibration.frame_time) if timed else None
    image = image if timed else image.with_time_axis("s")
    physical = _physical(image, Calibration(None, pixel_size, None, frame_time), counted=True)
    step = physical[0, 0] if timed else None
    physical[0, -1] -= events.time_origin if timed else 0.0
    return dataclasses.replace(recording, placement=_placement(image, physical, events, step))


def _size(unit: str | None, kind: Kind) -> float | None:
    parsed = parse_unit(unit, kind) if unit else None
    return parsed.size if parsed else None


def unit_ratio(unit: str, other: str) -> float:
    """How many of the `other` unit make one; 1 unless both are lengths, or both times."""
    for kind in get_args(Kind):
        if (size := _size(unit, kind)) and (other_size := _size(other, kind)):
            return size / other_size
    return 1.0


def _physical(source: Snapshot, calibration: Calibration, *, counted: bool = False) -> Array:
    """The affine map from the data to s and µm. With `counted`, steps outrank stated units."""
    physical = np.eye(len(source.matrix))
    if _size(source.units[0], "length"):
        raise PhotonTrackError(
            f"The first axis of {source.name!r} is in {source.units[0]}, and must be time. "
            "Choose a layer with the axes (t, y, x) or (t, z, y, x)."
        )
    for axis, stated in enumerate(source.units):
        kind: Kind = "length" if axis else "time"
        unit = calibration.length_unit if axis else calibration.time_unit
        step = calibration.pixel_size if axis else calibration.frame_time
        size = _size(stated, kind) or _size(unit, kind)
        if len(source.units) == 4 and axis == 1:
            # Slices are seldom as far apart as pixels, so the pixel size says nothing of z.
            step = None if size or _has_depth(source) else 1.0
            if not (size or step):
                raise PhotonTrackError(
                    f"The z of {source.name!r} has no unit. Set the layer's scale to the pixel "
                    "size and the spacing of its slices, and give the length unit."
                )
        if step is not None and (counted or not size):
            physical[axis, axis] = step
        elif size:
            physical[axis] = size * source.matrix[axis]
        else:
            raise PhotonTrackError(
                f"The layer {source.name!r} has no unit of {kind}. Give its {_STEP_NAMES[kind]} "
                "or its unit in the Estimate widget, or set the layer's units."
            )
    return physical


def _has_depth(source: Snapshot) -> bool:
    return not source.is_image and bool(np.ptp(source.data[:, 1]))


def _placement(source: Snapshot, physical: Array, events: Events, step: float | None) -> Placement:
    matrix = source.matrix @ np.linalg.inv(physical)
    matrix[np.abs(matrix) < 1e-13 * np.abs(matrix[:, :-1]).max(axis=1, keepdims=True)] = 0.0
    if step is None:
        return Placement(*timeline(events), matrix, source.units, source.labels)
    # The steps begin where the layer's own do.
    step, offset = timeline(events, step)[0], physical[0, -1]
    origin = offset + step * np.floor((events.t.min() - offset) / step + 1e-6)
    return Placement(step, float(origin), matrix, source.units, source.labels)


def _with_times(source: Snapshot) -> Snapshot:
    if len(source.units) in (3, 4):
        return source
    name = next((name for name in _TIME_FEATURES if name in source.features), None)
    if len(source.units) != 2 or name is None:
        raise PhotonTrackError(
            f"The layer {source.name!r} has {len(source.units)} axes. It needs (t, y, x) or "
            "(t, z, y, x), or else (y, x) and a feature called t, time or frame."
        )
    data = np.column_stack([_numbers(source.features[name]), source.data])
    return dataclasses.replace(source.with_time_axis("pixel"), data=data)


def _numbers(feature: Array) -> Array:
    import pandas as pd

    return np.asarray(pd.to_numeric(feature, errors="coerce"), dtype=float)


def _from_points(source: Snapshot, calibration: Calibration) -> Recording:
    physical = _physical(source, calibration)
    rows = source.data @ physical[:-1, :-1].T + physical[:-1, -1]
    kept, track, notes = np.isfinite(rows).all(axis=1), None, []
    if name := next((name for name in _TRACK_FEATURES if name in source.features), None):
        track = _track_ids(source.features[name])
        kept &= track >= 0
        track = track[kept]
    if not kept.any():
        raise PhotonTrackError(f"No row of {source.name!r} has a position and a track.")
    if not kept.all():
        notes.append(f"{np.count_nonzero(~kept):,} row(s) with no position or track were left out.")
    positions = building.swap(rows[kept, 1:])
    if positions.shape[1] == 3 and not _has_depth(source):
        positions = positions[:, :2]
    events = Events(rows[kept, 0], positions, track=track, notes=notes)
    framed = not (source.data[kept, 0] % 1).any()
    placement = _placement(source, physical, events, physical[0, 0] if framed else None)
    return Recording(source.name, events, placement, key=source.key)


def _track_ids(feature: Array) -> Array:
    """Whole numbers as they are, names numbered, and below 0 where there is no track."""
    import pandas as pd

    if feature.dtype.kind in "iuf":
        return np.nan_to_num(feature, nan=-1)
    nameless = pd.Series(feature).astype(str).str.strip().isin(["", "None", "-1"]).to_numpy()
    return np.where(nameless, -1, pd.factorize(feature)[0])


def _from_movie(source: Snapshot, calibration: Calibration, progress: Progress) -> Recording:
    physical = _physical(source, calibration)
    frame_time, height, width = np.linalg.norm(physical[:-1, :-1], axis=0).tolist()
    if not np.isclose(height, width, rtol=1e-3):
        raise PhotonTrackError(
            f"The pixels of {source.name!r} measure {width:g} by {height:g} µm, and must be "
            "square. Correct the layer's scale."
        )
    events = io.events_from_movie(
        source.data, pixel_size=width, frame_time=frame_time, progress=progress
    )
    if not len(events):
        raise PhotonTrackError(f"The movie {source.name!r} holds no photon. Choose another layer.")
    # Positions keep the layer's offset but not its rotation: a detector's field is upright.
    upright = np.diag([frame_time, width, width, 1.0])
    upright[1:-1, -1] = physical[1:-1, -1]
    corner = building.swap(upright[None, 1:-1, -1])[0]
    events = events.replace(positions=events.positions + corner)
    field = io.movie_detector(source.data.shape, pixel_size=width).corners + corner
    return Recording(
        source.name,
        events,
        _placement(source, upright, events, frame_time),
        key=source.key,
        detector={"field": tuple(field.T.ravel()), "pixel_size": width},
    )


def _own(source: Snapshot, tag: Tag) -> Recording:
    """Our own layer: all of its events, also those not shown, wherever the user has put it."""
    recording = tag.recording
    placement = dataclasses.replace(
        recording.placement,
        matrix=source.matrix @ np.linalg.inv(recording.placement.clock),
        units=source.units,
        labels=source.labels,
    )
    events = _edited(source, recording) if tag.role == "events" else recording.events
    if not np.allclose(placement.matrix[:, :-1], recording.placement.matrix[:, :-1], atol=0):
        note = "The layer's scale was changed, but the fit keeps the units that it was opened with."
        events = events.replace(notes=dict.fromkeys([*events.notes, note]))
    return dataclasses.replace(recording, events=events, placement=placement)


def _edited(source: Snapshot, recording: Recording) -> Events:
    """The events that are left after the user has deleted points."""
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
