"""Products with a banded matrix. BLAS is slow on matrices so small.

Each matrix is an array and the flat index at which it begins. A `shape` is the product's rows, the
inner size and the product's columns. The result is put at ``out[c]``, or added to what is there.
"""

from typing import Any

from photontrack._jit import bare, fused
from photontrack._types import Array
from photontrack.filters.grid.space import GRAIN, MOST_NODES
from photontrack.filters.lanes import (
    BLOCK,
    WIDEST,
    entry,
    fetch,
    fetch_like,
    fetch_widest,
    put,
    zeros_like,
)

#: The least and the greatest column, less the row, of an entry that is not 0.
Band = tuple[int, int]
Shape = tuple[int, int, int]

#: A distance between rows that suits any grid, and spreads them over the cache.
PITCH = MOST_NODES + 16


@bare
def from_left(
    banded: Array,
    a: int,
    right: Array,
    b: int,
    out: Array,
    c: int,
    pitch: int,
    shape: Shape,
    band: Band,
    add: bool,
) -> None:
    """``bandedᵀ · right``, with rows a `pitch` apart."""
    rows, inner, columns = shape
    wide, narrow = zeros_like(fetch_widest(out, 0)), zeros_like(fetch(out, 0))
    whole = columns - columns % WIDEST
    for i in range(0, rows, GRAIN):
        first = max(i - band[1], 0)
        count = min(i + GRAIN - band[0], inner) - first
        left, lines, to = (a + first * rows + i, 1, rows), b + first * columns, c + i * pitch
        for j in range(0, whole, WIDEST):
            _rows(wide, banded, left, right, lines + j, columns, count, out, to + j, pitch, add)
        if whole < columns:
            j = whole
            _rows(narrow, banded, left, right, lines + j, columns, count, out, to + j, pitch, add)


@bare
def from_right(
    left: Array,
    a: int,
    banded: Array,
    b: int,
    out: Array,
    c: int,
    shape: Shape,
    band: Band,
    add: bool,
) -> None:
    """``left · banded``, where the rows of `left` are a `PITCH` apart."""
    rows, inner, columns = shape
    wide, narrow = zeros_like(fetch_widest(out, 0)), zeros_like(fetch(out, 0))
    for j in range(0, columns, WIDEST):
        width, first = WIDEST if j + WIDEST <= columns else BLOCK, max(j - band[1], 0)
        count, lines = min(j + width - band[0], inner) - first, b + first * columns + j
        for i in range(0, rows, GRAIN):
            places, to = (a + i * PITCH + first, PITCH, 1), c + i * columns + j
            if width == WIDEST:
                _rows(wide, left, places, banded, lines, columns, count, out, to, columns, add)
            else:
                _rows(narrow, left, places, banded, lines, columns, count, out, to, columns, add)


@fused
def _rows(
    zero: Any,
    left: Array,
    places: tuple[int, int, int],
    right: Array,
    line_at: int,
    columns: int,
    count: int,
    out: Array,
    to: int,
    pitch: int,
    add: bool,
) -> None:
    """`GRAIN` rows, as wide as `zero`. `places`: the first factor's, and the steps down and on."""
    at, down, on = places
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero
    while count > 0:
        line = fetch_like(right, line_at, zero)
        s0 += entry(left, at) * line
        s1 += entry(left, at + down) * line
        s2 += entry(left, at + 2 * down) * line
        s3 += entry(left, at + 3 * down) * line
        s4 += entry(left, at + 4 * down) * line
        s5 += entry(left, at + 5 * down) * line
        s6 += entry(left, at + 6 * down) * line
        s7 += entry(left, at + 7 * down) * line
        at, line_at, count = at + on, line_at + columns, count - 1
    for total in (s0, s1, s2, s3, s4, s5, s6, s7):
        put(out, to, total + fetch_like(out, to, zero) if add else total)
        to += pitch
