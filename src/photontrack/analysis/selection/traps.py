"""Confinement as a centre, a radius and a relaxation time.

A trap ``dX = −(X − centre) dt/τ + √(2D) dB`` holds the molecule in a normal cloud with a variance
of ``D τ`` along each of `d` axes. The *radius* is its root mean square distance from the centre,
``√(d D τ)``. The likelihoods are those of `pulls`.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtri, stdtrit

from photontrack._types import Array, Progress
from photontrack._work import part, silent
from photontrack.analysis.common import check_fit, frame_text
from photontrack.analysis.selection.track_drifts import (
    LOG_D,
    LOG_RATE,
    Peak,
    PullLikelihood,
    motion,
    other_parameters,
)
from photontrack.data import Events
from photontrack.filters import make_filter
from photontrack.inference.checks.misfits import misfits
from photontrack.inference.fitting.estimation import fit as fit_events
from photontrack.inference.fitting.result import Fit
from photontrack.model import Model

#: How often chance alone lets a richer motion win.
CHANCE = 0.01
#: The log-likelihood that one parameter gains that often, if it is truly at its boundary.
BOUNDARY_PRICE = float(chdtri(1, 2 * CHANCE)) / 2

# Each quantity's logarithm as a multiple of log D and of log |F|, and its unit.
_QUANTITIES = {"radius": (0.5, -0.5, "µm"), "relaxation_time": (0, -1, "s"), "D": (1, 0, "µm²/s")}
_FAR = 2.0  # starts that spread this many times as wide as the cloud have not settled


class Trap(NamedTuple):
    """The best confined model, and its `price` over free motion, in log-likelihood."""

    peak: Peak
    settled: bool
    price: float


def find_trap(likelihood: PullLikelihood) -> Trap:
    """Settled molecules, unless the tracks begin far outside their traps."""
    settled = Trap(likelihood.best_trap(), True, BOUNDARY_PRICE)
    peak = likelihood.climb(settled.peak.point, False)
    cloud = np.exp(peak.point[LOG_D] - peak.point[LOG_RATE]) + likelihood.noise
    if likelihood.at(peak.point, False).spread < _FAR**2 * cloud:
        return settled
    arriving = Trap(peak, False, 2 * BOUNDARY_PRICE)
    return max(settled, arriving, key=lambda trap: trap.peak.log_likelihood - trap.price)


def describe(likelihood: PullLikelihood, trap: Trap) -> dict[str, float]:
    """The radius, the relaxation time, `D` and the other parameters, and one track's centre."""
    point = trap.peak.point
    found = {name: _quantity(name, point, likelihood.ndim) for name in _QUANTITIES}
    centres = likelihood.at(point, trap.settled).values
    if len(centres) == 1:
        found |= {f"centre_{axis}": float(x) for axis, x in zip("xyz", centres[0], strict=False)}
    return found | likelihood.values(point)


def _quantity(name: str, point: Array, ndim: int) -> float:
    value = np.exp(np.dot(_QUANTITIES[name][:2], point[:2]))
    return float(value * (np.sqrt(ndim) if name == "radius" else 1.0))


def trap_warnings(likelihood: PullLikelihood, trap: Trap, free_fit: Fit) -> list[str]:
    """The checks of a fit, on the tracks laid over one trap; in a field, on the longest."""
    point, events = trap.peak.point, free_fit.events
    centres, lengths = likelihood.at(point, trap.settled).values, np.diff(events.offsets)
    D, rate = np.exp(point[:2])
    model = likelihood.model_at(point).replace(motion=motion(events.ndim, D=D, F=-rate))
    if model.detector.field or model.detector.pixel_size:
        events = events.select(events.track_rows(int(lengths.argmax())))
        V = dict(zip(model.expand("V"), rate * centres[lengths.argmax()], strict=True))
        model = model.with_values(V)
    else:
        events = events.replace(positions=events.positions - np.repeat(centres, lengths, axis=0))
    free = (*likelihood.search.free, "F", "Vx")
    kept = {name: getattr(free_fit, name) for name in ("converged", "method", "stride", "seed")}
    laid = Fit(
        events=events,
        model=model,
        free=free,
        covariance=np.diag([(likelihood.scale[LOG_D] * D) ** 2, *[np.inf] * (len(free) - 1)]),
        log_likelihood=trap.peak.log_likelihood,
        **kept,
    )
    # A centre that was fitted to a track evens out the residuals over long windows.
    found = misfits(laid, widest=len(events) / events.n_tracks / 25)
    if point[LOG_RATE] > likelihood.upper[LOG_RATE] - 1.5:
        found.append(
            "The molecule crosses its trap between one event and the next, so the trap cannot be "
            "told from noise. Free sigma or check the image function, or record faster."
        )
    return found


def fit_free_motion(
    events: Events, model: Model, others: tuple[str, ...], progress: Progress, **options: Any
) -> Fit:
    """Free diffusion from an unknown start, under the model's image, rate and detector."""
    model = model.replace(motion=motion(events.ndim))
    return fit_events(events, model, ["D", *others], progress=progress, **options)


def pull_likelihood(free_fit: Fit, progress: Progress) -> PullLikelihood:
    """The likelihood of traps around a fit of free motion."""
    calls = 0

    def tick(fraction: float, message: str) -> None:
        nonlocal calls
        calls += 1
        progress(calls / (calls + 600 * free_fit.events.n_tracks**0.5), "Fitting a trap")

    engine = make_filter(free_fit.events, free_fit.model, free_fit.method, progress=tick)
    return PullLikelihood(free_fit, engine)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Confinement:
    """A trap. The dictionaries hold `radius`, `relaxation_time`, `D`, and one track's `centre_x`
    and so on.

    Attributes
    ----------
    intervals : At `level`. An end that the events do not determine is 0 or infinite.
    centres : (tracks, ndim) in µm.
    """

    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    units: dict[str, str]
    centres: Array
    level: float
    warnings: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """One row a quantity."""
        rows = [(n, x, *self.intervals[n], self.units[n]) for n, x in self.estimates.items()]
        return pd.DataFrame(rows, columns=["quantity", "estimate", "low", "high", "unit"])

    def __repr__(self) -> str:
        title = f"Confinement of {len(self.centres):,} track(s), {self.level:.0%} intervals"
        return frame_text(title, self.table, self.warnings)


def confinement(fit: Fit, *, level: float = 0.95, progress: Progress | None = None) -> Confinement:
    """Fit a round trap to a fit's events: its centre, radius and relaxation time.

    The radius is the root mean square distance from the centre, without the image's width. Tracks
    share it and the relaxation time, and each has its own centre. Of the fit, the motion is set
    aside; its image, rate and detector are kept, and their free parameters stay free.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=1.0, F=-200.0), pt.Gaussian(0.03), rate=5000.0)
    >>> trap = confinement(pt.fit(pt.simulate(model, duration=1.0, seed=1).events, model))
    >>> round(trap.estimates["radius"], 2)  # √(2 · 1/200)
    0.1
    """
    check_fit(fit, level)
    others = other_parameters(fit.model, fit.free)
    free_fit = fit_free_motion(
        fit.events, fit.model, others, part(progress, 0.0, 0.1), method=fit.method, check=False
    )
    likelihood = pull_likelihood(free_fit, part(progress, 0.1, 1.0))
    trap = find_trap(likelihood)
    found, pulls = describe(likelihood, trap), likelihood.at(trap.peak.point, trap.settled)
    intervals = {name: _interval(likelihood, trap, name, level) for name in _QUANTITIES}
    units = {name: unit for name, (*_, unit) in _QUANTITIES.items()}
    # The centre's error rests on the trap's size, which few relaxation times leave uncertain.
    freedom = max(likelihood.ndim * likelihood.spans.sum() / (4 * found["relaxation_time"]), 1.0)
    for axis, error in zip(
        "xyz", pulls.errors[0] * stdtrit(freedom, (1 + level) / 2), strict=False
    ):
        if (name := f"centre_{axis}") in found:
            intervals[name], units[name] = (found[name] - error, found[name] + error), "µm"
    warnings = trap_warnings(likelihood, trap, free_fit)
    weak = trap.peak.log_likelihood - free_fit.log_likelihood < trap.price
    if weak or np.isinf(intervals["relaxation_time"][1]):
        warnings.append(
            "These events do not show confinement: a molecule that is not confined fits about as "
            "well. Trust only the lower end of the radius, and compare the motions."
        )
    (progress or silent)(1.0, "Fitting a trap")
    return Confinement(
        estimates={name: found[name] for name in intervals},
        intervals={name: (float(low), float(high)) for name, (low, high) in intervals.items()},
        units=units,
        centres=pulls.values,
        level=level,
        warnings=tuple(warnings),
    )


def _interval(
    likelihood: PullLikelihood, trap: Trap, name: str, level: float
) -> tuple[float, float]:
    """Where the profile has fallen by half the χ² quantile, on either side."""
    z, top = NormalDist().inv_cdf((1 + level) / 2), trap.peak
    weights = np.array(_QUANTITIES[name][:2], float)
    moved = LOG_D if name == "D" else LOG_RATE
    # The directions that leave the quantity as it is.
    directions = np.diag(likelihood.scale)[1:]
    directions[0, :2] = np.array([-weights[1], weights[0]]) / np.abs(weights).max()
    directions[0] *= likelihood.scale[1 - moved]
    seen = {0.0: top}

    def excess(distance: float) -> float:
        if distance not in seen:
            nearest = min(seen, key=lambda other: abs(other - distance))
            start = seen[nearest].point.copy()
            start[moved] += distance - nearest
            seen[distance] = likelihood.climb(start, trap.settled, directions)
        return np.sqrt(2 * max(top.log_likelihood - seen[distance].log_likelihood, 0.0)) - z

    ends = []
    for limit in (likelihood.lower[moved], likelihood.upper[moved]):
        room = limit - top.point[moved]
        inner, outer = 0.0, np.sign(room) * min(z * likelihood.scale[moved], abs(room))
        while excess(outer) < 0 and outer != room:
            inner, outer = outer, np.sign(room) * min(2.5 * abs(outer), abs(room))
        side = -1 if limit == likelihood.lower[moved] else 1
        distance = brentq(excess, inner, outer, rtol=0.01) if excess(outer) > 0 else side * np.inf
        ends.append(_quantity(name, top.point, likelihood.ndim) * np.exp(weights[moved] * distance))
    return min(ends), max(ends)
