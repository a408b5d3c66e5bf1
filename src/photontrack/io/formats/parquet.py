"""Parquet. Columns of time stamps and durations carry their own unit."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from photontrack._types import Array, Progress
from photontrack.io import limits
from photontrack.io.calibration import Options
from photontrack.io.cells import from_arrow
from photontrack.io.table import HEAD_ROWS, Table, check_size, head_of


def claims(path: Path, magic: bytes) -> bool:
    """The signature says it all."""
    return True


def open_table(path: Path, options: Options) -> Table:
    """Read the schema and the first rows."""
    with pq.ParquetFile(path) as file:
        check_size(file.metadata.num_rows)
        limits.check_count(file.metadata.num_columns, limits.MOST_COLUMNS, "columns")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = max(sum(group.total_byte_size for group in groups), 24 * file.metadata.num_rows)
        limits.check_expansion(size, path.stat().st_size)
        fields = [field for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        names = [field.name for field in fields]
        first = next(file.iter_batches(HEAD_ROWS, columns=names), None)

    def load(wanted: Sequence[str], progress: Progress) -> dict[str, Array]:
        columns = {}
        with pq.ParquetFile(path) as file:
            for done, name in enumerate(wanted):
                progress(done / len(wanted), f"Reading {name}")
                columns[name] = _column(file.read([name])[name].combine_chunks())
        return columns

    head = head_of({name: _column(first[name]) for name in names}) if first else []
    units = {field.name: field.type.unit for field in fields if _is_clock(field.type)}
    return Table(names, head, load, units)


def _is_clock(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_duration(kind)


def _column(column: pa.Array) -> Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if _is_clock(column.type):
        column = column.cast(pa.int64())
    return from_arrow(column)
