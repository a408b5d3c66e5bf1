"""HDF5: a compound dataset, or one dataset for each column, with `unit` attributes if any."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py

from photontrack._types import Array
from photontrack.io.arrays import Stored, table_of
from photontrack.io.table import Table


def claims(path: Path, magic: bytes) -> bool:
    """Any HDF5 file that no other format has claimed."""
    return True


def open_table(path: Path) -> Table:
    """Gather the datasets of every group."""
    arrays = {}

    def visit(key: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and holds_its_data(item):
            unit = item.attrs.get("unit", item.attrs.get("units"))
            arrays[key] = stored(
                path, item, as_text(unit) if isinstance(unit, str | bytes) else None
            )

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return table_of(arrays)


def stored(path: Path, dataset: Any, unit: str | None = None) -> Stored:
    """A dataset that can be read after its file is closed."""
    labels = [as_text(name) for name in dataset.attrs.get("column_names", [])]
    return Stored(dataset.shape, dataset.dtype, partial(_rows, path, dataset.name), unit, labels)


def holds_its_data(dataset: Any) -> bool:
    """False for a dataset that would read other files on this computer."""
    return not (dataset.external or dataset.is_virtual)


def as_text(value: Any) -> str:
    """An attribute as text, however it is stored."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _rows(path: Path, key: str, count: int) -> Array:
    with h5py.File(path, "r") as file:
        return file[key][:count]
