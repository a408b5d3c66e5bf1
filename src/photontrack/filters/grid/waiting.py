"""What a finite field adds: the time without a photon is evidence of where the molecule is.

A wait multiplies the cloud by ``exp(−e·A(x) − s)``, where `e` photons are emitted and `s` come
from the background. Far from the field's edge and from hot pixels, `A` hardly varies. So each move
pays a `GUESS`, from the mean of `A`, and the `SURE` part `s`. Only now and then are the books
settled: the cloud is weighed for all that is `OWED`, and as much again in advance, and what was
`PAID` is returned. That is the midpoint rule. Close to an edge it becomes the trapezoid rule.

A photon at a given time brings the factor ``1/(Λ A + b|C|)``, which where `A` hardly varies is a
wait too. Close to an edge it is applied as it is.
"""

import math
from typing import NamedTuple

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.evidence import WAIT, mean_of, weigh
from photontrack.filters.grid.lookups import spline_on_grid
from photontrack.filters.grid.space import (
    AREA,
    EMITTED,
    GRAIN,
    GUESS,
    LINE,
    MEANS,
    OFFSET,
    OWED,
    PAID,
    SCALE,
    SURE,
)
from photontrack.filters.lanes import TILE, entry, fetch_tile, put
from photontrack.filters.tables.layers import Axis
from photontrack.filters.tables.share import share_index

_ERROR = 3.5e-4  # the midpoint rule's, for each root of a photon, is about half of this
_LONGEST = 128.0  # photons
_FAR = 3.0  # widths of the grid, beyond which a hot pixel takes the same from each node
_EVEN = AREA - GRAIN  # where a layer holds what those take


class Field(NamedTuple):
    """A track's field.

    Attributes
    ----------
    mass, scale : Those of the `ShareTable`.
    edges : ``xmin, xmax, ymin, ymax`` of the field, and then of each hot pixel.
    waits : Whether the time without a photon counts as evidence.
    light, stray : (stops, layers): `Λ` and ``b|C|``; if it `waits`, their integrals over the gap.
    pace : The usual time between the molecule's photons, at each stop.
    """

    mass: Array
    scale: float
    edges: Array
    waits: bool
    light: Array
    stray: Array
    pace: Array


@bare
def shares_on_grid(field: Field, x: Axis, y: Axis, out: Array, numbers: Array) -> None:
    """Fill `out` with every layer of `A`."""
    edges, width, depth = field.edges, x.spacing * x.size, y.spacing * y.size
    middles = Axis(x.first + width / 2, 0.0, 1), Axis(y.first + depth / 2, 0.0, 1)
    for layer in range(len(field.mass)):
        out[layer * AREA + _EVEN] = 0.0
    for i in range(len(edges)):
        apart = math.hypot(edges[i, 0] - middles[0].first, edges[i, 2] - middles[1].first)
        far = i > 0 and apart > _FAR * max(width, depth) + 2 * (edges[i, 1] - edges[i, 0])
        axes = middles if far else (x, y)
        for corner in range(4):
            # In this order of the corners, one edge changes at a time.
            sides = corner // 2, (corner + 1) // 2 % 2
            for line in range(2):
                first, spacing, size = axes[line]
                for n in range(size if corner == 0 or corner % 2 == line else 0):
                    distance = edges[i, 2 * line + sides[line]] - first - spacing * n
                    numbers[line * LINE + n] = share_index(
                        len(field.mass[0]), field.scale, distance
                    )
            keep, sign = i + corner > 0, 1.0 if corner % 2 == (i > 0) else -1.0
            at = _EVEN if far else 0
            spline_on_grid(field.mass, axes[0].size, axes[1].size, keep, sign, out, at, numbers)
    for at in range(0, len(field.mass) * AREA if len(edges) > 1 else 0, AREA):
        for node in range(at, at + x.size * y.size, TILE):
            put(out, node, fetch_tile(out, node) + entry(out, at + _EVEN))


@bare
def patience_of(
    field: Field,
    stop: int,
    motion: Array,
    x: Axis,
    y: Axis,
    cloud: Array,
    shares: Array,
    books: Array,
) -> float:
    """Note the `MEANS` of the shares. Return the photons that may pass before the next look."""
    area, low, high = x.size * y.size, math.inf, -math.inf
    for layer in range(len(field.mass)):
        books[MEANS, layer] = mean_of(cloud, area, shares, layer)
    for node in range(0, area, 3):
        low, high = min(low, float(entry(shares, node))), max(high, float(entry(shares, node)))
    spread, patience = high - low + 1e-12, _LONGEST
    if not field.waits:
        if spread > 0.02 * books[MEANS, 0]:
            return 0.0
        spread /= books[MEANS, 0]
    for i, (first, spacing, size) in enumerate((x, y)):
        extent, variance = spacing * size, 2 * motion[i, 0, 0] * field.pace[stop] + 1e-100
        speed = abs(motion[i, 0, 2] + motion[i, 0, 1] * (first + extent / 2)) + 1e-100
        by_error = _ERROR * extent / (spread * math.sqrt(variance))
        by_travel = extent / 8 / max(8 * variance / extent, speed * field.pace[stop])
        patience = min(patience, min(by_error, by_travel))
    return min(patience, 0.25 / spread)


@bare
def charge(field: Field, stop: int, part: float, slopes: Array, books: Array) -> None:
    """Note what is `EMITTED` in this `part` of a gap, with its `GUESS` and its `SURE` part."""
    light, stray, mean = field.light[stop], field.stray[stop], books[MEANS, 0]
    rate = light[0] * mean + stray[0]
    for k in range(len(slopes)):
        emitted, sure = part * light[k], part * stray[k]
        if part and not field.waits:  # the tangent to the log of the rate
            change = (light[k] * mean + stray[k]) / rate
            emitted = (light[k] - (light[0] * change if k else 0.0)) / rate
            sure = (change if k else math.log(rate)) - emitted * mean
        books[EMITTED, k], books[SURE, k] = emitted, sure
        by_share = books[EMITTED, 0] * books[MEANS, slopes[k]] if slopes[k] else 0.0
        books[GUESS, k] = emitted * mean + by_share


@bare
def settle(
    cloud: Array,
    area: int,
    shares: Array,
    ahead: float,
    slopes: Array,
    books: Array,
    term: Array,
    factors: Array,
) -> None:
    """`weigh` the cloud for what is owed, and for `ahead` times the latest `charge`."""
    for k in range(len(slopes)):
        emitted, guess = ahead * books[EMITTED, k], ahead * books[GUESS, k]
        books[SCALE, k], books[OFFSET, k] = books[OWED, k] + emitted, -books[PAID, k] - guess
        books[OWED, k], books[PAID, k] = -emitted, -guess
    weigh(cloud, area, WAIT, shares, books[SCALE], books[OFFSET], slopes, term, factors)


@bare
def moves_needed(
    edges: Array, x: Axis, y: Axis, steps: Array, emitted: float, width: float, blinks: bool
) -> float:
    """Enough for the trapezoid rule to hold ``∫Λ A(X) dt`` to about 4e-5 in each move."""
    needed = 1.0
    for i, (first, spacing, size) in enumerate((x, y)):
        half, blur = spacing * size / 2, math.sqrt(steps[i, 0, 2])
        shift = (steps[i, 0, 0] - 1) * (first + half) + steps[i, 0, 1]
        # The mass is in the middle part of the grid.
        middle, reach = first + half + shift / 2, 0.7 * half + 4 * blur + abs(shift) / 2
        distance = min(abs(middle - edges[0, 2 * i]), abs(middle - edges[0, 2 * i + 1])) - reach
        slope = 0.4 * width / (width * width + max(distance, 0.0) ** 2.0)
        other = x if i else y
        for hole in range(1, len(edges)):
            side = edges[hole, 1] - edges[hole, 0]
            aside = edges[hole, 2 - 2 * i] - other.first - other.spacing * other.size / 2
            distance = max(math.hypot(edges[hole, 2 * i] - middle, aside) - reach - side, 0.0)
            slope += 0.1 * min(side, 2 * width) ** 2.0 / math.hypot(width, distance) ** 3.0
        by_noise = (emitted * slope * (blur + abs(shift)) / 0.03) ** (2 / 3)
        # A molecule that blinks within a move does not shine for half of it at either end.
        by_range = min(40 * slope * reach, 1.0) if blinks else min(slope * reach / 2, 0.25)
        needed = max(needed, max(by_noise, emitted * by_range))
    return needed
