"""Choosing among static, free, directed, confined and anomalous motion.

All the likelihoods are of the tracks' shapes, with the start unknown, so they can be compared. A
richer motion always fits better, so it has a *penalty*: the gain in log-likelihood that chance
gives it once in a hundred times when the simpler motion is true. The usual criteria would
misjudge that, since ``D = 0`` and ``F = 0`` lie on boundaries, where half of all samples gain
nothing. A motion's weight is in proportion to ``exp(log-likelihood − penalty)``.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from photontrack._result import Result
from photontrack._types import Progress
from photontrack._work import part
from photontrack.analysis.selection.track_drifts import DriftLikelihood, without_motion
from photontrack.analysis.selection.traps import (
    BOUNDARY_PENALTY,
    CHANCE,
    describe,
    drift_likelihood,
    find_trap,
    fit_free_motion,
    laid_misfits,
    trap_warnings,
)
from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.filters import make_filter
from photontrack.filters.increments import IncrementFilter
from photontrack.inference.checks.correlation import MOTIONS_COMPARED
from photontrack.inference.checks.misfits import misfits
from photontrack.inference.fitting.estimation import fit
from photontrack.inference.fitting.likelihood import check_inputs
from photontrack.inference.fitting.result import Fit
from photontrack.model import Model
from photontrack.model.motions import FractionalMotion

_DECISIVE = 0.75
# Another motion might mend these; the other warnings are of the instrument, or of too few events.
_FAILURES = ("correlated-residuals", "heavy-tails", "residual-spread", "tracks-differ")


class _Candidate(NamedTuple):
    log_likelihood: float
    penalty: float
    estimates: dict[str, float]
    errors: dict[str, float]
    misfits: Callable[[], list[Caution]] = list

    @property
    def merit(self) -> float:
        return self.log_likelihood - self.penalty


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MotionChoice(Result):
    """The motions, best first. The dictionaries are by motion.

    Attributes
    ----------
    weights : They add up to 1. They only rank: see `warnings` for whether the best motion fits.
    log_likelihoods, penalties : What the weights rest on.
    estimates : Each motion's parameters, by name, in µm and s. Only the best motion's describe the
        molecule: every track has some velocity and some radius by chance. Tracks with velocities
        of their own give a root mean square `speed`.
    errors : The standard errors of static, free, anomalous and shared directed motion. For a
        trap's intervals, see `confinement`.
    stride : Every so many events were used.
    warnings : Reasons to distrust the choice. "no-motion-fits" says that even the best fails.
    """

    weights: dict[str, float]
    log_likelihoods: dict[str, float]
    penalties: dict[str, float]
    estimates: dict[str, dict[str, float]]
    errors: dict[str, dict[str, float]]
    stride: int = 1
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "choice:draw_choice"

    @property
    def best(self) -> str:
        """``static``, ``free``, ``directed``, ``confined`` or ``anomalous``."""
        return next(iter(self.weights))

    @property
    def prices(self) -> dict[str, float]:
        """Another name for `penalties`."""
        return self.penalties

    @property
    def title(self) -> str:
        """One line on the choice."""
        thinned = f" at a stride of {self.stride}" if self.stride > 1 else ""
        return f"The best motion{thinned} is {self.best} (µm and s)"

    @property
    def table(self) -> pd.DataFrame:
        """One row a motion. Only the best shows its parameters."""
        best = ", ".join(f"{name} = {x:.4g}" for name, x in self.estimates[self.best].items())
        rows = [
            (name, weight, self.log_likelihoods[name], best * (name == self.best))
            for name, weight in self.weights.items()
        ]
        return pd.DataFrame(rows, columns=["motion", "weight", "log_likelihood", "parameters"])

    def _figures(self) -> dict[str, Any]:
        names = ("best", "weights", "log_likelihoods", "penalties", "estimates", "errors", "stride")
        return {name: getattr(self, name) for name in names}

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        table = self.table
        rows = [[name, f"{w:.3f}", f"{value:.2f}", text] for name, w, value, text in table.values]
        return list(table.columns), rows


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
    """Fit static, free, directed, confined and anomalous motion to the same events, and weigh them.

    Tracks share `D`, `alpha` and a trap's size. Each has its own start and its own trap's centre,
    and they share a velocity or have their own, whichever fits better. Anomalous motion is a
    `FractionalMotion`, and is weighed only under a Gaussian PSF without a field or pixels.

    Parameters
    ----------
    events : Photons or localisations, of one track or many.
    model : Gives the PSF, the rate and the detector. Its motion is set aside. If its errors have a
        memory, the events are thinned to get past that.
    free : What else to estimate under each motion, such as `sigma`. A motion's names are ignored.
    method, stride, seed, progress : As for `fit`.

    Returns
    -------
    The `best` motion, and each one's weight and estimates. Read its `warnings` first.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=0.1, V=(5.0, 0.0)), pt.Gaussian(0.07), rate=2000.0)
    >>> compare_motions(pt.simulate(model, duration=0.5, seed=1).events, model).best
    'directed'
    """
    check_inputs(events, model)
    model, others, thinning = without_motion(model.for_events(events.ndim), free)
    events = events.replace(notes=(*events.notes, MOTIONS_COMPARED))
    options: dict[str, Any] = {"stride": stride, "seed": seed, "check": False, "method": method}
    if thinning > 1:
        options["stride"] *= thinning
    roaming = fit_free_motion(events, model, others, part(progress, 0.0, 0.05), **options)
    drifting = fit(
        events, roaming.model, ["D", "V", *others], progress=part(progress, 0.05, 0.1), **options
    )
    candidates = {
        "static": _static(events, roaming, others, part(progress, 0.1, 0.15)),
        "free": _fitted(roaming, BOUNDARY_PENALTY),
        "directed": _fitted(drifting, _penalty(events.ndim)),
    }
    fractional = roaming.model.replace(motion=FractionalMotion(P0=(0.0,) * events.ndim))
    if IncrementFilter.objection(roaming.events, fractional) is None:
        options |= {"method": "auto", "progress": part(progress, 0.15, 0.5)}
        anomalous = fit(events, fractional, ["K", "alpha", *others], **options)
        candidates["anomalous"] = _fitted(anomalous, _penalty(1), anomalous.warnings)
    likelihood = drift_likelihood(roaming, part(progress, 0.5, 1.0))
    candidates["confined"] = _confined(likelihood, roaming)
    if events.n_tracks > 1:
        rivals = candidates["directed"], _own_velocities(likelihood, roaming)
        candidates["directed"] = max(rivals, key=lambda each: each.merit)
    return _ranked(candidates, roaming.stride)


def _penalty(count: int) -> float:
    """Of a motion with `count` parameters more than free motion, none at a boundary."""
    return BOUNDARY_PENALTY + float(chdtri(count, CHANCE)) / 2


def _fitted(result: Fit, penalty: float, doubts: Sequence[Caution] = ()) -> _Candidate:
    def check() -> list[Caution]:
        unfinished = [doubt for doubt in result.warnings if doubt.code == "not-converged"]
        return list(dict.fromkeys([*unfinished, *doubts, *misfits(result)]))

    return _Candidate(result.log_likelihood, penalty, result.estimates, result.errors, check)


def _static(
    events: Events, roaming: Fit, others: tuple[str, ...], progress: Progress
) -> _Candidate:
    model = roaming.model.with_values({"D": 0.0})
    value = make_filter(roaming.events, model, roaming.method, progress=progress).log_likelihood()
    if not np.isfinite(value):
        return _Candidate(-np.inf, 0.0, {}, {})
    kept: dict[str, Any] = {"method": roaming.method, "stride": roaming.stride}
    if others:
        return _fitted(fit(events, model, others, check=False, progress=progress, **kept), 0.0)
    kept |= {"free": (), "covariance": np.zeros((0, 0)), "converged": True}
    return _fitted(Fit(events=roaming.events, model=model, log_likelihood=value, **kept), 0.0)


def _confined(likelihood: DriftLikelihood, roaming: Fit) -> _Candidate:
    trap = find_trap(likelihood)
    return _Candidate(
        trap.peak.log_likelihood,
        # Molecules on their way into weak traps are directed ones, so that penalty is theirs too.
        BOUNDARY_PENALTY + (trap.penalty if trap.settled else _penalty(likelihood.ndim)),
        describe(likelihood, trap),
        {},
        lambda: trap_warnings(likelihood, trap, roaming),
    )


def _own_velocities(likelihood: DriftLikelihood, roaming: Fit) -> _Candidate:
    peak = likelihood.best_velocities()
    speed = float(np.sqrt(likelihood.ndim * likelihood.at(peak.point, False).spread))
    return _Candidate(
        peak.log_likelihood,
        _penalty(likelihood.ndim),
        likelihood.values(peak.point) | {"speed": speed},
        {},
        lambda: laid_misfits(likelihood, peak, False, roaming),
    )


def _ranked(candidates: dict[str, _Candidate], stride: int) -> MotionChoice:
    ranked = dict(sorted(candidates.items(), key=lambda item: -item[1].merit))
    merits = np.array([each.merit for each in ranked.values()])
    odds = np.exp(merits - merits[0])
    weights = dict(zip(ranked, (odds / odds.sum()).tolist(), strict=True))
    return MotionChoice(
        weights=weights,
        log_likelihoods={name: each.log_likelihood for name, each in ranked.items()},
        penalties={name: each.penalty for name, each in ranked.items()},
        estimates={name: each.estimates for name, each in ranked.items()},
        errors={name: each.errors for name, each in ranked.items()},
        stride=stride,
        warnings=tuple(_doubts(weights, next(iter(ranked.values())).misfits())),
    )


def _doubts(weights: dict[str, float], found: list[Caution]) -> Iterator[Caution]:
    best, second, *_ = weights
    if any(warning.code in _FAILURES for warning in found):
        yield Caution(
            "no-motion-fits",
            f"Even the best of these motions, {best}, fails the checks that follow. Its weight "
            "says only that the others fit worse, so do not report it as the molecule's motion.",
        )
    yield from found
    if weights[best] < _DECISIVE:
        yield Caution(
            "undecided-motion",
            f"These events hardly tell {best} from {second}. Record for longer.",
        )
    if best == "confined" and "anomalous" not in weights:
        yield Caution(
            "anomalous-not-weighed",
            "Anomalous motion was not weighed, as that needs a Gaussian PSF without a field or "
            "pixels, and subdiffusion would be called confined too. See whether the mean squared "
            "displacement in the diagnostics levels off, or fit a FractionalMotion.",
        )
