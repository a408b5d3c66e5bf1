"""The drift along one axis, by generalised least squares.

Each track is the drift plus a random walk plus white noise, so that its steps have a tridiagonal
covariance `T`. With `B` the map from the drift's moves between knots to the steps,

    (Bᵀ T⁻¹ B) moves = Bᵀ T⁻¹ steps,

which conjugate gradients solve at a cost linear in the events. For still beads this is one
position for each bead and one offset for each frame; for fast molecules it is the mean step.

A track with the share `h` of the weight draws the drift toward itself, and what is left of it has
only ``1 − h`` of its variance. Dividing that by ``√(1 − h)`` gives the variance back. That is
exact without noise or gaps. To allow for them, the amount is trimmed on simulated tracks that have
the same times and no drift.
"""

import copy
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import least_squares, minimize_scalar
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import digamma, expit, polygamma

from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.analysis.tracking.drift_knots import Knots

_ROUNDS = 5
_ROWS_FOR_BALANCE = 30_000
_ROWS_IN_A_BLOCK = 50_000
_ROWS_SIMULATED, _MOST_SIMULATIONS = 300_000, 32
_LARGEST_SHARE = 0.99
# Where a step's motion is less than this share of the noise's variance, molecules count as still.
_STILL = 0.05


class AxisDrift(NamedTuple):
    """The drift and its variance at each knot, and what to give back to each event.

    `missed` is the wandering of the stage between knots, as a share of the steps' variance.
    """

    positions: Array
    variances: Array
    given_back: Array
    missed: float
    converged: bool


class Layout:
    """Where each event lies among the knots. Step `i` ends at event `i`; a first has none."""

    def __init__(self, knots: Knots, offsets: Array, step: float) -> None:
        self.clock, readings = knots.clock / step, knots.readings / step
        self.size, self.spans = len(self.clock), np.diff(self.clock)
        self.firsts, self.lengths = offsets[:-1], np.diff(offsets)
        self.interval = np.searchsorted(self.clock[1:-1], readings)
        self.fraction = (readings - self.clock[self.interval]) / self.spans[self.interval]
        self.gaps = self.steps(readings)
        # A run is the steps of one track that end in one interval.
        fresh = np.append(True, self.interval[1:] != self.interval[:-1])
        fresh[self.firsts] = fresh[self.firsts + 1] = True
        self.runs = np.flatnonzero(fresh)

    @property
    def blocks(self) -> Iterator[tuple[slice, "Layout"]]:
        """Whole tracks, few enough to stay in the cache: their rows, and where those lie."""
        marks = np.arange(0, len(self.gaps), max(_ROWS_IN_A_BLOCK, 4 * self.size))
        tracks = np.unique(np.append(np.searchsorted(self.firsts, marks), len(self.firsts)))
        for first, end in pairwise(tracks.tolist()):
            block = copy.copy(self)
            rows = slice(self.firsts[first], self.firsts[end - 1] + self.lengths[end - 1])
            block.interval, block.fraction = self.interval[rows], self.fraction[rows]
            block.firsts = self.firsts[first:end] - rows.start
            yield rows, block

    def steps(self, values: Array) -> Array:
        steps = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=steps[1:])
        steps[self.firsts] = 0.0
        return steps

    def at_events(self, at_knots: Array) -> Array:
        values = np.diff(at_knots)[self.interval]
        values *= self.fraction
        values += at_knots[self.interval]
        return values

    def at_knots(self, values: Array) -> Array:
        """The transpose of `at_events`."""
        later = np.bincount(self.interval, values * self.fraction, self.size)
        return np.bincount(self.interval, values, self.size) - later + np.roll(later, 1)

    def at_intervals(self, of_steps: Array) -> Array:
        """`Bᵀ`: the sum over the steps, each by the share of the interval that it spans."""
        return np.cumsum(self.at_knots(_undo_steps(of_steps))[::-1])[-2::-1]

    def over_intervals(self, weights: Array) -> Array:
        """The mean in each interval of the summed `weights` of the steps under way."""
        weights = weights.copy()
        weights[self.firsts] = 0.0
        passed = self.at_intervals(weights)
        return np.maximum(passed, 1e-9 * passed.max())

    def roughness(self, drift: Array) -> float:
        """The variance of a usual step of a random walk that bends as much as `drift`."""
        bends = np.diff(np.diff(drift) / self.spans) ** 2
        return (
            float(np.mean(bends / (1 / self.spans[1:] + 1 / self.spans[:-1]))) if len(bends) else 0
        )

    def between_knots(self) -> float:
        """Roughly, the share of a random walk's steps that straight lines between knots miss."""
        bridge = self.fraction * (1 - self.fraction) * self.spans[self.interval]
        return float(np.minimum(2 * bridge, self.gaps).sum() / self.gaps.sum())

    def by_track(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts)

    def each_event(self, of_tracks: Array) -> Array:
        return np.repeat(of_tracks, self.lengths)


class _Scatter:
    """The tracks' own steps: track `i` has ``scales[i]`` times a mix of motion and noise.

    `motion` is the variance of a usual step, and ``1 − motion`` that of a usual event's noise.
    """

    def __init__(self, layout: Layout, noise: Array, motion: float, scales: Array) -> None:
        self.layout, self.noise, self.motion, self.scales = layout, noise, motion, scales
        self.weights = layout.each_event(1 / scales)
        self._factor = _factorise(layout.gaps, noise, layout.firsts, motion)

    def unscaled_solve(self, steps: Array) -> Array:
        """`T⁻¹` of `steps`, in place."""
        return dpttrs(*self._factor, steps, overwrite_b=True)[0]

    def projected(self, positions: Callable[[slice, Layout], Array]) -> Array:
        """``Bᵀ T⁻¹`` of the steps of the `positions` of each block."""
        total, (diagonal, beside) = np.zeros(self.layout.size - 1), self._factor
        for rows, block in self.layout.blocks:
            steps = block.steps(positions(rows, block))
            forces = dpttrs(diagonal[rows], beside[rows.start : rows.stop - 1], steps)[0]
            forces *= self.weights[rows]
            total += block.at_intervals(forces)
        return total

    def errors(self) -> tuple[Array, Array]:
        """Roughly, the variance that motion adds to the drift in each interval, and noise at
        each knot."""
        layout = self.layout
        # As tracks come and go the drift's error adds up, even if they stand still.
        relay = 12 * (1 - self.motion) / layout.by_track(layout.gaps).clip(1.0) ** 2
        walks = layout.each_event(1 / (self.scales * (self.motion + relay)))
        seen = layout.at_knots(self.weights / self.noise)
        seen = np.maximum(seen, self.weights.min() / self.noise.max())
        return layout.spans / layout.over_intervals(walks), (1 - self.motion) / seen

    def solve(self, y: Array, start: Array, progress: Progress) -> tuple[Array, bool]:
        """The drift at the knots, from 0, and whether it was found."""
        walk, jitter = self.errors()

        def normal(moves: Array) -> Array:
            progress(0.0, "Estimating the drift")
            drift = _from_zero(moves)
            return self.projected(lambda _, block: block.at_events(drift))

        def rough_inverse(sums: Array) -> Array:
            return walk * sums - np.diff(jitter * np.diff(sums, prepend=0.0, append=0.0))

        shape = (len(walk), len(walk))
        moves, failed = cg(
            LinearOperator(shape, normal, dtype=float),
            self.projected(lambda rows, _: y[rows]),
            np.diff(start),
            rtol=1e-5,
            maxiter=300,
            M=LinearOperator(shape, rough_inverse, dtype=float),
        )
        return _from_zero(moves), not failed

    def taken(self, left: Array) -> tuple[Array, Array]:
        """What the drift took of each track's motion and of its noise, from what is `left`."""
        layout, gaps, runs = self.layout, self.layout.gaps, self.layout.runs
        counts = np.diff(runs, append=len(gaps))
        shares = self._shares(counts)
        forces = self.unscaled_solve(layout.steps(left))
        # In place, since each of these can be as long as the recording.
        motion = np.add.reduceat(forces * gaps, runs)
        motion *= _shortfall(np.add.reduceat(shares, runs))
        times = np.add.reduceat(gaps, runs)
        motion /= np.maximum(times, 1e-12, out=times)
        del times
        motion = np.repeat(motion, counts)
        del counts
        motion *= gaps
        np.cumsum(motion, out=motion)
        motion *= self.motion
        motion -= layout.each_event(layout.by_track(motion) / layout.lengths)

        # An event's share is the mean of those of its steps, of which a track's ends have one.
        shares[:-1] += shares[1:]
        shares /= 2
        shares[layout.firsts] *= 2
        shares[layout.firsts - 1] *= 2
        noise = _shortfall(shares)
        noise *= _undo_steps(forces)
        noise *= (1 - self.motion) * self.noise
        return motion, noise

    def _shares(self, counts: Array) -> Array:
        """Each step's share in the drift. `counts` are the lengths of the runs."""
        layout = self.layout
        # A step across several intervals says little about any one of them.
        weights = np.add.reduceat(layout.steps(layout.interval + layout.fraction), layout.runs)
        weights = np.repeat(np.maximum(weights, 1.0, out=weights), counts)
        np.divide(self.weights, weights, out=weights)
        shares = layout.steps(layout.at_events(_from_zero(1 / layout.over_intervals(weights))))
        shares *= weights
        return shares

    def draw(self, rng: np.random.Generator) -> Array:
        """Positions with this scatter, on a stage at rest."""
        size = len(self.weights)
        positions = np.cumsum(rng.normal(size=size) * np.sqrt(self.motion * self.layout.gaps))
        positions += rng.normal(size=size) * np.sqrt((1 - self.motion) * self.noise)
        return positions / np.sqrt(self.weights)

    def products(self, series: list[Array]) -> Array:
        """The quadratic forms in the scores of the motion and of the noise, on all pairs.

        Positions that agree in both give the same estimates. This uses up `series`.
        """
        forces = np.empty((len(series), len(self.weights)))
        for row in forces[::-1]:
            row[:] = self.unscaled_solve(self.layout.steps(series.pop()))
            row *= np.sqrt(self.weights)
        of_motion = [forces @ (row * self.layout.gaps) for row in forces]
        for row in forces:
            row[:] = _undo_steps(row) * np.sqrt(self.noise)
        return np.array([of_motion, forces @ forces.T])

    def rehearse(self, rng: np.random.Generator, progress: Progress) -> tuple[Array, float]:
        """On simulated tracks: the factors on `taken` that restore `D` and the noise, and the
        roughness of a drift that is all error."""
        layout, products, roughness = self.layout, np.zeros((2, 4, 4)), 0.0
        count = int(np.clip(_ROWS_SIMULATED / len(layout.gaps), 1, _MOST_SIMULATIONS))
        for _ in range(count):
            series = [self.draw(rng)]
            drift = self.solve(series[0], np.zeros(layout.size), progress)[0]
            series.append(series[0] - layout.at_events(drift))
            series += self.taken(series[1])
            products += self.products(series)
            roughness += layout.roughness(drift) / count
        lost = np.abs(products[:, 0, 0] - products[:, 1, 1]) + 1e-300

        def misses(factors: Array) -> Array:
            mix = np.array([0.0, 1.0, *factors])
            # Where motion or noise is all but absent, its factor stays near 1.
            return np.append((products @ mix @ mix - products[:, 0, 0]) / lost, (factors - 1) / 50)

        return least_squares(misses, np.ones(2), bounds=(0.0, 2.0)).x, roughness

    def refitted(self, own: Array) -> "_Scatter":
        """The scatter of tracks whose drift-free positions are `own`."""
        layout, steps = self.layout, self.layout.steps(own)
        head = slice(_ROWS_FOR_BALANCE)
        motion = _balance(layout, self.noise, steps[head] * np.sqrt(self.weights[head]))
        factor = _factorise(layout.gaps, self.noise, layout.firsts, motion)
        squares = layout.by_track(steps * dpttrs(*factor, steps)[0])
        del factor, steps
        return _Scatter(layout, self.noise, motion, _moderated(squares, layout.lengths - 1))


def estimate_axis(
    layout: Layout, y: Array, sigma: Array | None, seed: int, progress: Progress
) -> AxisDrift:
    """The drift behind the positions `y`. Their errors `sigma` count only against each other."""
    noise = np.broadcast_to(1.0, y.shape)
    if sigma is not None and (usual := np.median(sigma)) > 0:
        noise = np.clip(sigma / usual, 0.2, 100.0) ** 2
    motion = _balance(layout, noise, layout.steps(y))
    scatter = _Scatter(layout, noise, motion, np.ones(len(layout.firsts)))
    drift, converged = scatter.solve(y, np.zeros(layout.size), progress)
    for done in range(1, _ROUNDS):
        own = y - layout.at_events(drift)
        own += np.add(*scatter.taken(own))
        motion, scales, scatter = scatter.motion, scatter.scales, scatter.refitted(own)
        del own
        drift, converged = scatter.solve(y, drift, part(progress, done / (_ROUNDS + 1), 1.0))
        if np.log(scatter.scales / scales).std() < 0.1 and abs(scatter.motion - motion) < 0.1:
            break
    factors, chance = scatter.rehearse(np.random.default_rng(seed), part(progress, 0.8, 1.0))
    of_motion, of_noise = scatter.taken(y - layout.at_events(drift))
    # Still beads have no D to shrink, and are best left with the least scatter.
    moving = scatter.motion / (scatter.motion + _STILL * (1 - scatter.motion))
    given_back = factors[0] * of_motion + factors[1] * moving * of_noise
    del of_motion, of_noise
    walk, jitter = scatter.errors()
    variances = _from_zero(walk) + np.append(0.0, jitter[1:] + jitter[0])
    wandering = max(layout.roughness(drift) - chance * (1 + 4 / layout.size**0.5), 0.0)
    usual = np.average(scatter.scales, weights=layout.lengths) * (2 - scatter.motion)
    return AxisDrift(
        drift, variances, given_back, wandering * layout.between_knots() / usual, converged
    )


def _from_zero(moves: Array) -> Array:
    return np.append(0.0, np.cumsum(moves))


def _undo_steps(of_steps: Array) -> Array:
    """The transpose of taking steps, for values that are 0 at each track's first event."""
    values = of_steps.copy()
    values[:-1] -= of_steps[1:]
    return values


def _shortfall(shares: Array) -> Array:
    """``1/√(1 − share) − 1``, in place."""
    np.subtract(1.0, np.minimum(shares, _LARGEST_SHARE, out=shares), out=shares)
    np.reciprocal(np.sqrt(shares, out=shares), out=shares)
    shares -= 1
    return shares


def _factorise(gaps: Array, noise: Array, firsts: Array, motion: float) -> tuple[Array, Array]:
    """``L D Lᵀ`` of the steps' covariance, with a 1 on its own for each first event."""
    beside = (motion - 1) * noise[:-1]
    diagonal = motion * gaps + (1 - motion) * noise
    diagonal[1:] -= beside
    diagonal[firsts] = 1.0
    beside[firsts[firsts < len(beside)]] = beside[firsts[1:] - 1] = 0.0
    return dpttrf(diagonal, beside, overwrite_d=True, overwrite_e=True)[:2]


def _balance(layout: Layout, noise: Array, steps: Array) -> float:
    """The likeliest share of motion, as against noise, in the first of these `steps`."""
    head = slice(_ROWS_FOR_BALANCE)
    steps, firsts = steps[head], layout.firsts[layout.firsts < _ROWS_FOR_BALANCE]

    def cost(logit: float) -> float:
        factor = _factorise(layout.gaps[head], noise[head], firsts, expit(logit))
        squares = max(steps @ dpttrs(*factor, steps)[0], 1e-300)
        return (len(steps) - len(firsts)) * np.log(squares) + np.log(factor[0]).sum()

    return float(expit(minimize_scalar(cost, bounds=(-14, 5), options={"xatol": 0.05}).x))


def _moderated(squares: Array, counts: Array) -> Array:
    """Each track's variance, drawn toward the others' as far as chance explains its difference.

    The variances get an inverse-gamma prior with the moments of their logarithms.
    """
    pooled = max(squares.sum() / counts.sum(), 1e-24)
    distinct, which = np.unique(counts / 2, return_inverse=True)
    logs = np.log(np.maximum(squares / counts, 1e-4 * pooled))
    logs -= (digamma(distinct) - np.log(distinct))[which]
    centre = np.average(logs, weights=counts)
    excess = np.average((logs - centre) ** 2 - polygamma(1, distinct)[which], weights=counts)
    if excess < 1e-3:
        return np.full(len(counts), pooled)
    shape = 1 / excess + 0.5
    return (2 * np.exp(centre + digamma(shape)) + squares) / (2 * shape + counts)
