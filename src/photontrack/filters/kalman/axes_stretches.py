"""Likelihoods, scores and information, from stretches of tracks that fill the lanes.

A filter forgets its start. So a long track is cut into stretches, and each begins, from an unknown
start, some events before those that it counts. At the seam its state must equal the one in which
the stretch before it ended. If it does not, the track is run again with more overlap, or whole.
"""

import math
import operator
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.filters.kalman.axes_batches import COUNTED_, END_, FIRST_, JOB_, SEAM_, join, run
from photontrack.filters.kalman.axes_kernels import BLUR_, D_, F_, SIGMA_, Tracks
from photontrack.filters.kalman.axes_lanes import LANES, STEPS, empty_lanes
from photontrack.filters.kalman.sharing import share_out

# The overlaps to try, in times to forget.
_OVERLAPS = (36.0, 300.0, np.inf)
# A track with fewer events is not worth cutting.
_SHORT = 400
# A stretch that is longer, and leaves most lanes idle, is run sooner event by event.
_LONG = 4096
_BLOCK = 4096
# Events times passes that one thread takes at a time: with fewer, threads cost more than they save.
_PART = 40_000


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
    join(stretches, sums, seams, totals, loose)
    if loose.any():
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
    firsts, ends = data.offsets[tracks], data.offsets[1:][tracks]
    if not data.known_start:
        firsts = np.minimum(firsts + 1, ends)
    lengths = ends - firsts
    total = int(lengths.sum())
    # A power of 2, to fill the usual numbers of cores; and few, as each part has its overlaps.
    count = 2 ** min(max(total // part, 1).bit_length() - 1, max(total.bit_length() // 2 - 7, 1))
    longest, cuts = total // (LANES * count) + 1, []
    for job in (lengths > max(longest, _SHORT)).nonzero()[0].tolist():
        length = int(lengths[job])
        lead = overlap * _memory(data, int(firsts[job]), length, table[job]) + STEPS
        if lead < length / 4:
            lead = STEPS * int(lead / STEPS)
            cuts.append((job, min(math.ceil(length / longest), max(length // lead, LANES)), lead))
        elif length > max(_LONG, total / 3):
            return None
    if len(tracks) > LANES:
        return _plan(firsts, ends, cuts, count)
    return _recent_plan(tuple(firsts.tolist()), tuple(ends.tolist()), tuple(cuts), count)


def _plan(firsts: ArrayLike, ends: ArrayLike, cuts: Iterable[tuple[int, ...]], count: int) -> _Plan:
    """In `count` parts. Each of `cuts` is a job, its number of stretches, and their overlap."""
    stretches = np.full((np.size(ends), 5), -1, np.int64)
    stretches[:, JOB_], stretches[:, END_] = np.arange(len(stretches)), ends
    stretches[:, FIRST_] = stretches[:, COUNTED_] = firsts
    pieces, done, seams = [], 0, 0
    for job, number, lead in cuts:
        first, end = stretches[job, FIRST_], stretches[job, END_]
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


# For one long track, planning takes a tenth as long as filtering, and seldom changes in a fit.
_recent_plan = lru_cache(16)(_plan)


def _memory(data: Tracks, first: int, length: int, constants: Array) -> float:
    """About how many events it takes the filter to forget."""
    rows = slice(first, first + length, length // 8 - 1)
    # Over a few events only, as a dark time between them would make the gaps seem long.
    gaps = sorted(map(operator.sub, data.t[32:][rows][:8].tolist(), data.t[rows].tolist()))
    gap = gaps[2] / 32
    rates = []
    for axis, row in enumerate(constants.T.tolist()):
        R = row[SIGMA_] * row[SIGMA_]
        if len(data.variances):
            R = float(data.variances[rows, min(axis, data.variances.shape[1] - 1)].mean())
        ratio = row[D_] * gap / max(R + row[D_] * row[BLUR_], 1e-300)
        rates.append(math.acosh(max(math.cosh(min(abs(row[F_]) * gap, 9.0)) + ratio, 1.0)))
    return 1.0 / max(min(rates), 1e-300)
