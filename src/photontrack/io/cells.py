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
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        # Rows with the same label share one Python string.
        coded = column.dictionary_encode()
        codes: Array = np.from_dlpack(coded.indices.fill_null(len(coded.dictionary)))
        text = np.array([*coded.dictionary.to_pylist(), None], object)[codes]
        return (
            np.ma.masked_array(text, codes == len(coded.dictionary)) if coded.null_count else text
        )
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
        text = _cleaned(_as_text(column))
        marks = pa.array(["-1", "ø", "Ø", *_lone_word(text)])
        text = pc.if_else(pc.is_in(text, marks), None, text)
        column = from_text(text, decimal_mark(text[:1000].drop_null().to_pylist())[0])
    if column.dtype.kind not in "iuf":
        column = from_arrow(text.dictionary_encode().indices)
        notes.append(f"The names in {name!r} were numbered from 0, in order of appearance.")
    values = np.ma.getdata(column)
    return np.ma.masked_array(values, missing(column) | (values < 0))


def _lone_word(text: pa.Array) -> list[str]:
    """The only label among numbers that has no digit: a tracker's mark for no track."""
    labels = text.unique().drop_null().to_pylist()
    words = [label for label in labels if not is_number(label)]
    return words if len(words) == 1 < len(labels) and not re.search(r"\d", words[0]) else []


def labelled(column: Array) -> tuple[Array, list[str]]:
    """Each row's index among the distinct values, or −1 where it is empty; and those as text."""
    if column.dtype.kind not in "biuf":
        coded = _as_text(column).dictionary_encode()
        codes = np.from_dlpack(coded.indices.fill_null(-1)).astype(np.int64)
        return codes, [label.strip() for label in coded.dictionary.to_pylist()]
    filled, codes = ~missing(column), np.full(len(column), -1)
    values, codes[filled] = np.unique(np.ma.getdata(column)[filled], return_inverse=True)
    return codes, [str(value).removesuffix(".0") for value in values]


def comparable(column: Array) -> Array:
    """Numbers that are equal where the cells are, and negative where they are empty."""
    if column.dtype.kind not in "biuf":
        return labelled(column)[0]
    empty = missing(column)
    return np.where(empty, -1.5, np.ma.getdata(column)) if empty.any() else np.ma.getdata(column)


def joined(parts: list[Array]) -> Array:
    """One column from its parts."""
    if {part.dtype.kind for part in parts} == {"i", "u"}:
        parts = [part.astype(np.uint64 if part.min() >= 0 else float) for part in parts]
    join = np.ma.concatenate if any(map(np.ma.is_masked, parts)) else np.concatenate
    return join(parts) if parts else np.empty(0)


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
    values, mask = np.ma.getdata(column), np.ma.getmaskarray(column)
    if values.dtype.kind == "S":
        values = np.strings.decode(values, "utf-8", "replace")
    if values.dtype.kind == "O":
        with suppress(pa.ArrowException):
            return pa.array(values, pa.string(), mask=mask)
    return pa.array(values.astype(str), pa.string(), mask=mask)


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
