"""Where the table lies in a sheet of cells: titles, header, units, data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.io import cells
from photontrack.io.columns import is_unit, role_of
from photontrack.io.table import HEAD_ROWS, REPEATS, SIMULATED, check_size

Row = list[str]
Batch = Sequence[pa.Array]

#: What a comment above the header may state, and in which unit: ``# stop = 0.1 s``.
FACTS = {"start": "s", "stop": "s", "time_origin": "s", "frame_time": "s", "pixel_size": "um"}

#: How many rows are searched for the header.
SEARCHED_ROWS = 1000

#: The name of a first column that the header leaves out.
ROW_NAMES = "row name"

#: How a spreadsheet's row of totals begins.
SUMMARY = r"(total|sum|mean|average)s?:?"

_BATCH_ROWS = 20_000


@dataclass(frozen=True)
class Layout:
    """A sheet's `names` and `units`, the index of its `first` row of data, and the rows `above`."""

    names: list[str]
    units: dict[str, str]
    first: int
    head: list[Row]
    above: list[str]
    regular: bool
    named: bool

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Layout":
        """The layout of a sheet that begins with these rows."""
        header = _header(rows)
        below = 0 if header is None else header + 1
        # Without a header, a title may hold a number too.
        fewest = 2 if header is None else 1
        first = next((i for i in range(below, len(rows)) if _is_data(rows[i], fewest)), len(rows))
        data = [row for row in rows[first:] if not is_blank(row)][:HEAD_ROWS]
        given = _trimmed(rows[header]) if header is not None else []
        if len(data) < HEAD_ROWS:
            data = data[: len(data) - footer_rows(data, len(given))] or data
        widest = max((len(_trimmed(row)) for row in data), default=0)
        if header is not None and len(given) < widest <= len(rows[header]):
            given = _padded(given, widest)  # The last columns have empty names.
        given = [ROW_NAMES, *given] if _has_row_names(data, len(given)) else given
        width = len(given) or widest
        names = _distinct(_padded(given, width))
        units: dict[str, str] = {}
        for row in rows[below:first]:
            units |= _units(names, row)
        above = [" ".join(row).strip() for row in rows[: first if header is None else header]]
        regular = all(len(_trimmed(row)) <= width <= len(row) for row in data[:5])
        head = [_padded(row, width) for row in data]
        return cls(names, units, first, head, above, regular, named=header is not None)

    @property
    def merit(self) -> tuple[bool, int, bool]:
        """How much this looks like a table of events, to choose between readings of a file."""
        numeric = any(_count_numbers(row) > 1 for row in self.head[:5])
        return numeric, len({role_of(name) for name in self.names} - {None}), self.regular

    def decimal_mark(self, notes: list[str], *, semicolons: bool = False) -> str:
        """The decimal mark that the first rows show."""
        mark, doubtful = cells.decimal_mark(cell for row in self.head for cell in row)
        if doubtful and semicolons:
            notes.append(f"The {mark!r} in {doubtful} was taken to mark decimals, not thousands.")
        elif doubtful and mark == ",":
            raise PhotonTrackError(
                f"The comma in {doubtful} may mark decimals or thousands. Save the table with "
                "decimal points and no thousands separators."
            )
        return mark

    @property
    def facts(self) -> dict[str, float]:
        """The calibration and window that comments state."""
        found = {}
        for name, unit in FACTS.items():
            pattern = rf"#\s*{name}\s*=\s*(-?\d+(?:[., ]\d+)?(?:e[+-]?\d+)?)\s+{unit}"
            for line in self.above:
                if match := re.fullmatch(pattern, line, re.IGNORECASE):
                    found[name] = float(re.sub("[, ]", ".", match[1]))
        return found

    @property
    def notes(self) -> list[str]:
        """What comments say of the data: that they are simulated, or repeat themselves."""
        labelled = any(re.match(r"#\s*simulated\b", line, re.IGNORECASE) for line in self.above)
        repeats = any(line.lstrip("# ") == REPEATS for line in self.above)
        return [SIMULATED] * labelled + [REPEATS] * repeats


def is_blank(row: Row) -> bool:
    """Whether a row is empty or a comment."""
    if not "".join(row).strip():
        return True
    # A label such as #12, or a spreadsheet's #N/A, may begin a row of numbers.
    first = row[0].lstrip()
    return first.startswith("#") and (first.startswith("# ") or _count_numbers(row) < 2)


def batches_of(rows: Iterable[Row], indices: Sequence[int]) -> Iterator[Batch]:
    """Some columns of the rows, in batches."""
    rows = iter(rows)
    while batch := list(islice(rows, _BATCH_ROWS)):
        yield [
            pa.array([row[index] if index < len(row) else "" for row in batch], pa.string())
            for index in indices
        ]


def gather(names: Sequence[str], batches: Iterable[Batch], decimal: str) -> dict[str, Array]:
    """Whole columns of numbers from batches of text."""
    parts: dict[str, list[Array]] = {name: [] for name in names}
    count = 0
    for batch in batches:
        check_size(count := count + len(batch[0]))
        for name, text in zip(names, batch, strict=True):
            parts[name].append(_narrowed(cells.from_text(text, decimal)))
    return {name: cells.joined(parts.pop(name)) for name in names}


def _narrowed(part: Array) -> Array:
    """A copy that lets go of Arrow's buffer. Labels and counts need few bytes."""
    if part.dtype.kind == "i" and len(values := np.ma.getdata(part)):
        reach = max(int(values.max()), -int(values.min()))
        return part.astype(np.min_scalar_type(-reach - 1) if reach < 2**31 else np.int64)
    return part.copy()


def footer_rows(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are text after the table, such as Elyra's size of the image."""
    count = 0
    for back, row in enumerate(map(_trimmed, reversed(rows)), 1):
        if len(row) >= width or (len(row) > 2 and 2 * _count_numbers(row) > len(row)):
            break
        if row and not cells.is_number(row[0]) and row[0].lower() not in cells.EMPTY:
            count = back
    return count


def _has_row_names(data: Sequence[Row], width: int) -> bool:
    """Whether each row begins with a name of its own, for which the header has no cell."""
    if not width or {len(_trimmed(row)) for row in data} != {width + 1}:
        return False
    names = [row[0].strip() for row in data]
    return len(set(names)) == len(names) and all(
        name.isdigit() or not cells.is_number(name) for name in names
    )


def _header(rows: Sequence[Row]) -> int | None:
    """The row that names x and y, else the first as wide as the numbers that follow it."""
    for index, row in enumerate(rows):
        if _count_numbers(row[:3]) < 3 and set(map(role_of, _trimmed(row))) >= {"x", "y"}:
            return index
    widths = Counter(len(_trimmed(row)) for row in rows if _count_numbers(row) > 1)
    if not widths:
        return next((index for index, row in enumerate(rows) if not is_blank(row)), None)
    width = widths.most_common(1)[0][0]
    for index, row in enumerate(rows):
        if len(_trimmed(row)) >= width and _count_numbers(row) != 1:
            if not _count_numbers(row):
                return index
            short = index and len(_trimmed(rows[index - 1])) == width - 1 > 2
            named = short and not is_blank(rows[index - 1]) and not _count_numbers(rows[index - 1])
            return index - 1 if named and _has_row_names(rows[index:][:20], width - 1) else None
    return None


def _count_numbers(row: Row) -> int:
    return sum(map(cells.is_number, row))


def _is_data(row: Row, fewest_numbers: int) -> bool:
    empty = all(cell.strip().lower() in cells.EMPTY for cell in row)
    return not is_blank(row) and (empty or _count_numbers(row) >= fewest_numbers)


def _trimmed(row: Row) -> Row:
    """A row without outer space, a leading comment sign and empty cells at its end."""
    row = [cell.strip() for cell in row]
    while row and not row[-1]:
        row.pop()
    return [row[0].lstrip("#% "), *row[1:]] if row else row


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]


def _distinct(given: Row) -> Row:
    names: Row = []
    for number, name in enumerate(given, 1):
        name = name or f"column{number}"
        names.append(f"{name} #{number}" if name in names else name)
    return names


def _units(names: Row, row: Row) -> dict[str, str]:
    """What a row under the header says of units: cells in brackets, or the usual units bare."""
    units = {}
    for name, cell in zip(names, _trimmed(row), strict=False):
        bare = cell.strip("[](){} ")
        if bare and (cell[0] in "[({" or is_unit(bare)):
            units[name] = bare
    return units
