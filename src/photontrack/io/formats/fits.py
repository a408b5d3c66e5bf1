"""FITS event lists, perhaps gzipped, through astropy."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.io import limits, lines
from photontrack.io.calibration import Options
from photontrack.io.columns import role_of
from photontrack.io.files import optional
from photontrack.io.recordings import one_table
from photontrack.io.table import Table, check_size, table_in_memory

_BLOCK, _CARD = 2880, 80
_MOST_HEADER_BLOCKS, _MOST_UNITS, _MOST_FIELDS = 1000, 200, 999


def claims(path: Path, magic: bytes) -> bool:
    """The first card says so."""
    return lines.start(path, 9) == b"SIMPLE  ="


def open_table(path: Path, options: Options) -> Table:
    """The binary tables that have an x and a y, or else the one called EVENTS."""
    fits = optional("astropy.io.fits", "photons")
    with warnings.catch_warnings(action="ignore"):
        tables = {
            name: _table(fits.BinTableHDU.fromstring(unit))
            for name, unit in _binary_tables(path, fits).items()
        }
    placed = {n: table for n, table in tables.items() if {"x", "y"} <= {*map(role_of, table.names)}}
    named = {name: table for name, table in tables.items() if name == "EVENTS"}
    if not (found := (named if named.keys() - placed else placed) or tables):
        raise PhotonTrackError("It holds no table of events. Save an image or a movie as TIFF.")
    return one_table(found, options)


def _binary_tables(path: Path, fits: Any) -> dict[str, bytes]:
    """Each with its header. astropy's own search takes any size that a header states on trust."""
    found, size = {}, path.stat().st_size
    with path.open("rb") as raw:
        stream = lines.unpacked(raw)
        for number in range(_MOST_UNITS + 1):
            limits.check_count(number + 1, _MOST_UNITS, "extensions")
            if not (cards := _cards(stream)):
                break
            header = fits.Header.fromstring(cards)
            limits.check_count(max(header["NAXIS"], header.get("TFIELDS", 0)), _MOST_FIELDS, "axes")
            is_table = header.get("XTENSION") == "BINTABLE" and "ZIMAGE" not in header
            check_size(header["NAXIS2"] if is_table else 0)
            length = max(header.data_size_padded, 0)
            limits.check_expansion(stream.tell() + length, size)
            if not is_table:
                stream.seek(length, io.SEEK_CUR)
                continue
            if len(data := stream.read(length)) < header.data_size:
                raise EOFError("a table is cut short")
            name = str(header.get("EXTNAME", "")).upper()
            found[f"{name} {number}" if name in found or not name else name] = cards + data
    return found


def _cards(stream: Any) -> bytes:
    """The next header, or nothing at the end of the file."""
    blocks = [stream.read(_BLOCK)]
    if not blocks[0].startswith((b"SIMPLE", b"XTENSION")):
        return b""
    while not any(blocks[-1].startswith(b"END     ", at) for at in range(0, _BLOCK, _CARD)):
        limits.check_count(len(blocks), _MOST_HEADER_BLOCKS, "blocks of header")
        blocks.append(stream.read(_BLOCK))
        if not blocks[-1]:
            raise EOFError("a header is cut short")
    return b"".join(blocks)


def _table(unit: Any) -> Table:
    columns: dict[str, Array] = {}
    units = {}
    for column in unit.columns:
        if column.format.format not in "LBIJKED" or column.format.repeat != 1:
            continue
        values = np.asarray(unit.data[column.name])
        values = values.astype(values.dtype.newbyteorder("="))
        empty = column.null is not None and role_of(column.name)
        columns[column.name] = np.ma.masked_equal(values, column.null) if empty else values
        default = unit.header.get("TIMEUNIT") if role_of(column.name) == "t" else None
        units[column.name] = column.unit or default or ""
    return table_in_memory(columns or {"none": np.empty(0)}, units=units, labels=[])
