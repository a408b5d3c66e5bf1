"""The kernels that lead stretches of tracks through the lanes, and join their results."""

import math

import numpy as np

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.kalman import axes_lanes as lane
from photontrack.filters.kalman.axes_kernels import P0_, SIGMA_, V_, X0_, Tracks
from photontrack.filters.kalman.axes_lanes import LANES, STEPS

# The columns of a stretch: its job, the first row that it steps to, the first that it counts, its
# end, and the row of its seams, which is −1 if it is a whole track.
JOB_, FIRST_, COUNTED_, END_, SEAM_ = range(5)

# What a seam may be off by, in standard deviations.
_TOLERANCE = 1e-12
_LOG_2PI = math.log(2 * math.pi)


@bare
def run(
    data: Tracks,
    tracks: Array,
    table: Array,
    masks: Array,
    stretches: Array,
    order: Array,
    work: lane.Lanes,
    sums: Array,
    seams: Array,
) -> None:
    """Fill in the `sums` and `seams` of the stretches, `LANES` at a time in this `order`.

    A seam holds, for each axis, the mean, the variance and the mean of ``log S``; then the
    derivatives of the first two. A stretch has one where it begins to count, and one at its end.
    """
    t, y, given = data.t, data.positions, data.variances
    ndim, free, columns = table.shape[2], len(masks), given.shape[1]
    variances, means, variance_slopes, mean_slopes, information = work[:5]
    seen, places = work.seen[0], work.places[0]
    for batch in range(0, len(order), LANES):
        lanes = min(len(order) - batch, LANES)
        for axis in range(ndim):
            for i in range(lanes, LANES):
                variances[axis].product[i], variances[axis].F[i] = 1.0, 0.0
            same = axis > 0 and given.shape[1] == 1
            for i in range(lanes):
                job, at = stretches[order[batch + i], JOB_], stretches[order[batch + i], FIRST_]
                known, row = at == data.offsets[tracks[job]], table[job, :, axis]
                for field in range(P0_ + 1):
                    same &= field in (V_, X0_) or row[field] == table[job, field, axis - 1]
                own, first, sigma = variances[axis], 0.0 if known else y[at - 1, axis], row[SIGMA_]
                own.before[i] = data.starts[tracks[job]] if known else t[at - 1]
                R = sigma * sigma
                if len(given):
                    sigma, R = 0.0, given[at - 1, min(axis, given.shape[1] - 1)]
                lane.begin(own, means[axis], i, row, known, first, R)
                for p in range(free):
                    slope, mean = variance_slopes[axis * free + p], mean_slopes[axis * free + p]
                    lane.begin_slopes(slope, mean, i, row, masks[p, axis], known, sigma)
            for p in range(free):
                for field in range(P0_):
                    same &= field in (V_, X0_) or masks[p, axis, field] == masks[p, axis - 1, field]
            places.leader[axis] = places.leader[axis - 1] if same else axis

        for phase in range(2):
            longest, shortest, last = 0, len(t), 0
            for i in range(LANES):
                stretch = stretches[order[batch + min(i, lanes - 1)]]
                at, count = stretch[FIRST_ + phase], 0
                if i < lanes:
                    count = stretch[COUNTED_ + phase] - at
                places.at[i], places.in_y[i], places.in_given[i] = at, at * ndim, at * columns
                longest, shortest, last = max(longest, count), min(shortest, count), max(last, at)
                seen.left[i] = count

            for done in range(0, longest, STEPS):
                lane.read(t, 1, places.at, done, last + done, seen.t)
                lane.read(y, ndim, places.in_y, done, last + done, seen.y)
                if len(given):
                    lane.read(given, columns, places.in_given, done, last + done, seen.noise)
                for axis in range(ndim):
                    leader = places.leader[axis]
                    own, mean = variances[leader], means[axis]
                    if leader == axis:
                        doublings = lane.take_gaps(own, seen)
                        if len(given):
                            lane.take_noise(own, seen, min(axis, columns - 1), columns)
                        if doublings or done + STEPS > shortest:
                            lane.step_variances(own, seen, doublings, free > 0, True)
                        else:  # the usual case, compiled on its own
                            lane.step_variances(own, seen, 0, free > 0, False)
                        for p in range(free):
                            lane.step_variance_slopes(variance_slopes[axis * free + p], own)
                    lane.step_means(mean, own, seen.y[axis], ndim, free > 0)
                    for p in range(free):
                        one = mean_slopes[axis * free + p], variance_slopes[leader * free + p]
                        lane.step_mean_slopes(one[0], mean, one[1], own)
                        for q in range(p + 1):
                            other = mean_slopes[axis * free + q], variance_slopes[leader * free + q]
                            lane.add_information(information[p * free + q], one, other, own)
                lane.count_down(seen)

            # What the overlap summed is read as well, which clears it, and then overwritten.
            for i in range(lanes if phase or longest else 0):
                n, total = order[batch + i], 0.0
                seam, count = stretches[n, SEAM_], stretches[n, END_] - stretches[n, COUNTED_]
                for axis in range(ndim - 1, -1, -1):
                    own, mean = variances[places.leader[axis]], means[axis]
                    logs = own.logs[i] + math.log(own.product[i])
                    total += mean.squares[i] + logs + count * _LOG_2PI
                    mean.squares[i], variances[axis].logs[i], variances[axis].product[i] = 0, 0, 1
                    if seam >= 0:
                        state = seams[seam, phase, axis]
                        state[0, 0], state[0, 1], state[0, 2] = mean.m[i], own.P[i], logs / count
                sums[n, 0, 0] = -total / 2 if abs(total) < np.inf else -np.inf
                for p in range(free):
                    total = 0.0
                    for axis in range(ndim):
                        slope = mean_slopes[axis * free + p]
                        total, slope.score[i] = total + slope.score[i], 0.0
                        if seam >= 0:
                            dP = variance_slopes[places.leader[axis] * free + p].dP[i]
                            seams[seam, phase, axis, p + 1, 0] = slope.dm[i]
                            seams[seam, phase, axis, p + 1, 1] = dP
                    sums[n, 0, p + 1] = total
                    for q in range(p + 1):
                        pair = information[p * free + q]
                        sums[n, p + 1, q + 1] = sums[n, q + 1, p + 1] = pair.total[i]
                        pair.total[i] = 0.0


@bare
def join(stretches: Array, sums: Array, seams: Array, totals: Array, loose: Array) -> bool:
    """Add up the `totals` of each job. Whether any is `loose`, with a seam that does not close."""
    size, found = sums.shape[1], False
    for n in range(len(stretches)):
        for p in range(size):
            for q in range(size):
                totals[stretches[n, JOB_], p, q] += sums[n, p, q]
    for n in range(1, len(stretches)):
        job, seam = stretches[n, JOB_], stretches[n, SEAM_]
        for axis in range(seams.shape[2] if job == stretches[n - 1, JOB_] else 0):
            weight = math.exp(-seams[seam, 1, axis, 0, 2] / 2)
            # Far from the origin the mean's own rounding is all that can be asked.
            allowed = _TOLERANCE + 4e-15 * abs(seams[seam, 0, axis, 0, 0]) * weight
            for p in range(size):
                miss = abs(seams[seam - 1, 1, axis, p, 0] - seams[seam, 0, axis, p, 0])
                miss += abs(seams[seam - 1, 1, axis, p, 1] - seams[seam, 0, axis, p, 1]) * weight
                scale = math.sqrt(totals[job, p, p]) if p else 1.0
                if not miss * weight <= allowed * scale:
                    loose[job] = found = True
    return found
