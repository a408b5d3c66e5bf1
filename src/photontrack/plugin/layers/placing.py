"""Where a recording lies in napari's world: with its own layer, or over the user's image."""

import dataclasses

import numpy as np
from napari.layers import Image, Layer

from photontrack._types import Array
from photontrack.data import Events
from photontrack.plugin.layers.records import PSF_TAG, Placement, Recording, tag_of, timeline
from photontrack.plugin.layers.snapshots import Calibration, Snapshot, size_of, to_physical

_MOST_CHANNELS = 4


def is_backdrop(layer: Layer) -> bool:
    """Whether a layer is an image of the user's that results could be aligned with."""
    foreign = tag_of(layer) is None and PSF_TAG not in layer.metadata
    return isinstance(layer, Image) and foreign and layer.ndim <= 4


def aligned(recording: Recording, image: Snapshot, calibration: Calibration) -> Recording:
    """The recording laid over an image.

    With a pixel size or frame time, events are counted from the image's first pixel or frame,
    wherever that lies. Without, they are taken to be in the image's physical units.
    """
    if len(image.units) == 4 and _channels_first(image):
        image = image.with_axes([1, 2, 3])
    events, timed = recording.events, len(image.units) > 2
    pixel_size = events.pixel_size or calibration.pixel_size
    frame_time = (events.frame_time or calibration.frame_time) if timed else None
    image = image if timed else image.with_time_axis("s")
    physical = to_physical(image, Calibration(None, pixel_size, None, frame_time), counted=True)
    step = physical[0, 0] if timed else None
    physical[0, -1] -= events.time_origin if timed else 0.0
    return dataclasses.replace(recording, placement=placement_of(image, physical, events, step))


def _channels_first(image: Snapshot) -> bool:
    """Whether time is the second of four axes. It decides where results are drawn, no more."""
    timed = [
        r == "t" or bool(size_of(u, "time")) for r, u in zip(image.roles, image.units, strict=True)
    ]
    if any(timed):
        return timed[1]
    return image.roles[0] == "c" or image.data.shape[0] <= _MOST_CHANNELS < image.data.shape[1]


def placement_of(
    source: Snapshot, physical: Array, events: Events, step: float | None
) -> Placement:
    """In the world of a layer, whose data `physical` turns into s and µm."""
    matrix = source.matrix @ np.linalg.inv(physical)
    matrix[np.abs(matrix) < 1e-13 * np.abs(matrix[:, :-1]).max(axis=1, keepdims=True)] = 0.0
    if step is None:
        return Placement(*timeline(events), matrix, source.units, source.labels)
    # The steps begin where the layer's own do.
    step, offset = timeline(events, step)[0], physical[0, -1]
    origin = offset + step * np.floor(
        (events.t.min(initial=np.inf if len(events) else 0.0) - offset) / step + 1e-6
    )
    return Placement(step, float(origin), matrix, source.units, source.labels)
