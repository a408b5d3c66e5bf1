"""Data frames that pandas' `to_hdf` wrote, in its fixed or its table layout.

They are read with h5py, since pandas would unpickle parts of the file.
"""

import pickletools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from photontrack.errors import Caution
from photontrack.io import limits
from photontrack.io.arrays import Stored, table_of
from photontrack.io.calibration import Options
from photontrack.io.columns import role_of
from photontrack.io.formats.hdf5 import as_text, member, members, stored, walk, whole
from photontrack.io.recordings import one_table, stacked
from photontrack.io.table import Table


def claims(path: Path, magic: bytes) -> bool:
    """A file of PyTables' that holds a frame."""
    with h5py.File(path, "r") as file:
        return next(_frames(file), None) is not None


def open_table(path: Path, options: Options) -> Table:
    """Each frame is a recording, but for trackpy's store, which has one for each movie frame."""
    tables = {}
    with h5py.File(path, "r") as file:
        for key, group in _frames(file):
            notes: list[str] = []
            packed = member(group, "table")
            columns = _fixed(path, group, notes) if packed is None else _packed(path, packed)
            arrays = {name.replace("/", " per "): column for name, column in columns.items()}
            tables[key] = table_of(arrays, path.stat().st_size, options)
            tables[key].notes += notes
    if all(re.fullmatch(r"Frame_\d+", key) for key in tables):
        return stacked({key: tables[key] for key in sorted(tables, key=lambda key: int(key[6:]))})
    placed = {key: table for key, table in tables.items() if "x" in map(role_of, table.names)}
    return one_table(placed or tables, options)


def _frames(file: Any) -> Iterator[tuple[str, Any]]:
    for key, item in walk(file):
        if as_text(item.attrs.get("pandas_type")) in ("frame", "frame_table"):
            yield key, item


def _part(array: Stored, *steps: Any) -> Stored:
    """One column of an array, by field and index."""

    def rows(count: int) -> Any:
        values = array.rows(count)
        for step in steps:
            values = values[step] if isinstance(step, str) else values[:, step]
        return values

    dtype = array.dtype[steps[0]].base if array.dtype.names else array.dtype
    return replace(array, shape=array.shape[:1], dtype=dtype, rows=rows)


def _fixed(path: Path, group: Any, notes: list[str]) -> dict[str, Stored]:
    """Columns lie in blocks by type, and each level of the index lies apart."""
    parts, columns = dict(members(group)), dict[str, Stored]()
    for key in [key for key in parts if re.fullmatch(r"block\d+_items", key)]:
        limits.check_count(parts[key].size, limits.MOST_COLUMNS, "columns")
        names, values = map(as_text, whole(parts[key])), parts[key.replace("items", "values")]
        if values.ndim == 2 and values.dtype.kind != "O":
            block = stored(path, values)
            columns |= {name: _part(block, index) for index, name in enumerate(names)}
        else:
            notes += map(_pickled, names)
    for key, index in parts.items():
        name = as_text(index.attrs.get("name", "N."))  # None, pickled
        if not re.fullmatch(r"axis1(_level\d+)?", key) or name == "N." or name in columns:
            continue
        if index.dtype.kind == "O":
            notes.append(_pickled(name))
        elif key == "axis1":
            columns[name] = stored(path, index)
        else:
            codes, levels = stored(path, parts[key.replace("level", "label")]), whole(index)
            columns[name] = _decoded(codes, levels)
    return columns


def _decoded(codes: Stored, levels: Any) -> Stored:
    def rows(count: int) -> Any:
        return np.ma.masked_array(levels[found := codes.rows(count)], found < 0)

    return replace(codes, dtype=levels.dtype, rows=rows)


def _pickled(name: str) -> Caution:
    return Caution(
        "column-unread",
        f"The column {name!r} is pickled, which is not safe to read. If it tells molecules or "
        "recordings apart, save the frame with format='table', or as Parquet.",
    )


def _packed(path: Path, dataset: Any) -> dict[str, Stored]:
    """One record a row. A block's names are a pickled list, which is parsed and never run."""
    records, columns = stored(path, dataset), {}
    for field in dataset.dtype.names:
        if not dataset.dtype[field].shape:
            columns[field] = _part(records, field)
            continue
        codes = pickletools.genops(bytes(dataset.attrs[f"{field}_kind"]))
        names = [value for _, value, _ in codes if isinstance(value, str)]
        if len(names) != dataset.dtype[field].shape[0]:
            names = [f"{field}_{index}" for index in range(dataset.dtype[field].shape[0])]
        limits.check_count(len(names), limits.MOST_COLUMNS, "columns")
        columns |= {name: _part(records, field, index) for index, name in enumerate(names)}
    return columns
