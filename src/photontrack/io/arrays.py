"""A table from a file's named arrays, whether NumPy or HDF5 holds them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from photontrack._types import Array, Progress
from photontrack.errors import PhotonTrackError
from photontrack.io import minflux
from photontrack.io.columns import AXES, role_of, split_name
from photontrack.io.table import HEAD_ROWS, Table, check_size, head_of

_POSITIONS = ("position", "positions", "xy", "xyz")
_WIDEST = 64


@dataclass(frozen=True)
class Stored:
    """An array in a file. `rows` reads its first so many rows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    rows: Callable[[int], Array]
    unit: str | None = None
    labels: Sequence[str] = ()


def table_of(arrays: Mapping[str, Stored]) -> Table:
    """The columns of all arrays that are as long as the one that holds x, or the longest."""
    for array in arrays.values():
        if array.shape and minflux.holds(array.dtype):
            check_size(array.shape[0])
            return minflux.table_of(array.rows, array.shape[0])
    places = _places(arrays)
    if not places:
        raise PhotonTrackError(
            "It holds no table: no array with named fields, and no arrays of one column each. "
            "Save the events as arrays called t, x and y."
        )
    lengths = {name: arrays[key].shape[0] for name, (key, _) in places.items()}
    length = max((n for name, n in lengths.items() if role_of(name) == "x"), default=0)
    length = length or max(lengths.values())
    check_size(length)
    places = {name: place for name, place in places.items() if lengths[name] == length}

    def columns(names: Sequence[str], count: int, progress: Progress | None) -> dict[str, Array]:
        rows, found = cache(lambda key: arrays[key].rows(count)), {}
        for done, name in enumerate(names):
            if progress:
                progress(done / len(names), f"Reading {name}")
            key, steps = places[name]
            column = rows(key)
            for step in steps:
                column = column[step] if isinstance(step, str) else column[:, step]
            found[name] = column
        return found

    return Table(
        list(places),
        head_of(columns(list(places), min(length, HEAD_ROWS), None)),
        lambda names, progress: columns(names, length, progress),
        {name: unit for name, (key, _) in places.items() if (unit := arrays[key].unit)},
    )


def _places(arrays: Mapping[str, Stored]) -> dict[str, tuple[str, list[str | int]]]:
    """For each column, its array and the field and index that lead to it."""
    found: list[tuple[str, str, list[str | int]]] = []
    for key, array in arrays.items():
        if not array.shape:
            continue
        for field in array.dtype.names or [None]:
            dtype = array.dtype[field] if field else array.dtype
            name, shape = field or key.rpartition("/")[2], array.shape[1:] + dtype.shape
            steps: list[str | int] = [field] if field else []
            if dtype.base.kind == "V":
                continue
            if not shape:
                found.append((name, key, steps))
            elif len(shape) == 1 and shape[0] <= _WIDEST:
                labels = array.labels or _labels(name, shape[0])
                found += [(label, key, [*steps, index]) for index, label in enumerate(labels)]
    names = [name for name, *_ in found]
    return {
        name if names.count(name) == 1 else f"{key}/{name}".replace(f"/{name}/", "/"): (key, steps)
        for name, key, steps in found
    }


def _labels(name: str, width: int) -> list[str]:
    stem, unit = split_name(name)
    if width == 1:
        return [name]
    if stem in _POSITIONS and width <= len(AXES):
        return [f"{axis} [{unit}]" if unit else axis for axis in AXES[:width]]
    return [f"{name}{number}" for number in range(1, width + 1)]
