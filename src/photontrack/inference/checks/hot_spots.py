"""Places with more events than any light could put there.

Light is blurred by the PSF, so a cell's count `c` is at most `R` times that of its two neighbours
along an axis, `l + r`. A point source at the cell's centre attains `R`, and no mixture of sources,
still or moving, exceeds it. Given ``c + l + r``, the count is then binomial at worst, which gives
an exact test. It needs no fit, and takes no molecule that stands still for a hot pixel.

The same goes for the four diagonal neighbours, with `R²`. A cell must fail two of the three tests:
a dead pixel beside it spoils only one, and so does a second hot pixel.

Positions that lie on pixels are tested pixel by pixel. Others are tested in cells of some sizes.
"""

from collections.abc import Iterator
from math import erf
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, rel_entr

from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.model.psfs import PSF

#: The chance of finding one in a recording that has none, at most.
FALSE_ALARM = 1e-3

_MARGIN, _LEAST_RATIO = 1.2, 1.2
_RINGS = 2.5  # a further margin for the diagonals, which a dark ring may cross
_FINEST = 1 / 32  # of the PSF's width: the pixel of positions that have none
_SIDES = np.array([0.0, 0.25, 0.75, 1.5])  # of the cells, in widths
_FEWEST = 6  # events in a cell: fewer are never significant
_FARTHEST = 2**30  # cells, so that two indices fit one integer
_AROUND = np.array([(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)])

_IRREGULAR = Caution(
    "irregular-pixels",
    "The positions repeat, but not on a grid of upright square pixels, so hot pixels were not "
    "sought. Give the positions in the detector's own rows and columns.",
)
_WIDE = Caution(
    "wide-hot-spots",
    "Some hot spots are not single pixels. They could be molecules, if the PSF is sharper than was "
    "assumed. Check the PSF and the unit of the positions.",
)
_COARSE = Caution(
    "coarse-pixels",
    "The pixels are so much wider than the PSF that a hot one may pass for a molecule. Check the "
    "pixel size and the PSF, or find the hot pixels in a recording made in the dark.",
)


class HotSpots(NamedTuple):
    """What was found, the hottest first.

    Attributes
    ----------
    squares : (m, 3): `x`, `y` and side of each.
    counts : The events on each.
    light : How many of those the neighbours suggest to be light.
    pixel_size : Of the positions, if they lie on pixels.
    warnings : Why some may have been missed, or may be light.
    """

    squares: Array
    counts: Array
    light: Array
    pixel_size: float | None = None
    warnings: tuple[Caution, ...] = ()


def hot_spots(positions: Array, psf: PSF) -> HotSpots:
    """Test (n, 2) positions of photons, whose light is no sharper than `psf`."""
    width = min(psf.width, 2 * psf.outline.detail)
    nothing = HotSpots(np.empty((0, 3)), np.empty(0, int), np.empty(0))
    if len(positions) < _FEWEST or not width:
        return nothing
    pixel = _pixel_size(positions, _FINEST * width)
    pitch = pixel or _FINEST * width
    origin = np.quantile(positions, 0.5, axis=0, method="lower")
    index = np.clip(np.rint((positions - origin) / pitch), -_FARTHEST // 2, _FARTHEST // 2)
    index = index.astype(np.int64)
    sides = np.unique(np.maximum(np.rint(_SIDES * width / pitch), 1).astype(int)).tolist()
    sides = sides if pitch < width / 4 else [1]
    found = np.concatenate([*_excesses(index, sides, pitch / width)])
    warnings: tuple[Caution, ...] = (_COARSE,) if pitch > 3 * width else ()
    if not len(found):
        return nothing._replace(pixel_size=pixel, warnings=warnings)
    if pixel is None and _on_other_pixels(positions, width):
        return nothing._replace(warnings=(_IRREGULAR,))
    found = found[np.lexsort((found[:, 2], -found[:, 5]))]
    if len(sides) > 1:
        # A spot need not lie within its cell, so half a cell is added all round.
        found[:, 2] += 2 * np.ceil(found[:, 2] / 2) * ((found[:, 2] > 1) | (pixel is None))
        found = found[_apart(found[:, :2], found[:, 2])]
    squares = np.column_stack([origin + pitch * found[:, :2], pitch * found[:, 2]]).round(12)
    counts, light = found[:, 3].astype(int), found[:, 4]
    for i in np.flatnonzero((found[:, 2] > 1) & (len(sides) > 1)):
        inside = np.count_nonzero((np.abs(index - found[i, :2]) < found[i, 2] / 2).all(axis=1))
        light[i], counts[i] = light[i] + inside - counts[i], inside
    if len(sides) > 1 and squares[:, 2].max() > width:
        warnings = (_WIDE,)
    order = np.argsort(light - counts, kind="stable")
    return HotSpots(squares[order], counts[order], light[order], pixel, warnings)


def _pixel_size(positions: Array, least: float) -> float | None:
    """The step of a square grid that the positions lie on, though a file may have rounded them."""
    axes = [np.unique(axis) for axis in positions.T]
    gaps = np.concatenate([np.diff(axis) for axis in axes])
    gaps = gaps[gaps > 1e-4 * least]
    if not len(gaps) or gaps.min() < least:
        return None
    size = gaps[gaps < 1.5 * gaps.min()].mean()
    for most in (8, np.inf):
        near = gaps[gaps < most * size]
        size = near.sum() / np.rint(near / size).sum()
    steps = np.concatenate([axis - axis[0] for axis in axes]) / size
    return float(f"{size:.12g}") if np.abs(steps - np.rint(steps)).max() < 0.1 else None


def _on_other_pixels(positions: Array, width: float) -> bool:
    """Whether positions that repeat are many, and lie side by side."""
    from scipy.spatial import KDTree

    places, counts = np.unique(positions @ [1, 1j], return_counts=True)
    points = np.column_stack([places.real, places.imag])[counts > 1]
    return len(points) > 4 and bool(np.median(KDTree(points).query(points, [2])[0]) < 4 * width)


def _excesses(index: Array, sides: list[int], pitch: float) -> Iterator[Array]:
    """The cells that fail: rows of x, y and side in pixels, count, light and evidence."""
    tilings = [
        (side, np.array([x, y])) for side in sides for x in {0, side // 2} for y in {0, side // 2}
    ]
    for side, shift in tilings:
        cells = (index + shift) // side
        low, high = cells.min(axis=0), cells.max(axis=0)
        span = high[1] - low[1] + 3
        keys, counts = np.unique((cells - low) @ [span, 1], return_counts=True)
        own, count = keys[counts >= _FEWEST], counts[counts >= _FEWEST]
        cells = np.column_stack(np.divmod(own, span)) + low
        beside = own[:, None] + _AROUND @ [span, 1]
        at = np.minimum(keys.searchsorted(beside), len(keys) - 1)
        sums = np.add.reduceat(counts[at] * (keys[at] == beside), [0, 2, 4], axis=1)
        # Where the events end, so may the detector, and the light may go on rising beyond it.
        edge = (cells <= low + (side > 1)) | (cells >= high - (side > 1))
        along = np.where(edge, sums[:, :2].sum(axis=1, keepdims=True), sums[:, :2])
        others, ratio = np.column_stack([along, sums[:, 2]]), _sharpest(side * pitch)
        ratios = np.where(np.column_stack([edge, edge.any(axis=1)]), 4.0, 1.0)
        ratios *= [ratio, ratio, _RINGS * ratio**2]
        share, both = ratios / (1 + ratios), count[:, None] + others
        chance = np.sort(betainc(count[:, None], others + 1, share))[:, 1]
        gains = rel_entr(count[:, None], both * share) + rel_entr(others, both * (1 - share))
        gain = np.sort(gains * (count[:, None] > both * share))[:, 1]
        centres = side * cells - shift + (side - 1) / 2
        light = sums[:, :2].min(axis=1) / 2
        rows = np.column_stack([centres, np.full(len(own), side), count, light, gain])
        yield rows[len(tilings) * len(own) * chance < FALSE_ALARM]


def _sharpest(side: float) -> float:
    """`R`, with a margin, for a Gaussian PSF and cells whose `side` is given in its widths."""
    centre, three = erf(side / 8**0.5), erf(3 * side / 8**0.5)
    return max(_MARGIN * centre / max(three - centre, 1e-9), _LEAST_RATIO)


def _apart(centres: Array, sides: Array) -> list[int]:
    """The rows of those squares that overlap no earlier one that is kept."""
    kept: list[int] = []
    for row, (centre, side) in enumerate(zip(centres, sides, strict=True)):
        if (2 * np.abs(centres[kept] - centre).max(axis=1) >= sides[kept] + side).all():
            kept.append(row)
    return kept
