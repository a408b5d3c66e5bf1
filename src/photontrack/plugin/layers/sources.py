"""From any Points, Tracks or Image layer to a `Recording`.

A layer's units are its own if it states them, and otherwise the user's: none is ever guessed.
A length or time unit applies to the world, after the layer's scale and translation. Pixels and
frames count the layer's data. Axes are taken by their labels, or else as (t, [z], y, x).
"""

import dataclasses
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points, Tracks

from photontrack import io
from photontrack._types import Array, Progress
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io.selection import conditions
from photontrack.plugin.layers import building
from photontrack.plugin.layers.edits import as_edited
from photontrack.plugin.layers.placing import placement_of
from photontrack.plugin.layers.records import PSF_TAG, Recording, tag_of
from photontrack.plugin.layers.snapshots import Calibration, Snapshot, has_depth, to_physical
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.sources import Frames, Source

#: The features that may hold a point's time, and its track.
TIME_FEATURES = ("t", "time", "frame")
TRACK_FEATURES = ("track_id", "track", "particle", "trajectory", "tid")


def is_input(layer: Layer) -> bool:
    """Whether a layer can hold events. A smoothed path cannot: its steps are too short."""
    tag = tag_of(layer)
    if isinstance(layer, Image):
        movie = layer.ndim == 3 and not layer.rgb and PSF_TAG not in layer.metadata
        return movie and (tag is None or tag.role == "movie")
    return isinstance(layer, Points | Tracks) and (tag is None or tag.role in building.INPUTS)


def recording_of(
    source: Snapshot, calibration: Calibration, progress: Progress, recipe: Recipe | None = None
) -> Recording:
    """The events of a layer, in µm and s. The `recipe` says which rows, and what a movie is."""
    recipe = recipe or Recipe()
    where = recipe.reading.get("where")
    if source.tag is not None and not source.is_image:
        return _read_again(as_edited(source, source.tag), source.tag.recording, where, progress)
    if not len(source.data):
        raise PhotonTrackError(f"The layer {source.name!r} is empty. Choose another.")
    if source.is_image:
        recording = _from_movie(_in_order(source), calibration, recipe, progress)
    else:
        recording = _from_points(_in_order(source), calibration, where)
    reading = {name: v for name, v in vars(calibration).items() if v is not None}
    return dataclasses.replace(recording, file=source.file, reading=reading)


def _read_again(edited: Recording, opened: Recording, where: Any, progress: Progress) -> Recording:
    """A layer holds none of its file's other columns, so the file tells which rows to keep."""
    if where == opened.reading.get("where") or not where:
        return edited
    if edited.file is None or len(edited.events) != len(opened.events):
        raise PhotonTrackError(
            "Rows are chosen by a file's columns, and this layer is not as any file gave it. "
            "Clear Where, or import the file again."
        )
    reading = edited.reading | {"where": where}
    events = io.read(edited.file, **reading, progress=progress)
    return dataclasses.replace(edited, events=events, reading=reading)


def _in_order(source: Snapshot) -> Snapshot:
    """With the axes (t, [z], y, x)."""
    roles = source.roles
    if "c" in roles or len({*roles} - {""}) < sum(map(bool, roles)):
        raise PhotonTrackError(
            f"The layer {source.name!r} has the axes {', '.join(source.labels)}. It needs time, y, "
            "x and perhaps z: split it by channel, or correct its axis labels."
        )
    usual = "tzyx" if len(roles) == 4 else "zyx" if "z" in roles else "tyx"[-len(roles) :]
    usual = "tyx" if "t" in roles and len(roles) == 3 else usual
    if len(usual) == len(roles) and {*roles} <= {*usual, ""}:
        spare = iter(role for role in usual if role not in roles)
        named = [role or next(spare) for role in roles]
        if (order := [named.index(role) for role in usual]) != sorted(order):
            source = source.with_axes(order)
        if "t" in usual:
            return source
        name = next((name for name in TIME_FEATURES if name in source.features), None)
        if name is not None:
            data = np.column_stack([_numbers(source.features[name]), source.data])
            return dataclasses.replace(source.with_time_axis("pixel"), data=data)
    raise PhotonTrackError(
        f"The layer {source.name!r} has {len(roles)} axes ({', '.join(source.labels)}). It needs "
        "(t, y, x) or (t, z, y, x), or else only those of space and a feature called t, time or "
        "frame."
    )


def _numbers(feature: Array) -> Array:
    import pandas as pd

    return np.asarray(pd.to_numeric(feature, errors="coerce"), dtype=float)


def _from_points(source: Snapshot, calibration: Calibration, where: Any) -> Recording:
    physical = to_physical(source, calibration)
    rows = source.data @ physical[:-1, :-1].T + physical[:-1, -1]
    kept, track, notes = np.isfinite(rows).all(axis=1), None, []
    if name := next((name for name in TRACK_FEATURES if name in source.features), None):
        track = _track_ids(source.features[name])
        kept &= track >= 0
    if not kept.all():
        notes.append(f"{np.count_nonzero(~kept):,} row(s) with no position or track were left out.")
    kept &= _matching(source, where)
    if not kept.any():
        raise PhotonTrackError(
            f"No row of {source.name!r} that was chosen has a position and a track."
        )
    track = None if track is None else track[kept]
    positions = building.swap(rows[kept, 1:])
    if positions.shape[1] == 3 and not has_depth(source):
        positions = positions[:, :2]
    framed = not (source.data[kept, 0] % 1).any()
    frame_time = abs(physical[0, 0]) if framed else None
    events = Events(rows[kept, 0], positions, track=track, frame_time=frame_time, notes=notes)
    placement = placement_of(source, physical, events, physical[0, 0] if framed else None)
    return Recording(source.name, events, placement, key=source.key)


def _matching(source: Snapshot, where: Any) -> Array:
    """Which rows have the features that are asked for."""
    kept = np.ones(len(source.data), bool)
    for condition in conditions(where):
        if (column := source.features.get(condition.name.lower())) is None:
            names = ", ".join(source.features) or "none"
            raise PhotonTrackError(f"The layer has no feature {condition.name!r}. It has {names}.")
        kept &= condition.holds(column)
    return kept


def _track_ids(feature: Array) -> Array:
    """Whole numbers as they are, names numbered, and below 0 where there is no track."""
    import pandas as pd

    if feature.dtype.kind in "iuf":
        return np.nan_to_num(feature, nan=-1)
    nameless = pd.Series(feature).astype(str).str.strip().isin(["", "None", "-1"]).to_numpy()
    return np.where(nameless, -1, pd.factorize(feature)[0])


def _from_movie(
    source: Snapshot, calibration: Calibration, recipe: Recipe, progress: Progress
) -> Recording:
    physical = to_physical(source, calibration)
    frame_time, tall, width = np.linalg.norm(physical[:-1, :-1], axis=0).tolist()
    if not np.isclose(tall, width, rtol=1e-3):
        raise PhotonTrackError(
            f"The pixels of {source.name!r} measure {width:g} by {tall:g} µm, and must be "
            "square. Correct the layer's scale."
        )
    # Positions count from the first pixel, as they do for the movie's file.
    upright = np.diag([frame_time, width, width, 1.0])
    found = Source.of_movie(Frames(source.data, width, frame_time), recipe, progress)
    events = found.events if found.events is not None else Events([], [], frame_time=frame_time)
    placement = placement_of(source, upright, events, frame_time)
    return Recording(
        source.name, events, placement, source.key, sensor=found.sensor, frames=found.frames
    )
