"""Cells of text into numbers, whichever way the numbers are written."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from photontrack._types import Array
from photontrack.errors import PhotonTrackError

#: What programs and people write for "no value", in lower case.
EMPTY = ("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-", "--", "—", "–")

_SPACES = " '’\u00a0\u202f\u2009"
_NUMBER = re.compile(rf"[+\-−]?(?:\d[\d.,{_SPACES}]*|[.,]\d+)(?:[eE][+\-−]?\d+)?")
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_MILLIONS = re.compile(r"[+\-−]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+")


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some country."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def decimal_mark(sample: Iterable[str]) -> tuple[str, str]:
    """The decimal mark of these cells, and a cell like ``1,234`` if only such speak for it."""
    votes, doubtful = {".": 0, ",": 0}, dict[str, str]()
    for cell in filter(is_number, map(str.strip, sample)):
        marks = re.findall("[.,]", cell)
        if _THOUSANDS.fullmatch(cell):
            doubtful.setdefault(marks[0], cell)
        elif marks and marks.count(marks[-1]) == 1:
            votes[marks[-1]] += 1
        elif _MILLIONS.fullmatch(cell):
            votes["." if marks[0] == "," else ","] += 1
    if any(votes.values()) or not doubtful:
        return "," if votes[","] > votes["."] else ".", ""
    return min(doubtful.items())


def from_text(text: pa.Array, decimal: str = ".") -> Array:
    """Integers if all cells are, else floats, else the text itself. Empty cells are masked."""
    if decimal == "." and (values := _cast(text)) is not None:
        return values
    text = _cleaned(text)
    if (values := _cast(_standard(text, decimal))) is not None:
        return values
    return from_arrow(text)


def from_arrow(column: pa.Array) -> Array:
    """Numbers of any Arrow type, masked where null. Integers stay integers."""
    if not column.null_count:
        # `to_numpy` imports pandas, which takes as long as reading half a million rows.
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        return np.from_dlpack(column) if numeric else column.to_numpy(zero_copy_only=False)
    filled = column.fill_null(0) if pa.types.is_integer(column.type) else column
    return np.ma.masked_array(filled.to_numpy(zero_copy_only=False), _nulls(column))


def numbers(column: Array, name: str) -> Array:
    """A column as numbers, or an error that names the first cell that is none."""
    if column.dtype.kind in "iuf":
        return column
    text = _as_text(column)
    if (values := _cast(_cleaned(text))) is not None:
        return values
    # Halving finds the cell by the very rule that refused it.
    decimal = decimal_mark(text[:1000].drop_null().to_pylist())[0]
    low, high = 0, len(text)
    while high - low > 1:
        middle = (low + high) // 2
        fine = from_text(text[low:middle], decimal).dtype.kind in "iuf"
        low, high = (middle, high) if fine else (low, middle)
    raise PhotonTrackError(
        f"In row {low + 1:,} of the data, {name!r} is {str(text[low])[:40]!r}, which is not a "
        "number like the others. Correct or delete that row."
    )


def track_ids(column: Array, name: str, notes: list[str]) -> Array:
    """Whole numbers, masked where a row has no track. Names are numbered as they appear."""
    if column.dtype.kind not in "iuf":
        column = from_text(_as_text(column))
    if column.dtype.kind not in "iuf":
        labels = _as_text(column)
        column = from_arrow(
            pc.if_else(pc.equal(labels, "-1"), None, labels).dictionary_encode().indices
        )
        notes.append(f"The names in {name!r} were numbered from 0, in order of appearance.")
    values = np.ma.getdata(column)
    return np.ma.masked_array(values, missing(column) | (values < 0))


def missing(column: Array) -> Array:
    """Which cells are empty, NaN or infinite."""
    return np.ma.getmaskarray(column) | ~np.isfinite(np.ma.getdata(column))


def plain(column: Array) -> Array:
    """A column without its mask: NaN stands for what was masked."""
    if np.ma.is_masked(column):
        return np.ma.filled(column.astype(float), np.nan)
    return np.ma.getdata(column)


def _cleaned(text: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    text = pc.utf8_trim_whitespace(text)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(EMPTY)), None, text)


def _as_text(column: Array) -> pa.Array:
    return pa.array(np.ma.getdata(column).astype(str), pa.string(), mask=np.ma.getmaskarray(column))


def _nulls(column: pa.Array) -> Array:
    return column.is_null().to_numpy(zero_copy_only=False)


def _cast(text: pa.Array) -> Array | None:
    for kind in (pa.int64(), pa.uint64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            text[:20].cast(kind)  # A cast that fails is slow, so try a few cells first.
            return from_arrow(text.cast(kind))
    return None


def _standard(text: pa.Array, decimal: str) -> pa.Array:
    """Numbers with a decimal point and no grouping. What fits no pattern stays unreadable."""
    group = f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    text = pc.utf8_ltrim(pc.replace_substring(text, "−", "-"), "+")
    if pc.any(pc.match_substring_regex(text, group)).as_py():
        pattern = rf"^-?[1-9]\d{{0,2}}({group}\d{{3}})+([{decimal}]\d*)?$"
        bare = pc.replace_substring_regex(text, group, "")
        spoilt = pc.replace_substring_regex(text, group, "?")
        text = pc.if_else(pc.match_substring_regex(text, pattern), bare, spoilt)
    return pc.replace_substring(text, decimal, ".")
