"""A copy of a layer for a worker, and the units and meaning of its axes."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from napari.layers import Image, Layer, Shapes, Tracks

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.io.units import Kind, parse_unit
from photontrack.plugin.layers.records import Tag, tag_of

_LABELS = {
    "t": "t time frame frames timepoint",
    "z": "z depth plane planes slice slices",
    "y": "y row rows",
    "x": "x col column columns",
    "c": "c ch channel channels",
}
_STEP_NAMES = {"length": "pixel size", "time": "frame time"}


@dataclass(frozen=True)
class Calibration:
    """The user's word on units, under the names that `read` gives them."""

    length_unit: str | None = None
    pixel_size: float | None = None
    time_unit: str | None = None
    frame_time: float | None = None

    def __post_init__(self) -> None:
        pairs: dict[Kind, Any] = {
            "length": (self.length_unit, self.pixel_size),
            "time": (self.time_unit, self.frame_time),
        }
        for kind, (unit, step) in pairs.items():
            # Following either would drop the other in silence.
            if step and size_of(unit, kind):
                name = _STEP_NAMES[kind]
                raise PhotonTrackError(
                    f"The {kind}s are said to be in {unit}, and to count steps of a {name}. If "
                    f"they count {name.split()[0]}s, choose that unit. If not, clear the {name}."
                )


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
    file: str | None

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
        known = (tag_of(layer), layer.source.path)
        return cls(layer.name, key, is_image, data, features, matrix, units, labels, *known)

    @property
    def roles(self) -> tuple[str, ...]:
        """What each axis is by its label: "t", "z", "y", "x" or "c"; or "" if that says nothing."""
        words = (re.sub(r"[\[(].*", "", label).strip().lower() for label in self.labels)
        return tuple(next((r for r in _LABELS if w in _LABELS[r].split()), "") for w in words)

    def with_axes(self, axes: Sequence[int]) -> "Snapshot":
        """Only these axes, in this order. An image that loses one loses its data."""
        if self.is_image:
            data = self.data.transpose(*axes) if len(axes) == len(self.units) else None
        else:
            data = self.data[:, axes]
        units, labels = (tuple(names[i] for i in axes) for names in (self.units, self.labels))
        matrix = self.matrix[np.ix_([*axes, -1], [*axes, -1])]
        return dataclasses.replace(self, data=data, matrix=matrix, units=units, labels=labels)

    def with_time_axis(self, unit: str) -> "Snapshot":
        """For a layer that has only axes of space."""
        matrix = np.pad(self.matrix, (1, 0))
        matrix[0, 0] = 1.0
        units, labels = (unit, *self.units), ("t", *self.labels)
        return dataclasses.replace(self, matrix=matrix, units=units, labels=labels)


def size_of(unit: str | None, kind: Kind) -> float | None:
    """A unit in µm or s; None for pixels and frames."""
    parsed = parse_unit(unit, kind) if unit else None
    return parsed.size if parsed else None


def unit_ratio(unit: str, other: str) -> float:
    """How many of the `other` unit make one; 1 unless both are lengths, or both times."""
    for kind in get_args(Kind):
        if (size := size_of(unit, kind)) and (other_size := size_of(other, kind)):
            return size / other_size
    return 1.0


def unstated(layer: Layer) -> set[Kind]:
    """The kinds of unit that a layer leaves open."""
    units = [f"{unit:~}" for unit in layer.units]
    timed = any(size_of(unit, "time") for unit in units)
    measured = sum(bool(size_of(unit, "length")) for unit in units) >= 2
    stated: dict[Kind, bool] = {"time": timed, "length": measured}
    return {kind for kind in stated if not stated[kind]}


def to_physical(source: Snapshot, calibration: Calibration, *, counted: bool = False) -> Array:
    """The affine map from the data to s and µm. With `counted`, steps outrank stated units."""
    physical = np.eye(len(source.matrix))
    if size_of(source.units[0], "length"):
        raise PhotonTrackError(
            f"The first axis of {source.name!r} is in {source.units[0]}, and must be time. "
            "Choose a layer with the axes (t, y, x) or (t, z, y, x)."
        )
    for axis, stated in enumerate(source.units):
        kind: Kind = "length" if axis else "time"
        unit = calibration.length_unit if axis else calibration.time_unit
        step = calibration.pixel_size if axis else calibration.frame_time
        size = size_of(stated, kind) or size_of(unit, kind)
        if len(source.units) == 4 and axis == 1:
            # Slices are seldom as far apart as pixels, so the pixel size says nothing of z.
            step = None if size or has_depth(source) else 1.0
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


def has_depth(source: Snapshot) -> bool:
    """Whether the points of a layer with four axes differ along the second."""
    return not source.is_image and bool(np.ptp(source.data[:, 1]))


def outlines(shapes: Shapes) -> tuple[Array, ...]:
    """The closed shapes of a layer, as polygons of y and x in the world."""
    found, turn = [], np.linspace(0, 2 * np.pi, 128)[:, None]
    for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True):
        world = np.array([shapes.data_to_world(vertex)[-2:] for vertex in vertices])
        if kind == "ellipse":
            rim = np.cos(turn) * (world[1] - world[0]) + np.sin(turn) * (world[3] - world[0])
            found.append(world.mean(axis=0) + rim / 2)
        elif kind in ("rectangle", "polygon"):
            found.append(world)
    if not found:
        raise PhotonTrackError(
            f"The layer {shapes.name!r} has no rectangle, ellipse or polygon. Draw one, or set "
            "Region to everywhere."
        )
    return tuple(found)
