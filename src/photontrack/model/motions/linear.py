"""Motions that obey a linear equation with full matrices."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.custom import Custom, arguments
from photontrack.model.motions.base import (
    BaseMotion,
    Start,
    Steps,
    anchors,
    apply,
    frame_readout,
    frame_steps,
)
from photontrack.model.motions.diffusion import START, USUAL
from photontrack.model.motions.equation import Equation
from photontrack.model.parameters import Parameter


def roots(covariances: Array) -> Array:
    """Cholesky factors of (..., k, k) matrices, which may be singular, or complex by a hair."""
    rest, root = covariances.copy(), np.zeros_like(covariances)
    for j in range(rest.shape[-1]):
        pivot = rest[..., j, j, None]
        alive = pivot.real > 1e-13 * covariances[..., j, j, None].real
        root[..., j:, j] = alive * rest[..., j:, j] / np.sqrt(np.where(alive, pivot, 1.0))
        rest -= root[..., :, j, None] * root[..., None, :, j]
    return root


@dataclass(frozen=True)
class EquationMotion(BaseMotion):
    """A motion that is given by an `equation`, a `start` and a `readout`."""

    @abstractmethod
    def equation(self) -> Equation:
        """The equation of the state."""

    def steps(self, before: Array, after: Array) -> Steps:
        return self.equation().steps(before, after)

    def exposures(self, t: Array, exposure: float) -> Steps:
        return self.equation().exposures(self.readout(), t, exposure)

    def sample(self, t: Array, rng: np.random.Generator, exposure: float = 0.0) -> Array:
        from photontrack.model.motions.kernels import run_states  # loads numba

        mean, covariance, _ = self.start()
        state = mean + roots(covariance) @ rng.standard_normal(len(mean))
        H = frame_readout(self, exposure)
        state = np.pad(state + self.start_offsets(1, rng)[0], (0, H.shape[1] - len(mean)))
        before, path = np.append(0.0, t + exposure)[:-1], np.empty((len(t), len(H)))
        for first in range(0, len(t), 50_000):
            rows = slice(first, first + 50_000)
            with np.errstate(over="ignore", invalid="ignore"):
                phi, a, Q = frame_steps(self, before[rows], t[rows], exposure)
                states = run_states(state, phi, a + apply(roots(Q), rng.standard_normal(a.shape)))
            if not np.isfinite(states).all():
                raise PhotonTrackError("F drives the molecule to infinity. Lower F.")
            path[rows], state = states @ H.T, states[-1]
        return path


@dataclass(frozen=True)
class LinearMotion(Custom, EquationMotion):
    """``dX = (V + F X) dt + G dB`` for a state of `k` numbers, whose position is ``H X``.

    Each of `F`, `G`, `V`, `x0` and `P0` is an array, a number (times the identity, or for every
    entry), or a function that returns one. A function takes any of `values` by name, and for
    `F`, `G` and `V` also one time `t`, in s from the start.

    Parameters
    ----------
    F : (k, k), in 1/s.
    G : (k, m). Diffusion with coefficient `D` has ``G = √(2D)``.
    V : (k,), in µm/s for a position.
    H : A constant (2, k) or (3, k) read-out. By default the state is the position.
    x0 : (k,) the mean state at the start, or None if the position is unknown. Unless it is a
        function, its entries for the position are the parameters `x0`, `y0` and `z0`.
    P0 : The covariance of the state at the start: (k, k), or its diagonal.
    draw_start : For a start that is not Gaussian: ``draw_start(rng, n)`` returns (n, k) draws,
        which are added to the Gaussian start.
    values : Your parameters by name, which `fit` and `fisher` accept.
    declarations : A `Parameter` for each that has a unit or a limited range.

    Examples
    --------
    >>> swirl = LinearMotion(
    ...     F=lambda spin: [[-10, -spin], [spin, -10]],
    ...     G=lambda D: np.sqrt(2 * D),
    ...     values={"spin": 50.0, "D": 1.0},
    ... )
    >>> list(swirl.parameters(2))
    ['x0', 'y0', 'spin', 'D']
    """

    F: Any = 0.0
    G: Any = 0.0
    V: Any = 0.0
    H: Any = None
    x0: Any = None
    P0: Any = 0.0
    draw_start: Callable[[np.random.Generator, int], Any] | None = None

    usual: ClassVar[Mapping[str, Parameter]] = USUAL

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_arguments([self.F, self.G, self.V, self.x0, self.P0])
        if callable(self.H) or not (self.draw_start is None or callable(self.draw_start)):
            raise PhotonTrackError("H must be a constant matrix, and draw_start a function.")
        if set(START.axes) & set(self.values) and not callable(self.x0):
            raise PhotonTrackError("x0, y0 and z0 name the start. Give your value another name.")
        for name in ("F", "G", "V", "H", "x0", "P0"):
            if not ((value := getattr(self, name)) is None or callable(value)):
                object.__setattr__(self, name, _nested(self.call(name, value).tolist()))
        H = self.readout()
        if H.ndim != 2 or len(H) not in (2, 3) or (self.H and len(anchors(H)) < len(H)):
            raise PhotonTrackError(
                "A position has 2 or 3 axes. For another state give H, with 2 or 3 independent "
                f"rows; here the read-out has shape {H.shape}."
            )
        self._coefficients(0.0)
        P0 = self.start().covariance
        if abs(P0 - roots(P0) @ roots(P0).T).max() > 1e-9 * abs(P0).max():
            raise PhotonTrackError("P0 must be symmetric, with no negative variance.")

    @cached_property
    def _size(self) -> int:
        """`k`, from the first field that shows it."""
        if self.H is not None:
            return np.atleast_1d(self.H).shape[-1]
        names = [name for name in ("F", "G", "V", "x0", "P0") if getattr(self, name) is not None]
        arrays = (self.call(name, getattr(self, name)) for name in names)
        return next((len(array) for array in arrays if array.ndim), 2)

    def _vector(self, name: str, t: float = 0.0) -> Array:
        value = self.call(name, getattr(self, name), t)
        if value.shape not in [(), (self._size,)]:
            raise PhotonTrackError(f"{name} must have shape ({self._size},), not {value.shape}.")
        return np.full(self._size, value)

    def _matrix(self, name: str, t: float = 0.0) -> Array:
        value, k = self.call(name, getattr(self, name), t), self._size
        if value.shape in [(), (k,)]:
            return value * np.eye(k)
        if value.ndim != 2 or len(value) != k or (name != "G" and value.shape[1] != k):
            raise PhotonTrackError(f"{name} must have shape ({k}, {k}), not {value.shape}.")
        return value

    def _coefficients(self, t: float) -> tuple[Array, Array, Array]:
        G = self._matrix("G", t)
        return self._matrix("F", t), self._vector("V", t), G @ G.T

    @property
    def ndim(self) -> int:
        return len(self.readout())

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def is_gaussian(self) -> bool:
        return self.draw_start is None

    def equation(self) -> Equation:
        functions = filter(callable, (self.F, self.G, self.V))
        return Equation(self._coefficients, any("t" in arguments(f) for f in functions))

    def readout(self) -> Array:
        return np.eye(self._size) if self.H is None else np.array(self.H)

    def start(self) -> Start:
        if self.x0 is None:
            return Start(np.zeros(self._size), self._matrix("P0"), not self.is_gaussian)
        return Start(self._vector("x0"), self._matrix("P0"), True)

    def start_offsets(self, count: int, rng: np.random.Generator) -> Array:
        draw, shape = self.draw_start, (count, self._size)
        if draw is None:
            return np.zeros(shape)
        if (draws := self.call("draw_start", lambda: draw(rng, count))).shape != shape:
            raise PhotonTrackError(f"draw_start must return shape {shape}, not {draws.shape}.")
        return draws

    def _place(self, name: str) -> int:
        """Where `x0`, `y0` or `z0` lies in the state."""
        H = self.readout()
        return sorted(anchors(H), key=lambda j: np.flatnonzero(H[:, j])[0])[START.axes.index(name)]

    def parameters(self, ndim: int) -> dict[str, Parameter]:
        start = {} if callable(self.x0) else dict.fromkeys(START.axes[:ndim], START)
        return {**start, **super().parameters(ndim)}

    def locate(self, name: str) -> tuple[str, int | None]:
        return (name, None) if name in self.values else ("x0", START.axes.index(name))

    def value(self, name: str) -> float | None:
        if name in self.values:
            return self.values[name]
        start = self.start()
        return float(start.mean[self._place(name)]) if start.known else None

    def with_values(self, values: Mapping[str, float], ndim: int) -> Self:
        own = {name: values.get(name, value) for name, value in self.values.items()}
        x0 = self.x0
        if places := {self._place(name): values[name] for name in values if name not in own}:
            x0 = [places.get(j, old) for j, old in enumerate(self.start().mean)]
        return dataclasses.replace(self, values=own, x0=x0)


def _nested(value: Any) -> Any:
    """Nested lists as nested tuples, which compare and hash."""
    return tuple(map(_nested, value)) if isinstance(value, list) else value
