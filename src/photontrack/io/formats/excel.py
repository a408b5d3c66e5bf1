"""Excel's `.xlsx`. The sheet that looks most like a table of events is read."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from photontrack._types import Array, Progress
from photontrack.io import layout
from photontrack.io.layout import Layout, Row
from photontrack.io.table import Table


def claims(path: Path, magic: bytes) -> bool:
    """A zip file that holds a workbook."""
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def open_table(path: Path) -> Table:
    """Find the sheet and its header."""
    with _workbook(path) as book:
        layouts = {
            sheet.title: Layout.of(list(islice(_rows(sheet), layout.SEARCHED_ROWS)))
            for sheet in book.worksheets
        }
    title = max(layouts, key=lambda title: layouts[title].merit)
    found = layouts[title]
    notes = found.notes
    if sum(bool(other.head) for other in layouts.values()) > 1:
        notes.append(f"Of {len(layouts)} sheets, only {title!r} was read.")

    def load(names: Sequence[str], progress: Progress) -> dict[str, Array]:
        def data(sheet: Any) -> Iterator[Row]:
            expected = sheet.max_row or 1 << 20
            for count, row in enumerate(islice(_rows(sheet), found.first, None)):
                if count % 2000 == 0:
                    progress(min(count / expected, 1.0), f"Reading {path.name}")
                if not layout.is_blank(row):
                    yield row

        with _workbook(path) as book:
            batches = layout.batches_of(data(book[title]), [found.names.index(n) for n in names])
            return layout.gather(names, batches, found.decimal_mark(notes))

    return Table(found.names, found.head, load, found.units, found.facts, notes)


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
        yield ["" if cell is None else str(cell) for cell in row]
