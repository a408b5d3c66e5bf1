"""Tables as text, with any separator, encoding and decimal mark, perhaps gzipped.

Arrow parses a regular table. Python's `csv` reads the first lines, and whatever Arrow refuses:
it is slower, but can step over blank rows and name the line at fault.
"""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from photontrack._types import Array, Progress
from photontrack.errors import PhotonTrackError
from photontrack.io import layout
from photontrack.io.layout import Batch, Layout, Row
from photontrack.io.table import Table, check_size

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_BYTES = 1 << 18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Between spaces, a unit in brackets belongs to the name before it.
_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?: ?[\[(][^\])]*[\])])?|\S+)')


def claims(path: Path, magic: bytes) -> bool:
    """Text has no signature, so it is tried last."""
    return True


def open_table(path: Path) -> Table:
    """Find the encoding, the separator and the header."""
    with path.open("rb") as raw:
        sample = _unpacked(raw).read(_SAMPLE_BYTES)
    encoding = _encoding(sample)
    text = sample.decode(encoding, "replace")
    if "\0" in text.rstrip("\0"):
        raise PhotonTrackError("This is not a format that can be read. Export the table as CSV.")
    lines = list(io.StringIO(text, newline=None))
    lines = lines[: -1 if len(sample) == _SAMPLE_BYTES else None][: layout.SEARCHED_ROWS]
    readings = [_Text.read_as(path, encoding, separator, lines) for separator in _SEPARATORS]
    best = max(readings, key=lambda reading: reading.layout.merit)
    found = best.layout
    if len(sample) == _SAMPLE_BYTES and found.head:
        # Later lines may be longer than these, as their times and indices grow.
        longest = max(len(line) for line in lines[best.skipped :]) * len(sample) / len(text)
        check_size(path.stat().st_size // (1.5 * longest))
    return Table(found.names, found.head, best.load, found.units, found.facts, best.notes)


@dataclass(frozen=True)
class _Text:
    """One way to read a file. The data begin after `skipped` lines, and have `width` cells."""

    path: Path
    encoding: str
    separator: str
    layout: Layout
    skipped: int
    width: int
    notes: list[str]

    @classmethod
    def read_as(cls, path: Path, encoding: str, separator: str, lines: list[str]) -> "_Text":
        try:
            numbered = list(_rows(lines, separator))
        except csv.Error:
            numbered = []
        found = Layout.of([row for _, row in numbered])
        skipped = numbered[found.first - 1][0] if found.first else 0
        width = len(numbered[found.first][1]) if found.head else 0
        return cls(path, encoding, separator, found, skipped, width, found.notes)

    def load(self, names: Sequence[str], progress: Progress) -> dict[str, Array]:
        indices = [self.layout.names.index(name) for name in names]
        # Where commas part the cells they are seldom decimal, and semicolons are used as they are.
        decimal = layout.known_decimal_mark(
            self.layout.head, "," if self.separator == ";" else None
        )
        if self.separator != " " and self.width >= len(self.layout.names):
            try:
                return layout.gather(names, self._arrow_batches(indices, progress), decimal)
            except (pa.ArrowInvalid, UnicodeError):
                pass
        return layout.gather(names, layout.batches_of(self._data_rows(progress), indices), decimal)

    def _report(self, raw: io.BufferedReader, progress: Progress) -> None:
        progress(raw.tell() / self.path.stat().st_size, f"Reading {self.path.name}")

    def _arrow_batches(self, indices: list[int], progress: Progress) -> Iterator[Batch]:
        names = [str(index) for index in range(self.width)]
        wanted = [names[index] for index in indices] + names[len(self.layout.names) :]
        parsing = pyarrow.csv.ParseOptions(delimiter=self.separator)
        conversion = pyarrow.csv.ConvertOptions(
            include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
        )
        with self.path.open("rb") as raw:
            stream = self._decoded(raw)
            for _ in range(self.skipped):
                stream.readline()
            while block := stream.read(1 << 22) + stream.readline():
                self._report(raw, progress)
                if "#" in block or block.count('"') % 2:
                    raise pa.ArrowInvalid("comments, or a cell of several lines")
                table = pyarrow.csv.read_csv(
                    pa.py_buffer(block.encode()),
                    pyarrow.csv.ReadOptions(
                        column_names=names, use_threads=False, block_size=1 << 25
                    ),
                    parsing,
                    conversion,
                )
                columns = [column.combine_chunks() for column in table.columns]
                empty = [pc.equal(column, "") for column in columns]
                if not all(pc.all(extra).as_py() for extra in empty[len(indices) :]):
                    raise pa.ArrowInvalid("cells beyond the header")
                blank = empty[0]
                for other in empty[1:]:
                    blank = pc.and_(blank, other)
                yield [column.filter(pc.invert(blank)) for column in columns[: len(indices)]]

    def _decoded(self, raw: io.BufferedReader) -> io.TextIOWrapper:
        return io.TextIOWrapper(_unpacked(raw), self.encoding, "replace")

    def _data_rows(self, progress: Progress) -> Iterator[Row]:
        width, short = len(self.layout.names), None
        with self.path.open("rb") as raw:
            lines = islice(self._decoded(raw), self.skipped, None)
            for count, (line, row) in enumerate(_rows(lines, self.separator)):
                if count % 20_000 == 0:
                    self._report(raw, progress)
                if layout.is_blank(row):
                    continue
                if short:
                    raise _ragged(*short, width)
                if "".join(row[width:]).strip():
                    raise _ragged(self.skipped + line, len(row), width)
                if len(row) < width:
                    short = self.skipped + line, len(row)
                else:
                    yield row
        if short:
            self.notes.append(f"Set aside the last line ({short[0]:,}), which is incomplete.")


def _ragged(line: int, count: int, width: int) -> PhotonTrackError:
    return PhotonTrackError(
        f"Line {line:,} has {count} cell(s), but the header has {width}. Correct or delete that "
        "line, or save the table with a separator that is in none of its cells."
    )


def _unpacked(raw: io.BufferedReader) -> io.BufferedReader | gzip.GzipFile:
    return gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row, with the number of the line on which it ends."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, [a or b for a, b in _WORD.findall(re.sub(r"^\s*#\s+", "#", line))]
        return
    reader = csv.reader(
        (line.rstrip("\x1a\0") for line in lines), delimiter=separator, skipinitialspace=True
    )
    for row in reader:
        if row and separator in row[0] and not "".join(row[1:]):
            # A spreadsheet that took a whole line for one cell has quoted it again.
            row = next(csv.reader([row[0].replace("\n", " ")], delimiter=separator))
        yield reader.line_num, row


def _encoding(sample: bytes) -> str:
    """Only units and names depend on it, and a wrong guess makes them unknown, not wrong."""
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    if sample.count(0) > len(sample) / 3:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return _legacy_encoding(sample)
    return "utf-8-sig"


def _legacy_encoding(sample: bytes) -> str:
    # Among digits, detection has little to go by. A micro sign before m or s is better evidence.
    for encoding in ("cp1252", "cp850", "cp932", "gbk"):
        if re.search(r"(?<![^\W_])[µμ][ms]", sample.decode(encoding, "replace"), re.IGNORECASE):
            return encoding
    from charset_normalizer import from_bytes

    match = from_bytes(sample[:20_000]).best()
    return match.encoding if match else "cp1252"
