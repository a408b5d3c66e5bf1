"""NumPy's `.npy`, and zip files of them such as `.npz`. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.io.arrays import Stored, table_of
from photontrack.io.table import Table

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def claims(path: Path, magic: bytes) -> bool:
    """A `.npy` file, or a zip file that holds one."""
    return bool(_members(path))


def open_table(path: Path) -> Table:
    """Only the arrays' headers and first rows are read here."""
    arrays = {name: _stored(opener) for name, opener in _members(path).items()}
    plain = {name: array for name, array in arrays.items() if not array.dtype.hasobject}
    if not plain:
        raise PhotonTrackError(
            "It holds pickled Python objects, which could run code if they were loaded. Save "
            "plain arrays of numbers."
        )
    return table_of(plain)


def _members(path: Path) -> dict[str, Opener]:
    with path.open("rb") as stream:
        if stream.read(6) == npy.MAGIC_PREFIX:
            return {"column": lambda: path.open("rb")}
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    return {name[:-4]: partial(_member, path, name) for name in names if name.endswith(".npy")}


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        yield stream


def _stored(opener: Opener) -> Stored:
    with opener() as stream:
        version = npy.read_magic(stream)
        header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, by_column, dtype = header(stream)
        offset = stream.tell()
    if version >= (3, 0) and dtype.names:
        # Version 3 differs from 2 only in that its field names are UTF-8.
        dtype.names = tuple(name.encode("latin1").decode() for name in dtype.names)

    def rows(count: int) -> Array:
        with opener() as stream:
            if count == shape[0] or by_column:
                return npy.read_array(stream, allow_pickle=False)[:count]
            stream.seek(offset)
            size = count * int(np.prod(shape[1:])) * dtype.itemsize
            return np.frombuffer(stream.read(size), dtype).reshape(count, *shape[1:])

    return Stored(shape, dtype, rows)
