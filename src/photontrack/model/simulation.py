"""Exact simulation of a molecule's path and of the photons that a detector records."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.data.events import MAX_EVENTS
from photontrack.errors import PhotonTrackError
from photontrack.model.model import Model
from photontrack.model.parameters import Parameter
from photontrack.model.rates import Rate

DURATION = Parameter("s", "Length of the recording", positive=True, scale=0.1, fit=False)
COUNT = Parameter("", "Number of photons", lower=1, upper=MAX_EVENTS, scale=500, fit=False)

_TOO_FEW = "The molecule bleaches or leaves the field before {} photons are seen. Give a duration."


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated `events`, the true `path` at their times, and which are `from_molecule`.

    Parameters
    ----------
    events : What the detector recorded.
    path : Where the molecule was at each event.
    from_molecule : For each event, whether it is the molecule's photon and not background.
    model : What was simulated.
    """

    events: Events
    path: Path
    from_molecule: Array
    model: Model


@dataclass(frozen=True, eq=False)
class Acquisition:
    """When a recording ends: after a `duration`, after a `count`, or with given `times`."""

    duration: float | None = None
    count: int | None = None
    times: Array | None = None

    @classmethod
    def checked(
        cls, model: Model, duration: float | None, count: int | None, times: ArrayLike | None
    ) -> "Acquisition":
        """The one of the three that was given, if the model can be recorded that way."""
        if sum(value is not None for value in (duration, count, times)) != 1:
            raise PhotonTrackError("Give exactly one of duration, count and times.")
        if model.rate is None and (times is None or model.detector.background):
            raise PhotonTrackError("The model has no rate. Give it one, in photons per s.")
        if times is not None:
            t = Events(times, np.zeros((np.size(times), 2)), start=0.0).t
            if not len(t):
                raise PhotonTrackError("times is empty. Give at least one.")
            check_exposure(np.diff(t), model.detector.exposure)
            return cls(times=t)
        if model.detector.exposure:
            raise PhotonTrackError("An exposure belongs to a camera's frames. Give their times.")
        if count is not None:
            if int(count) != COUNT.checked("count", count):
                raise PhotonTrackError(f"count must be a whole number, not {count}.")
            return cls(count=int(count))
        DURATION.checked("duration", duration)
        return cls(duration=duration)


def check_exposure(gaps: Array, exposure: float) -> None:
    """Refuse exposures that overlap, allowing for a frame time that was rounded."""
    if exposure and len(gaps) and gaps.min() < exposure * (1 - 1e-3):
        raise PhotonTrackError(
            f"The exposure ({exposure:g} s) is longer than the shortest gap between events "
            f"({gaps.min():g} s). Shorten it, or check the frame time."
        )


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """A fresh sequence for a seed, so that spawning from it gives the same children each time."""
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    try:
        return np.random.SeedSequence(seed)
    except (TypeError, ValueError):
        raise PhotonTrackError(f"seed must be a whole number from 0, not {seed!r}.") from None


def simulate(
    model: Model,
    *,
    duration: float | None = None,
    count: int | None = None,
    times: ArrayLike | None = None,
    seed: Any = None,
) -> Simulation:
    """Simulate one molecule from ``t = 0``, exactly: no time steps are taken.

    Parameters
    ----------
    model : The molecule, its PSF, its rate and the detector.
    duration : Record for this many s, at Poisson times.
    count : Or record until this many photons are detected.
    times : Or detect one photon at each of these times.
    seed : A whole number or a `numpy.random.SeedSequence`. None gives a new run each time.

    Returns
    -------
    The events, the true path at their times, and which events came from the molecule.

    Examples
    --------
    >>> len(simulate(Model(rate=5000.0), count=500, seed=1).events)
    500
    """
    return record(model, Acquisition.checked(model, duration, count, times), seed)


def record(model: Model, acquisition: Acquisition, seed: Any) -> Simulation:
    """`simulate`, for an acquisition that has been checked."""
    seed, placed = seed_sequence(seed), _in_field(model)
    if acquisition.times is not None:
        columns = _at_times(placed, acquisition.times, seed)
    elif acquisition.count is not None:
        columns = _until_count(placed, acquisition.count, seed)
    else:
        columns = _for_duration(placed, acquisition.duration or 0.0, seed)
    t, path, photons, from_molecule = columns
    events = Events(t, model.detector.record(photons), start=0.0, stop=acquisition.duration)
    return Simulation(events, Path(events.t, path), from_molecule, model)


def _in_field(model: Model) -> Model:
    """Move an unknown start from the origin to the middle of a field that does not surround it."""
    if model.detector.field is None or "x0" not in model.owners or model.has_value("x0"):
        return model
    low, high = model.detector.corners
    if model.motion.start().mean[:2].any() or ((low < 0) & (high > 0)).all():
        return model
    return model.with_values(dict(zip(("x0", "y0"), (low + high) / 2, strict=True)))


def _generators(seed: np.random.SeedSequence, count: int) -> list[np.random.Generator]:
    return [np.random.default_rng(child) for child in seed_sequence(seed).spawn(count)]


def _rate(model: Model) -> Rate:
    assert model.photon_rate is not None, "Acquisition.checked has seen to it"
    return model.photon_rate


def _unit_arrivals(total: float, rng: np.random.Generator) -> Array:
    """A Poisson process of rate 1 up to `total`. A larger total only adds to its end."""
    if not total <= MAX_EVENTS:
        raise PhotonTrackError(
            f"That would be {total:.3g} photons, and the limit is {MAX_EVENTS:,}. "
            "Lower the rate, the background or the duration."
        )
    arrivals = np.cumsum(rng.standard_exponential(int(total + 10 * np.sqrt(total)) + 30))
    return arrivals[: np.searchsorted(arrivals, total)]


def _photons(model: Model, path: Array, own: Array, rng: np.random.Generator) -> Array:
    """Where photons land: the molecule's `own`, and the background's between them."""
    photons = model.psf.sample(path, rng)
    if not own.all():
        photons[~own, :2] = model.detector.draw_background(np.count_nonzero(~own), rng)
    return photons


def _stray_rate(model: Model) -> float:
    """Background photons per s that land in the field, on hot pixels too."""
    return model.detector.background and model.detector.background * model.detector.area


def _for_duration(model: Model, duration: float, seed: np.random.SeedSequence) -> list[Array]:
    clock, dark_clock, mover, lens, switch = _generators(seed, 5)
    rate, dark_rate = _rate(model).while_on, _stray_rate(model)
    t = rate.time_of(_unit_arrivals(float(rate.expected(np.array(duration))), clock))
    t = t[_rate(model).is_on(t, switch)]
    own = np.ones(len(t), bool)
    if dark_rate:
        t = np.concatenate([t, _unit_arrivals(dark_rate * duration, dark_clock) / dark_rate])
        order = np.argsort(t)
        t, own = t[order], order < len(own)
    path = model.motion.sample(t, mover)
    columns = [np.minimum(t, duration), path, _photons(model, path, own, lens), own]
    if model.detector.field is None:
        return columns
    seen = model.detector.sees(columns[2])
    return [column[seen] for column in columns]


def _until_count(model: Model, count: int, seed: np.random.SeedSequence) -> list[Array]:
    # Each try extends the same times and the same path, so that trying again selects nothing.
    dark_rate = model.detector.background_rate
    for factor in (1, 2, 4, 16, 64):
        enough = factor * (count + 6 * np.sqrt(count) + 20)
        duration = float(_rate(model).time_of(np.array(enough)))
        if dark_rate:
            duration = min(duration, enough / dark_rate)
        if not np.isfinite(duration):
            break
        columns = _for_duration(model, duration, seed)
        if len(columns[0]) >= count:
            return [column[:count] for column in columns]
    raise PhotonTrackError(_TOO_FEW.format(count))


def _at_times(model: Model, t: Array, seed: np.random.SeedSequence) -> list[Array]:
    mover, lens, switch = _generators(seed, 3)
    path = model.motion.sample(t, mover, model.detector.exposure)
    dark_share = np.zeros(len(t))
    if dark_rate := _stray_rate(model):
        rates = _rate(model).while_on.at(t) * _rate(model).is_on(t, switch)
        dark_share = dark_rate / (dark_rate + rates)
    photons, own = np.empty((len(t), model.event_ndim)), np.ones(len(t), bool)
    missing = np.arange(len(t))
    for _ in range(10_000):
        own[missing] = lens.random(len(missing)) >= dark_share[missing]
        photons[missing] = _photons(model, path[missing], own[missing], lens)
        missing = missing[~model.detector.sees(photons[missing])]
        if not len(missing):
            return [t, path, photons, own]
    raise PhotonTrackError(_TOO_FEW.format(len(t)))
