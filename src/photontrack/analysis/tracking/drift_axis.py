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
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import least_squares, minimize_scalar
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import digamma, expit, polygamma

from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.analysis.tracking.drift_layout import Layout, undo_steps

_ROUNDS = 5
_ROWS_FOR_BALANCE = 30_000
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

    def blocks(self) -> Iterator[tuple[slice, "_Scatter"]]:
        """The rows and the scatter of each of the layout's blocks."""
        diagonal, beside = self._factor
        for rows, layout in self.layout.blocks:
            block = copy.copy(self)
            block.layout, block.noise, block.weights = layout, self.noise[rows], self.weights[rows]
            block._factor = diagonal[rows], beside[rows.start : rows.stop - 1]
            yield rows, block

    def projected(self, positions: Array) -> Array:
        """``Bᵀ T⁻¹`` of the steps of `positions`."""
        forces = self.unscaled_solve(self.layout.steps(positions))
        forces *= self.weights
        return self.layout.at_intervals(forces)

    def errors(self) -> tuple[Array, Array]:
        """Roughly, the variance that motion adds to the drift in each interval, and noise at
        each knot."""
        layout, seen, walks = self.layout, np.zeros(self.layout.size), []
        # As tracks come and go the drift's error adds up, even if they stand still.
        relay = 12 * (1 - self.motion) / layout.by_track(layout.gaps).clip(1.0) ** 2
        each = layout.each_event(1 / (self.scales * (self.motion + relay)))
        for rows, block in layout.blocks:
            seen[block.knots] += block.at_knots(self.weights[rows] / self.noise[rows])
            walks.append(block.over_intervals(each[rows]))
        seen = np.maximum(seen, self.weights.min() / self.noise.max())
        return layout.spans / _positive(layout.gathered(walks)), (1 - self.motion) / seen

    def solve(self, y: Array, start: Array, progress: Progress) -> tuple[Array, bool]:
        """The drift at the knots, from 0, and whether it was found."""
        (walk, jitter), blocks = self.errors(), list(self.blocks())

        def normal(moves: Array) -> Array:
            progress(0.0, "Estimating the drift")
            drift = _from_zero(moves)
            return self.layout.gathered(
                block.projected(block.layout.at_events(drift[block.layout.knots]))
                for _, block in blocks
            )

        def rough_inverse(sums: Array) -> Array:
            return walk * sums - np.diff(jitter * np.diff(sums, prepend=0.0, append=0.0))

        shape = (len(walk), len(walk))
        moves, failed = cg(
            LinearOperator(shape, normal, dtype=float),
            self.layout.gathered(block.projected(y[rows]) for rows, block in blocks),
            np.diff(start),
            rtol=1e-5,
            maxiter=300,
            M=LinearOperator(shape, rough_inverse, dtype=float),
        )
        return _from_zero(moves), not failed

    def taken(self, left: Array) -> Iterator[tuple[slice, "_Scatter", Array, Array]]:
        """By block, what the drift took of the motion and of the noise, from what is `left`."""
        blocks = list(self.blocks())
        votes = (block.layout.over_intervals(block._votes()) for _, block in blocks)
        solitude = _from_zero(1 / _positive(self.layout.gathered(votes)))
        for rows, block in blocks:
            yield rows, block, *block._taken(left[rows], solitude[block.layout.knots])

    def give_back(self, left: Array, of_motion: float, of_noise: float, out: Array) -> None:
        """Add to `out` these shares of what was `taken`."""
        for rows, _, motion, noise in self.taken(left):
            out[rows] += of_motion * motion + of_noise * noise

    def _votes(self) -> Array:
        """The steps' weights. One across several intervals says little about any of them."""
        layout, (runs, counts) = self.layout, self.layout.runs()
        reach = np.add.reduceat(layout.steps(layout.interval + layout.fraction), runs)
        return self.weights / np.repeat(np.maximum(reach, 1.0), counts)

    def _taken(self, left: Array, solitude: Array) -> tuple[Array, Array]:
        """`solitude` is the running sum, over the intervals, of 1 over all tracks' votes."""
        layout, gaps, (runs, counts) = self.layout, self.layout.gaps, self.layout.runs()
        forces = self.unscaled_solve(layout.steps(left))
        shares = layout.steps(layout.at_events(solitude)) * self._votes()
        speeds = np.add.reduceat(forces * gaps, runs) / np.add.reduceat(gaps, runs).clip(1e-12)
        speeds *= self.motion * _shortfall(np.add.reduceat(shares, runs))
        motion = np.cumsum(np.repeat(speeds, counts) * gaps)
        motion -= layout.each_event(layout.by_track(motion) / layout.lengths)

        # An event's share is the mean of those of its steps, of which a track's ends have one.
        shares[:-1] += shares[1:]
        shares /= 2
        shares[layout.firsts] *= 2
        shares[layout.firsts - 1] *= 2
        return motion, _shortfall(shares) * (1 - self.motion) * self.noise * undo_steps(forces)

    def draw(self, rng: np.random.Generator) -> Array:
        """Positions with this scatter, on a stage at rest."""
        positions, errors = (rng.normal(size=len(self.weights)) for _ in range(2))
        for rows, block in self.blocks():
            walks = np.cumsum(positions[rows] * np.sqrt(self.motion * block.layout.gaps))
            walks += errors[rows] * np.sqrt((1 - self.motion) * block.noise)
            positions[rows] = walks / np.sqrt(block.weights)
        return positions

    def products(self, series: list[Array]) -> Array:
        """The quadratic forms in the scores of the motion and of the noise, on all pairs.

        Positions that agree in both give the same estimates.
        """
        forces = np.array([self.unscaled_solve(self.layout.steps(each)) for each in series])
        forces *= np.sqrt(self.weights)
        of_motion = [forces @ (row * self.layout.gaps) for row in forces]
        for row in forces:
            row[:] = undo_steps(row) * np.sqrt(self.noise)
        return np.array([of_motion, forces @ forces.T])

    def rehearse(self, rng: np.random.Generator, progress: Progress) -> tuple[Array, float]:
        """On simulated tracks: the factors on `taken` that restore `D` and the noise, and the
        roughness of a drift that is all error."""
        layout, products, roughness = self.layout, np.zeros((2, 4, 4)), 0.0
        count = int(np.clip(_ROWS_SIMULATED / len(layout.gaps), 1, _MOST_SIMULATIONS))
        for _ in range(count):
            drawn = self.draw(rng)
            drift = self.solve(drawn, np.zeros(layout.size), progress)[0]
            left = layout.less(drawn, drift)
            for rows, block, motion, noise in self.taken(left):
                products += block.products([drawn[rows], left[rows], motion, noise])
            roughness += layout.roughness(drift) / count
        lost = np.abs(products[:, 0, 0] - products[:, 1, 1]) + 1e-300

        def misses(factors: Array) -> Array:
            mix = np.array([0.0, 1.0, *factors])
            # Where motion or noise is all but absent, its factor stays near 1.
            return np.append((products @ mix @ mix - products[:, 0, 0]) / lost, (factors - 1) / 50)

        return least_squares(misses, np.ones(2), bounds=(0.0, 2.0)).x, roughness

    def refitted(self, own: Array) -> "_Scatter":
        """The scatter of tracks whose drift-free positions are `own`."""
        layout, head = self.layout, slice(_ROWS_FOR_BALANCE)
        motion = _balance(layout, self.noise, own, np.sqrt(self.weights[head]))

        def of_block(rows: slice, block: Layout) -> Array:
            factor = _factorise(block.gaps, self.noise[rows], block.firsts, motion)
            steps = block.steps(own[rows])
            return block.by_track(steps * dpttrs(*factor, steps)[0])

        squares = np.concatenate([of_block(*pair) for pair in layout.blocks])
        return _Scatter(layout, self.noise, motion, _moderated(squares, layout.lengths - 1))


def estimate_axis(
    layout: Layout, y: Array, sigma: Array | None, seed: int, progress: Progress
) -> AxisDrift:
    """The drift behind the positions `y`. Their errors `sigma` count only against each other."""
    noise = np.broadcast_to(1.0, y.shape)
    if sigma is not None and (usual := np.median(sigma)) > 0:
        noise = np.clip(sigma / usual, 0.2, 100.0) ** 2
    motion = _balance(layout, noise, y, 1.0)
    scatter = _Scatter(layout, noise, motion, np.ones(len(layout.firsts)))
    drift, converged = scatter.solve(y, np.zeros(layout.size), progress)
    for done in range(1, _ROUNDS):
        own = layout.less(y, drift)
        scatter.give_back(own, 1.0, 1.0, out=own)
        motion, scales, scatter = scatter.motion, scatter.scales, scatter.refitted(own)
        del own
        drift, converged = scatter.solve(y, drift, part(progress, done / (_ROUNDS + 1), 1.0))
        if np.log(scatter.scales / scales).std() < 0.1 and abs(scatter.motion - motion) < 0.1:
            break
    factors, chance = scatter.rehearse(np.random.default_rng(seed), part(progress, 0.8, 1.0))
    # Still beads have no D to shrink, and are best left with the least scatter.
    moving = scatter.motion / (scatter.motion + _STILL * (1 - scatter.motion))
    given_back = np.zeros(len(y))
    scatter.give_back(layout.less(y, drift), factors[0], factors[1] * moving, out=given_back)
    walk, jitter = scatter.errors()
    variances = _from_zero(walk) + np.append(0.0, jitter[1:] + jitter[0])
    wandering = max(layout.roughness(drift) - chance * (1 + 4 / layout.size**0.5), 0.0)
    usual = np.average(scatter.scales, weights=layout.lengths) * (2 - scatter.motion)
    return AxisDrift(
        drift, variances, given_back, wandering * layout.between_knots() / usual, converged
    )


def _from_zero(moves: Array) -> Array:
    return np.append(0.0, np.cumsum(moves))


def _shortfall(shares: Array) -> Array:
    return 1 / np.sqrt(1 - np.minimum(shares, _LARGEST_SHARE)) - 1


def _positive(weights: Array) -> Array:
    return np.maximum(weights, 1e-9 * weights.max())


def _factorise(gaps: Array, noise: Array, firsts: Array, motion: float) -> tuple[Array, Array]:
    """``L D Lᵀ`` of the steps' covariance, with a 1 on its own for each first event."""
    beside = (motion - 1) * noise[:-1]
    diagonal = motion * gaps
    diagonal[1:] -= beside
    diagonal[:-1] -= beside
    diagonal[-1] += (1 - motion) * noise[-1]
    diagonal[firsts] = 1.0
    beside[firsts[firsts < len(beside)]] = beside[firsts[1:] - 1] = 0.0
    return dpttrf(diagonal, beside, overwrite_d=True, overwrite_e=True)[:2]


def _balance(layout: Layout, noise: Array, positions: Array, scales: Array | float) -> float:
    """The likeliest share of motion, as against noise, in the first steps times their `scales`."""
    head, firsts = slice(_ROWS_FOR_BALANCE), layout.firsts[layout.firsts < _ROWS_FOR_BALANCE]
    steps = np.diff(positions[head], prepend=0.0) * scales
    steps[firsts] = 0.0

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
