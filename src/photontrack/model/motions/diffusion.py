"""Diffusion with drift and confinement, on independent axes."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.motions.base import AxisMotion, BaseMotion, Start, Steps
from photontrack.model.motions.equation import Equation
from photontrack.model.parameters import Parameter, PerAxis, declare

DIFFUSION = Parameter("µm²/s", "Diffusion coefficient", lower=0.0, axes=("Dx", "Dy", "Dz"))
RESTORING = Parameter(
    "1/s", "First-order drift; below 0 it pulls toward −V/F", axes=("Fx", "Fy", "Fz"), scale=10.0
)
VELOCITY = Parameter("µm/s", "Constant drift", axes=("Vx", "Vy", "Vz"), shared=False)
START = Parameter("µm", "Position at the start", axes=("x0", "y0", "z0"), shared=False)
START_VARIANCE = Parameter(
    "µm²", "Variance of the start", lower=0.0, scale=1e-5, fit=False, axes=("P0x", "P0y", "P0z")
)

#: What these names mean in a user's own motion.
USUAL = {
    name: parameter
    for field, parameter in {"D": DIFFUSION, "F": RESTORING, "V": VELOCITY, "x0": START}.items()
    for name in (field, *parameter.axes)
}


@dataclass(frozen=True)
class Motion(BaseMotion):
    """``dX = (V + F X) dt + √(2D) dB``, from ``X(start) ~ N(x0, P0)``.

    Parameters
    ----------
    D : Diffusion coefficient in µm²/s.
    F : First-order drift in 1/s. Below 0 it confines the molecule around ``−V/F``.
    V : Constant drift in µm/s.
    x0 : The start in µm, or None if it is unknown. An unknown start is simulated at the centre
        of confinement, or else at the origin.
    P0 : The variance of the start in µm².

    Each takes one number, or one for each of 2 or 3 axes. `LinearMotion` takes matrices.

    Examples
    --------
    >>> Motion(D=(1.0, 0.5), F=-10.0).value("Dy")
    0.5
    """

    D: PerAxis = declare(1.0, DIFFUSION)
    F: PerAxis = declare(0.0, RESTORING)
    V: PerAxis = declare(0.0, VELOCITY)
    x0: PerAxis | None = declare(None, START)
    P0: PerAxis = declare(0.0, START_VARIANCE)

    def per_axis(self) -> AxisMotion:
        D, F, V, x0, P0 = np.empty((5, self.ndim))
        D[:], F[:], V[:], x0[:], P0[:] = self.D, self.F, self.V, self.x0 or 0.0, self.P0
        if self.x0 is None:
            np.divide(-V, F, out=x0, where=F < 0)
        return AxisMotion(D, F, V, x0, P0, self.x0 is not None)

    def mean_square(self, lags: Array) -> Array | None:
        axes = self.plain_axes
        if axes is None or axes.F.max() > 0:
            return None
        return 2 * (axes.D * growth(axes.F, lags[..., None])).mean(axis=-1)

    def in_three_dimensions(self) -> Self:
        if self.axis_counts():
            return super().in_three_dimensions()
        return dataclasses.replace(self, V=tuple(np.full(3, self.V)))

    def start(self) -> Start:
        axes = self.per_axis()
        return Start(axes.x0, np.diag(axes.P0), axes.known_start)

    def steps(self, before: Array, after: Array) -> Steps:
        phi, a, Q = axis_steps(self.per_axis(), after - before)
        eye = np.eye(self.ndim)
        return Steps(phi[:, :, None] * eye, a, Q[:, :, None] * eye)

    def exposures(self, t: Array, exposure: float) -> Steps:
        axes = self.per_axis()
        equation = Equation(lambda _: (np.diag(axes.F), axes.V, np.diag(2 * axes.D)))
        return equation.exposures(self.readout(), t, exposure)

    def sample(self, t: Array, rng: np.random.Generator, exposure: float = 0.0) -> Array:
        from photontrack.model.motions.recurrence import run_recurrence  # loads numba

        axes = self.per_axis()
        first = axes.x0 + np.sqrt(axes.P0) * rng.standard_normal(self.ndim)
        # With an exposure, visit its two ends: the mean between them is then a bridge's.
        ends = np.column_stack([t, t + exposure]).ravel() if exposure else t
        noise = rng.standard_normal((len(ends), 2 if exposure else 1, self.ndim))
        with np.errstate(over="ignore", invalid="ignore"):
            phi, a, Q = axis_steps(axes, np.maximum(np.diff(ends, prepend=0.0), 0.0))
            path = run_recurrence(first, phi, a + np.sqrt(Q) * noise[:, 0])
        if not np.isfinite(path).all():
            raise PhotonTrackError(f"F = {self.F} drives the molecule to infinity. Lower F.")
        if not exposure:
            return path
        blur = exposure_terms(axes.F, exposure)
        slope = blur.covariance / (2 * growth(2 * axes.F, exposure))
        kick = np.sqrt(Q[1::2]) * noise[1::2, 0]
        rest = np.sqrt(axes.D * (blur.variance - slope * blur.covariance)) * noise[1::2, 1]
        return blur.gain * path[::2] + axes.V * blur.drift + slope * kick + rest


def growth(F: Array, gap: Array | float) -> Array:
    """``(exp(F·gap) − 1)/F``, which is `gap` at ``F = 0``."""
    exponent = F * gap
    ratio = np.divide(np.expm1(exponent), exponent, out=np.ones_like(exponent), where=exponent != 0)
    return gap * ratio


def axis_steps(axes: AxisMotion, gaps: Array) -> tuple[Array, Array, Array]:
    """`phi`, `a` and `Q` over each gap, each of shape (n, ndim)."""
    grown = growth(axes.F, gaps[:, None])
    phi = 1 + axes.F * grown
    return phi, axes.V * grown, axes.D * grown * (phi + 1)


class Blur(NamedTuple):
    """The mean over an exposure that opens at `X` is ``gain·X + V·drift + noise``.

    The noise has variance ``D·variance``, and covariance ``D·covariance`` with the position at
    which the exposure closes.
    """

    gain: Array
    drift: Array
    variance: Array
    covariance: Array


def exposure_terms(F: Array, exposure: float) -> Blur:
    """The motion blur of an exposure above 0, for each value of `F`."""
    gain = growth(F, exposure) / exposure
    # The closed forms cancel near F = 0, where a short quadrature is exact.
    nodes, weights = np.polynomial.legendre.leggauss(10)
    grown = growth(F[..., None], exposure * (nodes + 1) / 2)
    near = np.abs(F * exposure) < 1
    far = np.where(near, 1.0, F)
    square = (growth(2 * F, exposure) / exposure - 2 * gain + 1) / far**2
    return Blur(
        gain,
        np.where(near, grown @ weights / 2, (gain - 1) / far),
        2 / exposure * np.where(near, grown**2 @ weights / 2, square),
        exposure * gain**2,
    )
