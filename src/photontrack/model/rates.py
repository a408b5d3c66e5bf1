"""The rate `Λ(t)` at which a molecule's photons arrive, with `t` from the recording's start."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.custom import Custom
from photontrack.model.parameters import Component, Parameter, declare

RATE = Parameter("1/s", "Photons per second from the molecule", positive=True, scale=1000.0)
BLEACH_TIME = Parameter("s", "Time in which the rate falls by a factor of e", positive=True)
K_ON = Parameter("1/s", "Rate at which a dark molecule lights up", positive=True, scale=100.0)
K_OFF = Parameter("1/s", "Rate at which a bright molecule goes dark", positive=True, scale=100.0)

_MOST_BLINKS = 50_000_000
_NEVER = 1e6  # s


@dataclass(frozen=True)
class Rate(Component, ABC):
    """The interface of a photon rate."""

    @abstractmethod
    def at(self, t: Array) -> Array:
        """`Λ(t)`, in 1/s."""

    @abstractmethod
    def expected(self, t: Array) -> Array:
        """``∫Λ`` from 0 to `t`: the number of photons expected by then."""

    @abstractmethod
    def time_of(self, expected: Array) -> Array:
        """The inverse of `expected`; infinite for a number that is never reached."""

    @property
    def while_on(self) -> "Rate":
        """The rate of a molecule that is not dark."""
        return self

    def is_on(self, t: Array, rng: np.random.Generator) -> Array:
        """Draw whether the molecule shines at each time. Later times only extend the draw."""
        return np.ones(len(t), bool)


@dataclass(frozen=True)
class ConstantRate(Rate):
    """What a plain number for ``Model.rate`` stands for."""

    rate: float = declare(5000.0, RATE)

    def at(self, t: Array) -> Array:
        return np.full(np.shape(t), self.rate)

    def expected(self, t: Array) -> Array:
        return self.rate * t

    def time_of(self, expected: Array) -> Array:
        return expected / self.rate


@dataclass(frozen=True)
class Bleaching(Rate):
    """``Λ(t) = rate · exp(−t/bleach_time)``.

    Parameters
    ----------
    rate : Photons per s at the start.
    bleach_time : In s. The molecule gives ``rate · bleach_time`` photons in all, on average.

    Examples
    --------
    >>> float(Bleaching(rate=5000.0, bleach_time=0.2).expected(np.inf))
    1000.0
    """

    rate: float = declare(5000.0, RATE)
    bleach_time: float = declare(1.0, BLEACH_TIME)

    def at(self, t: Array) -> Array:
        return self.rate * np.exp(-t / self.bleach_time)

    def expected(self, t: Array) -> Array:
        return -self.rate * self.bleach_time * np.expm1(-t / self.bleach_time)

    def time_of(self, expected: Array) -> Array:
        spent = np.minimum(expected / (self.rate * self.bleach_time), 1.0)
        with np.errstate(divide="ignore"):
            return -self.bleach_time * np.log1p(-spent)

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: a ladder of times, each with the rate that gives the count."""
        lengths = events.stops - events.starts
        if not (len(events) and lengths.any()):
            return []
        return [
            {"bleach_time": time, "rate": len(events) / Bleaching(1, time).expected(lengths).sum()}
            for time in lengths.max() * np.geomspace(0.003, 10, 8)
        ]


@dataclass(frozen=True)
class Blinking(Rate):
    """A molecule that switches at random between bright and dark, and moves alike in both.

    It is bright for the share ``k_on/(k_on + k_off)`` of the time, and starts bright with that
    probability. The likelihood sums over all histories of the two states. Freeing "blinking"
    frees `k_on` and `k_off`.

    Parameters
    ----------
    rate : Photons per s while it is bright.
    k_on : Per s. A dark period lasts ``1/k_on`` on average.
    k_off : Per s. A bright period lasts ``1/k_off`` on average.

    Examples
    --------
    >>> float(Blinking(rate=5000.0, k_on=100.0, k_off=100.0).expected(np.array(1.0)))
    2500.0
    """

    rate: float = declare(5000.0, RATE)
    k_on: float = declare(100.0, K_ON)
    k_off: float = declare(100.0, K_OFF)

    @property
    def duty(self) -> float:
        """The share of the time that it is bright."""
        return self.k_on / (self.k_on + self.k_off)

    def at(self, t: Array) -> Array:
        return np.full(np.shape(t), self.duty * self.rate)

    def expected(self, t: Array) -> Array:
        return self.duty * self.rate * t

    def time_of(self, expected: Array) -> Array:
        return expected / (self.duty * self.rate)

    @property
    def while_on(self) -> Rate:
        return ConstantRate(self.rate)

    def is_on(self, t: Array, rng: np.random.Generator) -> Array:
        starts_on, end = rng.random() < self.duty, np.max(t, initial=0.0)
        if not (cycles := end * self.duty * self.k_off) < _MOST_BLINKS:
            raise PhotonTrackError(f"That would be {cycles:.3g} blinks. Lower k_on or k_off.")
        rates = (self.k_off, self.k_on) if starts_on else (self.k_on, self.k_off)
        stays = rng.standard_exponential((int(cycles + 10 * np.sqrt(cycles)) + 30, 2)) / rates
        return np.searchsorted(np.cumsum(stays), t) % 2 != starts_on

    def groups(self) -> dict[str, tuple[str, ...]]:
        return {"blinking": ("k_on", "k_off")}

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: for each of some lengths, take the longer waits as dark."""
        gaps = np.delete(np.diff(events.t), events.offsets[1:-1] - 1)
        if not gaps.any():
            return []
        offers = []
        for limit in np.median(gaps[gaps > 0]) * np.array([4, 12, 40]):
            dark = gaps > limit
            lit, count = np.minimum(gaps, limit).sum(), max(np.count_nonzero(dark), 1)
            k_on = count / (gaps[dark].sum() + limit)
            offers.append({"rate": len(gaps) / lit, "k_on": k_on, "k_off": count / lit})
        return offers


@dataclass(frozen=True)
class RateFunction(Custom, Rate):
    """A rate of your own, with parameters that `fit` and `fisher` accept.

    Parameters
    ----------
    function : Takes an array `t` of times in s from the start, and any of `values` by name.
        Returns photons per s. It may have steps.
    values : The parameters, by name.
    declarations : A `Parameter` for each that has a unit or a limited range.

    Examples
    --------
    >>> ramp = RateFunction(lambda t, slope: 1000 + slope * t, values={"slope": 500.0})
    >>> round(float(ramp.expected(np.array(2.0))), 6)
    3000.0
    """

    function: Callable[..., Any]

    usual: ClassVar[Mapping[str, Parameter]] = {"rate": RATE, "bleach_time": BLEACH_TIME}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise PhotonTrackError(f"The rate must be a function of t, not {self.function!r}.")
        self.check_arguments([self.function])

    def at(self, t: Array) -> Array:
        times = np.ravel(t).astype(float)
        rates = self.call("The rate", self.function, times)
        if rates.shape not in [(), times.shape] or (rates < 0).any():
            raise PhotonTrackError(
                f"The rate must be one number from 0 for each time, and with {self.values} it is "
                "not. Mend it, or limit the ranges in declarations."
            )
        return np.full(times.shape, rates).reshape(np.shape(t))

    def _integral(self, end: float) -> Any:
        from photontrack.model.curves import approximate  # scipy.interpolate is slow to load

        return approximate(self.at, 0.0, end, panels=512).antiderivative()

    def expected(self, t: Array) -> Array:
        return self._integral(np.max(t, initial=0.0))(t)

    def time_of(self, expected: Array) -> Array:
        # Look no further ahead than needed: the function may make no sense there.
        most, end = np.max(expected, initial=0.0), 1e-6
        while (integral := self._integral(end))(end) < most and end < _NEVER:
            rate = self.at(np.array(end))
            end += min(end, 1.001 * (most - integral(end)) / rate + 1e-6 * end) if rate else end
        panel = np.searchsorted(np.maximum.accumulate(integral(integral.x)), expected)
        panel = np.clip(panel, 1, len(integral.x) - 1)
        low, high = integral.x[panel - 1], integral.x[panel]
        for _ in range(48):
            middle = (low + high) / 2
            early = integral(middle) < expected
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.where(expected <= integral(end), high, np.inf)


#: The ready-made rates, as the command, the widgets and saved files name them.
RATES: dict[str, type[Rate]] = {
    "constant": ConstantRate,
    "bleaching": Bleaching,
    "blinking": Blinking,
}
