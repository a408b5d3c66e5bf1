"""The variables of a MAT-file as plain Python, whether of version 5 to 7 or of 7.3.

A matrix keeps MATLAB's shape. One structure is a dict, and an array of structures or of cells is
a list. Text, objects and all else are None.
"""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from photontrack.io import limits
from photontrack.io.formats.hdf5 import as_text, holds_its_data, members, whole

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_MOST_PARTS = 1_000_000


def variables(path: Path) -> dict[str, Any]:
    """The file's variables by name."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            reader = _Hdf5(file)
            return {name: reader.value(item, 1) for name, item in members(file) if name[0] != "#"}
    from scipy.io import loadmat

    content = _Version5(path.read_bytes()).unpacked()
    with warnings.catch_warnings(action="ignore"):
        found = loadmat(io.BytesIO(content))
    return {name: _plain(value, len(content)) for name, value in found.items() if name[0] != "_"}


def _plain(value: Any, size: int) -> Any:
    if hasattr(value, "toarray"):
        limits.check_expansion(8 * math.prod(value.shape), size)
        value.check_format(full_check=True)
        return value.toarray()
    if type(value) is not np.ndarray:
        return None
    if names := value.dtype.names:
        items = [{name: _plain(item[name], size) for name in names} for item in value.ravel("F")]
        return items[0] if len(items) == 1 else items
    if value.dtype.kind == "O":
        return [_plain(item, size) for item in value.ravel("F")]
    return value if value.dtype.kind in "biuf" else None


class _Version5:
    """SciPy trusts a file's sizes and types, and may crash on them. So they are checked first."""

    def __init__(self, content: bytes) -> None:
        self.content, self.parts = content, 0
        self.order = "<" if content[126:_HEADER] == b"IM" else ">"

    def unpacked(self) -> bytes:
        """The same file without compression."""
        pieces, total = [self.content[:_HEADER]], 0
        rest = memoryview(self.content)[_HEADER:]
        while rest:
            kind, size = struct.unpack_from(f"{self.order}II", rest)
            piece, rest = bytes(rest[: 8 + size]), rest[8 + size :]
            if kind == _COMPRESSED:
                room = limits.most_unpacked(len(self.content)) - total
                # The variable's own tag tells its size, before any of it is unpacked.
                tag = zlib.decompressobj().decompress(piece[8:], 8)
                size = 8 + struct.unpack(f"{self.order}II", tag)[1]
                limits.check_expansion(total + size, len(self.content))
                piece = zlib.decompressobj().decompress(piece[8:], min(size, room))
            total += len(piece)
            ((kind, body),) = self._elements(memoryview(piece))
            _require(kind == _MATRIX)
            self._check(body, 1)
            pieces.append(piece)
        return b"".join(pieces)

    def _elements(self, data: memoryview) -> list[tuple[int, memoryview]]:
        found, place = [], 0
        while place < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, place)
            start, place = place + 8, place + 8 + size + -size % 8
            if kind >> 16:  # A small element lies within its tag.
                kind, size, start, place = kind & 0xFFFF, kind >> 16, start - 4, start
            _require(start + size <= min(place, len(data)) and kind in (_MATRIX, *_PLAIN))
            found.append((kind, data[start : start + size]))
            if len(found) > _MOST_PARTS:
                limits.check_count(len(found), _MOST_PARTS, "cells and fields")
        return found

    def _check(self, matrix: memoryview, depth: int) -> None:
        limits.check_depth(depth)
        self.parts += 1
        limits.check_count(self.parts, _MOST_PARTS, "cells and fields")
        if not (elements := self._elements(matrix)):
            return
        plain = [body for kind, body in elements if kind != _MATRIX]
        inner = [body for kind, body in elements[len(plain) :] if kind == _MATRIX]
        _require(len(plain) + len(inner) == len(elements) and len(plain[0]) == 8)
        flags = struct.unpack_from(f"{self.order}I", plain[0])[0]
        kind, imaginary = flags & 0xFF, bool(flags & _COMPLEX)
        if kind == _OPAQUE:
            expected = 4, 1
        else:
            _require(len(plain[1]) <= 128)
            count = math.prod(struct.unpack(f"{self.order}{len(plain[1]) // 4}I", plain[1]))
            _require(kind == _SPARSE or count <= len(matrix))
            expected = {
                _CELL: (3, count),
                _CHAR: (4, 0),
                _SPARSE: (6 + imaginary, 0),
                _FUNCTION: (3, 1),
            }.get(kind, (4 + imaginary, 0))
            if kind in (_STRUCT, _OBJECT):
                fields = len(plain[-1]) // struct.unpack(f"{self.order}I", plain[-2])[0]
                limits.check_count(fields, limits.MOST_COLUMNS, "fields")
                expected = 5 + (kind == _OBJECT), count * fields
        _require((len(plain), len(inner)) == expected)
        for body in inner:
            self._check(body, depth + 1)


def _require(sound: bool) -> None:
    if not sound:
        raise ValueError("a variable's parts do not fit together")


class _Hdf5:
    """Version 7.3 is HDF5 with the axes reversed, and references for cells and structure arrays."""

    def __init__(self, file: Any) -> None:
        self.file, self.bytes, self.parts = file, 0, 0
        self.size = file.id.get_filesize()

    def value(self, item: Any, depth: int) -> Any:
        limits.check_depth(depth)
        self.parts += 1
        # References may lead to one part many times over. A part of its own takes far more room.
        limits.check_count(self.parts, min(_MOST_PARTS, 2000 + self.size // 50), "cells and fields")
        kind = as_text(item.attrs.get("MATLAB_class", ""))
        if isinstance(item, h5py.Group):
            return self._structure(item, depth) if kind == "struct" else None
        if "MATLAB_empty" in item.attrs or kind == "char" or not holds_its_data(item):
            return None
        self.bytes += item.nbytes
        limits.check_expansion(self.bytes, self.size)
        if h5py.check_ref_dtype(item.dtype):
            limits.check_count(item.size, _MOST_PARTS, "cells and fields")
            return [self.value(self.file[ref], depth + 1) for ref in np.ravel(whole(item))]
        return np.asarray(whole(item)).T if item.dtype.kind in "biuf" else None

    def _structure(self, group: Any, depth: int) -> Any:
        items = dict(members(group))
        fields = {name: self.value(item, depth + 1) for name, item in items.items()}
        # In an array of structures, each field is a list of references that has no class.
        if not items or any("MATLAB_class" in item.attrs for item in items.values()):
            return fields
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
