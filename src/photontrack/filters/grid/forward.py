"""The forward pass over a track.

It goes by *moves*. A move takes the cloud through the gap before an event and weighs it by that
event. Near the field's edge, where the wait itself is evidence, a gap takes several moves.

Most background photons land far from the molecule and say next to nothing about it. Such a photon
weighs the cloud where it stands, and the cloud makes up for that time in a later move.
"""

import math
from typing import NamedTuple

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.blinking import blend, bright_share, collect, switch, weigh_dark
from photontrack.filters.grid.course import Course
from photontrack.filters.grid.evidence import GIVEN_TIME, PHOTON, mean_bend, mean_of, weigh
from photontrack.filters.grid.layout import Accuracy, moments, next_axis, survey, while_settling
from photontrack.filters.grid.lookups import psf_on_grid
from photontrack.filters.grid.space import (
    EMITTED,
    FADES,
    GUESS,
    MEANS,
    MOST_NODES,
    ON,
    OWED,
    PAID,
    STAYS,
    SURE,
    Space,
)
from photontrack.filters.grid.tape import CARRY, EVENT, FACTOR, SWITCH, label, write
from photontrack.filters.grid.transport import carry, fill_step, transition
from photontrack.filters.grid.waiting import (
    Field,
    charge,
    moves_needed,
    patience_of,
    settle,
    shares_on_grid,
)
from photontrack.filters.lanes import TILE, fetch_tile, summed
from photontrack.filters.tables import Axis

# A call returns when it has this many numbers for the tape, so that it can be cancelled.
_STRETCH = 4_000_000
TAPE_LENGTH = _STRETCH + 8 * MOST_NODES**2

_MOST_MOVES_PER_GAP = 20_000.0


class Place(NamedTuple):
    """How far a pass has come.

    Attributes
    ----------
    stop, left : The gap that comes next, and the share of it that is still to be crossed.
    cropped : The mass that was given up because it outgrew the largest grid.
    late : The time by which the cloud is behind.
    patience, credit : The photons that may pass between looks at the field, and until the next.
    """

    x: Axis
    y: Axis
    stop: int = 0
    left: float = 1.0
    cropped: float = 0.0
    late: float = 0.0
    patience: float = 0.0
    credit: float = 0.0


class Record(NamedTuple):
    """What a pass fills in, with a row for each stop.

    Attributes
    ----------
    terms : The log density, then the scores.
    doubts : Below 0 on average while the filter is with the molecule, and else above.
    clouds : What `worst_lag` takes.
    negative : The cloud's mass below 0, before the gap.
    predicted, filtered : `moments` and the chance of being bright; empty, if they are not wanted.
    """

    terms: Array
    doubts: Array
    clouds: Array
    negative: Array
    predicted: Array
    filtered: Array


@bare
def forward(
    course: Course,
    field: Field | None,
    blinks: Array | None,
    accuracy: Accuracy,
    space: Space,
    place: Place,
    record: Record,
    tape: Array,
) -> tuple[Place, int]:
    """Filter on from `place` for a while. Return the new place, and how much `tape` that took.

    numba compiles nothing for a `field` or for `blinks` that are None.
    """
    x, y, stop, left, cropped, late, patience, credit = place
    cloud, dark, psf, shares, Tx, Ty, spare, numbers, steps, books, stencil, to_terms = space
    gaps, photons, motion, slopes, rates, backgrounds, table, band, width, tail, settling = course
    x_motion, y_motion, x_step, y_step = motion[0], motion[1], steps[0], steps[1]
    # The mass of all states. `psf` is free whenever that is wanted.
    whole = cloud if blinks is None else psf
    taped, known, paths = 0, False, len(record.predicted) > 0

    while stop < len(gaps) and taped < _STRETCH:
        term, gap, part, area = record.terms[stop], gaps[stop], left, x.size * y.size
        gain = term if blinks is None else books[ON]
        if blinks is not None:
            blend(0.5, area, cloud, dark, whole)
        across, along = survey(whole, x, y, numbers)
        if left == 1:
            seen = record.clouds[stop]
            seen[0], seen[1], seen[2], seen[3] = (
                across.mean,
                across.spread,
                along.mean,
                along.spread,
            )
            record.negative[stop] = across.negative + along.negative

        close = False
        if field is not None:
            due = left * field.light[stop, 0] if field.waits else 1.0
            if field.waits and due > patience:
                fill_step(x_motion, late + left * gap, x_step)
                fill_step(y_motion, late + left * gap, y_step)
                moves = moves_needed(field.edges, x, y, steps, due, width, blinks is not None)
                part /= math.ceil(min(moves, max(left * _MOST_MOVES_PER_GAP, 1.0)))
                due *= part / left
            looks = credit <= due / 2
            if looks:
                if not known:
                    shares_on_grid(field, x, y, shares, numbers)
                known = True
                if blinks is None:
                    patience = patience_of(field, stop, motion, x, y, cloud, shares, books)
                else:
                    patience_of(field, stop, motion, x, y, cloud, shares, books)
            close = patience <= due
            exact = close and not field.waits
            charge(field, stop, 0.0 if exact else part, slopes, books)
            if looks:
                ahead = 0.5 if close or due == 0 else patience / due
                settle(cloud, area, shares, ahead, slopes, books, gain, spare)
                taped = _factor(tape, taped, spare, x, y)
                credit = ahead * due + patience
            credit -= due
            for k in range(len(slopes)):
                books[OWED, k] += books[EMITTED, k]
                books[PAID, k] += books[GUESS, k]
                term[k] -= books[SURE, k] + (books[GUESS, k] if blinks is None else 0.0)
        if blinks is not None:
            switch(blinks, part * gap, area, cloud, dark, books)
            shares_of = books[STAYS, 0], books[FADES, 0], 0.0, 0.0, 0.0, 0.0
            taped = label(tape, taped, (SWITCH, 1.0 * x.size, 1.0 * y.size, *shares_of))
        left = 0.0 if part == left else left - part
        photon, late = left == 0 and stop < len(photons), late + part * gap
        fill_step(x_motion, late, x_step)
        fill_step(y_motion, late, y_step)
        if photon and paths:
            if blinks is not None:
                blend(bright_share(books), area, cloud, dark, whole)
                record.predicted[stop, 5] = bright_share(books)
            moments(whole, x, y, record.predicted[stop])
            _step_moments(record.predicted[stop], steps)

        at = (photons[stop, 0], photons[stop, 1]) if photon else (0.0, 0.0)
        rate, background, stays = rates[stop], backgrounds[stop], False
        glare = background[0] / rate[0] if background[0] < 1e3 * rate[0] else 0.0
        if field is not None:  # noqa: SIM102 (numba prunes only a plain test)
            if photon and accuracy.slip and background[0] and not close and stop + 1 < len(gaps):
                change = _change(steps, across.mean, along.mean, across.variance, band)
                if change < 1 and math.hypot(at[0] - across.mean, at[1] - along.mean) > 3 * width:
                    psf_on_grid(table, at, x, y, psf, to_terms, spare, numbers, glare)
                    say = rate[0] * mean_of(cloud, area, psf, 0) / background[0]
                    stays = say < 1 and say * change < accuracy.slip
                    # Had the cloud spread first, it would have met more of the PSF's tail.
                    for i, (apart, spacing) in enumerate(((y.size, x.spacing), (1, y.spacing))):
                        bend = mean_bend(cloud, area, psf, apart) if stays else 0.0
                        bend *= rate[0] / (2 * spacing * spacing * background[0] * (1 + say))
                        for k in range(len(slopes)):
                            gain[k] += bend * steps[i, k, 2]

        if not stays:
            needed = while_settling(accuracy) if stop < settling else accuracy
            new_x = wide_x = next_axis(x, across, numbers, x_step, band, needed)
            new_y = wide_y = next_axis(y, along, numbers, y_step, band, needed)
            if not wide_x.size * wide_x.spacing + wide_y.size * wide_y.spacing < 1e9:
                term[0], cropped = -math.inf, math.inf
                break
            outgrown = wide_x.size > MOST_NODES or wide_y.size > MOST_NODES
            if outgrown:
                led = 0 if background[0] else len(photons) - stop
                new_x = crop(wide_x, 0, photons, stop, led, gaps, x_motion[0, 0])
                new_y = crop(wide_y, 1, photons, stop, led, gaps, y_motion[0, 0])
            by_x = transition(x, new_x, wide_x, x_step, stencil, spare, numbers, Tx)
            by_y = transition(y, new_y, wide_y, y_step, stencil, spare, numbers, Ty)
            sizes = x.size, y.size, new_x.size, new_y.size
            carry(cloud, Tx, Ty, sizes, (by_x, by_y), steps, spare)
            if blinks is not None:
                carry(dark, Tx, Ty, sizes, (by_x, by_y), steps, spare)
            taped = write(
                tape, write(tape, taped, Tx, sizes[0] * sizes[2]), Ty, sizes[1] * sizes[3]
            )
            shape = 1.0 * sizes[2], 1.0 * sizes[3], 1.0 * sizes[0], 1.0 * sizes[1]
            bands = 1.0 * by_x[0], 1.0 * by_x[1], 1.0 * by_y[0], 1.0 * by_y[1]
            taped = label(tape, taped, (CARRY, *shape, *bands))
            if field is not None:
                known = known and x == new_x and y == new_y
            x, y, area, late = new_x, new_y, new_x.size * new_y.size, 0.0
            if outgrown:
                lost = 1.0
                for i in range(0, area, TILE):
                    lost -= summed(fetch_tile(cloud, i))
                if field is None:  # all that is lost is then the PSF's tail beyond the grid
                    lost *= tail / (MOST_NODES * min(x.spacing, y.spacing) / 2)
                cropped += max(lost, 0.0)
            if photon:
                psf_on_grid(table, at, x, y, psf, to_terms, spare, numbers, glare)

        if photon:
            q = weigh(cloud, area, PHOTON, psf, rate, background, slopes, gain, spare)
            density = rate[0] * q + background[0]
            variance = width * width + x_step[0, 2] + y_step[0, 2] + across.variance
            record.doubts[stop] = -3.3 - math.log(max(2 * math.pi * variance * q, 0.005))
            taped = write(tape, write(tape, taped, spare, area), cloud, area)
            if field is not None:  # noqa: SIM102
                if field.stray[stop, 0] or background[0]:
                    own = field.light[stop, 0] * books[MEANS, 0]
                    expected = own / (own + field.stray[stop, 0]) if own else 0.0
                    doubt = 1.5 * (0.4 * expected - rate[0] * q / density)
                    record.doubts[stop] = doubt if blinks is None else 0.0
            if blinks is not None:
                weigh_dark(background, 1.0, books)
                taped = write(tape, taped, dark, area)
            stray = background[0] / density if background[0] else 0.0
            where = 1.0 * stop, x.first, x.spacing, y.first, y.spacing, stray
            taped = label(tape, taped, (EVENT, 1.0 * x.size, 1.0 * y.size, *where))

        if field is not None:  # noqa: SIM102
            if close or (left == 0 and stop + 1 == len(gaps)):
                if not known:
                    shares_on_grid(field, x, y, shares, numbers)
                known, credit = True, 0.0
                if exact:
                    light, lit = field.light[stop], field.stray[stop]
                    weigh(cloud, area, GIVEN_TIME, shares, light, lit, slopes, gain, spare)
                    if blinks is not None:
                        weigh_dark(lit, -1.0, books)
                else:
                    settle(cloud, area, shares, 0.0, slopes, books, gain, spare)
                taped = _factor(tape, taped, spare, x, y)
        if blinks is not None:
            collect(books, term)
        if not term[0] > -math.inf:
            term[0] = -math.inf
            break
        if photon and paths:
            if blinks is not None:
                blend(bright_share(books), area, cloud, dark, whole)
            moments(whole, x, y, record.filtered[stop])
        if left == 0:
            stop, left = stop + 1, 1.0
    return Place(x, y, stop, left, cropped, late, patience, credit), taped


@bare
def _factor(tape: Array, at: int, factors: Array, x: Axis, y: Axis) -> int:
    at = write(tape, at, factors, x.size * y.size)
    return label(tape, at, (FACTOR, 1.0 * x.size, 1.0 * y.size, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))


@bare
def _step_moments(out: Array, steps: Array) -> None:
    """From the formulas, since a cropped grid does not hold the whole prediction."""
    for i in range(2):
        phi = steps[i, 0, 0]
        out[i] = phi * out[i] + steps[i, 0, 1]
        out[2 + 2 * i] = phi * phi * out[2 + 2 * i] + steps[i, 0, 2]
        out[3] *= phi


@bare
def _change(steps: Array, x: float, y: float, variance: float, band: float) -> float:
    """About the share by which a step changes the mean of a PSF's finest rings over the cloud."""
    drift = abs((steps[0, 0, 0] - 1) * x + steps[0, 0, 1])
    drift += abs((steps[1, 0, 0] - 1) * y + steps[1, 0, 1])
    noise = max(steps[0, 0, 2], steps[1, 0, 2]) / 2 * max(band, 1 / math.sqrt(variance))
    return band * (drift + noise)


@bare
def crop(wide: Axis, i: int, photons: Array, stop: int, led: int, gaps: Array, D: float) -> Axis:
    """The part of a wide axis that the next photons point to, if it is `led` by so many."""
    first, spacing, size = wide
    if size <= MOST_NODES:
        return wide
    centre = photons[stop, i] if led > 0 else first + spacing * size / 2
    # The next photon may be a far one. The two after it can tell, if they come soon.
    if led > 2 and math.sqrt(2 * D * (gaps[stop + 1] + gaps[stop + 2])) < MOST_NODES * spacing / 16:
        second, third = photons[stop + 1, i], photons[stop + 2, i]
        centre = min(max(centre, min(second, third)), max(second, third))
    skipped = min(max((centre - first) / spacing - MOST_NODES / 2, 0.0), 1.0 * size - MOST_NODES)
    return Axis(first + skipped * spacing, spacing, MOST_NODES)
