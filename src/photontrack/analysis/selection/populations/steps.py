"""The steps of many tracks, and their likelihood under many values of `D` at once.

Along one axis the steps of a freely diffusing molecule are jointly normal. With an exposure `T`
and a variance ``v`` of each localisation, step `k` over the time ``Δt`` has

    variance                         2D (Δt − T/3) + v[k] + v[k + 1]
    covariance with the one before   D T/3 − v[k]

and no other. One pass along the track factors that tridiagonal matrix, so the likelihood is
exact for gaps and irregular times. It equals the Kalman filter's, but runs over `D` in the
innermost loop, which is what makes a spectrum cheap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.data import Events
from photontrack.model.simulation import check_exposure

#: In µm². It keeps the covariance positive where `D` is 0 or two rows share a time.
LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps in x and y of the tracks that have any, track after track.

    Attributes
    ----------
    moves : (n, 2) in µm, less any known drift.
    gaps : (n,) the time that each took.
    variances : (n, 2) of the rows at each step's two ends, or (0, 2) if rows carry none.
    offsets : Track number `i` is steps ``offsets[i]:offsets[i + 1]``.
    exposure : In s.
    used : Which of the events' tracks these are.
    """

    moves: Array
    gaps: Array
    variances: Array
    offsets: Array
    exposure: float
    used: Array

    @classmethod
    def of(cls, events: Events, exposure: float, velocity: Array, own_errors: bool) -> "Steps":
        """The steps of `events`, with the rows' errors if `own_errors`."""
        used = (np.diff(events.offsets) > 1) & ~frozen_tracks(events)
        rows = step_rows(events, used)
        gaps = events.t[rows + 1] - events.t[rows]
        check_exposure(gaps, exposure)
        moves = events.positions[rows + 1, :2] - events.positions[rows, :2]
        moves -= gaps[:, None] * velocity[:2]
        variances = np.empty((0, 2))
        if own_errors and events.sigma is not None:
            each = (events.sigma.reshape(len(events), -1)[:, :2] ** 2).mean(axis=1)
            variances = np.column_stack([each[rows], each[rows + 1]])
        offsets = np.append(0, np.cumsum(np.diff(events.offsets)[used] - 1))
        return cls(moves, gaps, variances, offsets, exposure, used)

    @cached_property
    def lengths(self) -> Array:
        """How many steps each track has."""
        return np.diff(self.offsets)

    @cached_property
    def squares(self) -> Array:
        """Each step's squared length."""
        return np.einsum("ij,ij->i", self.moves, self.moves)

    @cached_property
    def frame_time(self) -> float | None:
        """The time of which the gaps are whole multiples, or None if they are irregular."""
        gaps = self.gaps[:: max(1, len(self.gaps) // 10_000)]
        shortest = np.quantile(gaps, 0.02, method="lower")
        if shortest <= 0:
            return None
        frame = float(np.median(gaps[gaps < 1.5 * shortest]))
        return frame if np.mean(np.abs(gaps / frame - np.round(gaps / frame)) < 0.1) > 0.9 else None

    @cached_property
    def usual_gap(self) -> float:
        """The frame time, or else the mean time between rows."""
        return self.frame_time or float(self.gaps.mean())

    @cached_property
    def unbroken(self) -> Array:
        """Which steps skip no frame."""
        return self.gaps < 1.5 * (self.frame_time or np.inf)

    @cached_property
    def apparent_D(self) -> Array:
        """Each track's `D` if its steps held no localisation error."""
        times = self.sums(self.gaps - self.exposure / 3)
        return self.sums(self.squares) / (4 * np.where(times > 0, times, self.usual_gap))

    def sums(self, values: Array) -> Array:
        """The sum over each track of one value a step."""
        return np.add.reduceat(values, self.offsets[:-1], dtype=float)

    def log_likelihoods(
        self, tracks: Array, D: Array, variance: float, *, by_D: bool = False
    ) -> tuple[Array, Array]:
        """(tracks, D) log-likelihoods, and their derivatives by `variance` or else by `D`.

        The `variance` is added to that of each row.
        """
        arrays = self.moves, self.gaps, self.variances, self.offsets
        sums, products, slopes = _factor(
            *arrays, tracks, D, variance + LEAST_VARIANCE, float(self.exposure), float(by_D)
        )
        sums -= np.log(products, out=products)
        sums -= np.log(2 * np.pi) * self.lengths[tracks, None]
        return sums, slopes


def step_rows(events: Events, tracks: Array) -> Array:
    """The rows from which a step starts: all but the last of each track in the mask `tracks`."""
    starts = np.repeat(tracks, np.diff(events.offsets))
    starts[events.offsets[1:] - 1] = False
    return np.flatnonzero(starts)


def frozen_tracks(events: Events) -> Array:
    """Which tracks mostly repeat one position to the last digit, as a hot pixel does.

    Their likelihood grows without limit as `D` and the localisation error go to 0.
    """
    repeats = np.cumsum(np.append(0, ~np.diff(events.positions[:, :2], axis=0).any(axis=1)))
    firsts, lasts = events.offsets[:-1], events.offsets[1:] - 1
    return 2 * (repeats[lasts] - repeats[firsts]) > lasts - firsts


@kernel
def _factor(
    moves: Array,
    gaps: Array,
    variances: Array,
    offsets: Array,
    tracks: Array,
    D: Array,
    variance: float,
    exposure: float,
    by_D: float,
) -> tuple[Array, Array, Array]:
    """The log-likelihood is ``sums − log(products)``, but for its constant."""
    size = len(D)
    sums, slopes = np.zeros((len(tracks), size)), np.zeros((len(tracks), size))
    products = np.ones((len(tracks), size))
    # The last innovation's inverse variance and its two values, then the derivatives of its
    # variance and values.
    inverse, x, y = np.zeros(size), np.zeros(size), np.zeros(size)
    dS, dx, dy = np.zeros(size), np.zeros(size), np.zeros(size)
    blur = exposure / 3
    d_shared = by_D * blur - (1 - by_D)
    for i in range(len(tracks)):
        total, product, slope = sums[i], products[i], slopes[i]
        for j in range(size):
            inverse[j] = 0.0
        first = offsets[tracks[i]]
        for k in range(first, offsets[tracks[i] + 1]):
            before = variance + (variances[k, 0] if len(variances) else 0.0)
            after = variance + (variances[k, 1] if len(variances) else 0.0)
            time, move_x, move_y = 2 * (gaps[k] - blur), moves[k, 0], moves[k, 1]
            d_own = by_D * time + 2 * (1 - by_D)
            for j in range(size):
                shared = D[j] * blur - before
                gain = shared * inverse[j]
                d_gain = (d_shared - gain * dS[j]) * inverse[j]
                S = D[j] * time + before + after - gain * shared
                new_dS = d_own - d_gain * shared - gain * d_shared
                new_dx, new_dy = -d_gain * x[j] - gain * dx[j], -d_gain * y[j] - gain * dy[j]
                new_x, new_y, over = move_x - gain * x[j], move_y - gain * y[j], 1 / S
                half = 0.5 * (new_x * new_x + new_y * new_y) * over
                total[j] -= half
                product[j] *= S
                slope[j] += (new_dS * (half - 1) - new_x * new_dx - new_y * new_dy) * over
                inverse[j], x[j], y[j] = over, new_x, new_y
                dS[j], dx[j], dy[j] = new_dS, new_dx, new_dy
            if (k - first) % 16 == 15:  # before the product can underflow
                for j in range(size):
                    total[j] -= np.log(product[j])
                    product[j] = 1.0
    return sums, products, slopes
