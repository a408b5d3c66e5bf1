"""One long track on all cores.

A filter forgets its start. So the track is cut into stretches, and each begins some photons early,
from where those put the molecule. At the seam its cloud must equal the one in which the stretch
before it ended. If it does not, the stretch is run again from that one.

The cuts do not depend on the number of threads, and so neither do the results.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.filters.grid.course import Course
from photontrack.filters.grid.forward import Place, Record
from photontrack.filters.grid.layout import Cloud
from photontrack.filters.grid.space import Space, give_back, grids, space_like
from photontrack.filters.grid.start import normal_cloud
from photontrack.filters.grid.state import Setting, Snapshot, blank_record
from photontrack.filters.sharing import share_out

#: Filters on from a place, to the end of a setting or to an impossible event.
Advance = Callable[[Setting, Space, Place, Record], Place]

_LEAD = 10.0  # times to forget
_SHORTEST = 6  # leads
_FEWEST = 600  # stops in a stretch
_OWN_PHOTONS, _MOST_PHOTONS = 12, 600  # that place the molecule where a lead begins
# What a cloud's mean and standard deviation may be off by, in the latter. The log-likelihood is
# then off by about as much.
_SEAM = 2e-3


class Cuts(NamedTuple):
    """The stops at the ends of the stretches, their `lead`, and the events for each own photon."""

    edges: list[int]
    lead: int
    dilution: float


def cuts_of(course: Course, background_rate: float) -> Cuts | None:
    """None if the track is short beside the filter's memory."""
    stops = len(course.gaps)
    if stops < 2 * _FEWEST:
        return None
    rate = float(course.rates[:, 0].mean())
    dilution, glare = 1.0, 0.0
    if background_rate:
        rate = max(rate, 1e-100)
        dilution, glare = 1 + background_rate / rate, course.backgrounds[:, 0].mean() / rate
    # One photon's variance, and what diffusion adds to the molecule's before the next.
    noise = course.scatter * (1 + 25 * course.width**2 * glare)
    step = 2 * course.motion[:, 0, 0].min() * float(course.gaps.mean()) * dilution
    lead = _LEAD * dilution * (1 + math.sqrt(noise / max(step, 1e-100)))
    shortest, count = max(_SHORTEST * lead, _FEWEST), 1
    # A power of 2, to fill the usual numbers of cores; and few, as each has its lead.
    while 2 * count * count * shortest <= stops:
        count *= 2
    if count == 1:
        return None
    # The first stretch needs no lead, but a vague start costs as much.
    edges = [stops * n // count for n in range(count + 1)]
    return Cuts(edges, 16 * math.ceil(lead / 16), dilution)


def in_stretches(
    advance: Advance, cuts: Cuts, setting: Setting, space: Space, place: Place, record: Record
) -> Place:
    """What `advance` gives, as far as the `record`, the stop and the cropped mass go."""
    edges, layers = cuts.edges, record.terms.shape[1]
    heads: dict[int, Array] = {}
    ends: dict[int, Snapshot] = {}

    def run(n: int, own: Space, start: Place) -> None:
        rows = Record(*(column[edges[n] : edges[n + 1]] for column in record))
        start = start._replace(stop=0, cropped=0.0)
        ends[n] = Snapshot.of(own, advance(setting.between(*edges[n : n + 2]), own, start, rows))

    def work(n: int) -> None:
        if n == 0:
            return run(0, space, place)
        own, lead = space_like(space), setting.between(edges[n] - cuts.lead, edges[n])
        cloud = _likely_cloud(setting, edges[n] - cuts.lead, cuts.dilution, layers)
        grids(own.cloud, *cloud.layers.shape)[:] = cloud.layers
        start = advance(lead, own, Place(cloud.x, cloud.y), blank_record(cuts.lead, layers - 1))
        if start.stop == cuts.lead:
            heads[n] = _outline(grids(own.cloud, 1, start.x.size, start.y.size), start)
            run(n, own, start)
        give_back(own)

    share_out(work, range(len(edges) - 1), long=True)
    cropped = 0.0
    for n in range(len(edges) - 1):
        if n and not _closes(ends[n - 1], heads.get(n)):
            record.terms[edges[n] : edges[n + 1]] = 0.0
            run(n, space, ends[n - 1].restore(space))
        end = ends[n].place
        stop, cropped = edges[n] + end.stop, cropped + end.cropped
        if stop < edges[n + 1]:
            for column in record.terms, record.doubts, record.negative:
                column[stop + 1 :] = 0.0
            break
    return end._replace(stop=stop, cropped=cropped)


def _likely_cloud(setting: Setting, stop: int, dilution: float, layers: int) -> Cloud:
    """Around the densest cluster of the photons near a stop."""
    course = setting.course
    half = min(round(_OWN_PHOTONS * dilution), _MOST_PHOTONS) // 2
    points = course.photons[stop - half : stop + half] @ np.array([1, 1j])
    motion = 2 * course.motion[:, 0, 0].max() * course.gaps[stop - half : stop].sum()
    variance = course.scatter + motion
    near = np.abs(points[:, None] - points) < 2.5 * math.sqrt(variance)
    centre = points[near[near.sum(axis=1).argmax()]].mean()
    sds = [math.sqrt((variance + motion) / 8)] * 2
    x, y, mass = normal_cloud([centre.real, centre.imag], sds, course.band, 5.0)
    cloud = np.zeros((layers, *mass.shape))
    cloud[0] = mass
    return Cloud(cloud, x, y)


def _outline(mass: Array, place: Place) -> Array:
    """A cloud's mean and standard deviation along each axis. The latter shows a far peak."""
    mass, found = mass.reshape(place.x.size, place.y.size).astype(float), []
    for axis, sums in (place.x, mass.sum(axis=1)), (place.y, mass.sum(axis=0)):
        nodes = np.arange(axis.size)
        mean = sums @ nodes / sums.sum()
        sd = math.sqrt(abs(sums @ (nodes - mean) ** 2))
        found.append((axis.first + axis.spacing * mean, axis.spacing * sd))
    return np.array(found)


def _closes(before: Snapshot, head: Array | None) -> bool:
    if head is None:
        return False
    end = _outline(before.masses[0, 0], before.place)
    return bool((np.abs(head - end) < _SEAM * end[:, 1:]).all())
