"""The forward pass over a track.

It goes by *moves*. A move takes the cloud through the gap before an event and weighs it by that
event. Near the field's edge, where the wait itself is evidence, a gap takes several moves, each
with half of its wait at either end.
"""

import math
from typing import NamedTuple

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.filters.grid.course import Course
from photontrack.filters.grid.evidence import GIVEN_TIME, PHOTON, WAIT, weigh
from photontrack.filters.grid.layout import (
    MOST_NODES,
    Accuracy,
    Cloud,
    moments,
    next_axis,
    survey,
    while_settling,
)
from photontrack.filters.grid.tape import write
from photontrack.filters.grid.transport import carry, fill_step, transition
from photontrack.filters.tables import Axis, density_on_grid, share_on_grid

# A call returns when it has this many numbers for the tape, so that it can be cancelled.
_STRETCH = 4_000_000
TAPE_LENGTH = _STRETCH + 7 * MOST_NODES**2

_MOST_MOVES_PER_GAP = 20_000


class State(NamedTuple):
    """How far a pass has come.

    Attributes
    ----------
    stop, left : The gap that comes next, and the share of it that is still to be crossed.
    cropped : The mass that was given up because it outgrew the largest grid.
    """

    cloud: Cloud
    stop: int
    left: float
    cropped: float


class Record(NamedTuple):
    """What a pass fills in, with a row for each stop.

    Attributes
    ----------
    terms : The log density, then the scores.
    doubts : Below 0 on average while the filter is with the molecule, and else above.
    clouds : What `worst_lag` takes.
    negative : The cloud's mass below 0, before the gap.
    predicted, filtered : As `moments` gives them; or empty, if they are not wanted.
    """

    terms: Array
    doubts: Array
    clouds: Array
    negative: Array
    predicted: Array
    filtered: Array


@kernel
def forward(
    course: Course, accuracy: Accuracy, state: State, record: Record, tape: Array
) -> tuple[State, int]:
    """Filter on from `state` for a while. Return the new state, and how much `tape` that took."""
    (start, x, y), stop, left, cropped = state
    layers, count, dtype, taped = start.copy(), len(start), start.dtype, 0
    gaps, photons, slopes, dark = course.gaps, course.photons, course.slopes, course.dark_rate
    x_motion, y_motion, field = course.motion[0], course.motion[1], course.share.field
    x_step, y_step = np.empty((count, 3)), np.empty((count, 3))
    emitted, stray = np.empty(count), np.empty(count)
    label, none, shares = np.empty((2, 3)), np.empty((0, 0), dtype), np.empty((0, 0, 0), dtype)
    # Constants are cast below, or numba would compile a callee once for each of their values.
    if course.waits:
        shares = share_on_grid(course.share, x, y).astype(dtype)

    while stop < len(gaps) and taped < _STRETCH:
        term, part = record.terms[stop], left
        across, along = survey(layers, x, y)
        if left == 1:
            record.clouds[stop, 0, 0], record.clouds[stop, 0, 1] = across.mean, across.spread
            record.clouds[stop, 1, 0], record.clouds[stop, 1, 1] = along.mean, along.spread
            record.negative[stop] = across.negative + along.negative
        if course.waits:
            time, light = left * gaps[stop], left * course.emitted[stop, 0]
            by_x = _moves(x, x_motion, time, light, field[0], field[1], course.width)
            by_y = _moves(y, y_motion, time, light, field[2], field[3], course.width)
            part /= math.ceil(min(max(by_x, by_y), max(left * _MOST_MOVES_PER_GAP, 1.0)))
        left = 0.0 if part == left else left - part
        photon = left == 0 and stop < len(photons)
        fill_step(x_motion, part * gaps[stop], x_step)
        fill_step(y_motion, part * gaps[stop], y_step)

        before = after = last = none
        if course.waits:
            for k in range(count):
                emitted[k] = part / 2 * course.emitted[stop, k]
                stray[k] = part / 2 * gaps[stop] * dark[k]
            before, _ = weigh(layers, np.intp(WAIT), shares, emitted, stray, slopes, term)
        if photon and len(record.predicted):
            moments(layers[0], x, y, record.predicted[stop])
            _step_moments(record.predicted[stop], x_step, y_step)

        needed = while_settling(accuracy) if stop < course.settling else accuracy
        wide_x = next_axis(x, across, x_step, course.band, needed)
        wide_y = next_axis(y, along, y_step, course.band, needed)
        if not wide_x.size * wide_x.spacing + wide_y.size * wide_y.spacing < 1e9:
            term[0], cropped = -np.inf, np.inf
            break
        new_x, new_y = wide_x, wide_y
        outgrown = max(wide_x.size, wide_y.size) > MOST_NODES
        if outgrown:
            new_x, new_y = _crop(course, stop, wide_x, wide_y)
        Tx = transition(x, new_x, wide_x, x_step, dtype)
        Ty = transition(y, new_y, wide_y, y_step, dtype)
        layers, x, y = carry(layers, Tx, Ty, course.moving), new_x, new_y
        if outgrown:
            # Without a field, all that is lost is the image's tail beyond the grid.
            radius = MOST_NODES * min(x.spacing, y.spacing) / 2
            lost = max(1 - layers[0].sum(), 0.0)
            cropped += lost if course.in_field else lost * course.tail_weight / radius

        rate, seen = course.rates[stop], 1.0
        if course.in_field:
            shares = share_on_grid(course.share, x, y).astype(dtype)
            kind, scale, offset = (
                (WAIT, emitted, stray) if course.waits else (GIVEN_TIME, rate, dark)
            )
            after, seen = weigh(layers, kind, shares, scale, offset, slopes, term)
        density = 1.0
        if photon:
            image = density_on_grid(course.image, photons[stop, 0], photons[stop, 1], x, y, dtype)
            last, q = weigh(layers, np.intp(PHOTON), image, rate, course.background, slopes, term)
            density = rate[0] * q + course.background[0]
            if dark[0]:
                expected = rate[0] * seen / (rate[0] * seen + dark[0])
                record.doubts[stop] = 1.5 * (0.4 * expected - rate[0] * q / density)
            else:
                variance = course.width**2 + x_step[0, 2] + y_step[0, 2] + across.variance
                record.doubts[stop] = -3.3 - math.log(max(2 * math.pi * variance * q, 0.005))
            if len(record.filtered):
                moments(layers[0], x, y, record.filtered[stop])
        if not term[0] > -np.inf:
            break

        label[0, 0], label[0, 1], label[0, 2] = stop, x.first, x.spacing
        label[1, 0], label[1, 1], label[1, 2] = course.background[0] / density, y.first, y.spacing
        if len(tape):
            for matrix in (before, Tx[0], Ty[0], after, last, layers[0]):
                taped = write(tape, taped, matrix)
            taped = write(tape, taped, label)
        else:
            taped += before.size + after.size + last.size + 20
            taped += (Tx.size + Ty.size + layers.size) // count
        if left == 0:
            stop, left = stop + 1, 1.0
    return State(Cloud(layers, x, y), stop, left, cropped), taped


@kernel
def _step_moments(out: Array, x_step: Array, y_step: Array) -> None:
    """From the formulas, since a cropped grid does not hold the whole prediction."""
    for i, step in enumerate((x_step, y_step)):
        phi = step[0, 0]
        out[i] = phi * out[i] + step[0, 1]
        out[2 + 2 * i] = phi * phi * out[2 + 2 * i] + step[0, 2]
        out[3] *= phi


@kernel
def _moves(
    axis: Axis, motion: Array, time: float, emitted: float, low: float, high: float, width: float
) -> float:
    """Enough for the trapezoid rule to hold ``∫Λ A(X) dt`` to about 4e-5 in each move."""
    step = np.empty((len(motion), 3))
    fill_step(motion, time, step)
    half, blur = axis.spacing * axis.size / 2, math.sqrt(step[0, 2])
    shift = (step[0, 0] - 1) * (axis.first + half) + step[0, 1]
    # The mass is in the middle part of the grid.
    middle, reach = axis.first + half + shift / 2, 0.7 * half + 4 * blur + abs(shift) / 2
    distance = max(min(abs(middle - low), abs(middle - high)) - reach, 0.0)
    slope = 0.4 * width / (width**2 + distance**2)
    by_noise = (emitted * slope * (blur + abs(shift)) / 0.03) ** (2 / 3)
    return max(1.0, by_noise, emitted * min(2 * slope * reach, 1.0) / 4)


@kernel
def _crop(course: Course, stop: int, x: Axis, y: Axis) -> tuple[Axis, Axis]:
    """The part of a wide grid that the next photons point to, or else its middle."""
    photons, axes = course.photons, [x, y]
    for i in range(2):
        first, spacing, size = axes[i]
        centre = first + spacing * size / 2
        if stop < len(photons) and not course.background[0]:
            centre = photons[stop, i]
        # The next photon may be a far one. The two after it can tell, if they come soon.
        if stop + 2 < len(photons) and not course.background[0]:
            spread = 2 * course.motion[i, 0, 0] * (course.gaps[stop + 1] + course.gaps[stop + 2])
            if spread < (MOST_NODES * spacing / 16) ** 2:
                second, third = photons[stop + 1, i], photons[stop + 2, i]
                centre = min(max(centre, min(second, third)), max(second, third))
        if size > MOST_NODES:
            skipped = min(max((centre - first) / spacing - MOST_NODES / 2, 0.0), size - MOST_NODES)
            axes[i] = Axis(first + skipped * spacing, spacing, MOST_NODES)
    return axes[0], axes[1]
