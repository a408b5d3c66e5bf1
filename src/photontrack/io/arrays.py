"""A table from a file's named arrays, whether NumPy, HDF5 or MATLAB holds them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from photontrack._types import Array, Progress
from photontrack.errors import PhotonTrackError
from photontrack.io import limits
from photontrack.io.calibration import Options
from photontrack.io.columns import AXES, role_of, split_name
from photontrack.io.recordings import one_table
from photontrack.io.table import HEAD_ROWS, Table, check_size, head_of

_POSITIONS = ("position", "positions", "xy", "xyz")

#: The most columns of a matrix that is a table, and no image.
WIDEST = 64

# Of MINFLUX's many fields, those that say what a record is, and those that users filter by.
_MINFLUX = ("tid", "tim", "vld", "fnl", "itr", "efo", "cfr", "dcr", "eco", "fluo")


@dataclass(frozen=True)
class Stored:
    """An array in a file. `rows` reads its first so many rows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    rows: Callable[[int], Array]
    unit: str | None = None
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class _Place:
    """The fields and indices that lead from the array `key` to cells of some `shape`."""

    name: str
    key: str
    steps: tuple[str | int, ...]
    shape: tuple[int, ...]
    unit: str | None

    def at(self, index: int, **changes: Any) -> "_Place":
        return replace(self, steps=(*self.steps, index), shape=self.shape[1:], **changes)


def table_of(arrays: Mapping[str, Stored], size: int, options: Options) -> Table:
    """The table in a file of `size` bytes. Groups that each hold positions are recordings."""
    groups: dict[str, dict[str, Stored]] = defaultdict(dict)
    for key, array in arrays.items():
        group = key if array.dtype.names else key.rpartition("/")[0]
        # MINFLUX nests its iterations.
        groups["" if group == "itr" else group.removesuffix("/itr")][key] = array
    found = {name: _places(group) for name, group in groups.items()}
    found = {name: places for name, places in found.items() if _is_complete(places)}
    # A user may name a column by its whole path.
    if found and "/" not in str(options.columns):
        everywhere = _places(arrays)
        if len(found) > 1 or not everywhere.keys() >= next(iter(found.values())).keys():
            tables = {name or "/": _table(arrays, found[name], size) for name in found}
            return one_table(tables, options)
    return _table(arrays, _places(arrays), size)


def _is_complete(names: Iterable[str]) -> bool:
    roles = set(map(role_of, names))
    return roles >= {"x", "y"} and bool(roles & {"t", "frame"})


def _table(arrays: Mapping[str, Stored], places: Mapping[str, _Place], size: int) -> Table:
    """The columns that are as long as the one that holds x, or the longest."""
    if not places:
        raise PhotonTrackError(
            "It holds no table: no array with named fields, and no arrays of one column each. "
            "Save the events as arrays called t, x and y."
        )
    lengths = {name: arrays[place.key].shape[0] for name, place in places.items()}
    length = max((n for name, n in lengths.items() if role_of(name) == "x"), default=0)
    length = length or max(lengths.values())
    check_size(length)
    places = {name: place for name, place in places.items() if lengths[name] == length}
    limits.check_count(len(places), limits.MOST_COLUMNS, "columns")
    used = [arrays[key] for key in {place.key for place in places.values()}]
    width = sum(math.prod(array.shape[1:]) * array.dtype.itemsize for array in used)
    limits.check_count(width, limits.MOST_ROW_BYTES, "bytes in a row")
    limits.check_expansion(width * length, size)

    def columns(names: Sequence[str], count: int, progress: Progress | None) -> dict[str, Array]:
        rows, found = cache(lambda key: arrays[key].rows(count)), {}
        for done, name in enumerate(names):
            if progress:
                progress(done / len(names), f"Reading {name}")
            column = rows(places[name].key)
            for step in places[name].steps:
                column = column[step] if isinstance(step, str) else column[:, step]
            found[name] = column.astype(column.dtype.newbyteorder("="), copy=False)
        return found

    return Table(
        list(places),
        head_of(columns(list(places), min(length, HEAD_ROWS), None)),
        lambda names, progress: columns(names, length, progress),
        {name: place.unit for name, place in places.items() if place.unit},
        length=length,
    )


def _places(arrays: Mapping[str, Stored]) -> dict[str, _Place]:
    """Where each column is."""
    leaves = [
        leaf
        for key, array in arrays.items()
        if array.shape
        for leaf in _leaves(
            _Place(key.rpartition("/")[2], key, (), array.shape[1:], array.unit), array.dtype
        )
    ]
    if minflux := _minflux(leaves):
        return minflux
    found = []
    for leaf in leaves:
        if len(leaf.steps) < 2 and not leaf.shape:
            found.append(leaf)
        elif len(leaf.steps) < 2 and len(leaf.shape) == 1 and leaf.shape[0] <= WIDEST:
            labels = arrays[leaf.key].labels or _labels(leaf.name, leaf.shape[0])
            found += [leaf.at(index, name=label) for index, label in enumerate(labels)]
        limits.check_count(len(found), limits.MOST_ARRAYS, "columns")
    counts = Counter(place.name for place in found)
    paths = (f"{place.key}/{place.name}".replace(f"/{place.name}/", "/") for place in found)
    return {
        place.name if counts[place.name] == 1 else path: place
        for place, path in zip(found, paths, strict=True)
    }


def _leaves(place: _Place, dtype: np.dtype) -> Iterator[_Place]:
    """An array's fields of numbers or text, however they are nested."""
    limits.check_depth(len(place.steps))
    for field in dtype.names or ():
        shape = place.shape + dtype[field].shape
        inner = replace(place, name=field, steps=(*place.steps, field), shape=shape)
        yield from _leaves(inner, dtype[field].base)
    if dtype.kind != "V":
        yield place


def _minflux(leaves: Sequence[_Place]) -> dict[str, _Place]:
    """Abberior's MINFLUX records: `loc` in m, `tim` in s, and the track in `tid`.

    In the older layout a row is a localisation, with an axis of iterations of which the last one
    counts. In the newer layout a row is an iteration, and its flags say which is the last.
    """
    # The outermost of a name wins: Imspector's beam monitoring has a `tim` of its own.
    fields = {leaf.name: leaf for leaf in sorted(leaves, key=lambda leaf: -leaf.key.count("/"))}
    if not fields.keys() >= {"vld", "tim", "tid", "loc"} or not (loc := fields["loc"]).shape:
        return {}
    nested = len(loc.shape) == 2
    places = {name: fields[name] for name in _MINFLUX if name in fields}
    if nested or loc.steps[:1] == ("itr",):
        places.pop("itr", None)
    places = {
        name: place.at(-1 if nested else 0) if place.shape else place
        for name, place in places.items()
        if len(place.shape) < 2
    }
    places["tim"], loc = replace(places["tim"], unit="s"), loc.at(-1) if nested else loc
    return places | {axis: loc.at(i, unit="m") for i, axis in enumerate(AXES[: loc.shape[0]])}


def _labels(name: str, width: int) -> list[str]:
    stem, unit = split_name(name)
    if width == 1:
        return [name]
    if stem in _POSITIONS and width <= len(AXES):
        return [f"{axis} [{unit}]" if unit else axis for axis in AXES[:width]]
    return [f"{name}{number}" for number in range(1, width + 1)]
