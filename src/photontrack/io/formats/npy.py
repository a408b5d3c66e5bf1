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
from photontrack.io import limits
from photontrack.io.arrays import Stored, table_of
from photontrack.io.calibration import Options
from photontrack.io.table import Table

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def claims(path: Path, magic: bytes) -> bool:
    """A `.npy` file, or a zip file that holds one."""
    with _members(path) as members:
        return bool(members)


def open_table(path: Path, options: Options) -> Table:
    """Only the arrays' headers and first rows are read here."""
    with _members(path) as members:
        limits.check_count(len(members), limits.MOST_COLUMNS, "arrays")
        arrays = {name: _stored(first, later) for name, (first, later) in members.items()}
    plain = {name: array for name, array in arrays.items() if not array.dtype.hasobject}
    if not plain:
        raise PhotonTrackError(
            "It holds pickled Python objects, which could run code if they were loaded. Save "
            "plain arrays of numbers."
        )
    return table_of(plain, path.stat().st_size, options)


@contextmanager
def _members(path: Path) -> Iterator[dict[str, tuple[Opener, Opener]]]:
    """For each array, a way to open it while the zip file is open, and one for later."""
    with path.open("rb") as stream:
        if stream.read(6) == npy.MAGIC_PREFIX:
            yield {"column": (lambda: path.open("rb"), lambda: path.open("rb"))}
            return
    with zipfile.ZipFile(path) as archive:
        yield {
            name[:-4]: (partial(archive.open, name), partial(_member, path, name))
            for name in archive.namelist()
            if name.endswith(".npy") and not name.startswith("__MACOSX/")
        }


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        yield stream


def _stored(first: Opener, opener: Opener) -> Stored:
    with first() as stream:
        version = npy.read_magic(stream)
        if version > (1, 0):  # NumPy reads a header whole before it objects to its length.
            length = int.from_bytes(stream.read(4), "little")
            limits.check_count(length, limits.MOST_ROW_BYTES, "bytes of header")
            stream.seek(npy.MAGIC_LEN)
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
