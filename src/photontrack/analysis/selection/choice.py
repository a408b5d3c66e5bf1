"""Choosing among static, free, directed and confined motion.

All four likelihoods are of the tracks' shapes, with the start unknown, so they can be compared. A
richer motion always fits better, and pays for that: its *price* is the gain in log-likelihood
that chance gives it once in a hundred times when the simpler motion is true. The usual criteria
would misprice them, since ``D = 0`` and ``F = 0`` lie on boundaries, where half of all samples
gain nothing. A motion's weight is in proportion to ``exp(log-likelihood − price)``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from photontrack._types import Progress
from photontrack._work import part
from photontrack.analysis.common import frame_text
from photontrack.analysis.selection.track_drifts import PullLikelihood, other_parameters
from photontrack.analysis.selection.traps import (
    BOUNDARY_PRICE,
    CHANCE,
    describe,
    find_trap,
    fit_free_motion,
    pull_likelihood,
    trap_warnings,
)
from photontrack.data import Events
from photontrack.filters import make_filter
from photontrack.inference.checks.misfits import misfits
from photontrack.inference.fitting.estimation import fit
from photontrack.inference.fitting.likelihood import check_inputs
from photontrack.inference.fitting.result import Fit
from photontrack.model import Model

_DECISIVE = 0.75


class _Candidate(NamedTuple):
    log_likelihood: float
    price: float
    estimates: dict[str, float]
    errors: dict[str, float]
    misfits: Callable[[], list[str]] = list

    @property
    def merit(self) -> float:
        return self.log_likelihood - self.price


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MotionChoice:
    """Four motions, best first. The dictionaries are by motion.

    Attributes
    ----------
    weights : They add up to 1. They rank these four only: see `warnings` for whether the best fits.
    log_likelihoods, prices : What the weights rest on.
    estimates : Each motion's parameters, by name, in µm and s. Only the best motion's describe the
        molecule: every track has some velocity and some radius by chance. Tracks with velocities
        of their own give a root mean square `speed`.
    errors : The standard errors of static, free and shared directed motion. For a trap's
        intervals, see `confinement`.
    """

    weights: dict[str, float]
    log_likelihoods: dict[str, float]
    prices: dict[str, float]
    estimates: dict[str, dict[str, float]]
    errors: dict[str, dict[str, float]]
    warnings: tuple[str, ...] = ()

    @property
    def best(self) -> str:
        """``static``, ``free``, ``directed`` or ``confined``."""
        return next(iter(self.weights))

    @property
    def table(self) -> pd.DataFrame:
        """One row a motion. Only the best shows its parameters."""
        best = ", ".join(f"{name} = {x:.4g}" for name, x in self.estimates[self.best].items())
        rows = [
            (name, weight, self.log_likelihoods[name], best * (name == self.best))
            for name, weight in self.weights.items()
        ]
        return pd.DataFrame(rows, columns=["motion", "weight", "log_likelihood", "parameters"])

    def __repr__(self) -> str:
        shown = self.table.assign(
            weight=[f"{weight:.3f}" for weight in self.weights.values()],
            log_likelihood=[f"{value:.2f}" for value in self.log_likelihoods.values()],
        )
        return frame_text(f"The best motion is {self.best} (µm and s)", shown, self.warnings)


def compare_motions(
    events: Events,
    model: Model,
    free: str | Sequence[str] = (),
    *,
    method: str = "auto",
    stride: int = 1,
    seed: int = 0,
    progress: Progress | None = None,
) -> MotionChoice:
    """Fit static, free, directed and confined motion to the same events, and weigh them.

    Tracks share `D` and a trap's size. Each has its own start and its own trap's centre, and they
    share a velocity or have their own, whichever fits better.

    Parameters
    ----------
    model : Gives the image, the rate and the detector. Its motion is set aside.
    free : What else to estimate under each motion, such as `sigma`. A motion's names are ignored.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=0.1, V=(5.0, 0.0)), pt.Gaussian(0.07), rate=2000.0)
    >>> compare_motions(pt.simulate(model, duration=0.5, seed=1).events, model).best
    'directed'
    """
    check_inputs(events, model)
    others = other_parameters(model.for_events(events.ndim), free)
    options: dict[str, Any] = {"method": method, "seed": seed, "check": False}
    roaming = fit_free_motion(
        events, model, others, part(progress, 0.0, 0.1), stride=stride, **options
    )
    likelihood = pull_likelihood(roaming, part(progress, 0.3, 1.0))
    drifting = fit(
        events,
        roaming.model,
        ["D", "V", *others],
        stride=stride,
        progress=part(progress, 0.1, 0.2),
        **options,
    )
    drift_price = BOUNDARY_PRICE + float(chdtri(events.ndim, CHANCE)) / 2
    candidates = {
        "static": _static(events, roaming, others, part(progress, 0.2, 0.3)),
        "free": _fitted(roaming, BOUNDARY_PRICE),
        "directed": _fitted(drifting, drift_price),
        "confined": _confined(likelihood, roaming),
    }
    if events.n_tracks > 1:
        rivals = candidates["directed"], _own_velocities(likelihood, drift_price)
        candidates["directed"] = max(rivals, key=lambda each: each.merit)
    return _ranked(candidates)


def _fitted(result: Fit, price: float) -> _Candidate:
    def check() -> list[str]:
        unfinished = [] if result.converged else ["The best motion's fit did not converge."]
        return [*unfinished, *misfits(result)]

    return _Candidate(result.log_likelihood, price, result.estimates, result.errors, check)


def _static(
    events: Events, roaming: Fit, others: tuple[str, ...], progress: Progress
) -> _Candidate:
    model = roaming.model.with_values({"D": 0.0})
    height = make_filter(roaming.events, model, roaming.method, progress=progress).log_likelihood()
    if not np.isfinite(height):
        return _Candidate(-np.inf, 0.0, {}, {})
    kept: dict[str, Any] = {"method": roaming.method, "stride": roaming.stride}
    if others:
        return _fitted(fit(events, model, others, check=False, progress=progress, **kept), 0.0)
    kept |= {"free": (), "covariance": np.zeros((0, 0)), "converged": True}
    return _fitted(Fit(events=roaming.events, model=model, log_likelihood=height, **kept), 0.0)


def _confined(likelihood: PullLikelihood, roaming: Fit) -> _Candidate:
    trap = find_trap(likelihood)
    return _Candidate(
        trap.peak.log_likelihood,
        BOUNDARY_PRICE + trap.price,
        describe(likelihood, trap),
        {},
        lambda: trap_warnings(likelihood, trap, roaming),
    )


def _own_velocities(likelihood: PullLikelihood, price: float) -> _Candidate:
    peak = likelihood.best_velocities()
    speed = float(np.sqrt(likelihood.ndim * likelihood.at(peak.point, False).spread))
    estimates = likelihood.values(peak.point) | {"speed": speed}
    return _Candidate(peak.log_likelihood, price, estimates, {})


def _ranked(candidates: dict[str, _Candidate]) -> MotionChoice:
    ranked = dict(sorted(candidates.items(), key=lambda item: -item[1].merit))
    merits = np.array([each.merit for each in ranked.values()])
    weights = np.exp(merits - merits[0]) / np.exp(merits - merits[0]).sum()
    best, second, *_ = ranked
    warnings = ranked[best].misfits()
    if weights[0] < _DECISIVE:
        warnings.append(f"These events hardly tell {best} from {second}. Record for longer.")
    return MotionChoice(
        weights=dict(zip(ranked, weights.tolist(), strict=True)),
        log_likelihoods={name: each.log_likelihood for name, each in ranked.items()},
        prices={name: each.price for name, each in ranked.items()},
        estimates={name: each.estimates for name, each in ranked.items()},
        errors={name: each.errors for name, each in ranked.items()},
        warnings=tuple(warnings),
    )
