"""Planning an experiment from the Cramér–Rao bound: how many photons, and at which settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.data.events import MAX_EVENTS
from photontrack.errors import Cancelled, Caution, PhotonTrackError
from photontrack.inference.bounds.bound import Bound
from photontrack.inference.bounds.information import fisher
from photontrack.inference.matrices import covariance_of
from photontrack.model import Model
from photontrack.model.parameters import Parameter
from photontrack.model.simulation import COUNT, DURATION, simulate

PRECISION = Parameter("", "Relative standard error to reach", positive=True, upper=1.0, fit=False)

_FIRST_COUNT, _STEADY_COUNT, _MOST_COUNT = 100, 4000, 250_000
_ROUGH = 0.2  # above this relative error, estimates spread more widely than the bound


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Result):
    """What it takes for the bound on `parameter` to fall to `precision` times its value.

    Attributes
    ----------
    parameter, precision : What was asked for.
    count : The events to record, the background's included.
    duration : The time that they take on average, in s.
    counts, precisions : The relative bound after each of some numbers of events.
    warnings : Reasons to doubt the plan.
    """

    parameter: str
    precision: float
    count: int
    duration: float
    counts: Array
    precisions: Array
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "planning:draw_plan"

    @property
    def title(self) -> str:
        """The plan in a sentence."""
        return (
            f"For {self.parameter} to {100 * self.precision:.3g}%, record {self.count:,} photons: "
            f"about {self.duration:.3g} s."
        )

    @property
    def table(self) -> pd.DataFrame:
        """The relative bound (``precision``) after each ``count`` of events."""
        return pd.DataFrame({"count": self.counts, "precision": self.precisions})

    def _figures(self) -> dict[str, Any]:
        names = ("parameter", "precision", "count", "duration", "counts", "precisions")
        return {name: getattr(self, name) for name in names}

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        return [], []

    def __repr__(self) -> str:
        return "\n".join([self.title, *(f"Warning: {text}" for text in self.warnings)])


def target(model: Model, free: str | Iterable[str], name: str | None) -> tuple[list[str], str]:
    """The free parameters, and the one that the plan is for."""
    if not isinstance(model, Model):
        raise PhotonTrackError(f"Give a Model first, not {type(model).__name__}.")
    names = list(model.expand(free))
    if name is not None and name not in names:
        raise PhotonTrackError(f"{name!r} is not free. Choose from {', '.join(names)}.")
    return names, name or names[0]


def plan(
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    parameter: str | None = None,
    precision: float = 0.1,
    method: str = "auto",
    seed: int = 0,
    progress: Progress | None = None,
) -> Plan:
    """How many photons, and how long, until a parameter's bound is `precision` times its value.

    With an exposure, the events are a camera's localisations, and the rate is its frame rate.

    Parameters
    ----------
    model : The experiment, with a rate, at the values that are expected.
    free : All that will be estimated. Each costs the others some precision.
    parameter : The one to plan for; by default the first. An entry of a list goes by its own
        name, such as ``D_2``.
    precision : Its best possible error (root CRLB), as a share of its value.
    method : The filter, as in `fit`.
    seed : For the simulated recordings.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The ``count`` of photons, their ``duration``, and the precision on the way there.

    Raises
    ------
    PhotonTrackError
        If the precision is out of reach, as when the molecule bleaches first.

    Examples
    --------
    >>> import photontrack as pt
    >>> plan(Model(pt.Motion(D=1.0), pt.Gaussian(0.0), rate=100.0), precision=0.102).count
    98
    """
    names, parameter = target(model, free, parameter)
    PRECISION.checked("precision", precision)
    if model.photon_rate is None:
        raise PhotonTrackError("The model has no rate. Give it one, in photons per s.")
    if not (size := abs(model.value(parameter))):
        raise PhotonTrackError(f"{parameter} is 0, so it has no relative error. Give it a value.")
    steady = isinstance(model.rate, float) and model.detector.field is None
    most = _most_photons(model)
    count, done = min(_FIRST_COUNT, most), 0.0
    while True:
        step, done = part(progress, done, (1 + done) / 2), (1 + done) / 2
        bound = _bound_at(model, names, count, method=method, seed=seed, progress=step)
        curve = _Curve(bound, names.index(parameter), size)
        needed = curve.needed(precision)
        if needed <= count or (steady and count >= _STEADY_COUNT and curve.is_steady(precision)):
            break
        if count >= most:
            raise PhotonTrackError(
                f"{parameter} to {100 * precision:.3g}% is out of reach: {count:,} photons give "
                f"{curve.at(np.array([count]))[0]:.1%}. Ask for less, or free fewer parameters."
            )
        count = int(min(1.2 * needed + 10, 8 * count, most))

    counts = np.unique(np.geomspace(2, max(4 * needed if steady else count, 3), 100).astype(int))
    warnings = list(bound.warnings)
    if precision > _ROUGH:
        text = "With so few photons, estimates can spread more widely than the bound."
        warnings.append(Caution("few-events", text))
    return Plan(
        parameter=parameter,
        precision=precision,
        count=int(needed),
        duration=_duration(model, int(needed), seed),
        counts=counts,
        precisions=curve.at(counts),
        warnings=tuple(warnings),
    )


def _most_photons(model: Model) -> int:
    """Those that a bleaching molecule is sure to give, or as many as are worth simulating."""
    assert model.photon_rate is not None
    low, high = 1, _MOST_COUNT
    while low < high:
        middle = (low + high + 1) // 2
        there = np.isfinite(model.photon_rate.time_of(np.array(middle + 6 * middle**0.5 + 21)))
        low, high = (middle, high) if there else (low, middle - 1)
    return low


def _bound_at(model: Model, names: list[str], count: int, **options: Any) -> Bound:
    if model.detector.exposure and model.photon_rate is not None:
        return fisher(model, names, times=model.photon_rate.time_of(np.arange(count)), **options)
    return fisher(model, names, count=count, precision=0.015, **options)


class _Curve:
    """The relative bound against the count. Past the last photon, information keeps its pace."""

    def __init__(self, bound: Bound, index: int, size: float) -> None:
        self.sums, self.index, self.size = np.cumsum(bound.increments, axis=0), index, size

    def at(self, counts: Array, pace_from: float = 0.5) -> Array:
        sums, last = self.sums, len(self.sums)
        first = min(int(pace_from * last), last - 1)
        pace = (sums[-1] - sums[first - 1]) / (last - first)
        beyond = np.maximum(counts - last, 0)[:, None, None]
        covariance = covariance_of(sums[np.minimum(counts, last) - 1] + beyond * pace)
        return np.sqrt(covariance[:, self.index, self.index]) / self.size

    def needed(self, precision: float, pace_from: float = 0.5) -> float:
        low, high = 1, MAX_EVENTS
        while low < high:
            middle = (low + high) // 2
            enough = self.at(np.array([middle]), pace_from)[0] <= precision
            low, high = (low, middle) if enough else (middle + 1, high)
        return low if low < MAX_EVENTS else np.inf

    def is_steady(self, precision: float) -> bool:
        early, late = (self.needed(precision, pace_from) for pace_from in (0.25, 0.75))
        return bool(np.isfinite(early + late) and abs(early - late) < 0.03 * late)


def _duration(model: Model, count: int, seed: int) -> float:
    assert model.photon_rate is not None
    if model.detector.field is None or model.detector.exposure:
        return float(model.photon_rate.time_of(np.array(float(count))))
    runs = [simulate(model, count=count, seed=[seed, run]) for run in range(8)]
    return float(np.mean([run.events.t[-1] for run in runs]))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoundMap(Result):
    """The root of the bound on `parameter`, in its `unit`, over two settings.

    Attributes
    ----------
    parameter, unit : What is mapped.
    over : The values of the two settings: first x, then y.
    units : Theirs.
    sd : One row for each y, and one column for each x. Infinite where nothing is determined.
    warnings : Those of the bounds at any of the settings.
    """

    parameter: str
    unit: str
    over: dict[str, Array]
    units: dict[str, str]
    sd: Array
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "planning:draw_bound_map"

    @property
    def title(self) -> str:
        """What is mapped, and its unit."""
        unit = f" in {self.unit}" if self.unit else ""
        return f"Root CRLB of {self.parameter}{unit} (its best possible error)"

    @property
    def table(self) -> pd.DataFrame:
        """One row for each pair of settings."""
        columns = zip(self.over, np.meshgrid(*self.over.values()), strict=True)
        return pd.DataFrame(
            {name: grid.ravel() for name, grid in columns} | {"sd": self.sd.ravel()}
        )

    @property
    def best(self) -> dict[str, float]:
        """The settings with the least bound."""
        row = self.table.iloc[int(self.sd.argmin())]
        return {name: float(row[name]) for name in self.over}

    def _figures(self) -> dict[str, Any]:
        names = ("parameter", "unit", "over", "units", "sd", "best")
        return {name: getattr(self, name) for name in names}

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        (x, xs), (y, ys) = self.over.items()
        rows = [[f"{v:.4g}" for v in (at, *row)] for at, row in zip(ys, self.sd, strict=True)]
        return [f"{y} \\ {x}", *(f"{v:.4g}" for v in xs)], rows


def bound_map(
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    over: Mapping[str, ArrayLike],
    parameter: str | None = None,
    duration: float | None = None,
    count: int | None = None,
    method: str = "auto",
    runs: int = 8,
    seed: int = 0,
    progress: Progress | None = None,
) -> BoundMap:
    """The bound on a parameter at every pair of values of two settings.

    Parameters
    ----------
    model : The experiment, apart from the two settings.
    free : All that will be estimated.
    over : Two settings with their values. A setting is any parameter, such as `rate`, `z0` or
        `background`, or else `duration` or `count`.
    parameter : The one whose bound is mapped; by default the first of `free`.
    duration, count : A time in s, a budget of photons, or both. With both, the recording ends
        when the first of them runs out.
    method : The filter, as in `fit`.
    runs, seed : Simulated recordings for each pair. All pairs use the same random numbers.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The best possible error (root CRLB) ``sd`` at each pair, and the ``best`` pair.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=1.0), pt.Gaussian(0.07))
    >>> bound_map(model, over={"rate": [1e3, 1e4], "duration": [0.1, 1.0]}, count=1000).best
    {'rate': 1000.0, 'duration': 1.0}
    """
    names, parameter = target(model, free, parameter)
    known = model.parameters | {"duration": DURATION, "count": COUNT}
    settings = _settings(over, known)
    (x, xs), (y, ys) = settings.items()
    sd, warnings = np.empty((len(ys), len(xs))), dict[Caution, None]()
    for cell, (row, column) in enumerate(np.ndindex(sd.shape)):
        here = {x: float(xs[column]), y: float(ys[row])}
        step = part(progress, cell / sd.size, (cell + 1) / sd.size)
        try:
            changed = model.with_values({n: v for n, v in here.items() if n in model.owners})
            end = _end(changed, here.get("duration", duration), here.get("count", count))
            bound = fisher(
                changed, names, **end, method=method, runs=runs, seed=seed, progress=step
            )
        except Cancelled:
            raise
        except PhotonTrackError as error:
            raise PhotonTrackError(f"At {x} = {here[x]:g}, {y} = {here[y]:g}: {error}") from None
        sd[row, column] = bound.sd[parameter]
        for text in bound.warnings:
            warnings[Caution(text.code, f"At some settings: {text}")] = None
    return BoundMap(
        parameter=parameter,
        unit=known[parameter].unit,
        over=settings,
        units={name: known[name].unit for name in settings},
        sd=sd,
        warnings=tuple(warnings),
    )


def _settings(over: Mapping[str, ArrayLike], known: dict[str, Parameter]) -> dict[str, Array]:
    if not isinstance(over, Mapping) or len(over) != 2 or not set(over) <= set(known):
        raise PhotonTrackError(f"over must give values for two of {', '.join(known)}.")
    settings = {}
    for name, values in over.items():
        settings[name] = np.unique([known[name].checked(name, x) for x in np.ravel(values)])
        if len(settings[name]) < 2:
            raise PhotonTrackError(f"Give at least two different values of {name}.")
    return settings


def _end(model: Model, duration: float | None, count: float | None) -> dict[str, Any]:
    """Whichever of the duration and the count comes first."""
    if count is None and duration is None:
        raise PhotonTrackError("Give a duration or a count, or make one of them a setting.")
    if count is None or duration is None or model.photon_rate is None:
        return {"duration": duration} if count is None else {"count": round(count)}
    spent = model.photon_rate.time_of(np.array(COUNT.checked("count", count)))
    return {"duration": min(duration, float(spent))}
