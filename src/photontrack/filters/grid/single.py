"""The information in one photon, by quadrature.

Its density is the round PSF, blurred by the round Gaussian of the molecule's position. That
depends on the radius alone, so the Fisher matrix is a few integrals along it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import i0e, i1e, roots_sh_legendre

from photontrack._types import Array
from photontrack.model import Model
from photontrack.model.derivatives import differentiate
from photontrack.model.motions.diffusion import axis_steps

_REACH = 7.0  # standard deviations of the position
# In units of the PSF's detail. Outside these the quadrature would take longer than simulation.
_SPREADS = (0.05, 100.0)


def one_photon_information(model: Model, free: Sequence[str], t: float) -> Array | None:
    """(p, p) for a photon at time `t` after a known start; None if things are not round."""

    def position(changed: Model) -> Array:
        axes = changed.motion.per_axis()
        assert axes is not None
        phi, a, Q = (part[0] for part in axis_steps(axes, np.array([t])))
        return np.array([phi * axes.x0 + a, phi**2 * axes.P0 + Q])

    outline, (variance, other) = model.psf.outline, position(model)[1]
    slopes = np.array([differentiate(position, model, name) for name in free])
    shifts, widening = slopes[:, 0], slopes[:, 1, 0]
    sd, is_round = np.sqrt(variance), variance == other and (widening == slopes[:, 1, 1]).all()
    if not (
        is_round
        and outline.is_round
        and outline.ring_frequency
        and _SPREADS[0] < sd / outline.detail < _SPREADS[1]
    ):
        return None

    # Under a wide blur the rings are gone, and the radii can be far apart.
    step = (sd if sd > 4 * outline.detail else min(sd, outline.detail)) / 8
    r = step * (np.arange(2 * int(max(outline.reach, 20 * sd) / step)) + 0.5)[:, None]
    fractions, weights = roots_sh_legendre(40 + int(10 * sd / outline.detail))
    low, high = np.maximum(r - _REACH * sd, 0.0), r + _REACH * sd
    rho = low + (high - low) * fractions
    z = r * rho / variance
    blur = (high - low) * weights * rho / variance * np.exp(-((r - rho) ** 2) / (2 * variance))
    level, deficit = blur * i0e(z), blur * (i0e(z) - i1e(z))

    def psf_of(changed: Model) -> Array:
        radii = np.arange(0.0, high[-1, 0] + outline.detail, outline.detail / 16)
        return CubicSpline(radii, changed.psf.density(radii, 0.0))(rho)

    q = psf_of(model)
    density = (level * q).sum(axis=1)
    by_radius = ((level * (rho - r) - deficit * rho) * q).sum(axis=1) / variance
    by_variance = (level * ((r - rho) ** 2 / (2 * variance) - 1) + deficit * z) * q / variance
    changes = np.outer(widening, by_variance.sum(axis=1))
    for change, name in zip(changes, free, strict=True):
        if model.owners[name] == "psf":
            change += (level * differentiate(psf_of, model, name)).sum(axis=1)
    # What the rings hold beyond a radius falls as 1/r, so the outer half counts twice.
    area = 2 * np.pi * r[:, 0] * step * np.repeat([1, 2], len(r) // 2) / density
    return (changes * area) @ changes.T + shifts @ shifts.T * (by_radius**2 @ area) / 2
