"""Fill a `PSFTable`."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

from photontrack._types import Array
from photontrack.filters.tables.density import TAIL_POWERS, PSFTable, radial_on_grid
from photontrack.filters.tables.layers import Axis
from photontrack.filters.tables.making.slopes import (
    Profiles,
    neighbours,
    profiles_of,
    psf_parameters,
)
from photontrack.model import Model
from photontrack.model.psfs import PSF
from photontrack.model.psfs.base import Outline
from photontrack.model.psfs.diffraction import RoundPupil

# Steps and lengths are in units of the PSF's detail.
_RADIAL_STEP, _PLANE_STEP = 0.125, 0.4
_RADIAL_TAIL = 450  # a radial table is cheap, and quicker to read than the tail's formula
_MOST_PLANE_NODES = 600  # from the centre to a side
_MARGIN = 16  # nodes, over which a spline forgets how its end was treated
# From four B-spline coefficients to the powers 0 to 3 of the fraction of a step.
_TO_POWERS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


def psf_table(model: Model, free: Sequence[str] = ()) -> PSFTable:
    """`q` in layer 0, then its derivative by each of `free` that is the PSF's, in that order."""
    return _with_slopes(model.psf, psf_parameters(model, free), model.detector.pixel_size)


@lru_cache(maxsize=8)
def _with_slopes(psf: PSF, names: tuple[str, ...], pixel: float | None) -> PSFTable:
    if names and isinstance(psf, RoundPupil):
        scaled = [name == "psf_scale" for name in ("", *names)]
        return _table(lambda radii: psf.profiles(radii, names), psf.outline, pixel, (), scaled)
    psfs, mixing = neighbours(psf, names)
    table = tabulate(psfs, pixel)
    radial, plane, tail = (np.tensordot(mixing, layers, 1) for layers in table[:3])
    return table._replace(radial=radial, plane=plane, tail=tail)


def tabulate(psfs: Sequence[PSF], pixel_size: float | None = None) -> PSFTable:
    """One layer for each PSF. They must share their optics, as those of `at_z` do."""
    outlines = [psf.outline for psf in psfs]
    outline = outlines[0]._replace(
        reach=max(each.reach for each in outlines),
        is_round=all(each.is_round for each in outlines),
    )
    return _table(profiles_of(psfs), outline, pixel_size, psfs, [False] * len(psfs))


def _table(
    profiles: Profiles,
    outline: Outline,
    pixel_size: float | None,
    psfs: Sequence[PSF],
    scaled: Sequence[bool],
) -> PSFTable:
    """`scaled` marks a slope by `psf_scale`. Diffraction needs no `psfs` beside its `profiles`."""
    pixel, rings, count = pixel_size or 0.0, outline.ring_frequency, len(scaled)
    radial, plane = np.empty((count, 0, 4)), np.empty((count, 0, 0))
    if outline.is_round and not pixel:
        step = _RADIAL_STEP * outline.detail
        reach = outline.reach + (_RADIAL_TAIL * outline.detail if rings else 0.0)
        radial = _radial(profiles, step, reach)
    else:
        reach = outline.reach + pixel * (4 if rings else 0.75)
        step = max(_PLANE_STEP * outline.detail, reach / _MOST_PLANE_NODES)
        half = int((reach + pixel / 2) / (step or 1.0)) + _MARGIN
        if rings and outline.is_round:
            plane = _round_plane(profiles, outline, step, half, pixel)
        else:
            plane = np.array([_plane(psf, step, half, pixel) for psf in psfs])
    tail = _tail(profiles, reach, rings, scaled) if rings else np.zeros((count, 3, TAIL_POWERS))
    return PSFTable(radial, plane, tail, step, reach, pixel, rings)


def _radial(profiles: Profiles, step: float, reach: float) -> Array:
    """The cubics of round layers, from the centre to a margin beyond `reach`."""
    radii = step * np.arange(int(reach / (step or 1.0)) + _MARGIN)
    splines = ndimage.spline_filter1d(profiles(radii), mode="mirror")
    splines = np.concatenate([splines[:, 1:2], splines], axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(splines, 4, axis=1)
    return np.ascontiguousarray(windows) @ _TO_POWERS


def _round_plane(
    profiles: Profiles, outline: Outline, step: float, half: int, side: float
) -> Array:
    """Such a PSF is large, so only one quadrant is computed."""
    fine, outward = _RADIAL_STEP * outline.detail, Axis(0.0, step, half + 1)
    quadrants = radial_on_grid(_radial(profiles, fine, 1.5 * step * half), fine, outward, outward)
    # What is done along an axis is the same for all rows and layers.
    along = _to_spline(np.eye(half + 1), 0, side / step)
    along[np.abs(along) < 1e-30] = 0.0  # subnormal numbers are slow
    return np.pad(along @ quadrants @ along.T, ((0, 0), (half, 0), (half, 0)), mode="reflect")


def _plane(psf: PSF, step: float, half: int, side: float) -> Array:
    nodes = step * np.arange(-half, half + 1)
    values = psf.density(nodes[:, None], nodes)
    if not psf.outline.ring_frequency:
        values /= values.sum() * step**2  # for a PSF far smaller than its pixel
    return _to_spline(_to_spline(values, 0, side / step), 1, side / step)


def _to_spline(values: Array, axis: int, side: float) -> Array:
    """Spline coefficients along an axis, of the mean over a pixel of `side` steps."""
    values = ndimage.spline_filter1d(values, axis=axis, mode="mirror")
    if not side:
        return values
    centres = np.arange(-int(side / 2) - 2, int(side / 2) + 3)
    high, low = (_spline_integral(centres + end) for end in (side / 2, -side / 2))
    values = ndimage.convolve1d(values, (high - low) / side, axis, mode="mirror")
    return ndimage.spline_filter1d(values, axis=axis, mode="mirror")


def _spline_integral(x: Array) -> Array:
    """Of the cubic B-spline, up to `x`."""
    beyond = np.maximum(2 - np.abs(x), 0.0) ** 4 / 24 - np.maximum(1 - np.abs(x), 0.0) ** 4 / 6
    return np.where(x < 0, beyond, 1 - beyond)


def _tail(profiles: Profiles, reach: float, frequency: float, scaled: Sequence[bool]) -> Array:
    # Three phases of a ring, at each of some radii from `reach` outward.
    nearness = (1 + np.cos(np.linspace(0, 0.97 * np.pi, 3 * (TAIL_POWERS - 1)))) / 2
    r = (reach / nearness[:, None] + np.arange(3) * 2 * np.pi / (3 * frequency)).ravel()
    waves = np.column_stack([np.ones_like(r), np.cos(frequency * r), np.sin(frequency * r)])
    design = waves[:, :, None] * np.vander(reach / r, TAIL_POWERS - 1)[:, None, :]
    # The slope by the scale falls by one power less, so its polynomials are shifted by one.
    values = profiles(r) * r**3 * np.where(np.array(scaled)[:, None], reach / r, 1.0)
    fitted = np.linalg.lstsq(design.reshape(len(r), -1), values.T)[0].T
    tail = np.zeros((len(values), 3, TAIL_POWERS))
    for layer, factors, shift in zip(tail, fitted, map(int, scaled), strict=True):
        layer[:, shift : shift + TAIL_POWERS - 1] = factors.reshape(3, -1)
    return tail
