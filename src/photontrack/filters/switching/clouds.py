"""The kernels of the grid filter for a switching motion: one cloud for each state, on one grid.

A move is Strang's splitting: the states mix for half of its time, each diffuses with its own `D`,
and they mix for the other half. A gap takes several moves if a switch within it would show. What
is seen then weighs all states alike.

The layers of state `s` begin at ``s · layers · AREA`` in `Space.cloud`.
"""

import math

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.course import Course
from photontrack.filters.grid.evidence import mean_of, small_exp
from photontrack.filters.grid.forward import Place, Record, crop
from photontrack.filters.grid.layout import (
    Accuracy,
    Profile,
    moments,
    next_axis,
    survey,
    while_settling,
)
from photontrack.filters.grid.lookups import psf_on_grid
from photontrack.filters.grid.space import AREA, LINE, MOST_NODES, Space
from photontrack.filters.grid.tape import carry_back, label, transpose, write
from photontrack.filters.grid.transport import carry, fill_step, transition
from photontrack.filters.grid.waiting import Field, moves_needed, shares_on_grid
from photontrack.filters.lanes import TILE, entry, fetch_tile, put, summed, zeros_like
from photontrack.filters.switching.mixing import States, fill_mixing, mix
from photontrack.filters.tables import Axis

# A call returns when it has this many numbers for the tape, so that it can be cancelled.
_STRETCH = 4_000_000
TAPE_LENGTH = _STRETCH + 16 * MOST_NODES**2

_MOST_MOVES_FOR_SWITCHES, _MOST_MOVES = 64.0, 20_000.0
_SPLITTING_ERROR = 0.0003
# The kinds of entry on the tape. A photon's has the clouds after it, and follows its factor.
_FACTOR, _MOVE, _PHOTON = 0.0, 1.0, 2.0


@bare
def _add_up(clouds: Array, count: int, layers: int, area: int, out: Array) -> None:
    for i in range(0, area, TILE):
        total = fetch_tile(clouds, i)
        for s in range(1, count):
            total += fetch_tile(clouds, s * layers * AREA + i)
        put(out, i, total)


@bare
def _linear(
    table: Array, scale: Array, offset: Array, part: float, slopes: Array, area: int, out: Array
) -> None:
    """The layers of ``part · (scale · table + offset)``."""
    for k in range(len(slopes)):
        times, plus, layer = part * scale[k], part * offset[k], entry(slopes, k)
        by_table = part * scale[0] if layer else 0.0
        for i in range(0, area, TILE):
            value = fetch_tile(table, i)
            # On a dark ring the table's error can take it below 0.
            value = times * max(value, zeros_like(value) - value) + plus
            put(out, k * AREA + i, value + by_table * fetch_tile(table, layer * AREA + i))


@bare
def _weigh(clouds: Array, count: int, area: int, factors: Array, term: Array) -> None:
    """Multiply by `factors` and normalise. Add the log of their mean, and its score, to `term`."""
    layers, zero = len(term), zeros_like(fetch_tile(clouds, 0))
    totals = zero
    for at in range(0, count * layers * AREA, layers * AREA):
        for i in range(0, area, TILE):
            totals += fetch_tile(clouds, at + i) * fetch_tile(factors, i)
    total = summed(totals)
    term[0] += math.log(total) if total > 0 else -math.inf
    for i in range(0, area, TILE):
        put(factors, i, fetch_tile(factors, i) * (1 / total))
    for k in range(layers - 1, -1, -1):
        scores = zero
        for at in range(0, count * layers * AREA if k else 0, layers * AREA):
            for i in range(0, area, TILE):
                moved = fetch_tile(clouds, at + i) * fetch_tile(factors, k * AREA + i) * (1 / total)
                moved += fetch_tile(clouds, at + k * AREA + i) * fetch_tile(factors, i)
                put(clouds, at + k * AREA + i, moved)
                scores += moved
        score = summed(scores)
        term[k] += score
        for at in range(0, count * layers * AREA, layers * AREA):
            for i in range(0, area, TILE):
                mass = fetch_tile(clouds, at + i) * fetch_tile(factors, i)
                to = at + k * AREA + i
                put(clouds, to, fetch_tile(clouds, to) - score * mass if k else mass)


@bare
def _wait(
    field: Field, stop: int, part: float, slopes: Array, area: int, space: Space, term: Array
) -> None:
    """Put in `Space.dark` the factor of `part` of a wait, or that of a photon's given time."""
    factors = space.dark
    _linear(space.shares, field.light[stop], field.stray[stop], part, slopes, area, factors)
    usual = float(entry(factors, area // 2)) if field.waits else 0.0
    term[0] -= usual
    for i in range(0, area, TILE):
        value = fetch_tile(factors, i)
        factor = small_exp(usual - value) if field.waits else 1.0 / max(value, 1e-9)
        fall = zeros_like(factor) - (factor if field.waits else factor * factor)
        put(factors, i, factor)
        for at in range(AREA + i, len(slopes) * AREA, AREA):
            put(factors, at, fall * fetch_tile(factors, at))


@bare
def _note(tape: Array, at: int, kind: float, x: Axis, y: Axis, first: float, second: float) -> int:
    place = x.first, x.spacing, y.first, y.spacing
    return label(tape, at, (kind, 1.0 * x.size, 1.0 * y.size, first, second) + place)  # noqa: RUF005


@bare
def forward(
    course: Course,
    field: Field | None,
    states: States,
    accuracy: Accuracy,
    space: Space,
    place: Place,
    record: Record,
    tape: Array,
) -> tuple[Place, int]:
    """Filter on from `place` for a while. Return the new place, and how much `tape` that took."""
    x, y, stop, left, cropped = place.x, place.y, place.stop, place.left, place.cropped
    clouds, spare, numbers, whole = space.cloud, space.spare, space.numbers, space.Tx
    gaps, photons, slopes, width = course.gaps, course.photons, course.slopes, course.width
    motions, slow, fast, pace, _, steps, mixing = states
    count, layers, taped, known = len(motions), len(slopes), 0, False
    slowest, fastest = motions[slow, 0, 0], motions[fast, 0, 0]

    while stop < len(gaps) and taped < _STRETCH:
        term, time, area = record.terms[stop], left * gaps[stop], x.size * y.size
        switches, shown = pace * time, 2 * (fastest - slowest) * time / (width * width)
        moves = max(min(shown, 2.0) * math.sqrt(switches / _SPLITTING_ERROR) / 2, 2 * switches)
        moves, close = min(moves, left * _MOST_MOVES_FOR_SWITCHES), False
        if field is not None:  # noqa: SIM102 (numba prunes only a plain test)
            if field.waits:
                for axis in range(2):
                    fill_step(motions[fast], time, steps[fast, axis])
                due, plain = left * field.light[stop, 0], not field.waits
                needed = moves_needed(field.edges, x, y, steps[fast], 30 * due, width, plain)
                close = needed > 1
                if close:
                    needed = moves_needed(field.edges, x, y, steps[fast], due, width, plain)
                    moves = max(moves, min(needed, left * _MOST_MOVES))
        fresh, part = left == 1, left / math.ceil(max(moves, 1.0))
        left = 0.0 if part == left else left - part
        photon, time = left == 0 and stop < len(photons), part * gaps[stop]
        if field is not None:  # noqa: SIM102
            # Near an edge the wait is shared between both ends of the move.
            if close:
                if not known:
                    shares_on_grid(field, x, y, space.shares, numbers)
                _wait(field, stop, part / 2, slopes, area, space, term)
                _weigh(clouds, count, area, space.dark, term)
                taped = _note(tape, write(tape, taped, space.dark, area), _FACTOR, x, y, 0.0, 0.0)
                known = True

        narrow_x, narrow_y = survey(clouds[slow * layers * AREA :], x, y, numbers)
        _add_up(clouds, count, layers, area, whole)
        across, along = survey(whole, x, y, numbers)
        if fresh:
            seen = record.clouds[stop]
            seen[0], seen[1] = across.mean, across.spread
            seen[2], seen[3] = along.mean, along.spread
            record.negative[stop] = across.negative + along.negative
        fill_mixing(states, time / 2)
        if photon and len(record.predicted):
            out = record.predicted[stop]
            moments(whole, x, y, out)
            for s in range(count):
                mass = 0.0
                for i in range(0, area, TILE):
                    mass += summed(fetch_tile(clouds, s * layers * AREA + i))
                for r in range(count):
                    for i in (2, 4):
                        out[i] += 2 * time * mass * mixing[0, 0, s, r] * motions[r, 0, 0]
        for s in range(count):
            for axis in range(2):
                fill_step(motions[s], time, steps[s, axis])

        # The fastest state sets the grid's reach, and the slowest its detail.
        step, less = steps[fast, 0], 2 * (fastest - slowest) * time
        wanted = while_settling(accuracy) if stop < course.settling else accuracy
        sharp = Profile(across.at, min(across.variance, narrow_x.variance) - less, 0.0, 0.0, 0.0)
        new_x = wide_x = next_axis(x, sharp, numbers, step, course.band, wanted)
        sharp = Profile(along.at, min(along.variance, narrow_y.variance) - less, 0.0, 0.0, 0.0)
        new_y = wide_y = next_axis(y, sharp, numbers, step, course.band, wanted)
        if not wide_x.size * wide_x.spacing + wide_y.size * wide_y.spacing < 1e9:
            term[0], cropped = -math.inf, math.inf
            break
        outgrown = wide_x.size > MOST_NODES or wide_y.size > MOST_NODES
        if outgrown:
            led = 0 if course.backgrounds[stop, 0] or not photon else len(photons) - stop
            new_x = crop(wide_x, 0, photons, stop, led, gaps, fastest)
            new_y = crop(wide_y, 1, photons, stop, led, gaps, fastest)

        sizes, Tx, Ty = (x.size, y.size, new_x.size, new_y.size), space.Tx, space.Ty
        mix(clouds, space.dark, area, mixing[0])
        for s in range(count):
            by_x = transition(x, new_x, wide_x, steps[s, 0], space.stencil, spare, numbers, Tx)
            by_y = transition(y, new_y, wide_y, steps[s, 1], space.stencil, spare, numbers, Ty)
            carry(space.dark[s * layers * AREA :], Tx, Ty, sizes, (by_x, by_y), steps[s], spare)
            taped = write(tape, taped, Tx, sizes[0] * sizes[2])
            taped = write(tape, taped, Ty, sizes[1] * sizes[3])
        for i in range(count * count if len(tape) else 0):
            tape[taped + i] = entry(mixing, i)
        taped = _note(tape, taped + count * count, _MOVE, new_x, new_y, 1.0 * x.size, 1.0 * y.size)
        known = known and x == new_x and y == new_y
        x, y, area = new_x, new_y, new_x.size * new_y.size
        mix(space.dark, clouds, area, mixing[0])
        if outgrown:
            _add_up(clouds, count, layers, area, whole)
            lost = 1.0
            for i in range(0, area, TILE):
                lost -= summed(fetch_tile(whole, i))
            if field is None:  # all that is lost is then the PSF's tail beyond the grid
                lost *= course.tail_weight / (MOST_NODES * min(x.spacing, y.spacing) / 2)
            cropped += max(lost, 0.0)

        own = 1.0
        if field is not None:  # noqa: SIM102
            if field.waits or photon:
                if not known:
                    shares_on_grid(field, x, y, space.shares, numbers)
                span = part / 2 if close else part if field.waits else 1.0
                _wait(field, stop, span, slopes, area, space, term)
                _weigh(clouds, count, area, space.dark, term)
                taped = _note(tape, write(tape, taped, space.dark, area), _FACTOR, x, y, 0.0, 0.0)
                light = field.light[stop, 0] * entry(space.shares, area // 2)
                known, own = True, light / (light + field.stray[stop, 0]) if light else 0.0
        if photon:
            at, rate, floor = photons[stop], course.rates[stop], course.backgrounds[stop]
            glare = floor[0] / rate[0] if floor[0] < 1e3 * rate[0] else 0.0
            table, spot = course.psf, (at[0], at[1])
            psf_on_grid(table, spot, x, y, space.psf, space.to_terms, spare, numbers, glare)
            q = 0.0
            for s in range(count):
                q += mean_of(clouds[s * layers * AREA :], area, space.psf, 0)
            stray = floor[0] / (rate[0] * q + floor[0]) if floor[0] else 0.0
            # As in the one-state filter, these rise only while the molecule is lost.
            variance = width * width + 4 * fastest * time + across.variance
            alone = -3.3 - math.log(max(2 * math.pi * variance * q, 0.005))
            record.doubts[stop] = 1.5 * (0.4 * own - (1 - stray)) if own < 1 else alone
            _linear(space.psf, rate, floor, 1.0, slopes, area, space.dark)
            _weigh(clouds, count, area, space.dark, term)
            taped = write(tape, taped, space.dark, area)
            for s in range(count):
                taped = write(tape, taped, clouds[s * layers * AREA :], area)
            taped = _note(tape, taped, _PHOTON, x, y, 1.0 * stop, stray)
            if len(record.filtered):
                _add_up(clouds, count, layers, area, whole)
                moments(whole, x, y, record.filtered[stop])
        if not term[0] > -math.inf:
            term[0] = -math.inf
            break
        if left == 0:
            stop, left = stop + 1, 1.0
    return Place(x, y, stop, left, cropped, 0.0, 0.0, 0.0), taped


@bare
def rewind(tape: Array, at: int, later: Array, spare: Array, mixing: Array, out: Array) -> None:
    """Fill in each photon's `moments`, its chance of being the molecule's, and of each state.

    `later` is the likelihood of all later events, for each state and node. It is carried back to
    the start of the tape. `mixing` is (1, states, states), to work in.
    """
    count, band = mixing.shape[1], (-LINE, LINE)
    other = spare[4 * AREA :]
    while at:
        at -= 9
        kind, nx, ny, rest = tape[at], int(tape[at + 1]), int(tape[at + 2]), tape[at + 3 : at + 9]
        area = nx * ny
        if kind == _MOVE:
            old_x, old_y = int(rest[0]), int(rest[1])
            at -= count * count
            for r in range(count):
                for s in range(count):
                    mixing[0, s, r] = tape[at + r * count + s]
            mix(later, other, area, mixing)
            for to in range((count - 1) * AREA, -1, -AREA):
                at -= old_x * nx + old_y * ny
                transpose(tape, at, old_x, nx, spare, 0)
                transpose(tape, at + old_x * nx, old_y, ny, spare, AREA)
                carry_back(other, to, spare, (nx, ny, old_x, old_y), (band, band))
            mix(other, later, old_x * old_y, mixing)
            continue
        if kind == _PHOTON:
            at -= count * area
            row = out[int(rest[0])]
            for i in range(0, area, TILE):
                whole = zeros_like(fetch_tile(later, 0))
                for s in range(count):
                    mass = fetch_tile(tape, at + s * area + i) * fetch_tile(later, s * AREA + i)
                    row[6 + s] += summed(mass)
                    whole += mass
                put(spare, i, whole)
                factor = max(fetch_tile(tape, at - area + i), 1e-300)
                row[5] += summed(whole - whole * rest[1] / factor)
            moments(spare, Axis(rest[2], rest[3], nx), Axis(rest[4], rest[5], ny), row)
        at -= area
        for to in range(0, count * AREA, AREA):
            for i in range(0, area, TILE):
                put(later, to + i, fetch_tile(later, to + i) * fetch_tile(tape, at + i))
