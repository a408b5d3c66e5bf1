"""The parametric bootstrap: simulate the fitted model, fit again, and see how the fit errs.

The interval is studentised. The simulated fits show how ``(estimate − truth)/error`` is
distributed, and that distribution is laid around the real estimate. It therefore follows both a
skew and a bias, such as that of `F` on a short track.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.analysis.common import check_fit
from photontrack.analysis.replicas import Replicas
from photontrack.errors import Cancelled, Caution, PhotonTrackError
from photontrack.inference.fitting.estimation import fit as fit_events
from photontrack.inference.fitting.result import Fit
from photontrack.model.simulation import seed_sequence

_FEWEST_RUNS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap(Result):
    """How a fit errs when its own model is true. The dictionaries are by parameter.

    Attributes
    ----------
    fit : The fit that was simulated.
    samples : The estimates of each simulated recording, one column a parameter.
    bias : Their mean, less the value that was simulated.
    errors : Their standard deviation.
    corrected : The fit's estimate less the bias, kept within the parameter's range.
    intervals : Studentised intervals, each as its two ends.
    level : Their confidence level.
    warnings : Whether fits failed, or were too few for that level.
    """

    fit: Fit
    samples: pd.DataFrame
    bias: dict[str, float]
    errors: dict[str, float]
    corrected: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "studies:draw_bootstrap"

    @property
    def title(self) -> str:
        """One line on what was simulated."""
        return f"Bootstrap of {len(self.samples)} simulated fits, {self.level:.0%} intervals"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter, with the attributes above and its ``unit``."""
        rows = [
            (name, value, self.bias[name], self.corrected[name], self.errors[name], *ends, unit)
            for (name, value), ends, unit in zip(
                self.fit.estimates.items(),
                self.intervals.values(),
                self.fit.units.values(),
                strict=True,
            )
        ]
        columns = ["parameter", "estimate", "bias", "corrected", "error", "low", "high", "unit"]
        return pd.DataFrame(rows, columns=columns)

    def _figures(self) -> dict[str, Any]:
        return {
            "table": self.table.to_dict("records"),
            "level": self.level,
            "runs": len(self.samples),
        }


def bootstrap(
    fit: Fit,
    *,
    runs: int = 200,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
) -> Bootstrap:
    """The bias, spread and intervals of a fit, from `runs` simulations of its model.

    It costs about `runs` fits. It takes the model as true, so heed the fit's warnings first. With
    ``q`` the quantiles of ``(simulated estimate − estimate)/simulated error``, the interval runs
    from ``estimate − q_high · error`` to ``estimate − q_low · error``.

    Parameters
    ----------
    fit : The result of `fit`.
    runs : How many recordings to simulate and fit, from 20.
    level : The intervals' confidence level.
    seed : For the simulations.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    Each parameter's bias, corrected estimate, error and interval.

    Raises
    ------
    PhotonTrackError : If most simulated fits fail, or the motion has a `depth`.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = pt.Model(pt.Motion(D=1.0, F=-20.0), pt.Gaussian(0.03), rate=2000.0)
    >>> fit = pt.fit(pt.simulate(model, duration=0.2, seed=1).events, model, ["D", "F", "V"])
    >>> bootstrap(fit, runs=50).bias["F"] < 0  # short tracks look more confined than they are
    True
    """
    check_fit(fit, level)
    if not isinstance(runs, int | np.integer) or runs < _FEWEST_RUNS:
        raise PhotonTrackError(f"runs must be a whole number from {_FEWEST_RUNS}, not {runs!r}.")
    if getattr(fit.model.motion, "depth", None):
        raise PhotonTrackError(
            "Simulated tracks do not leave the focal slice, so they would be unlike these. Use the "
            "fit's profile intervals, or fit without the depth."
        )
    values, errors = _refits(fit, runs, seed, progress or silent)
    estimate, error = np.array([list(fit.estimates.values()), list(fit.errors.values())])
    parameters = [fit.model.parameters[name] for name in fit.free]
    limits = np.array([[each.lower, each.upper] for each in parameters]).T
    tails = [(1 + level) / 2, (1 - level) / 2]
    pivots = np.quantile((values - estimate) / errors, tails, axis=0, method="weibull")
    ends = estimate - np.where(np.isfinite(error), pivots, [[1], [-1]]) * error
    bias = values.mean(axis=0) - estimate

    def named(numbers: Array) -> dict[str, float]:
        return dict(zip(fit.free, numbers.tolist(), strict=True))

    warnings = []
    if failed := runs - len(values):
        warnings.append(
            Caution(
                "failed-fits",
                f"{failed} of {runs} simulated fits failed, and were left out, so the errors may "
                "be too small. Free fewer parameters, or record more.",
            )
        )
    if (len(values) + 1) * (1 - level) / 2 < 2:
        warnings.append(
            Caution(
                "few-runs",
                f"{len(values)} runs are too few for a {level:.0%} interval. Ask for more.",
            )
        )
    low, high = map(named, np.clip(ends, *limits))
    return Bootstrap(
        fit=fit,
        samples=pd.DataFrame(values, columns=list(fit.free)),
        bias=named(bias),
        errors=named(values.std(axis=0, ddof=1)),
        corrected=named(np.clip(estimate - bias, *limits)),
        intervals={name: (low[name], high[name]) for name in fit.free},
        level=level,
        warnings=tuple(warnings),
    )


def _refits(fit: Fit, runs: int, seed: int, progress: Progress) -> tuple[Array, Array]:
    """The estimates and errors of those simulated recordings whose fit converged."""
    seeds, found = seed_sequence(seed).spawn(runs), []
    progress(0.0, "Simulating and fitting")
    replicas = Replicas(fit)
    for run, child in enumerate(seeds):

        def tick(fraction: float, message: str, run: int = run) -> None:
            progress((run + fraction) / runs, "Simulating and fitting")

        try:
            again = fit_events(
                replicas.draw(child),
                fit.model,
                fit.free,
                method=fit.method,
                check=False,
                seed=fit.seed,
                progress=tick,
            )
        except Cancelled:
            raise
        except PhotonTrackError:
            continue
        if again.converged:
            found.append([list(again.estimates.values()), list(again.errors.values())])
    if 2 * len(found) < runs:
        raise PhotonTrackError(
            f"Only {len(found)} of {runs} simulated recordings could be fitted. Free fewer "
            "parameters, or record more."
        )
    values, errors = np.array(found).swapaxes(0, 1)
    return values, errors
