"""MATLAB's files: Spot-On's and u-track's tracks, Imspector's and SMAP's columns, any matrix."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.io import limits
from photontrack.io.arrays import WIDEST, Stored, table_of
from photontrack.io.calibration import Options
from photontrack.io.columns import AXES, role_of
from photontrack.io.formats.matfile import variables
from photontrack.io.recordings import one_table
from photontrack.io.table import Table, table_in_memory

_FEW_ROWS = 16
_U_TRACK = ("x", "y", "z", "amplitude", "dx", "dy", "dz")
_SPOT_ON = {"x": "um", "y": "um", "z": "um", "TimeStamp": "s"}


def claims(path: Path, magic: bytes) -> bool:
    """Text may begin with the same word, but does not end its header with the byte order."""
    with path.open("rb") as stream:
        return stream.read(128)[126:] in (b"IM", b"MI")


def open_table(path: Path, options: Options) -> Table:
    """Lists of tracks, if the file has any. Otherwise its matrices, as columns."""
    arrays, lists = {}, {}
    for count, (key, value) in enumerate(_leaves(variables(path), "")):
        limits.check_count(count, limits.MOST_ARRAYS, "variables and fields")
        if isinstance(value, np.ndarray):
            if value.size > 1:
                arrays[key] = value.T if _lies_flat(value) else value
        elif table := _tracks(value):
            lists[key] = table
    placed = {key: table for key, table in lists.items() if "x" in map(role_of, table.names)}
    if placed or (lists and not arrays):
        return one_table(placed or lists, options)
    matrices = [key for key, array in arrays.items() if array.ndim == 2 and array.shape[1] > 1]
    if len(matrices) == 1 and not any(role_of(key.rpartition("/")[2]) for key in arrays):
        arrays = {"column": arrays[matrices[0]]}
    stored = {key: _stored(array) for key, array in arrays.items()}
    return table_of(stored, path.stat().st_size, options)


def _lies_flat(array: Array) -> bool:
    """Whether an array has a column for each event: it is one row, or too wide for a table."""
    return array.ndim == 2 and (
        len(array) == 1 or len(array) <= _FEW_ROWS < WIDEST < array.shape[1]
    )


def _stored(array: Array) -> Stored:
    return Stored(array.shape, array.dtype, lambda count: array[:count])


def _leaves(structure: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Matrices and lists by their paths. One track alone is a list too."""
    for name, value in structure.items():
        if isinstance(value, dict) and value.keys() & {"tracksCoordAmpCG", "TimeStamp"}:
            yield prefix + name, [value]
        elif isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}/")
        elif value is not None:
            yield prefix + name, value


def _tracks(items: list[Any]) -> Table | None:
    """The table of a list that has a structure or a matrix for each track."""
    units: dict[str, str] = {}
    if items and all(isinstance(item, dict) and "tracksCoordAmpCG" in item for item in items):
        tracks, units = [part for item in items for part in _segments(item)], {"x": "px", "y": "px"}
    else:
        tracks = [_columns(item) for item in items]
    numbered = [(number, track) for number, track in enumerate(tracks, 1) if track]
    if not numbered:
        return None
    # A field of one number is a column only in a track of one point.
    names = [name for name in numbered[0][1] if all(name in track for _, track in numbered)]
    if len(names) < 3:
        return None
    columns = {name: np.concatenate([track[name] for _, track in numbered]) for name in names}
    counts = [len(track[names[0]]) for _, track in numbered]
    number = "element" if "track" in map(role_of, names) else "track"
    columns[number] = np.repeat([number for number, _ in numbered], counts)
    spot_on = isinstance(items[0], dict) and items[0].keys() >= {"xy", "TimeStamp"}
    apart = [number] if number == "element" else []
    return table_in_memory(columns, units=dict(_SPOT_ON) if spot_on else units, apart=apart)


def _columns(track: Any) -> dict[str, Array]:
    """One track's columns, from a matrix or from those fields that have a value for each point."""
    if isinstance(track, np.ndarray) and track.ndim == 2 and track.size:
        limits.check_count(track.shape[1], limits.MOST_COLUMNS, "columns")
        return {f"column{number}": column for number, column in enumerate(track.T, 1)}
    columns: dict[str, Array] = {}
    for name, value in track.items() if isinstance(track, dict) else ():
        if not isinstance(value, np.ndarray) or value.ndim != 2:
            continue
        if name in ("xy", "xyz"):
            columns |= dict(zip(AXES, value.T, strict=False))
        elif 1 in value.shape:
            columns[name] = value.ravel()
    length = next((len(columns[name]) for name in columns if role_of(name) == "x"), 0)
    return {name: column for name, column in columns.items() if len(column) == length > 0}


def _segments(compound: Mapping[str, Array]) -> Iterator[dict[str, Array]]:
    """u-track has a row for each branch of a track, with 8 numbers a frame and NaN in gaps."""
    first = compound["seqOfEvents"][:, 0].min()
    for row in compound["tracksCoordAmpCG"]:
        points = row.reshape(-1, 8)
        # A sparse matrix has 0 for NaN. Pixels count from 1, so no spot is there.
        seen = np.flatnonzero(np.isfinite(points[:, 0]) & points[:, :2].any(axis=1))
        yield {"frame": float(first) + seen, **dict(zip(_U_TRACK, points[seen].T, strict=False))}
