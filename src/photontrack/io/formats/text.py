"""Tables as text, with any separator, encoding and decimal mark, perhaps gzipped.

The file is read in blocks of lines. Arrow parses those that are regular. Python's `csv` takes
the first lines and any block that Arrow refuses: it is slower, but can name the line at fault.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from photontrack._types import Array, Progress
from photontrack.errors import Caution, PhotonTrackError
from photontrack.io import cells, layout, limits, lines
from photontrack.io.calibration import Options
from photontrack.io.layout import Batch, Layout, Row
from photontrack.io.table import Table, check_size

_SEPARATORS = ("\t", ";", ",", "|", " ")
_END = "\0"  # No block holds a NUL.
_SUMMARY = re.compile(rf'\n"?{layout.SUMMARY}"?[\t;,| ].*+\s*+\Z', re.IGNORECASE)
# Between spaces, a unit in brackets belongs to the name before it.
_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?: ?[\[(][^\])]{0,80}[\])])?|\S+)')


def claims(path: Path, magic: bytes) -> bool:
    """Text has no signature, so it is tried last."""
    return True


def open_table(path: Path, options: Options) -> Table:
    """Find the encoding, the separator and the header."""
    encoding, first, fewest = lines.first_lines(path)
    text, first = "".join(first), first[: layout.SEARCHED_ROWS]
    separators = [separator for separator in _SEPARATORS if separator in text or separator == " "]
    readings = [_Text.read_as(path, encoding, separator, first) for separator in separators]
    best = max(readings, key=lambda reading: reading.merit)
    found = best.layout
    limits.check_count(len(found.names), limits.MOST_COLUMNS, "columns")
    if found.head and fewest > layout.SEARCHED_ROWS:
        check_size(fewest)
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
    def read_as(cls, path: Path, encoding: str, separator: str, first: list[str]) -> "_Text":
        try:
            numbered = list(_rows(first, separator))
        except csv.Error:
            numbered = []
        found = Layout.of([row[: limits.MOST_COLUMNS + 1] for _, row in numbered])
        skipped = numbered[found.first - 1][0] if found.first else 0
        width = len(numbered[found.first][1]) if found.head else 0
        notes = found.notes
        if found.names[:1] == [layout.ROW_NAMES] and not first[skipped].lstrip().startswith('"'):
            text = (
                "The header is one name short, so the first column was taken for row names, as R "
                "writes them. If another column lacks its name, add that to the header."
            )
            notes.append(Caution("header-short", text))
        return cls(path, encoding, separator, found, skipped, width, notes)

    @property
    def merit(self) -> tuple[bool, bool, int, bool]:
        """Names with spaces fall apart into words, which may look more like roles than they do."""
        numeric, roles, regular = self.layout.merit
        tidy = regular and self.layout.named and self.separator != " "
        return numeric, tidy, roles, regular

    def load(self, names: Sequence[str], progress: Progress) -> dict[str, Array]:
        indices = [self.layout.names.index(name) for name in names]
        decimal = self.layout.decimal_mark(self.notes, semicolons=self.separator == ";")
        return layout.gather(names, self._batches(indices, progress), decimal)

    def _batches(self, indices: list[int], progress: Progress) -> Iterator[Batch]:
        before, blocks = (
            self.skipped,
            lines.blocks(self.path, self.encoding, self.skipped, progress),
        )
        for block, following in pairwise(chain(blocks, [_END])):
            last = following == _END
            if last and (summary := _SUMMARY.search(block, max(len(block) - 9999, 0))):
                self.notes.append(f"Set aside the last row, {summary[1]!r}.")
                block = block[: summary.start() + 1]
            if batch := self._regular(block, indices):
                yield batch
            else:
                rows = self._irregular(block, before, last=last)
                yield from layout.batches_of(rows, indices)
            before += block.count("\n")

    def _regular(self, block: str, indices: list[int]) -> Batch | None:
        """The columns of a block, if all its rows are alike."""
        block = f"\n{block}\n"
        if self.separator == " ":
            block = re.sub("  +", " ", block.replace("\t", " "))
            block = block.replace("\n ", "\n").replace(" \n", "\n")
        block = re.sub(f'\n[ "{self.separator}]+(?=\n)', "", block)
        named = len(self.layout.names)
        if self.width < named or ("#" in block and "\n#" in block) or lines.open_quote(block):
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
            for line, row in _rows(io.StringIO(block), self.separator, lines.open_quote(block)):
                rows += [] if layout.is_blank(row) else [(before + line, row)]
        except csv.Error:
            raise PhotonTrackError(
                f"A quotation mark in line {before + line + 1:,} is not closed. Remove it."
            ) from None
        if last and (footer := layout.footer_rows([row for _, row in rows], width)):
            self.notes.append(
                f"Set aside the text after the table, from line {rows[-footer][0]:,}."
            )
            del rows[-footer:]
        elif last and rows and len(rows[-1][1]) < width:
            self.notes.append(f"Set aside the last line ({rows.pop()[0]:,}), as it is incomplete.")
        for line, row in rows:
            if len(row) < width or "".join(row[width:]).strip():
                raise _ragged(line, len(row), width)
            yield row


def _ragged(line: int, count: int, width: int) -> PhotonTrackError:
    return PhotonTrackError(
        f"Line {line:,} has {count} cell(s), but the header has {width}. Correct or delete that "
        "line, or save the table with a separator that is in none of its cells."
    )


def _rows(text: Iterable[str], separator: str, strict: bool = False) -> Iterator[tuple[int, Row]]:
    """Each row, with the number of the line on which it ends."""
    if separator == " ":
        for number, line in enumerate(text, 1):
            row = [quoted or bare for quoted, bare in _WORD.findall(line)]
            yield number, [" ".join(row[:2]), *row[2:]] if row[:1] == ["#"] else row
        return
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)
    for row in reader:
        if row and not "".join(row[1:]):
            # A spreadsheet that took a whole line for one cell has quoted it again.
            line = row[0].replace("\n", " ")
            if separator in line or ',"' in line:
                row = next(csv.reader([line], delimiter=separator if separator in line else ","))
        yield reader.line_num, row
