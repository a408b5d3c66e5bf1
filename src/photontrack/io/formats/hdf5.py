"""HDF5: a compound dataset, or one dataset for each column, with `unit` attributes if any."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from photontrack._types import Array
from photontrack.io import limits
from photontrack.io.arrays import Stored, table_of
from photontrack.io.calibration import Options
from photontrack.io.table import Table


def claims(path: Path, magic: bytes) -> bool:
    """Any HDF5 file that no other format has claimed."""
    return True


def open_table(path: Path, options: Options) -> Table:
    """Gather the datasets of every group."""
    arrays = {}
    with h5py.File(path, "r") as file:
        for key, item in walk(file):
            if isinstance(item, h5py.Dataset) and item.shape:
                unit = item.attrs.get("unit", item.attrs.get("units"))
                unit = as_text(unit) if isinstance(unit, str | bytes) else None
                arrays[key] = stored(path, item, unit)
    return table_of(arrays, path.stat().st_size, options)


def walk(file: Any) -> Iterator[tuple[str, Any]]:
    """Each group and dataset once, with its path."""
    seen, waiting = {file.id}, [("", file)]
    for prefix, group in waiting:
        limits.check_depth(prefix.count("/"))
        for name, item in members(group):
            if item.id not in seen:
                seen.add(item.id)
                limits.check_count(len(seen), limits.MOST_ARRAYS, "groups and arrays")
                waiting += [(f"{prefix}{name}/", item)] if isinstance(item, h5py.Group) else []
                yield prefix + name, item


def members(group: Any) -> Iterator[tuple[str, Any]]:
    """What a group holds itself."""
    limits.check_count(len(group), limits.MOST_ARRAYS, "groups and arrays")
    return ((name, item) for name in group if (item := member(group, name)) is not None)


def member(group: Any, key: str) -> Any:
    """The item at a path, or None. Nothing is followed that could lead to another file."""
    for name in key.split("/"):
        link = group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
        if not isinstance(link, h5py.HardLink):
            return None
        group = group[name]
    return None if isinstance(group, h5py.Dataset) and not holds_its_data(group) else group


def stored(path: Path, dataset: Any, unit: str | None = None) -> Stored:
    """A dataset that can be read after its file is closed."""
    labels = [as_text(name) for name in dataset.attrs.get("column_names", [])]
    return Stored(dataset.shape, dataset.dtype, partial(_rows, path, dataset.name), unit, labels)


def whole(dataset: Any) -> Array:
    """A dataset's values, if its file is large enough to hold them."""
    _check(dataset, dataset.nbytes)
    return dataset[()]


def holds_its_data(dataset: Any) -> bool:
    """False for a dataset that would read other files on this computer."""
    return not (dataset.external or dataset.is_virtual)


def as_text(value: Any) -> str:
    """An attribute as text, however it is stored."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_fields(dtype: np.dtype) -> None:
    """Refuse fields that overlap, as a damaged type's may: HDF5 would write past its buffer."""
    end, dtype = 0, dtype.base
    for field, offset, *_ in sorted((dtype.fields or {}).values(), key=lambda entry: entry[1]):
        if offset < end or (end := offset + field.itemsize) > dtype.itemsize:
            raise ValueError("the fields of a table overlap")
        check_fields(field)


def _check(dataset: Any, size: int) -> None:
    check_fields(dataset.dtype)
    chunk = math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize
    limits.check_expansion(max(size, chunk), dataset.file.id.get_filesize())


def _rows(path: Path, key: str, count: int) -> Array:
    with h5py.File(path, "r") as file:
        _check(file[key], 0)
        return file[key][:count]
