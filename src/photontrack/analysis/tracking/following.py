"""Rough paths of the molecules in a photon list.

A *seed* is a burst: some photons that reach one small cell far sooner than the light expected
there allows. That needs no frame time, so it serves bright and dim molecules alike. From the
brightest seed a molecule is followed both ways in time, a fixed number of photons a step, until
its light ends. Its PSF then joins the expected light, so that its rings seed nothing, and the
next seed is taken.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv

from photontrack._types import Array, Progress
from photontrack.data import Events
from photontrack.model import Model

#: The radius of a molecule's core, in widths of its PSF.
CORE = 3.0

# Bursts of few photons find fast molecules; those of many find faint ones.
_BURSTS = (10, 40)
# The chance that background alone makes a seed anywhere in the recording.
_FALSE_ALARM = 1e-3
# A molecule has ended when a step takes this many times its usual time.
_PATIENCE = 5.0


@dataclass(frozen=True)
class Trail:
    """A rough path, as x + iy at ascending times, with the span in which the molecule shone."""

    t: Array
    places: Array
    start: float
    stop: float

    def at(self, t: Array) -> Array:
        """The place at each time."""
        return np.interp(t, self.t, self.places)

    def rows(self, t: Array) -> slice:
        """Which of these ascending times lie in its span."""
        return slice(np.searchsorted(t, self.start), np.searchsorted(t, self.stop, side="right"))


def find_trails(events: Events, model: Model, progress: Progress) -> list[Trail]:
    """The trails in a recording without tracks, in order of appearance."""
    scene, trails = _Scene(events, model), list[Trail]()
    for size in _BURSTS:
        members, span = scene.bursts(size)
        limit = gammaincinv(size - 1, _FALSE_ALARM / max(len(span), 1))
        while True:
            middle = members[:, 1]
            open_ = ~scene.tried[members].any(axis=1)
            keep = open_ & (span * scene.light[middle] * scene.radius**2 < limit)
            members, span = members[keep], span[keep]
            if not len(span):
                break
            progress(scene.tried.mean(), f"Following molecules ({len(trails)} found)")
            seed = np.argmin(span)
            trail = scene.follow(members[seed], span[seed], steps_of=int(1.6 * size))
            scene.tried[members[seed]] = True
            if scene.claim(trail, least=3 * size):
                trails.append(trail)
    return _joined(trails, reach=2.5 * scene.radius)


def _joined(trails: list[Trail], reach: float) -> list[Trail]:
    """Mend trails that broke where their molecule leapt."""
    joined: list[Trail] = []
    for later in sorted(trails, key=lambda trail: trail.start):
        pace = (later.stop - later.start) / len(later.t)
        for i, earlier in enumerate(joined):
            gap, leap = later.t[0] - earlier.t[-1], abs(later.places[0] - earlier.places[-1])
            if 0 < gap < _PATIENCE * pace and leap < reach:
                t, places = np.r_[earlier.t, later.t], np.r_[earlier.places, later.places]
                joined[i] = Trail(t, places, earlier.start, later.stop)
                break
        else:
            joined.append(later)
    return joined


class _Scene:
    """The photons, the light expected at each from what is known so far, and which are taken."""

    def __init__(self, events: Events, model: Model) -> None:
        self.t, self.places = events.t, events.positions[:, 0] + 1j * events.positions[:, 1]
        self.span = events.start, float(events.stops[0])
        pixel = model.detector.pixel_size or 0.0
        self.radius = CORE * float(np.hypot(model.psf.width, pixel / np.sqrt(12)))
        gaps = np.diff(self.t)
        self.tick = gaps[gaps > 0].min()
        self.light = np.full(len(events), model.detector.background or _background(events, model))
        self.tried, self.claimed = np.zeros((2, len(events)), bool)
        # The most light per photon that falls at each distance, allowing for a rough path.
        self.distances = self.radius * np.geomspace(1e-2, 300, 3000)
        density = model.psf.density(np.maximum(self.distances - self.radius / 2, 0.0), 0.0)
        self.envelope = np.maximum.accumulate(density[::-1])[::-1]

    def bursts(self, size: int) -> tuple[Array, Array]:
        """Runs of `size` photons in one cell: their first, middle and last, and the time taken."""
        found = []
        for shift in (0.0, 0.5 + 0.5j):
            cells = self.places / self.radius + shift
            column, row = np.floor(cells.real), np.floor(cells.imag)
            order = np.lexsort((row, column))
            count = max(len(order) - size + 1, 0)
            runs = np.column_stack([order[i : i + count] for i in (0, size // 2, size - 1)])
            first, last = runs[:, 0], runs[:, 2]
            found.append(runs[(column[first] == column[last]) & (row[first] == row[last])])
        members = np.concatenate(found)
        return members, self.t[members[:, 2]] - self.t[members[:, 0]] + self.tick

    def follow(self, burst: Array, span: float, steps_of: int) -> Trail:
        place, time = self.places[burst].mean(), float(self.t[burst[1]])
        # The best of many bursts is quicker than the molecule's usual pace.
        *before, start = self._walk(place, time, 2 * span, steps_of, -1)
        *after, stop = self._walk(place, time, 2 * span, steps_of, 1)
        t, places = zip(*(before[::-1] + after or [(time, place)]), strict=True)
        return Trail(np.array(t), np.array(places), start, stop)

    def _walk(self, place: complex, time: float, pace: float, size: int, way: int) -> list:
        """Steps as (time, place), and last the time at which the light ends."""
        steps: list = []
        while True:
            ends = np.searchsorted(self.t, sorted([time, time + way * _PATIENCE * pace]), "right")
            rows = np.arange(*ends)[::way]
            rows = rows[~self.claimed[rows] & (self.t[rows] != time)]
            place = self._centre(place, rows[np.abs(self.t[rows] - time) <= pace])
            near = rows[np.abs(self.places[rows] - place) < self.radius]
            waits = way * (self.t[near[:size]] - time)
            own = size / pace
            other = np.pi * self.radius**2 * self.light[near[:size]].mean() if len(near) else 0.0
            if len(near) < size or (steps and size / waits[-1] < np.sqrt(own * other)):
                return [*steps, self._end(time, waits, own, other, way)]
            steps.append((time + way * waits[-1] / 2, place))
            pace += (waits[-1] - pace) / min(len(steps), 5)
            time = float(self.t[near[size - 1]])

    def _centre(self, place: complex, rows: Array) -> complex:
        """Climb to the brightest spot nearby: widely at first, in case the molecule has leapt."""
        places = self.places[rows]
        for reach in (1.0, 0.7, 0.5, 0.5):
            weights = np.exp(-0.5 * (np.abs(places - place) / (reach * self.radius)) ** 2)
            place = (weights @ places + 0.1 * place) / (weights.sum() + 0.1)
        return place

    def _end(self, time: float, waits: Array, own: float, other: float, way: int) -> float:
        """The likeliest end of the light, or the recording's if that comes about as soon."""
        evidence = np.log(max(own / max(other, 1e-3 * own), 1.0)) * np.arange(len(waits) + 1)
        waits = np.concatenate([[0.0], waits])
        end = time + way * waits[np.argmax(evidence - max(own - other, 0.0) * waits)]
        edge = self.span[way > 0]
        return edge if own * abs(edge - end) < 10 else float(end)

    def claim(self, trail: Trail, least: int) -> bool:
        """Take a trail's photons if they stand out from their surroundings."""
        rows = trail.rows(self.t)
        distance = np.abs(self.places[rows] - trail.at(self.t[rows]))
        free, core = ~self.claimed[rows], distance < self.radius
        self.tried[rows] |= core
        count, time = np.count_nonzero(core & free), trail.stop - trail.start + self.tick
        # The ring from 1 to 2 radii has three times the core's area.
        around = np.count_nonzero(free & ~core & (distance < 2 * self.radius)) / 3
        if count < max(least, 1.5 * around) or gammainc(count, around + 1) > 1e-9:
            return False
        self.claimed[rows] |= core
        self.light[rows] += 1.3 * count / time * np.interp(distance, self.distances, self.envelope)
        return True


def _background(events: Events, model: Model) -> float:
    """Photons per s and µm² in the darker parts of the field."""
    corners = model.detector.corners
    if model.detector.field is None:
        corners = np.quantile(events.positions[:, :2], [0.005, 0.995], axis=0)
        corners += [[-model.psf.width], [model.psf.width]]
    cells = int(np.clip(np.sqrt(len(events) / 200), 6, 32))
    counts = np.histogramdd(events.positions[:, :2], bins=cells, range=corners.T.tolist())[0]
    volume = np.prod(np.diff(corners, axis=0)) / cells**2 * (events.stops[0] - events.start)
    return float((np.quantile(counts, 0.3) + 1) / volume)
