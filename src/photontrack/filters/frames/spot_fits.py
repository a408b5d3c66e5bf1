"""Fit the spots of a frame by maximum likelihood.

A pixel expects ``photons · share + floor + read variance``. Fisher scoring finds x, y, the photons
and the floor, and the inverse of its matrix is the Cramér–Rao bound. Spots whose windows overlap
are fitted in turns, each with the others' light held fixed, which converges to their joint fit.
"""

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.filters.frames.spot import FINE, SECOND_ORDER

#: The columns of `fit_spots`.
X, Y, PHOTONS, FLOOR, VARIANCE_X, VARIANCE_Y, LOG_LIKELIHOOD, MISFIT, SATURATED, GOOD = range(10)

_TURNS, _STEPS = 4, 20
_LEAST_MEAN = 0.02


@kernel
def fit_spots(
    image: Array, variance: Array, starts: Array, table: Array, radius: int, leeway: int
) -> Array:
    """A row for each row of `detection.peaks`. Pixels that are NaN are saturated, and left out."""
    count = len(starts)
    fits, crowded = np.zeros((count, GOOD + 1)), np.zeros(count, np.bool_)
    light, work = np.zeros_like(image), np.empty((8, (2 * radius + 1) ** 2))
    for k in range(count):
        for column in (X, Y, PHOTONS):
            fits[k, column] = starts[k, column]
        fits[k, GOOD] = 1
        for other in range(k + 1, count):
            if starts[other, Y] - starts[k, Y] > 2 * radius:
                break
            if abs(starts[other, X] - starts[k, X]) <= 2 * radius:
                crowded[k] = crowded[other] = True
        if crowded[k]:
            _paint(light, table, starts[k], radius, fits[k], 1.0)
    for turn in range(_TURNS):
        for k in range(count):
            if fits[k, GOOD] and crowded[k]:
                _paint(light, table, starts[k], radius, fits[k], -1.0)
            if fits[k, GOOD] and (crowded[k] or turn == 0):
                _fit(image, variance, light, table, starts[k], radius, leeway, fits[k], work)
            if fits[k, GOOD] and crowded[k]:
                _paint(light, table, starts[k], radius, fits[k], 1.0)
    return fits


@kernel
def _corner(table: Array, offset: float) -> tuple[int, float]:
    """Where a pixel at this offset from the molecule lies in the table."""
    place = offset * FINE + len(table) // 2
    return int(place), place - int(place)


@kernel
def _between(table: Array, j: int, i: int, layer: int, v: float, u: float) -> float:
    above = table[j, i, layer] + u * (table[j, i + 1, layer] - table[j, i, layer])
    below = table[j + 1, i, layer] + u * (table[j + 1, i + 1, layer] - table[j + 1, i, layer])
    return above + v * (below - above)


@kernel
def _window(image: Array, start: Array, radius: int) -> tuple[int, int, int, int]:
    x, y = int(start[X]), int(start[Y])
    right, bottom = min(x + radius + 1, image.shape[1]), min(y + radius + 1, image.shape[0])
    return max(x - radius, 0), right, max(y - radius, 0), bottom


@kernel
def _paint(light: Array, table: Array, start: Array, radius: int, fit: Array, sign: float) -> None:
    left, right, top, bottom = _window(light, start, radius)
    (i, u), (j, v) = _corner(table, left - fit[X]), _corner(table, top - fit[Y])
    for y in range(bottom - top):
        for x in range(right - left):
            share = _between(table, j + FINE * y, i + FINE * x, 0, v, u)
            light[top + y, left + x] += sign * fit[PHOTONS] * share


@kernel
def _fit(
    image: Array,
    variance: Array,
    light: Array,
    table: Array,
    start: Array,
    radius: int,
    leeway: int,
    fit: Array,
    work: Array,
) -> None:
    left, right, top, bottom = _window(image, start, radius)
    count, used, quietest, total = 0, 0.0, np.inf, 0.0
    reading, known, use, mean, weight = work[3], work[4], work[5], work[6], work[7]
    for y in range(top, bottom):
        for x in range(left, right):
            full = np.isnan(image[y, x])
            use[count], known[count] = not full, variance[y, x] + light[y, x]
            reading[count] = known[count] if full else image[y, x] + variance[y, x]
            used, quietest = used + use[count], min(quietest, variance[y, x])
            total += reading[count] - known[count]
            count += 1
    if fit[VARIANCE_X] == 0:
        fit[FLOOR] = max((total - fit[PHOTONS]) / count, 0.3 * total / count, _LEAST_MEAN)
    fit[GOOD], fit[SATURATED] = 0, count - used

    system, sign = np.empty((4, 5)), np.sign(start[PHOTONS])
    for attempt in range(_STEPS):
        (i, u), (j, v) = _corner(table, left - fit[X]), _corner(table, top - fit[Y])
        at = 0
        for y in range(bottom - top):
            for x in range(right - left):
                row, column = j + FINE * y, i + FINE * x
                work[X, at] = fit[PHOTONS] * _between(table, row, column, 1, v, u)
                work[Y, at] = fit[PHOTONS] * _between(table, row, column, 2, v, u)
                work[PHOTONS, at] = _between(table, row, column, 0, v, u)
                at += 1
        for at in range(count):
            mean[at] = max(fit[PHOTONS] * work[PHOTONS, at] + fit[FLOOR] + known[at], _LEAST_MEAN)
            weight[at] = use[at] / mean[at]
        if not _solve(work, count, system):
            return
        size = system[X, 4] ** 2 / system[X, X] + system[Y, 4] ** 2 / system[Y, Y]
        done = size < 1e-3 and abs(system[PHOTONS, 4]) < 0.02 * abs(fit[PHOTONS])
        # Late steps are halved, as scoring can circle where the spot does not match the PSF.
        length = (1.0 if attempt < 6 else 0.5) / max(
            1.0, 2 * max(abs(system[X, 4]), abs(system[Y, 4])) / leeway
        )
        for axis in (X, Y):
            moved = fit[axis] + length * system[axis, 4] - start[axis]
            fit[axis] = start[axis] + min(max(moved, -leeway), leeway)
        photons = fit[PHOTONS] + length * system[PHOTONS, 4]
        fit[PHOTONS] = sign * max(sign * photons, 0.3 * abs(fit[PHOTONS]))
        lowest = max(0.3 * (fit[FLOOR] + quietest), _LEAST_MEAN) - quietest
        fit[FLOOR] = max(fit[FLOOR] + length * system[FLOOR, 4], lowest)
        if done:
            break

    log_likelihood, misfit, energy, spike = 0.0, 0.0, 0.0, 0.0
    for at in range(count):
        log_likelihood += use[at] * (reading[at] * np.log(mean[at]) - mean[at])
        misfit += weight[at] * (reading[at] - mean[at]) ** 2
        own = fit[PHOTONS] * work[PHOTONS, at]
        energy += own * own / (fit[FLOOR] + known[at] + 1)
        seen = use[at] * max(sign * (reading[at] - mean[at] + own), 0.0)
        spike = max(spike, seen * seen / (fit[FLOOR] + known[at] + 1))
    excess = 1 + SECOND_ORDER / max(energy, SECOND_ORDER)
    fit[VARIANCE_X], fit[VARIANCE_Y] = excess * system[X, X], excess * system[Y, Y]
    fit[LOG_LIKELIHOOD], fit[MISFIT] = log_likelihood, misfit / max(used - 4, 1.0)
    # One hot pixel or cosmic ray outweighs the spot that is fitted to it.
    fit[GOOD] = (
        max(abs(fit[X] - start[X]), abs(fit[Y] - start[Y])) < leeway
        and fit[PHOTONS] ** 2 > 2 * system[PHOTONS, PHOTONS]
        and spike < 2.5 * energy
    )


@kernel
def _solve(work: Array, count: int, system: Array) -> bool:
    """Put the inverse of the Fisher matrix into `system`, and the step into its last column."""
    reading, mean, weight = work[3], work[6], work[7]
    for a in range(4):
        for b in range(a, 5):
            total = 0.0
            for at in range(count):
                first = work[a, at] if a < 3 else 1.0
                second = work[b, at] if b < 3 else 1.0 if b == 3 else reading[at] - mean[at]
                total += weight[at] * first * second
            system[a, b] = total
            if b < 4:
                system[b, a] = total
    for a in range(4):  # Gauss–Jordan, in place
        pivot = system[a, a]
        if not pivot > 0:
            return False
        system[a, a] = 1.0
        for b in range(5):
            system[a, b] /= pivot
        for other in range(4):
            if other != a:
                factor, system[other, a] = system[other, a], 0.0
                for b in range(5):
                    system[other, b] -= factor * system[a, b]
    return True
