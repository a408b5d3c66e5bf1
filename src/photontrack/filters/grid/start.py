"""The cloud at the start of a track.

An unknown start could be anywhere, which no grid can hold. But the likelihood is an integral over
it, and the first few photons show which part of the plane that integral comes from. So the flat
prior is laid over that part alone, with soft edges. The sum of the terms is as it should be, and
only its split between the first few of them feels the look ahead.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from photontrack._types import Array
from photontrack.filters.grid.course import Course
from photontrack.filters.grid.layout import Accuracy, Cloud
from photontrack.filters.grid.space import GRAIN, MOST_NODES
from photontrack.filters.tables import Axis
from photontrack.model import Model
from photontrack.model.motions.diffusion import axis_steps

_OWN_PHOTONS = 24  # of the molecule's, that are looked at
_MOST_PHOTONS, _MOST_PLACES = 4000, 400
_UNLIKELY = 18.0  # nats below the likeliest start
_MARGIN = 10.0  # widths of the PSF


class Prior(NamedTuple):
    """The prior's mass on the first grid, as a log, and whether that is all of it that matters."""

    log_mass: float = 0.0
    whole: bool = True


def _least_variance(course: Course) -> float:
    """What a grid takes for a point. It changes the log-likelihood by about 1e-4 at most."""
    return 1e-4 * course.width**2 / max(len(course.gaps), 1)


def is_pointlike(course: Course, model: Model) -> bool:
    """Whether the cloud stays far narrower than the photons resolve, which magnifies its errors."""
    motion, least = model.motion.plain_axes, 1e4 * _least_variance(course)
    assert motion is not None
    spread = motion.P0 + motion.D * (2 * float(course.gaps.sum()))
    return motion.known_start and min(spread.tolist()) < least


def known_start(course: Course, model: Model, free: Sequence[str], accuracy: Accuracy) -> Cloud:
    """``N(x0, P0)``."""
    motion, reach = model.motion.plain_axes, math.sqrt(-2 * math.log(accuracy.tail)) + 2
    assert motion is not None
    means = motion.x0.tolist()
    sds = [math.sqrt(variance + _least_variance(course)) for variance in motion.P0.tolist()]
    x, y, mass = normal_cloud(means, sds, course.band, reach)
    layers = np.zeros((1 + len(free), *mass.shape))
    layers[0] = mass
    for layer, name in enumerate(free, 1):
        field, i = model.locate(name)
        if field == "x0" and i is not None:
            _, spacing, size = (x, y)[i]
            slopes = spacing * (np.arange(size) - (size - 1) / 2) / sds[i] ** 2
            layers[layer] = mass * (slopes if i else slopes[:, None])
    return Cloud(layers, x, y)


def normal_cloud(
    means: Sequence[float], sds: Sequence[float], band: float, reach: float
) -> tuple[Axis, Axis, Array]:
    """The axes and the masses of a normal distribution, out to so many standard deviations."""
    axes, masses = [], []
    for mean, sd in zip(means, sds, strict=True):
        spacing = math.pi / (reach / sd + band)
        size = min(GRAIN * math.ceil(2 * reach * sd / spacing / GRAIN), MOST_NODES)
        spacing, half = max(spacing, 2 * reach * sd / size), (size - 1) / 2
        axes.append(Axis(float(mean - spacing * half), float(spacing), size))
        masses.append(_bell(size, spacing / sd))
    return axes[0], axes[1], masses[0][:, None] * masses[1]


@lru_cache(16)
def _bell(size: int, step: float) -> Array:
    """The standard normal's mass at nodes a `step` apart. Each pass of a fit asks for the same."""
    return np.exp(-0.5 * (step * (np.arange(size) - (size - 1) / 2)) ** 2) * step / math.tau**0.5


def unknown_start(course: Course, model: Model, detail: float) -> tuple[Cloud, Prior]:
    """The prior around the first photons, normalised.

    In a field it is even over the field, whose edge is blurred over a PSF's `detail`.
    """
    softness = 1.3 * detail
    places, margin = _likely_places(course, model)
    field = model.detector.corners + np.array([[-1], [1]]) * 5 * softness
    spacing, soft = math.pi / (1.5 * course.band), 4 / course.band
    room = (MOST_NODES - 4) * spacing - 8 * soft
    axes, masses, whole = [], [], True
    for i in range(2):
        low, high = field[:, i]
        if len(places):
            low, high = max(places[:, i].min(), low), min(places[:, i].max(), high)
            extra = min(margin[i], max(room - (high - low), 0.0) / 2)
            low, high = low - extra, high + extra
        if high - low > room * (1 + 1e-9):
            middle = places[0, i] if len(places) else (low + high) / 2
            low, high, whole = middle - room / 2, middle + room / 2, False
        first, last = max(low - 4 * soft, field[0, i]), min(high + 4 * soft, field[1, i])
        step = spacing
        if (
            low - 4 * soft < field[0, i] + 8 * softness
            or high + 4 * soft > field[1, i] - 8 * softness
        ):
            # A free sigma may have outgrown the `detail`, and the edge must still be resolved.
            step = min(spacing, max(softness, (last - first) / (MOST_NODES - 1)))
        size = GRAIN * max(math.ceil((last - first) / step / GRAIN), 2)
        x = first + step * np.arange(size)
        mass = np.full(size, step)
        if len(places):
            mass *= ndtr((x - low) / soft) - ndtr((x - high) / soft)
        if model.detector.field:
            left, right = model.detector.corners[:, i]
            mass *= (ndtr((x - left) / softness) - ndtr((x - right) / softness)) / (right - left)
        axes.append(Axis(float(first), float(step), size))
        masses.append(mass)
    layers = np.zeros((len(course.slopes), axes[0].size, axes[1].size))
    total = max(masses[0].sum() * masses[1].sum(), 1e-300)
    layers[0] = np.outer(masses[0], masses[1]) / total
    return Cloud(layers, *axes), Prior(math.log(total), whole)


def _likely_places(course: Course, model: Model) -> tuple[Array, Array]:
    """Likely starts, the best first, and a margin around them. None, if any place will do."""
    rate, background = course.rates[0, 0] if len(course.rates) else 1.0, model.detector.background
    wanted = _OWN_PHOTONS * (1 + model.detector.background_rate / max(rate, 1e-9))
    count = int(min(wanted, _MOST_PHOTONS, len(course.photons)))
    motion = model.motion.plain_axes
    assert motion is not None
    if not count:
        return np.empty((0, 2)), np.zeros(2)
    with np.errstate(all="ignore"):
        phi, a, Q = axis_steps(motion, np.cumsum(course.gaps[:count]))
        # Where each photon puts the start, and how vaguely.
        places = (course.photons[:count] - a) / phi
        variances = (Q + course.scatter) / phi**2
    useful = np.flatnonzero(np.isfinite(places + variances).all(axis=1) & (phi > 0.1).all(axis=1))
    if not len(useful):
        return np.empty((0, 2)), np.zeros(2)
    places, variances = places[useful], variances[useful]
    tried = places[: max(len(places) // 2, 3)][:_MOST_PLACES]
    logs = _promise(tried, places, variances, rate, background)
    if background and logs.max() < len(places) * math.log(background) + _UNLIKELY:
        return np.empty((0, 2)), np.zeros(2)
    order = np.argsort(-logs)
    third = min(int(3 * wanted / _OWN_PHOTONS), len(places)) - 1
    margin = _MARGIN * course.width + 6 * np.sqrt(variances[third])
    likely = order[logs[order] > logs.max() - _UNLIKELY]
    return tried[likely], 3 * margin if count < 4 else margin


def _promise(tried: Array, places: Array, variances: Array, rate: float, floor: float) -> Array:
    """A rough log-likelihood of each start, with photons that are independent and heavy-tailed."""
    across, along = ((tried[:, i, None] - places[:, i]) ** 2 / variances[:, i] for i in range(2))
    spread = 1 + (across + along) / 2
    scale = 4 * math.pi * np.sqrt(variances[:, 0] * variances[:, 1] * spread) * spread
    with np.errstate(divide="ignore"):
        return np.log(rate / scale + floor).sum(axis=1)
