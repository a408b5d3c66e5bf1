"""The smoother: the forward pass writes what it does on a tape, and `rewind` undoes it.

It carries the likelihood of all later events back through the very matrices and factors that
carried the mass forward. The product of the two is the position given all events.

An entry is some grids of numbers, and then a label of nine: its kind, and what that needs.
"""

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.layout import moments
from photontrack.filters.grid.products import PITCH, Band, from_left, from_right
from photontrack.filters.grid.space import AREA
from photontrack.filters.lanes import TILE, entry, fetch_tile, put, summed, zeros_like
from photontrack.filters.tables import Axis

#: A factor on the bright cloud; `Tx` and `Ty`; the mixing of bright and dark; and a photon's
#: factor with the two clouds after it.
FACTOR, CARRY, SWITCH, EVENT = 0.0, 1.0, 2.0, 3.0
Label = tuple[float, float, float, float, float, float, float, float, float]


@bare
def write(tape: Array, at: int, grid: Array, area: int) -> int:
    """Put a grid on the tape, unless the tape is empty, and return where it ends."""
    for i in range(0, area if len(tape) else 0, TILE):
        put(tape, at + i, fetch_tile(grid, i))
    return at + area


@bare
def label(tape: Array, at: int, numbers: Label) -> int:
    """As `write`, for a label."""
    for i in range(len(numbers) if len(tape) else 0):
        tape[at + i] = numbers[i]
    return at + len(numbers)


@bare
def carry_back(
    later: Array, at: int, spare: Array, sizes: tuple[int, int, int, int], bands: tuple[Band, Band]
) -> None:
    """Through a step whose transposed matrices begin `spare`, which is four `AREA`s long."""
    nx, ny, old_x, old_y = sizes
    from_left(spare, 0, later, at, spare, 2 * AREA, PITCH, (old_x, nx, ny), bands[0], False)
    from_right(spare, 2 * AREA, spare, AREA, later, at, (old_x, ny, old_y), bands[1], False)


@bare
def rewind(tape: Array, at: int, states: int, later: Array, spare: Array, smoothed: Array) -> None:
    """Fill `smoothed` with `moments` and the chance of a signal photon, for the tape up to `at`.

    `later` has a layer for each of the `states`: the likelihood of all later events at each node,
    scaled so that times the state's cloud it is the probability. It is carried back to the start.
    """
    while at:
        at -= 9
        kind, nx, ny = tape[at], int(tape[at + 1]), int(tape[at + 2])
        area, rest = nx * ny, tape[at + 3 : at + 9]
        if kind == CARRY:
            old_x, old_y, low_x, high_x = int(rest[0]), int(rest[1]), int(rest[2]), int(rest[3])
            bands = (-high_x, -low_x), (-int(rest[5]), -int(rest[4]))
            at -= old_x * nx + old_y * ny
            transpose(tape, at, old_x, nx, spare, 0)
            transpose(tape, at + old_x * nx, old_y, ny, spare, AREA)
            for to in range(0, states * AREA, AREA):
                carry_back(later, to, spare, (nx, ny, old_x, old_y), bands)
            continue
        if kind == SWITCH:
            for i in range(0, area, TILE):
                on, off = fetch_tile(later, i), fetch_tile(later, AREA + i)
                put(later, i, rest[0] * on + rest[1] * off)
                put(later, AREA + i, (1 - rest[0]) * on + (1 - rest[1]) * off)
            continue
        if kind == EVENT:
            at -= states * area
            own = zeros_like(fetch_tile(later, 0))
            for i in range(0, area, TILE):
                mass = fetch_tile(tape, at + i) * fetch_tile(later, i)
                own += mass - mass * rest[5] / max(fetch_tile(tape, at - area + i), 1e-300)
                if states > 1:
                    mass += fetch_tile(tape, at + area + i) * fetch_tile(later, AREA + i)
                put(spare, i, mass)
            row = smoothed[int(rest[0])]
            moments(spare, Axis(rest[1], rest[2], nx), Axis(rest[3], rest[4], ny), row)
            row[5] = summed(own)
        at -= area
        for i in range(0, area, TILE):
            put(later, i, fetch_tile(later, i) * fetch_tile(tape, at + i))


@bare
def transpose(tape: Array, at: int, rows: int, columns: int, out: Array, to: int) -> None:
    for i in range(rows):
        for j in range(columns):
            out[to + j * rows + i] = entry(tape, at + i * columns + j)
