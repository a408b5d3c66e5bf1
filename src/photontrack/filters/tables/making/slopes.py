"""The layers of a table that hold derivatives.

A table is linear in its PSF, so the table of a derivative is the derivative of the table. Airy's
and Born and Wolf's PSFs know their derivatives. For the others, tables are differenced.
"""

from collections.abc import Callable, Sequence

import numpy as np

from photontrack._types import Array
from photontrack.model import Model
from photontrack.model.psfs import PSF
from photontrack.model.psfs.base import LEAST_BLUR

#: Round layers at some radii: (layers, radii).
Profiles = Callable[[Array], Array]


def profiles_of(psfs: Sequence[PSF]) -> Profiles:
    """One layer for each PSF."""
    return lambda radii: np.array([psf.density(radii, 0.0) for psf in psfs])


def psf_parameters(model: Model, free: Sequence[str]) -> tuple[str, ...]:
    """Those of `free` that belong to the PSF."""
    return tuple(name for name in free if model.owners[name] == "psf")


def neighbours(psf: PSF, names: Sequence[str]) -> tuple[list[PSF], Array]:
    """PSFs close to `psf`, and the matrix that turns their tables into `psf`'s and its slopes."""
    psfs, mixing = [psf], np.zeros((1 + len(names), 1 + 2 * len(names)))
    mixing[0, 0] = 1.0
    step = 1e-4 * psf.outline.detail
    for row, name in enumerate(names, start=1):
        value, parameter = psf.value(name) or 0.0, psf.parameters(2)[name]
        low, high = value - step, min(value + step, parameter.upper)
        ends = (abs(low) if parameter.even else max(low, parameter.lower), high)
        span = high - (low if parameter.even else ends[0])
        if name == "psf_blur":
            ends = (ends[0], min(np.hypot(high, 10 * step), parameter.upper))
            span = (ends[1] ** 2 - ends[0] ** 2) / (2 * max(value, LEAST_BLUR))
        psfs += [psf.with_values({name: end}, 2) for end in ends]
        # At 0 an even parameter has no slope at all, not one of the size of rounding.
        if ends[0] != ends[1]:
            mixing[row, 2 * row - 1 : 2 * row + 1] = np.array([-1, 1]) / span
    return psfs, mixing
