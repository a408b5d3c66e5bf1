"""Likelihoods, scores and information, from stretches of tracks that fill the lanes.

A filter forgets its start. So a long track is cut into stretches, and each begins, from an unknown
start, some events before those that it counts. At the seam its state must equal the one in which
the stretch before it ended. If it does not, the track is run again with more overlap, or whole.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.kalman.axes_batches import COUNTED_, END_, FIRST_, JOB_, SEAM_, join, run
from photontrack.filters.kalman.axes_kernels import BLUR_, D_, F_, SIGMA_, Tracks
from photontrack.filters.kalman.axes_lanes import LANES, STEPS, empty_lanes
from photontrack.filters.sharing import share_out

# The overlaps to try, in times to forget.
_OVERLAPS = (36.0, 300.0, np.inf)
# A track with fewer events is not worth cutting.
_SHORT = 400
# A stretch that is longer, and leaves most lanes idle, is run sooner event by event.
_LONG = 4096
_BLOCK = 4096
# Events times passes that one thread takes at a time: with fewer, threads cost more than they save.
_PART = 250_000


def sum_up(
    data: Tracks, tracks: Array, table: Array, masks: Array, attempt: int = 0
) -> Array | None:
    """For each job, a square with the log-likelihood in its corner, the score in the rest of its
    first row, and the information below. `masks` are those of `axis_masks`.

    None if the lanes would gain nothing. The result does not depend on the number of threads.
    """
    size = len(masks) + 1
    plan = _cut(data, tracks, table, _OVERLAPS[attempt], _PART // size)
    if plan is None:
        return None
    stretches, seam_count, parts = plan
    sums = np.zeros((len(stretches), size, size))
    seams = np.empty((seam_count, 2, table.shape[2], size, 3))

    def work(part: Array) -> None:
        lanes = empty_lanes(table.shape[2], len(masks))
        run(data, tracks, table, masks, stretches, part, lanes, sums, seams)

    share_out(work, parts)
    if not seam_count:
        return sums
    totals, loose = np.zeros((len(tracks), size, size)), np.zeros(len(tracks), bool)
    if join(stretches, sums, seams, totals, loose):
        again = sum_up(data, tracks[loose], table[loose], masks, attempt + 1)
        if again is None:
            return None
        totals[loose] = again
    return totals


class _Plan(NamedTuple):
    """The stretches, how many have seams, and those of each part of the work, by length."""

    stretches: Array
    seams: int
    parts: list[Array]


def _cut(data: Tracks, tracks: Array, table: Array, overlap: float, part: int) -> _Plan | None:
    """None if a track that cannot be cut is much of the work."""
    cuts = np.empty((len(tracks), 4), np.int64)
    if not (count := _choose_cuts(data, tracks, table, overlap, part, cuts)):
        return None
    return (_plan if len(tracks) > LANES else _recent_plan)(cuts.tobytes(), count)


@bare
def _choose_cuts(
    data: Tracks, tracks: Array, table: Array, overlap: float, part: int, cuts: Array
) -> int:
    """Fill in each job's first row, end, stretches and overlap. Return the parts, or 0."""
    total, count = 0, 1
    for job in range(len(tracks)):
        end = data.offsets[tracks[job] + 1]
        first = min(data.offsets[tracks[job]] + (not data.known_start), end)
        cuts[job, 0], cuts[job, 1], cuts[job, 2], cuts[job, 3] = first, end, 0, 0
        total += end - first
    # A power of 2, to fill the usual numbers of cores; and few, as each part has its overlaps.
    while 2 * count * part <= total and (count == 1 or 32768 * count * count <= total):
        count *= 2
    longest = total // (LANES * count) + 1
    for job in range(len(tracks)):
        length = cuts[job, 1] - cuts[job, 0]
        if length > max(longest, _SHORT):
            lead = overlap * _memory(data, cuts[job, 0], length, table[job]) + STEPS
            if lead < length / 4:
                cuts[job, 3] = STEPS * int(lead / STEPS)
                cuts[job, 2] = min(-(-length // longest), max(length // cuts[job, 3], LANES))
            elif length > _LONG and 3 * length > total:
                return 0
    return count


@bare
def _memory(data: Tracks, first: int, length: int, constants: Array) -> float:
    """About how many events it takes the filter to forget."""
    t, given, apart = data.t, data.variances, length // 8 - 1
    # The third shortest of eight spans of a few events: a dark time would make the gaps seem long.
    least = second = third = slowest = math.inf
    for row in range(first, first + 8 * apart, apart):
        span = t[row + 32] - t[row]
        third, second = min(third, max(second, span)), min(second, max(least, span))
        least = min(least, span)
    gap = third / 32
    for axis in range(constants.shape[1]):
        D, R = constants[D_, axis], 0.0 if len(given) else constants[SIGMA_, axis] ** 2.0
        for row in range(first, first + 8 * apart if len(given) else 0, apart):
            R += given[row, min(axis, given.shape[1] - 1)] / 8
        ratio = D * gap / max(R + D * constants[BLUR_, axis], 1e-300)
        pull = math.cosh(min(abs(constants[F_, axis]) * gap, 9.0))
        slowest = min(slowest, math.acosh(max(pull + ratio, 1.0)))
    return 1.0 / max(slowest, 1e-300)


def _plan(chosen: bytes, count: int) -> _Plan:
    """The `chosen` cuts, in `count` parts."""
    cuts = np.frombuffer(chosen, np.int64).reshape(-1, 4)
    stretches = np.full((len(cuts), 5), -1, np.int64)
    stretches[:, JOB_], stretches[:, END_] = np.arange(len(stretches)), cuts[:, 1]
    stretches[:, FIRST_] = stretches[:, COUNTED_] = cuts[:, 0]
    pieces, done, seams = [], 0, 0
    for job in cuts[:, 2].nonzero()[0].tolist():
        first, end, number, lead = cuts[job].tolist()
        edges = first + np.arange(number + 1) * (end - first) // number
        rows = np.empty((number, 5), np.int64)
        rows[:, JOB_], rows[:, SEAM_] = job, np.arange(seams, seams + number)
        rows[:, FIRST_] = np.maximum(edges[:-1] - lead, first)
        rows[:, COUNTED_], rows[:, END_] = edges[:-1], edges[1:]
        pieces += [stretches[done:job], rows]
        done, seams = job + 1, seams + number
    if pieces:
        stretches = np.concatenate([*pieces, stretches[done:]])
    lengths, places = stretches[:, END_] - stretches[:, COUNTED_], np.arange(len(stretches))
    # Sorted within blocks only, so that the events of a batch stay close in memory.
    order = (lengths + places // _BLOCK * lengths.sum()).argsort(kind="stable")
    # Parts hold whole batches, and take turns at them, which evens out their work.
    count = max(min(count, math.ceil(len(order) / LANES)), 1)
    turns = places // LANES % count
    return _Plan(stretches, seams, [order[turns == n] for n in range(count)])


# For one long track, planning takes half as long as filtering, and seldom changes in a fit.
_recent_plan = lru_cache(16)(_plan)
