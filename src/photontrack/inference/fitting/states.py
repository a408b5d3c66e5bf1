"""What a fit needs for a switching motion: start values, and the order of the states.

States are added one at a time. Each state of the best model so far is split in several ways, the
likeliest splits are improved a little, and the best of them a little more. All this is done on a
sample of the events.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters import make_filter
from photontrack.filters.base import Filter, Totals
from photontrack.filters.switching.base import motion_of
from photontrack.inference.checks.states import repeated_positions, usual_gap
from photontrack.inference.fitting.likelihood import Objective
from photontrack.inference.fitting.start import start_values
from photontrack.model import Model
from photontrack.model.motions import Motion
from photontrack.model.motions.switching import SwitchingMotion

if TYPE_CHECKING:
    from photontrack.filters.grid import GridFilter

_STRETCHES = 8
_TRACKS_AT_ONCE = 50_000
_MOST_FROZEN = 0.1  # of the steps. Fewer only get a warning.
_ROWS_PER_STATE, _PHOTONS_PER_STATE = 1500, 5000
# What a needless split may gain in a sample. Following one up through all photons is slow.
_CHANCE_GAIN = 4.0
# The D of the two halves of a state, as multiples of its own.
_SPLITS = ((0.05, 2.5), (0.4, 1.5), (0.7, 10.0))
# Their dwell times, in units of the time that it takes to tell them apart.
_DWELLS = (5.0, 50.0)


class Candidate(NamedTuple):
    """A model, and the log-likelihood that it reached."""

    log_likelihood: float
    model: Model


class StatesObjective(Objective):
    """Sums some tracks at a time: with many rates, a matrix for each track would fill memory."""

    def totals(self, values: Array, which: Array) -> Totals:
        count = self.engine.events.n_tracks
        if count * len(values) <= _TRACKS_AT_ONCE:
            return super().totals(values, which)
        size = len(self.free)
        sums = Totals(*(np.zeros((len(values), *(size,) * rank)) for rank in range(3)))
        for tracks in np.array_split(np.arange(count), -(-count // _TRACKS_AT_ONCE)):
            for i, row in enumerate(values):
                each = self.engine.totals(self.free, np.tile(row, (len(tracks), 1)), tracks)
                for total, part in zip(sums, each, strict=True):
                    total[i] += part.sum(axis=0)
        return sums


def _rough_filter(events: Events, model: Model, **options: Any) -> Filter:
    """A filter that does not slow down to follow photons that the model does not fit yet."""
    engine = make_filter(events, model, **options)
    if engine.name == "grid":
        cast("GridFilter", engine).careful = False
    return engine


def state_names(model: Model) -> list[str]:
    """The names of all `D`s and rates; for a plain motion, `D`."""
    if isinstance(model.motion, SwitchingMotion):
        return list(model.expand(["D", "k"]))
    return ["D"]


def state_start(events: Events, model: Model, free: Sequence[str], **options: Any) -> Array:
    """A start value for each of `free`. The `options` are those of `make_filter`."""
    motion, own = motion_of(model), state_names(model)
    others = [name for name in free if name not in (*own, "entry")]
    rough = model.replace(motion=motion.averaged)
    plain = options | {"method": "auto"}
    found = start_values(events, rough, ["D", *others], pooled=True, **plain)[0]
    values = dict(zip(["D", *others], found.tolist(), strict=True))
    best = rough.with_values(values)
    if any(name in own for name in free):
        others += ["entry"] * ("entry" in free)
        for _ in range(motion.n_states - 2):
            best = one_more_state(events, best, motion, others, {}, 0.0, **options)
        held = {name: model.value(name) for name in own if name not in free}
        best = one_more_state(events, best, motion, others, held, 0.0, **options)
        values |= {name: best.value(name) for name in free if best.has_value(name)}
    return np.array([values.get(name, 1.0) for name in free])


def one_more_state(
    events: Events,
    fewer: Model,
    like: SwitchingMotion,
    others: Sequence[str],
    held: Mapping[str, float],
    least_gain: float,
    **options: Any,
) -> Model:
    """A good model with one state more than `fewer`.

    It takes its settings from `like`. The `others` are free besides the states that are not `held`.
    If no split promises the `least_gain` in log-likelihood, `fewer` itself is returned.
    """
    count = getattr(fewer.motion, "n_states", 1) + 1
    localised = fewer.psf.gaussian_covariance(2) is not None and fewer.detector.field is None
    sample = _sample(events, count * (_ROWS_PER_STATE if localised else _PHOTONS_PER_STATE))
    start, entry = getattr(fewer.motion, "x0", None), getattr(fewer.motion, "entry", like.entry)
    entry = 1.0 if count == 2 and "entry" in others else entry
    like = dataclasses.replace(like, x0=start if sample is events else None, entry=entry)
    options = options | {"given_times": True}

    def tried(motion: SwitchingMotion) -> Candidate:
        model = fewer.replace(motion=motion).with_values({**lifted, **held})
        value = _rough_filter(sample, model, **options).log_likelihood()
        return Candidate(float(np.nan_to_num(value, nan=-np.inf)), model)

    def best(candidates: Iterator[Candidate]) -> Candidate:
        return max(candidates, key=lambda candidate: candidate.log_likelihood)

    def opened(state: int) -> Candidate:
        """The best split of a state, with only its two halves improved."""
        model = best(map(tried, _splits(sample, fewer, like, state))).model
        i, j = state + 1, state + 2
        own = [name for name in (f"D_{i}", f"D_{j}", f"k_{i}{j}", f"k_{j}{i}") if name not in held]
        return climb(sample, model, [*own, *scales], 12 if count == 2 else 5, **options)

    scales = [name for name in others if name == "entry" or fewer.locate(name)[0] == "sigma"]
    # One D for slow and fast molecules can leave no room for noise, and `climb` cannot leave 0.
    silent = [name for name in scales if name != "entry" and not fewer.value(name)]
    lifted = {name: 0.3 * fewer.parameters[name].scale for name in silent}
    found = best(map(opened, range(count - 1)))
    if least_gain:
        before = fewer.replace(motion=dataclasses.replace(fewer.motion, x0=like.x0))  # type: ignore[call-arg]
        gain = found.log_likelihood - _rough_filter(sample, before, **options).log_likelihood()
        chance = 0.0 if localised else min(_CHANCE_GAIN, least_gain)
        if gain < max(least_gain * len(sample) / len(events), chance):
            return fewer
    if count > 2:
        free = [name for name in state_names(found.model) if name not in held]
        found = climb(sample, found.model, [*free, *scales], 8, **options)
    model = found.model.replace(motion=dataclasses.replace(motion_of(found.model), x0=start))
    free = [name for name in state_names(model) if name not in held]
    values = np.array([model.value(name) for name in free])
    return model.with_values(dict(zip(free, values[ascending(model, free, values)], strict=True)))


def _sample(events: Events, count: int) -> Events:
    """About `count` rows that hold motion, in even stretches. A stretch begins a new track."""
    lengths = np.diff(events.offsets)
    useful = np.flatnonzero(np.repeat(lengths > 1, lengths))
    if len(events) <= count or len(useful) <= count:
        return events
    firsts = np.linspace(0, len(useful) - count // _STRETCHES, _STRETCHES).astype(int)
    rows = useful[(firsts[:, None] + np.arange(count // _STRETCHES)).ravel()]
    breaks = (np.diff(rows, prepend=rows[0]) != 1) | np.isin(rows, events.offsets)
    return events.select(rows, track=np.cumsum(breaks), start=None, stop=None)


def _splits(
    events: Events, model: Model, like: SwitchingMotion, state: int
) -> Iterator[SwitchingMotion]:
    old, gap = model.motion, usual_gap(events)
    assert isinstance(old, Motion | SwitchingMotion)
    D = np.array(old.D if isinstance(old, SwitchingMotion) else [model.value("D")])
    k = np.array(getattr(old, "k", [[0.0]]))
    width = model.psf.width if events.sigma is None else float(np.median(events.sigma))
    own = max(D[state], 1e-4 * D.max(), 1e-7 * width**2 / gap, 1e-12)
    # A step shows once it outgrows the error of the mean of the events that it spans.
    resolved = max(gap, width * np.sqrt(gap / own) / 2)
    twice = np.insert(np.arange(len(D)), state, state)
    halves = slice(state, state + 2)
    for factors in _SPLITS:
        low, high = factors
        upper = (1 - low) / (high - low)
        for dwell in _DWELLS:
            values, rates = D[twice], k[np.ix_(twice, twice)]
            values[halves] = own * np.array(factors)
            rates[:, halves] *= [1 - upper, upper]
            rates[halves, halves] = np.array([[0, upper], [1 - upper, 0]]) / (dwell * resolved)
            yield dataclasses.replace(like, D=tuple(values), k=tuple(map(tuple, rates)))


def climb(
    events: Events, model: Model, free: Sequence[str], steps: int, **options: Any
) -> Candidate:
    """At most so many steps of Fisher scoring, on the logarithms of parameters that are above 0.

    Unlike a full search, it takes no longer where a state is superfluous.
    """
    free = [name for name in free if model.value(name) > 0]
    engine, which = _rough_filter(events, model, **options), np.zeros(1, int)
    objective = (StatesObjective if engine.name == "switching" else Objective)(engine, free)
    values = np.array([model.value(name) for name in free])
    totals, reach = objective.totals(values[None], which), 1.5
    enough = max(0.2, 4 * level_noise(engine))
    for _ in range(steps):
        score, information = totals.score[0] * values, totals.information[0] * values
        if not np.isfinite(information).all():
            break
        # The added 1 keeps a parameter on which there is no information from running off.
        step = np.linalg.solve(information * values[:, None] + np.eye(len(free)), score)
        if step @ score < enough:
            break
        trial = values * np.exp(step * min(reach / np.abs(step).max(), 1.0))
        new = objective.totals(trial[None], which)
        if new.log_likelihood[0] > totals.log_likelihood[0]:
            values, totals, reach = trial, new, min(2 * reach, 1.5)
        else:
            reach = min(reach, np.abs(step).max()) / 3
    reached = float(np.nan_to_num(totals.log_likelihood[0], nan=-np.inf))
    return Candidate(reached, model.with_values(dict(zip(free, values, strict=True))))


def level_noise(engine: Filter) -> float:
    """How far the log-likelihood of a switching motion may be off. 0 for any other motion."""
    if engine.exact or not isinstance(engine.model.motion, SwitchingMotion):
        return 0.0
    from photontrack.filters.grid import TOLERANCE

    return TOLERANCE * max(len(engine.events) / 500, 1.0) ** 0.5


def without_frozen_tracks(events: Events, model: Model) -> tuple[Events, list[Caution]]:
    """Leave out tracks that stand exactly still, if a fit would give a whole state to them."""
    if model.psf.gaussian_covariance(2) is None or model.detector.pixel_size or not len(events):
        return events, []
    repeats, lengths = repeated_positions(events), np.diff(events.offsets)
    frozen = (repeats > 2) & (2 * repeats > lengths)
    if repeats[frozen].sum() <= _MOST_FROZEN * (lengths - 1).sum():
        return events, []
    if frozen[lengths > 1].all():
        raise PhotonTrackError(
            "In every track most rows repeat a position to the last digit, so no states can be "
            "fitted. Export more digits, or give the detector's pixel_size."
        )
    text = (
        f"{frozen.sum():,} track(s) with {lengths[frozen].sum():,} rows were left out, since they "
        "repeat one position to the last digit, as no measurement does. Check the tracking for hot "
        "pixels and for rows that were filled in."
    )
    return events.select(np.repeat(~frozen, lengths)), [Caution("frozen-tracks", text)]


def ascending(model: Model, free: Sequence[str], values: Array) -> Array:
    """The order of `free` that sorts the states by `D`, unless that would move a fixed value."""
    fitted = model.with_values(dict(zip(free, values, strict=True)))
    old = np.argsort(motion_of(fitted).D, kind="stable") + 1
    digits = str.maketrans({str(i + 1): str(state) for i, state in enumerate(old)})
    sources = {name: name.translate(digits) for name in state_names(model)}
    for name, source in sources.items():
        if name not in free and (source in free or model.value(name) != model.value(source)):
            return np.arange(len(free))
    return np.array([free.index(sources.get(name, name)) for name in free])
