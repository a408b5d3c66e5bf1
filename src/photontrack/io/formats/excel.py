"""Excel's `.xlsx`. Unless one is chosen, the sheet that looks most like events is read."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

from photontrack._types import Array, Progress
from photontrack.io import layout, limits
from photontrack.io.calibration import Options
from photontrack.io.columns import role_of
from photontrack.io.layout import Layout, Row
from photontrack.io.recordings import RECORDING, one_table
from photontrack.io.table import Table


def claims(path: Path, magic: bytes) -> bool:
    """A zip file that holds a workbook."""
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def open_table(path: Path, options: Options) -> Table:
    """Find each sheet's header."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.check_expansion(size, path.stat().st_size)
    with _workbook(path) as book:
        layouts = {
            sheet.title: Layout.of(list(islice(_rows(sheet), layout.SEARCHED_ROWS)))
            for sheet in book.worksheets
        }
    titles = sorted(layouts, key=lambda title: layouts[title].merit, reverse=True)
    placed = [title for title in titles if {"x", "y"} <= set(map(role_of, layouts[title].names))]
    if options.condition(RECORDING) and len(titles) > 1:
        placed = titles
    tables = {title: _table(path, title, layouts[title]) for title in placed or titles[:1]}
    table = one_table(tables, options, pool=False)
    if len(tables) == 1 and sum(bool(other.head) for other in layouts.values()) > 1:
        table.notes.append(f"Of {len(layouts)} sheets, only {next(iter(tables))!r} was read.")
    return table


def _table(path: Path, title: str, found: Layout) -> Table:
    notes = found.notes

    def load(names: Sequence[str], progress: Progress) -> dict[str, Array]:
        def data(sheet: Any) -> Iterator[Row]:
            expected = sheet.max_row or 1 << 20
            for count, row in enumerate(islice(_rows(sheet), found.first, None)):
                if count % 2000 == 0:
                    progress(min(count / expected, 1.0), f"Reading {path.name}")
                if not layout.is_blank(row):
                    yield row

        with _workbook(path) as book:
            rows = _without_summary(data(book[title]), notes)
            batches = layout.batches_of(rows, [found.names.index(name) for name in names])
            return layout.gather(names, batches, found.decimal_mark(notes))

    return Table(found.names, found.head, load, found.units, found.facts, notes)


def _without_summary(rows: Iterator[Row], notes: list[str]) -> Iterator[Row]:
    for row, following in pairwise(chain(rows, [[]])):
        if not following and re.fullmatch(layout.SUMMARY, label := row[0].strip(), re.IGNORECASE):
            notes.append(f"Set aside the last row, {label!r}.")
        else:
            yield row


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl  # It parses with defusedxml, which refuses entities.

    # Given a stream, openpyxl does not mind the suffix. Its warnings are about styles.
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a size that would cut the sheet short.
    for row in sheet.iter_rows(values_only=True):
        yield ["" if cell is None else str(cell) for cell in row[: limits.MOST_COLUMNS]]
