"""Likelihoods, scores and information, from stretches of tracks that fill the lanes.

A filter forgets its start. So a long track is cut into stretches, and each begins, from an unknown
start, some events before those that it counts. At the seam its state must equal the one in which
the stretch before it ended. If it does not, the track is run again with more overlap, or whole.
"""

import math
import operator

import numpy as np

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
    stretches, seam_count, parts = _cut(data, tracks, table, _OVERLAPS[attempt], _PART // size)
    if not parts:
        return None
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


def _cut(
    data: Tracks, tracks: Array, table: Array, overlap: float, part: int
) -> tuple[Array, int, list[Array]]:
    """The stretches, how many have seams, and those of each part of the work, by length."""
    stretches = np.empty((len(tracks), 5), np.int64)
    firsts, ends = data.offsets[tracks], data.offsets[1:][tracks]
    if not data.known_start:
        firsts = np.minimum(firsts + 1, ends)
    stretches[:, JOB_], stretches[:, END_], stretches[:, SEAM_] = np.arange(len(tracks)), ends, -1
    stretches[:, FIRST_] = stretches[:, COUNTED_] = firsts
    lengths = ends - firsts
    total = int(lengths.sum())
    # A power of 2, to fill the usual numbers of cores; and few, as each part has its overlaps.
    count = 2 ** min(max(total // part, 1).bit_length() - 1, max(total.bit_length() // 2 - 7, 1))
    longest = total // (LANES * count) + 1
    pieces, done, seams, whole = [], 0, 0, 0
    for job in (lengths > max(longest, _SHORT)).nonzero()[0].tolist():
        first, length = int(firsts[job]), int(lengths[job])
        lead = overlap * _memory(data, first, length, table[job]) + STEPS
        if not lead < length / 4:
            whole = max(whole, length)
            continue
        cuts = min(math.ceil(length / longest), max(int(length / lead), LANES))
        edges = [first + n * length // cuts for n in range(cuts + 1)]
        rows = [
            (job, max(edges[n] - int(lead), first), edges[n], edges[n + 1], seams + n)
            for n in range(cuts)
        ]
        pieces += [stretches[done:job], rows]
        done, seams = job + 1, seams + cuts
    if whole > max(_LONG, total / 3):
        return stretches, 0, []
    if pieces:
        stretches = np.concatenate([*pieces, stretches[done:]])
        lengths = stretches[:, END_] - stretches[:, COUNTED_]
    # Sorted within blocks only, so that the events of a batch stay close in memory.
    blocks = 0 if len(lengths) <= _BLOCK else np.arange(len(lengths)) // _BLOCK * total
    order = (lengths + blocks).argsort(kind="stable")
    # Parts hold whole batches, and take turns at them, which evens out their work.
    count = min(count, math.ceil(len(order) / LANES))
    turns = np.arange(len(order)) // LANES % max(count, 1)
    return stretches, seams, [order[turns == n] for n in range(max(count, 1))]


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
