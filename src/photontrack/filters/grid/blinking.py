"""A blinking molecule has two clouds on one grid: where it is if bright, and where if dark.

Each is normalised. The rows `ON` and `OFF` of the books hold the log of each one's probability,
with its scores. Both clouds move alike. Evidence weighs only the bright one, since a dark molecule
explains an event equally well from everywhere.
"""

import cmath
import math

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.space import AREA, FADES, GUESS, OFF, ON, STAYS
from photontrack.filters.lanes import TILE, fetch_tile, put
from photontrack.filters.tangents import TINY


@bare
def switch(rates: Array, time: float, area: int, cloud: Array, dark: Array, books: Array) -> None:
    """Mix the states over a `time`, for (layers, 2) values of `k_on` and `k_off`.

    While bright, the molecule also fails to give the `GUESS` of photons. `STAYS` and `FADES` get
    the shares of the new bright cloud that were bright, and of the new dark cloud that were.
    """
    count, top = len(rates), max(books[ON, 0], books[OFF, 0])
    # Each derivative rides in the imaginary part. Layer 0 comes last, as the others read it.
    for k in range(count - 1, -1, -1):
        tiny = 1j * TINY if k else 0j
        waking, fading = time * (rates[0, 0] + tiny * rates[k, 0]), rates[0, 1] + tiny * rates[k, 1]
        fading *= time
        leaving = fading + books[GUESS, 0] + tiny * books[GUESS, k]
        # The exponential of [[−leaving, fading], [waking, −waking]].
        middle, tilt = -(leaving + waking) / 2, (waking - leaving) / 2
        root = cmath.sqrt(tilt * tilt + waking * fading + 1e-10)
        fast = cmath.exp(-2 * root)
        level, mixed = (1 + fast) / 2, (1 - fast) / (2 * root)
        on = math.exp(books[ON, 0] - top) * (1 + tiny * books[ON, k])
        off = math.exp(books[OFF, 0] - top) * (1 + tiny * books[OFF, k])
        kept, faded = on * (level + mixed * tilt), on * mixed * fading
        on = kept + off * mixed * waking + 1e-200
        off = faded + off * (level - mixed * tilt) + 1e-200
        for row, value in ((STAYS, kept / on), (FADES, faded / off)):
            books[row, k] = value.imag / TINY if k else value.real
        for row, weight in ((ON, on), (OFF, off)):
            value = middle + root + cmath.log(weight)
            books[row, k] = value.imag / TINY if k else value.real + top
    for k in range(count - 1, -1, -1):
        by_stays, by_fades = (books[STAYS, k], books[FADES, k]) if k else (0.0, 0.0)
        stays, fades = books[STAYS, 0], books[FADES, 0]
        for i in range(0, area, TILE):
            bright, unlit = fetch_tile(cloud, k * AREA + i), fetch_tile(dark, k * AREA + i)
            excess = fetch_tile(cloud, i) - fetch_tile(dark, i)
            put(cloud, k * AREA + i, stays * bright + (1 - stays) * unlit + by_stays * excess)
            put(dark, k * AREA + i, fades * bright + (1 - fades) * unlit + by_fades * excess)


@bare
def weigh_dark(rate: Array, power: float, books: Array) -> None:
    """Multiply the dark state's probability by a background `rate` (layers,) to a `power`."""
    value = max(rate[0], 1e-100)
    for k in range(len(rate)):
        books[OFF, k] += power * (rate[k] / value if k else math.log(value))


@bare
def bright_share(books: Array) -> float:
    """The probability that the molecule is bright."""
    return 1 / (1 + math.exp(min(books[OFF, 0] - books[ON, 0], 700.0)))


@bare
def collect(books: Array, term: Array) -> None:
    """Move the total probability of the two states, and its score, to `term`."""
    on, off = books[ON, 0], books[OFF, 0]
    total = max(on, off) + math.log1p(math.exp(-abs(on - off)))
    on, off = math.exp(on - total), math.exp(off - total)
    for k in range(len(term)):
        common = on * books[ON, k] + off * books[OFF, k] if k else total
        term[k] += common
        books[ON, k] -= common
        books[OFF, k] -= common


@bare
def blend(share: float, area: int, cloud: Array, dark: Array, out: Array) -> None:
    """Fill `out` with the mass of both states, if this `share` is bright."""
    for i in range(0, area, TILE):
        put(out, i, share * fetch_tile(cloud, i) + (1 - share) * fetch_tile(dark, i))
