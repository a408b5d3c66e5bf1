"""Paths without noise: the position is a function of time and of parameters."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.custom import Custom
from photontrack.model.motions.base import BaseMotion, Start, Steps
from photontrack.model.motions.diffusion import START, USUAL, VELOCITY
from photontrack.model.parameters import Parameter, PerAxis, declare

CENTRE = Parameter("µm", "Centre of the circle", axes=("xc", "yc", "zc"), shared=False)
RADIUS = Parameter("µm", "Radius of the circle", lower=0.0, scale=0.1)
FREQUENCY = Parameter("1/s", "Turns per second; above 0 from x toward y")
PHASE = Parameter("rad", "Angle from the x axis at the start")


@dataclass(frozen=True)
class BasePath(BaseMotion):
    """A motion that is given by its position `at` each time."""

    @abstractmethod
    def at(self, t: Array) -> Array:
        """(n, ndim) positions at (n,) times from the start."""

    def averaged(self, t: Array, exposure: float) -> Array:
        """The mean position over each ``[t, t + exposure]``."""
        if not exposure:
            return self.at(t)
        nodes, weights = np.polynomial.legendre.leggauss(32)
        total = np.zeros((len(t), self.ndim))
        for node, weight in zip(nodes, weights, strict=True):
            total += weight / 2 * self.at(t + exposure * (node + 1) / 2)
        return total

    @property
    def is_deterministic(self) -> bool:
        return True

    def start(self) -> Start:
        return Start(self.at(np.zeros(1))[0], np.zeros((self.ndim, self.ndim)), True)

    def steps(self, before: Array, after: Array) -> Steps:
        return _placed(self.at(after))

    def exposures(self, t: Array, exposure: float) -> Steps:
        return _placed(np.hstack([self.at(t + exposure), self.averaged(t, exposure)]))

    def sample(self, t: Array, rng: np.random.Generator, exposure: float = 0.0) -> Array:
        return self.averaged(t, exposure)

    def in_three_dimensions(self) -> Self:
        if self.axis_counts() or not hasattr(self, "x0"):
            return super().in_three_dimensions()
        return self.with_values({"z0": self.x0}, 3)


def _placed(states: Array) -> Steps:
    shape = (*states.shape, states.shape[1])
    return Steps(np.zeros(shape), states, np.zeros(shape))


@dataclass(frozen=True)
class Static(BasePath):
    """A molecule that stays in one place.

    Parameters
    ----------
    x0 : That place, in µm.

    Examples
    --------
    >>> Static(x0=(1.0, 2.0)).at(np.array([0.5])).tolist()
    [[1.0, 2.0]]
    """

    x0: PerAxis = declare(0.0, START)

    def at(self, t: Array) -> Array:
        return np.full((len(t), self.ndim), self.x0)

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: the median."""
        return [_named(START, np.median(events.positions, axis=0))] if len(events) else []


@dataclass(frozen=True)
class StraightPath(BasePath):
    """``X(t) = x0 + V t``.

    Parameters
    ----------
    x0 : The start, in µm.
    V : The velocity, in µm/s.

    Examples
    --------
    >>> StraightPath(x0=(1.0, 2.0), V=(4.0, 0.0)).at(np.array([0.5])).tolist()
    [[3.0, 2.0]]
    """

    x0: PerAxis = declare(0.0, START)
    V: PerAxis = declare(0.0, VELOCITY)

    def at(self, t: Array) -> Array:
        return np.full(self.ndim, self.x0) + t[:, None] * np.full(self.ndim, self.V)

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: the line nearest to the events."""
        t, positions = _longest_track(events)
        if len(t) < 2:
            return []
        x0, V = _nearest(np.column_stack([np.ones_like(t), t]), positions)[0]
        return [_named(START, x0) | _named(VELOCITY, V)]


@dataclass(frozen=True)
class CircularPath(BasePath):
    """``X(t) = centre + radius · (cos θ, sin θ)``, with ``θ = phase + 2π · frequency · t``.

    Parameters
    ----------
    centre : In µm; as parameters, `xc` and `yc`. With a third value the circle lies at that `z`.
    radius : In µm.
    frequency : Turns per s.
    phase : In radians.

    Examples
    --------
    >>> CircularPath(radius=2.0, frequency=1.0).at(np.array([0.25])).round(9).tolist()
    [[0.0, 2.0]]
    """

    centre: PerAxis = declare(0.0, CENTRE)
    radius: float = declare(0.5, RADIUS)
    frequency: float = declare(10.0, FREQUENCY)
    phase: float = declare(0.0, PHASE)

    def at(self, t: Array) -> Array:
        angle = self.phase + 2 * np.pi * self.frequency * t
        turn = np.column_stack([np.cos(angle), np.sin(angle), 0 * t])
        return np.full(self.ndim, self.centre) + self.radius * turn[:, : self.ndim]

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: the best circle near the spectrum's peak, or at our frequency."""
        t, positions = _longest_track(events)
        if len(t) < 3 or t[-1] == t[0]:
            return []
        points = positions[:, 0] + 1j * positions[:, 1]
        # Half a turn or less leaves its peak in the wrong place, so try the neighbours too.
        near = _peak_frequency(t, points) + np.linspace(-1, 1, 41) / (t[-1] - t[0])
        some = slice(None, None, len(t) // 2000 + 1)
        best = min(near, key=lambda frequency: _circle(t[some], points[some], frequency)[1])
        centre = _named(CENTRE, np.median(positions, axis=0))
        return [centre | _circle(t, points, frequency)[0] for frequency in (best, self.frequency)]


@dataclass(frozen=True)
class KnownPath(Custom, BasePath):
    """A path of your own, with parameters that `fit` and `fisher` accept.

    Parameters
    ----------
    function : Takes an array `t` of times in s from the start, and any of `values` by name.
        Returns the tuple ``(x, y)`` or ``(x, y, z)`` in µm.
    values : The parameters, by name.
    declarations : A `Parameter` for each that has a unit or a limited range.

    Examples
    --------
    >>> fall = KnownPath(lambda t, g: (0.0, g * t**2 / 2), values={"g": 8.0})
    >>> fall.at(np.array([0.5])).tolist()
    [[0.0, 1.0]]
    """

    function: Callable[..., Any]

    usual: ClassVar[Mapping[str, Parameter]] = USUAL

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_arguments([self.function])
        self.start()

    @cached_property
    def ndim(self) -> int:
        return self.at(np.zeros(1)).shape[1]

    def at(self, t: Array) -> Array:
        axes = self.call("The path", self.function, t)
        if axes.shape not in [(2, len(t)), (3, len(t))]:
            raise PhotonTrackError("The path's function must return (x, y) or (x, y, z).")
        return np.ascontiguousarray(axes.T)


def _named(parameter: Parameter, values: Array) -> dict[str, float]:
    return dict(zip(parameter.axes, values.tolist(), strict=False))


def _longest_track(events: Events) -> tuple[Array, Array]:
    track = int(np.argmax(np.diff(events.offsets)))
    rows = events.track_rows(track)
    return events.t[rows] - events.starts[track], events.positions[rows]


def _nearest(design: Array, points: Array) -> tuple[Array, float]:
    """Coefficients with the least sum of distances, which far photons cannot drag; and that sum."""
    distances = np.linalg.norm(points - np.median(points.real, axis=0), axis=1)
    for _ in range(10):
        weights = 1 / np.sqrt(np.maximum(distances, np.median(distances) + 1e-12))[:, None]
        coefficients = np.linalg.lstsq(weights * design, weights * points)[0]
        distances = np.linalg.norm(points - design @ coefficients, axis=1)
    return coefficients, float(distances.sum())


def _circle(t: Array, points: Array, frequency: float) -> tuple[dict[str, float], float]:
    design = np.column_stack([np.ones_like(t), np.exp(2j * np.pi * frequency * t)])
    ((centre,), (arm,)), misfit = _nearest(design, points[:, None])
    shape = {"radius": abs(arm), "frequency": frequency, "phase": np.angle(arm)}
    return {"xc": centre.real, "yc": centre.imag, **shape}, misfit


def _peak_frequency(t: Array, points: Array) -> float:
    """Where the spectrum of the directions from the middle peaks, below half the event rate."""
    directions = np.exp(
        1j * np.angle(points - np.median(points.real) - 1j * np.median(points.imag))
    )
    tick = (t[-1] - t[0]) / (len(t) - 1)
    signal = np.zeros(4 * len(t), complex)
    np.add.at(signal, np.rint((t - t[0]) / tick).astype(int), directions)
    return float(np.fft.fftfreq(len(signal), tick)[np.argmax(abs(np.fft.fft(signal)))])
