"""Diffusion that switches between states, as a molecule does that binds and lets go."""

import dataclasses
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.motions.base import BaseMotion, Start, Steps
from photontrack.model.motions.diffusion import START, START_VARIANCE, Motion
from photontrack.model.parameters import Parameter, PerAxis, declare

MOST_STATES = 4

STATE_DIFFUSION = Parameter(
    "µm²/s", "Diffusion coefficient of each state", lower=0.0, shape="list", ascending=True
)
RATES = Parameter("1/s", "Rate of switching from one state to another", lower=0.0, shape="rates")
ENTRY = Parameter(
    "",
    "How many times more readily a track begins in the fastest state than in the slowest",
    positive=True,
)
DEPTH = Parameter(
    "µm", "Thickness of the focal slice, which fast molecules leave", positive=True, fit=False
)

_MOST_SWITCHES = 20_000_000


@dataclass(frozen=True)
class SwitchingMotion(BaseMotion):
    """``dX = √(2 D[s]) dB``, where the state `s` is a Markov chain in continuous time.

    The estimates are called ``D_1``, ``D_2``, … and ``k_12``, ``k_21``, …, slowest state first.

    Parameters
    ----------
    D : The diffusion coefficient of each of 2 to 4 states, in µm²/s.
    k : ``k[i][j]`` is the rate from state `i` to state `j`, per s. The diagonal is 0.
    entry : How many times more readily a track begins in the fastest state than in the slowest,
        beyond their occupancies. It is above 1 if tracks begin as molecules diffuse into view.
    depth : The thickness of the focal slice in µm, if tracks end when the molecule leaves it.
        The likelihood then allows for the loss of fast molecules. A simulation and a bound are
        for the times that they are given, and so leave it out.
    x0, P0 : As for `Motion`.

    Raises
    ------
    PhotonTrackError : If `k` does not have a row and a column for each state.

    Examples
    --------
    >>> motion = SwitchingMotion(D=(0.01, 0.5), k=((0, 5), (10, 0)))
    >>> motion.occupancy.round(3).tolist(), motion.dwell_times.tolist()
    ([0.667, 0.333], [0.2, 0.1])
    """

    D: tuple[float, ...] = declare((0.01, 0.5), STATE_DIFFUSION)
    k: tuple[tuple[float, ...], ...] = declare(((0.0, 5.0), (10.0, 0.0)), RATES)
    entry: float = declare(1.0, ENTRY)
    depth: float | None = declare(None, DEPTH)
    x0: PerAxis | None = declare(None, START)
    P0: PerAxis = declare(0.0, START_VARIANCE)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = self.n_states
        if not 2 <= count <= MOST_STATES:
            raise PhotonTrackError(
                f"D must hold one value for each of 2 to {MOST_STATES} states, not {count}. For "
                "one state, use Motion."
            )
        if len(self.k) != count:
            raise PhotonTrackError(
                f"D has {count} states but k has {len(self.k)}. Give k {count} rows of {count} "
                "rates, with 0 on the diagonal."
            )

    def with_states(self, count: int) -> Self:
        """This motion with `count` states. If that is another number, `D` and `k` are generic."""
        if count == self.n_states:
            return self
        D, k = np.geomspace(0.01, 5.0, count), 5.0 * (1 - np.eye(count))
        return dataclasses.replace(self, D=tuple(D), k=tuple(map(tuple, k)))

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.D)

    @property
    def generator(self) -> Array:
        """`k`, with minus the rate of leaving each state on the diagonal."""
        k = np.array(self.k)
        return k - np.diag(k.sum(axis=1))

    @property
    def occupancy(self) -> Array:
        """The share of time spent in each state. States that never connect share it evenly."""
        k = np.array(self.k)
        k += 1e-12 * (k.max() or 1.0)
        # Eliminating one state at a time subtracts nothing, so small shares keep their digits.
        for last in range(len(k) - 1, 0, -1):
            k[:last, last] /= k[last, :last].sum()
            k[:last, :last] += np.outer(k[:last, last], k[last, :last])
        shares = np.ones(len(k))
        for state in range(1, len(k)):
            shares[state] = shares[:state] @ k[:state, state]
        return shares / shares.sum()

    @property
    def dwell_times(self) -> Array:
        """The mean time of one stay in each state, in s."""
        with np.errstate(divide="ignore"):
            return 1 / np.sum(self.k, axis=1)

    @property
    def first_shares(self) -> Array:
        """The probability of each state at the start of a track."""
        # The flow of molecules into a focal slice grows as the root of D.
        speed = np.sqrt(np.array(self.D) + 1e-3 * max(self.D))
        rank = (speed - speed.min()) / (np.ptp(speed) or 1.0)
        shares = self.occupancy * (1 + (self.entry - 1) * rank)
        return shares / shares.sum()

    @property
    def averaged(self) -> Motion:
        """The plain diffusion that this motion looks like over many switches."""
        return Motion(D=float(self.occupancy @ self.D), x0=self.x0, P0=self.P0)

    @property
    def is_gaussian(self) -> bool:
        return False

    def start(self) -> Start:
        return Motion(x0=self.x0, P0=self.P0).start()

    def steps(self, before: Array, after: Array) -> Steps:
        return self.averaged.steps(before, after)

    def exposures(self, t: Array, exposure: float) -> Steps:
        return self.averaged.exposures(t, exposure)

    def in_three_dimensions(self) -> Self:
        if self.axis_counts():
            return super().in_three_dimensions()
        return dataclasses.replace(self, P0=tuple(np.full(3, self.P0)))

    def sample(self, t: Array, rng: np.random.Generator, exposure: float = 0.0) -> Array:
        start = self.start()
        first = start.mean + np.sqrt(np.diag(start.covariance)) * rng.standard_normal(self.ndim)
        clock = np.random.default_rng(rng.integers(2**63))
        ends = np.column_stack([t, t + exposure]).ravel() if exposure else t
        ends = np.maximum.accumulate(ends)
        switches, states = self._switches(ends.max(initial=0.0), clock)

        # Between one of these times and the next, D is constant.
        times = np.concatenate([ends, switches])
        order = np.argsort(times, kind="stable")
        times, where = times[order], np.flatnonzero(order < len(ends))
        spans = np.diff(times, prepend=0.0)[:, None]
        sd = np.sqrt(2 * spans * np.array(self.D)[states[np.searchsorted(switches, times)], None])
        noise = rng.standard_normal((len(times), 2 if exposure else 1, self.ndim))
        path = np.cumsum(sd * noise[:, 0], axis=0)
        if not exposure:
            return first + path[where]
        means = path + sd * (noise[:, 1] / np.sqrt(12) - noise[:, 0] / 2)
        areas, opens, closes = np.cumsum(spans * means, axis=0), where[::2], where[1::2]
        return first + (areas[closes] - areas[opens]) / (times[closes] - times[opens])[:, None]

    def _switches(self, duration: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The times of the switches, and the state before each and after the last."""
        k, dwell = np.array(self.k), self.dwell_times
        if duration * (self.occupancy @ k.sum(axis=1)) > _MOST_SWITCHES:
            raise PhotonTrackError(
                f"That would be over {_MOST_SWITCHES:,} switches. Lower k or the duration."
            )
        bounds = np.cumsum(k, axis=1)[:, :-1] * np.nan_to_num(dwell, posinf=0.0)[:, None]
        states, times, now = [int(rng.choice(len(k), p=self.first_shares))], [], 0.0
        while now <= duration:
            batch = min(15 + len(states), 65_536)
            targets = (rng.random((batch, 1, 1)) >= bounds).sum(axis=2).tolist()
            visited = list(accumulate(targets, lambda state, to: to[state], initial=states[-1]))
            times.append(now + np.cumsum(rng.standard_exponential(batch) * dwell[visited[:-1]]))
            states += visited[1:]
            now = times[-1][-1]
        switches = np.concatenate(times)
        return switches[switches < duration], np.array(states)
