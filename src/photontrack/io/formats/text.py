"""Tables as text, with any separator, encoding and decimal mark, perhaps gzipped.

The file is read in blocks of lines. Arrow parses those that are regular. Python's `csv` takes
the first lines and any block that Arrow refuses: it is slower, but can name the line at fault.
"""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from photontrack._types import Array, Progress
from photontrack.errors import PhotonTrackError
from photontrack.io import cells, layout
from photontrack.io.layout import Batch, Layout, Row
from photontrack.io.table import Table, check_size

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_BYTES = 1 << 18
_BLOCK = 1 << 21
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
    if len(re.findall("[\1-\10\16-\31]", text[:2000])) > 2 or "\0" in text[:16]:
        raise PhotonTrackError("This is not a format that can be read. Export the table as CSV.")
    lines = list(io.StringIO(text.replace("\0", ""), newline=None))
    lines = lines[: -1 if len(sample) == _SAMPLE_BYTES else None][: layout.SEARCHED_ROWS]
    separators = [separator for separator in _SEPARATORS if separator in text or separator == " "]
    readings = [_Text.read_as(path, encoding, separator, lines) for separator in separators]
    best = max(readings, key=lambda reading: reading.layout.merit)
    found = best.layout
    if len(sample) == _SAMPLE_BYTES and found.head:
        check_size(_fewest_rows(path, sample))
    return Table(found.names, found.head, best.load, found.units, found.facts, best.notes)


def _fewest_rows(path: Path, sample: bytes) -> float:
    """A low estimate. The last lines count too, as times and indices grow longer."""
    with path.open("rb") as raw:
        size = raw.seek(0, io.SEEK_END)
        raw.seek(max(0, size - _SAMPLE_BYTES))
        counts = [max(end.count(b"\n"), end.count(b"\r")) for end in (sample, raw.read())]
    return 0.8 * size / _SAMPLE_BYTES * min(filter(None, counts), default=0)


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
        decimal = self.layout.decimal_mark(self.notes, semicolons=self.separator == ";")
        return layout.gather(names, self._batches(indices, progress), decimal)

    def _batches(self, indices: list[int], progress: Progress) -> Iterator[Batch]:
        with (
            self.path.open("rb") as raw,
            io.TextIOWrapper(_unpacked(raw), self.encoding, "replace") as stream,
        ):
            for _ in range(self.skipped):
                stream.readline()
            before, block = self.skipped, _next_block(stream)
            while block:
                progress(raw.tell() / self.path.stat().st_size, f"Reading {self.path.name}")
                following = _next_block(stream)
                if batch := self._regular(block, indices):
                    yield batch
                else:
                    rows = self._irregular(block, before, last=not following)
                    yield from layout.batches_of(rows, indices)
                before, block = before + block.count("\n"), following

    def _regular(self, block: str, indices: list[int]) -> Batch | None:
        """The columns of a block, if all its rows are alike."""
        block = f"\n{block}\n"
        if self.separator == " ":
            block = re.sub("  +", " ", block.replace("\t", " "))
            block = block.replace("\n ", "\n").replace(" \n", "\n")
        block = re.sub(f'\n[ "{self.separator}]+(?=\n)', "", block)
        named = len(self.layout.names)
        if self.width < named or ("#" in block and "\n#" in block) or _open_quote(block):
            return None
        names = [str(index) for index in range(self.width)]
        wanted = [names[index] for index in indices] + names[named:]
        content = block.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(content),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(content) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    strings_can_be_null=True,
                    null_values=cells.EMPTY,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if any(extra.null_count < len(table) for extra in table.columns[len(indices) :]):
            return None
        return [column.combine_chunks() for column in table.columns[: len(indices)]]

    def _irregular(self, block: str, before: int, *, last: bool) -> Iterator[Row]:
        """The rows of data in a block, which comes after `before` lines."""
        width, line, rows = len(self.layout.names), 0, []
        try:
            for line, row in _rows(io.StringIO(block), self.separator, _open_quote(block)):
                rows += [] if layout.is_blank(row) else [(before + line, row)]
        except csv.Error:
            raise PhotonTrackError(
                f"A quotation mark in line {before + line + 1:,} is not closed. Remove it."
            ) from None
        if last and rows and len(rows[-1][1]) < width:
            self.notes.append(f"Set aside the last line ({rows.pop()[0]:,}), as it is incomplete.")
        for line, row in rows:
            if len(row) < width or "".join(row[width:]).strip():
                raise _ragged(line, len(row), width)
            yield row


def _next_block(stream: io.TextIOWrapper) -> str:
    """Whole lines, and if a quoted cell runs on, the rest of it."""
    lines = [stream.read(_BLOCK) + stream.readline()]
    unclosed = _open_quote(lines[0])
    while unclosed and lines[-1] and len(lines) < 1000:
        lines.append(stream.readline())
        unclosed ^= _open_quote(lines[-1])
    block = "".join(lines).rstrip("\x1a")
    return block.replace("\0", "") if "\0" in block else block


def _open_quote(text: str) -> bool:
    return '"' in text and text.count('"') % 2 == 1


def _ragged(line: int, count: int, width: int) -> PhotonTrackError:
    return PhotonTrackError(
        f"Line {line:,} has {count} cell(s), but the header has {width}. Correct or delete that "
        "line, or save the table with a separator that is in none of its cells."
    )


def _unpacked(raw: io.BufferedReader) -> io.BufferedReader | gzip.GzipFile:
    return gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw


def _rows(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[tuple[int, Row]]:
    """Each row, with the number of the line on which it ends."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            row = [quoted or bare for quoted, bare in _WORD.findall(line)]
            yield number, [" ".join(row[:2]), *row[2:]] if row[:1] == ["#"] else row
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    for row in reader:
        if row and not "".join(row[1:]):
            # A spreadsheet that took a whole line for one cell has quoted it again.
            line = row[0].replace("\n", " ")
            if separator in line or ',"' in line:
                row = next(csv.reader([line], delimiter=separator if separator in line else ","))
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
