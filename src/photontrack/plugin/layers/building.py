"""Plain functions from events, paths and results to napari's layer data.

This module holds the only swap between our order of axes, x first, and napari's, x last.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer
from napari.utils.colormaps import Colormap

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.plugin.layers.records import TAG, Placement, Recording, Tag

#: Rows that a layer shows at most. Fits use every row.
MOST_POINTS = 100_000
MOST_VERTICES = 40_000

#: Of tracks that are coloured by an estimate, and of the histogram that is their key. It has no
#: dark end and no light one, so every track shows in both themes.
ESTIMATE_COLORMAP = "cool"

_MOST_PIXELS = 256
_MOST_FRAMES = 2000
_LARGEST_ID = 1_000_000

_POINTS = {
    "size": 0.02,
    "canvas_size_limits": (5, 8),
    "border_width": 0.0,
    "border_color": "transparent",
    "blending": "translucent_no_depth",
}
_TRACKS = {"blending": "translucent_no_depth", "tail_width": 2}

#: The look of each kind of layer. It is set once, so a rerun keeps the user's changes.
STYLES: dict[str, dict[str, Any]] = {
    "movie": {"colormap": "gray", "projection_mode": "none"},
    "events": {**_POINTS, "face_color": "#35c46a"},
    "tracks": {**_TRACKS, "tail_width": 1},
    "truth": {**_TRACKS, "tail_width": 1},
    "signal": _POINTS,
    "path": _TRACKS,
    "spots": {**_POINTS, "face_color": "#35c46a"},
    "hot pixels": {**_POINTS, "face_color": "#ff3b30", "symbol": "x"},
    "detections": {
        "face_color": "transparent",
        "border_color": "#ffd60a",
        "border_width": 0.08,
        "blending": "translucent_no_depth",
    },
    "map": {"colormap": "viridis", "opacity": 0.7, "visible": False},
    "region": {"face_color": "transparent", "edge_color": "#ffd60a"},
}
_COLOURS = {"truth": "#ff7f0e", "path": "#2ba3f5"}

#: The roles of layers that show a result, and of those that can be fitted.
RESULTS = ("spots", "map", "hot pixels", "signal", "path")
INPUTS = ("events", "tracks")


class LayerData(NamedTuple):
    """What napari takes from a reader."""

    data: Any
    options: dict[str, Any]
    kind: str

    @property
    def tag(self) -> Tag:
        """What the layer shows."""
        return self.options["metadata"][TAG]


class Built(LayerData):
    """With its `layer` made already, which for many rows is too slow for the GUI thread."""

    layer: Layer

    @classmethod
    def of(cls, new: LayerData) -> "Built":
        """It is hidden, so that adding it and drawing it are two steps."""
        built = cls(*new)
        built.layer = Layer.create(new.data, new.options | {"visible": False}, new.kind)
        return built


def swap(coordinates: Array) -> Array:
    """Rows of ``x, y, [z]`` as ``[z], y, x``, or back."""
    return coordinates[:, ::-1]


def coordinates(t: Array, positions: Array, ndim: int) -> Array:
    """Rows of ``t, [z], y, x`` with `ndim` axes of space: a z is dropped, or taken as 0."""
    padded = np.pad(positions[:, :ndim], [(0, 0), (0, max(ndim - positions.shape[1], 0))])
    return np.column_stack([t, swap(padded)])


def to_world(t: Array, positions: Array, placement: Placement) -> Array:
    """Where events lie in napari's world."""
    matrix = placement.matrix
    return coordinates(t, positions, placement.ndim) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def from_world(world: Array, placement: Placement) -> Array:
    """Rows of y and x in the world, as positions in µm."""
    back = np.linalg.inv(placement.matrix[-3:, -3:])
    return swap(world @ back[:2, :2].T + back[:2, 2])


def recording_layers(recording: Recording) -> list[LayerData]:
    """The events as Points, their tracks if there are several, and the true path if known."""
    events, name = recording.events, recording.name
    layers = [points_layer(events, Tag("events", recording), name)]
    if events.n_tracks > 1:
        layers.append(tracks_layer(events, Tag("tracks", recording), f"{name} tracks"))
    if recording.truth is not None and len(recording.truth):
        layers.append(tracks_layer(recording.truth, Tag("truth", recording), f"{name} true path"))
    return layers


def points_layer(events: Events, tag: Tag, name: str, **features: Array) -> LayerData:
    """Events on the steps of the slider, with their exact times as a feature."""
    placement, every = tag.recording.placement, -(-len(events) // MOST_POINTS) or 1
    t, positions = events.t[::every], events.positions[::every]
    data = coordinates(np.floor(placement.steps(t)), positions, placement.ndim)
    columns = {"t": events.t, "event": np.arange(len(events)), **features}
    if events.track is not None:
        columns["track"] = events.track
    features = {key: column[::every] for key, column in columns.items()}
    return _layer("points", data, tag, name, every, features=features)


def tracks_layer(points: Events | Path, tag: Tag, name: str, **features: Array) -> LayerData:
    """Events or a path as lines, with a value of each of the `features` for each row."""
    placement = tag.recording.placement
    track = np.zeros(len(points), int) if points.track is None else points.track
    # One long track draws over itself, so fewer vertices show as much, and sooner.
    every = -(-len(points) // (MOST_VERTICES // (4 if track[0] == track[-1] else 1)))
    edge = np.ones(len(points) + 1, bool)
    edge[1:-1] = track[1:] != track[:-1]
    rows = np.flatnonzero(edge[:-1] | edge[1:] | (np.arange(len(points)) % every == 0))
    rows = rows[np.isfinite(points.positions[rows]).all(axis=1)]
    # napari allocates memory for every id up to the largest.
    ids = track[rows]
    if ids.min() < 0 or ids.max() > _LARGEST_ID:
        ids = np.unique(ids, return_inverse=True)[1]
    steps = placement.steps(points.t[rows])
    data = np.column_stack([ids, coordinates(steps, points.positions[rows], placement.ndim)])
    features |= {"t": points.t, "track": track}
    if points.positions.shape[1] > placement.ndim:
        features["z"] = points.positions[:, 2]
    # One NaN in the feature that colours them would hide every track.
    shown = {key: np.nan_to_num(column[rows], posinf=np.inf) for key, column in features.items()}
    colours = {}
    if ids[0] == ids[-1] and tag.role in _COLOURS:
        colours["track_id"] = Colormap([_COLOURS[tag.role]] * 2)
    return _layer(
        "tracks",
        data,
        tag,
        name,
        every,
        features=shown,
        colormaps_dict=colours,
        colormap="hsv",
        color_by="track_id",
        tail_length=int(max(4 * np.ptp(steps), 1)),
        # Points show the whole of a step, so the path must reach its end.
        head_length=int((steps % 1).any()),
    )


def _layer(kind: str, data: Array, tag: Tag, name: str, every: int, **options: Any) -> LayerData:
    name += f" (1 in {every} shown)" if every > 1 else ""
    tag = dataclasses.replace(tag, name=name)
    placed = {"name": name, "metadata": {TAG: tag}, **tag.recording.placement.transform()}
    return LayerData(data, {**STYLES[tag.role], **placed, **options}, kind)


def flat_layer(kind: str, data: Any, tag: Tag, name: str, **options: Any) -> LayerData:
    """A layer with only y and x, in µm, which shows at all times."""
    layer, placement = _layer(kind, data, tag, name, 1), tag.recording.placement
    transform = {"scale": (1.0, 1.0), "translate": (0.0, 0.0), "affine": placement.matrix[-3:, -3:]}
    axes = {"units": placement.units[-2:], "axis_labels": placement.labels[-2:]}
    return layer._replace(options=layer.options | transform | axes | options)


def region_layer(recording: Recording, region: Any) -> LayerData:
    """A recipe's polygons, which the user may go on to edit."""
    outlines = [swap(np.array(outline)) for outline in region]
    style = {"shape_type": "polygon", "edge_width": float(np.ptp(outlines[0], axis=0).max()) / 100}
    return flat_layer(
        "shapes", outlines, Tag("region", recording), f"{recording.name} region", **style
    )


def movie_layer(frames: Any, recording: Recording, pixel_size: float, corner: Array) -> LayerData:
    """Frames of one step each, whose first pixel is centred on `corner`, x first."""
    placement = recording.placement
    layer = _layer("image", frames, Tag("movie", recording), f"{recording.name} movie", 1)
    start = coordinates(np.array([placement.origin]), corner[None], placement.ndim)[0]
    layer.options.update(
        scale=(placement.step, *[pixel_size] * placement.ndim),
        translate=tuple(start),
        contrast_limits=(0, float(frames.max(initial=1))),
    )
    return layer._replace(data=frames[:, None]) if placement.ndim == 3 else layer


def binned_movie(recording: Recording, pixel_size: float, corners: Array) -> LayerData:
    """What a camera would have counted between two `corners`, x first, in each step."""
    events, placement = recording.events, recording.placement
    pixel_size *= np.ceil(np.ptp(corners, axis=0).max() / pixel_size / _MOST_PIXELS)
    steps = np.floor(placement.steps(events.t))
    pixels = np.floor((events.positions[:, :2] - corners[0]) / pixel_size)
    size = np.maximum(np.ceil(np.ptp(corners, axis=0) / pixel_size - 1e-6), 1)
    shape = coordinates(np.minimum(steps[-1:] + 1, _MOST_FRAMES), size[None], 2)[0].astype(int)
    cells = coordinates(steps, pixels, 2)
    cells = cells[((cells >= 0) & (cells < shape)).all(axis=1)].astype(int)
    index, counts = np.unique(np.ravel_multi_index(tuple(cells.T), shape), return_counts=True)
    frames = np.zeros(shape, np.min_scalar_type(counts.max(initial=1)))
    frames.flat[index] = counts
    return movie_layer(frames, recording, pixel_size, corners[0] + pixel_size / 2)
