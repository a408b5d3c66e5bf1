"""Confinement as a centre, a radius and a relaxation time.

A trap ``dX = −(X − centre) dt/τ + √(2D) dB`` holds the molecule in a normal cloud with a variance
of ``D τ`` along each of `d` axes. The *radius* is its root mean square distance from the centre,
``√(d D τ)``. The likelihoods are those of `track_drifts`.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtri, stdtrit

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import part, silent
from photontrack.analysis.common import check_fit
from photontrack.analysis.selection.track_drifts import (
    LOG_D,
    LOG_RATE,
    DriftLikelihood,
    Peak,
    motion,
    without_motion,
)
from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.filters import make_filter
from photontrack.inference.checks.misfits import misfits
from photontrack.inference.fitting.estimation import fit as fit_events
from photontrack.inference.fitting.result import Fit
from photontrack.model import Model

#: How often chance alone lets a richer motion win.
CHANCE = 0.01
#: The log-likelihood that one parameter gains that often, if it is truly at its boundary.
BOUNDARY_PENALTY = float(chdtri(1, 2 * CHANCE)) / 2

# Each quantity's logarithm as a multiple of log D and of log |F|, and its unit.
_QUANTITIES = {"radius": (0.5, -0.5, "µm"), "relaxation_time": (0, -1, "s"), "D": (1, 0, "µm²/s")}
_FAR = 2.0  # starts that spread this many times as wide as the cloud have not settled


class Trap(NamedTuple):
    """The best confined model, and its `penalty` over free motion, in log-likelihood."""

    peak: Peak
    settled: bool
    penalty: float


def find_trap(likelihood: DriftLikelihood) -> Trap:
    """Settled molecules, unless the tracks begin far outside their traps."""
    settled = Trap(likelihood.best_trap(), True, BOUNDARY_PENALTY)
    peak = likelihood.climb(settled.peak.point, False)
    cloud = np.exp(peak.point[LOG_D] - peak.point[LOG_RATE]) + likelihood.noise
    if likelihood.at(peak.point, False).spread < _FAR**2 * cloud:
        return settled
    arriving = Trap(peak, False, 2 * BOUNDARY_PENALTY)
    return max(settled, arriving, key=lambda trap: trap.peak.log_likelihood - trap.penalty)


def describe(likelihood: DriftLikelihood, trap: Trap) -> dict[str, float]:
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


def trap_warnings(likelihood: DriftLikelihood, trap: Trap, free_fit: Fit) -> list[Caution]:
    """What the events hold against a trap."""
    found = laid_misfits(likelihood, trap.peak, trap.settled, free_fit)
    if trap.peak.point[LOG_RATE] > likelihood.upper[LOG_RATE] - 1.5:
        found.append(
            Caution(
                "fast-trap",
                "The molecule crosses its trap between one event and the next, so the trap cannot "
                "be told from noise. Free sigma or check the PSF, or record faster.",
            )
        )
    return found


def laid_misfits(
    likelihood: DriftLikelihood, peak: Peak, settled: bool, free_fit: Fit
) -> list[Caution]:
    """The checks of a fit, with each track's centre or velocity taken off it.

    In a field or on pixels a track cannot be moved, so there the longest is checked alone.
    """
    point, events = peak.point, free_fit.events
    own, lengths = likelihood.at(point, settled).values, np.diff(events.offsets)
    D, rate = np.exp(point[:2])
    model = likelihood.model_at(point).replace(motion=motion(events.ndim, D=D, F=-rate))
    if model.detector.field or model.detector.pixel_size:
        events = events.select(events.track_rows(int(lengths.argmax())))
        V = dict(zip(model.expand("V"), (rate or 1.0) * own[lengths.argmax()], strict=True))
        model = model.with_values(V)
    else:
        since = events.t - np.repeat(events.t[events.offsets[:-1]], lengths)
        shifts = np.repeat(own, lengths, axis=0) * (1.0 if rate else since[:, None])
        events = events.replace(positions=events.positions - shifts)
    free = (*likelihood.search.free, *["F"] * bool(rate), "Vx")
    kept = {name: getattr(free_fit, name) for name in ("converged", "method", "stride", "seed")}
    laid = Fit(
        events=events,
        model=model,
        free=free,
        covariance=np.diag([(likelihood.scale[LOG_D] * D) ** 2, *[np.inf] * (len(free) - 1)]),
        log_likelihood=peak.log_likelihood,
        **kept,
    )
    # What was fitted to a track evens out the residuals over long windows.
    return misfits(laid, widest=len(events) / events.n_tracks / 25)


def fit_free_motion(
    events: Events, model: Model, others: tuple[str, ...], progress: Progress, **options: Any
) -> Fit:
    """Free diffusion from an unknown start, under the model's PSF, rate and detector."""
    model = model.replace(motion=motion(events.ndim))
    return fit_events(events, model, ["D", *others], progress=progress, **options)


def drift_likelihood(free_fit: Fit, progress: Progress) -> DriftLikelihood:
    """The likelihood of traps around a fit of free motion."""
    calls = 0

    def tick(fraction: float, message: str) -> None:
        nonlocal calls
        calls += 1
        progress(calls / (calls + 600 * free_fit.events.n_tracks**0.5), "Fitting a trap")

    engine = make_filter(free_fit.events, free_fit.model, free_fit.method, progress=tick)
    return DriftLikelihood(free_fit, engine)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Confinement(Result):
    """A trap: its `radius`, `relaxation_time` and `D`, and for one track `centre_x` and so on.

    Attributes
    ----------
    estimates, units : By name.
    intervals : At `level`. An end that the events do not determine is 0 or infinite.
    centres : (tracks, ndim) in µm.
    level : The probability that an interval holds the true value.
    warnings : Reasons to distrust the result, each with its remedy.
    """

    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    units: dict[str, str]
    centres: Array
    level: float
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "choice:draw_confinement"

    @property
    def title(self) -> str:
        """One line on what this is."""
        return f"Confinement of {len(self.centres):,} track(s), {self.level:.0%} intervals"

    @property
    def table(self) -> pd.DataFrame:
        """One row a quantity."""
        rows = [(n, x, *self.intervals[n], self.units[n]) for n, x in self.estimates.items()]
        return pd.DataFrame(rows, columns=["quantity", "estimate", "low", "high", "unit"])

    def _figures(self) -> dict[str, Any]:
        names = ("estimates", "intervals", "units", "centres", "level")
        return {name: getattr(self, name) for name in names}


def confinement(fit: Fit, *, level: float = 0.95, progress: Progress | None = None) -> Confinement:
    """Fit a round trap to a fit's events: its centre, radius and relaxation time.

    The radius is the root mean square distance from the centre, without the PSF's width. Tracks
    share it and the relaxation time, and each has its own centre. Of the fit, the motion is set
    aside; its PSF, rate and detector are kept, and their free parameters stay free.

    Parameters
    ----------
    fit : Any pooled fit. If its errors have a memory, the events are thinned to get past that.
    level : The probability that an interval holds the true value.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The trap's `estimates`, their profile `intervals`, and each track's centre.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=1.0, F=-200.0), pt.Gaussian(0.03), rate=5000.0)
    >>> trap = confinement(pt.fit(pt.simulate(model, duration=1.0, seed=1).events, model))
    >>> round(trap.estimates["radius"], 2)  # √(2 · 1/200)
    0.1
    """
    check_fit(fit, level)
    model, others, stride = without_motion(fit.model, fit.free)
    options: dict[str, Any] = {"method": fit.method, "stride": stride, "check": False}
    if fit.method not in ("kalman", "grid"):
        options["method"] = "auto"  # that filter was for the motion that is set aside
    free_fit = fit_free_motion(fit.events, model, others, part(progress, 0.0, 0.1), **options)
    likelihood = drift_likelihood(free_fit, part(progress, 0.1, 1.0))
    trap = find_trap(likelihood)
    found, centres = describe(likelihood, trap), likelihood.at(trap.peak.point, trap.settled)
    intervals = {name: _interval(likelihood, trap, name, level) for name in _QUANTITIES}
    units = {name: unit for name, (*_, unit) in _QUANTITIES.items()}
    # The centre's error rests on the trap's size, which few relaxation times leave uncertain.
    freedom = max(likelihood.ndim * likelihood.spans.sum() / (4 * found["relaxation_time"]), 1.0)
    for axis, error in zip(
        "xyz", centres.errors[0] * stdtrit(freedom, (1 + level) / 2), strict=False
    ):
        if (name := f"centre_{axis}") in found:
            intervals[name], units[name] = (found[name] - error, found[name] + error), "µm"
    warnings = trap_warnings(likelihood, trap, free_fit)
    weak = trap.peak.log_likelihood - free_fit.log_likelihood < trap.penalty
    if weak or np.isinf(intervals["relaxation_time"][1]):
        warnings.append(
            Caution(
                "not-confined",
                "These events do not show confinement: a molecule that is not confined fits about "
                "as well. Trust only the lower end of the radius, and compare the motions.",
            )
        )
    (progress or silent)(1.0, "Fitting a trap")
    return Confinement(
        estimates={name: found[name] for name in intervals},
        intervals={name: (float(low), float(high)) for name, (low, high) in intervals.items()},
        units=units,
        centres=centres.values,
        level=level,
        warnings=tuple(warnings),
    )


def _interval(
    likelihood: DriftLikelihood, trap: Trap, name: str, level: float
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
