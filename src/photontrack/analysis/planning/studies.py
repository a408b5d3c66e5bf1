"""Simulate and fit a model many times, to see how close the estimates come to the bound."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from photontrack._result import Result
from photontrack._text import measured
from photontrack._types import Array, Progress
from photontrack._work import as_finished, part, silent
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.bounds.bound import Bound
from photontrack.inference.bounds.information import fisher
from photontrack.inference.fitting.estimation import fit
from photontrack.model import Model
from photontrack.model.simulation import Acquisition, record, seed_sequence

_REPEATS_PER_TASK = 5
_FIGURES = ("bias", "spread", "bound", "coverage")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Result):
    """How the estimates of many simulated recordings lie about the truth.

    Attributes
    ----------
    table : One row a parameter, with its ``truth`` and ``unit``; the estimates' ``bias`` and
        ``spread``; the best possible error (root CRLB) as ``bound``; and the intervals'
        ``coverage``. The last four have their Monte Carlo errors beside them, as ``bias_error``
        and so on.
    estimates : One row a repeat: each estimate, its ``<name>_error``, ``<name>_low`` and
        ``<name>_high``, and whether the fit ``converged``.
    warnings : Those of the bound, and how many fits failed.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    warnings: tuple[Caution, ...]

    _drawn_by = "studies:draw_study"

    @property
    def title(self) -> str:
        """One line on what was simulated."""
        return f"{len(self.estimates):,} simulated recordings"

    def _figures(self) -> dict[str, Any]:
        return {
            "table": self.table.reset_index().to_dict("records"),
            "repeats": len(self.estimates),
        }

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        rows = [
            [
                str(name),
                f"{row['truth']:g}",
                *(" ± ".join(measured(row[key], row[f"{key}_error"])) for key in _FIGURES),
                row["unit"],
            ]
            for name, row in self.table.iterrows()
        ]
        return ["", "truth", "bias", "spread", "root CRLB", "coverage", "unit"], rows


def study(
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    duration: float | None = None,
    count: int | None = None,
    times: ArrayLike | None = None,
    repeats: int = 200,
    level: float = 0.95,
    intervals: Literal["profile", "normal"] = "profile",
    method: str = "auto",
    seed: Any = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Study:
    """Simulate and fit `model` many times, and set the estimates beside the Cramér–Rao bound.

    The bias is the mean of ``estimate − truth``, and the spread is its standard deviation. The
    coverage is the share of the intervals that hold the truth.

    Parameters
    ----------
    model : The true values of all parameters. Give any states slowest first.
    free : The names of those to estimate, as for `fit`. A list or a matrix, such as ``D`` and
        ``k`` of a `SwitchingMotion`, gives a row for each entry.
    duration, count, times : One of them, as in `simulate`.
    repeats : How many recordings to simulate and fit, from 2.
    level : The intervals' confidence level.
    intervals : "profile", or "normal" for the estimate ± errors, which is several times quicker.
    method : The filter, as for `fit`.
    seed : Fixes the result, whatever the executor and its number of workers.
    executor : Any `concurrent.futures.Executor`. By default, threads on all cores.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    A ``table`` of each parameter's bias, spread, best possible error (root CRLB) and coverage, and
    every repeat's ``estimates``.

    Raises
    ------
    PhotonTrackError : If the model cannot be recorded that way, or nearly all fits fail.

    Examples
    --------
    >>> row = study(Model(rate=5000.0), ["D"], count=500, repeats=50).table.loc["D"]
    >>> bool(abs(row.spread - row.bound) < 3 * row.spread_error)
    True
    """
    *_, result = growing_studies(**locals())
    return result


def growing_studies(
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    duration: float | None = None,
    count: int | None = None,
    times: ArrayLike | None = None,
    repeats: int = 200,
    level: float = 0.95,
    intervals: Literal["profile", "normal"] = "profile",
    method: str = "auto",
    seed: Any = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Iterator[Study]:
    """`study`, as ever larger ones while the repeats finish. The last is `study`'s."""
    if repeats < 2 or not 0 < level < 1 or intervals not in ("profile", "normal"):
        raise PhotonTrackError(
            "A study needs at least 2 repeats, a level between 0 and 1, and intervals that are "
            "'profile' or 'normal'."
        )
    if times is not None and model.detector.background:
        raise PhotonTrackError("With background the times are data too. Give a duration or count.")
    free = model.expand(free)
    _check_states(model, free)
    for_bound, for_repeats = seed_sequence(seed).spawn(2)
    bound = fisher(
        model,
        free,
        duration=duration,
        count=count,
        times=times,
        method=method,
        seed=for_bound,
        progress=part(progress, 0.0, 0.1),
    )
    model = model if times is None else model.replace(rate=None)
    acquisition = Acquisition.checked(model, duration, count, times)
    trial = _Trial(model, bound.free, acquisition, method, level, intervals == "profile")
    seeds = for_repeats.spawn(repeats)
    tasks = [seeds[i : i + _REPEATS_PER_TASK] for i in range(0, repeats, _REPEATS_PER_TASK)]
    done: dict[int, list[dict[str, Any]]] = {}
    shown = 0
    with closing(as_finished(trial.repeat, tasks, executor)) as finished:
        for index, rows in finished:
            done[index] = rows
            (progress or silent)(0.1 + 0.9 * len(done) / len(tasks), "Simulating and fitting")
            if len(done) == len(tasks) or len(done) >= max(2, 1.25 * shown):
                shown = len(done)
                yield _summarise([row for i in sorted(done) for row in done[i]], model, bound)


def _check_states(model: Model, free: tuple[str, ...]) -> None:
    """Refuse a truth with which the estimates could not be compared."""
    if getattr(model.motion, "depth", None):
        raise PhotonTrackError(
            "A simulated molecule does not leave the focal slice. Leave the depth out of a study."
        )
    ordered = sorted(name for name in free if model.parameters[name].ascending)
    for first, second in pairwise(ordered):
        if model.locate(first) == model.locate(second) and model.value(first) > model.value(second):
            raise PhotonTrackError(
                f"A fit reports {first} below {second}, but the model has it above. Give the "
                "states slowest first, with their rates to match."
            )


@dataclass(frozen=True)
class _Trial:
    model: Model
    free: tuple[str, ...]
    acquisition: Acquisition
    method: str
    level: float
    profile: bool

    def repeat(self, seeds: list[np.random.SeedSequence]) -> list[dict[str, Any]]:
        rows = []
        for seed in seeds:
            try:
                rows.append(self._once(seed))
            except PhotonTrackError as error:
                rows.append({"failure": str(error)})
        return rows

    def _once(self, seed: np.random.SeedSequence) -> dict[str, Any]:
        events = record(self.model, self.acquisition, seed).events
        own = int(seed.generate_state(1)[0])
        result = fit(events, self.model, self.free, method=self.method, check=False, seed=own)
        z, row = NormalDist().inv_cdf((1 + self.level) / 2), dict[str, Any]()
        for name, value in result.estimates.items():
            error = result.errors[name]
            low, high = value - z * error, value + z * error
            if self.profile:
                low, high = result.interval(name, self.level)
            row |= {name: value, f"{name}_error": error, f"{name}_low": low, f"{name}_high": high}
        return row | {"converged": result.converged}


def _summarise(rows: list[dict[str, Any]], model: Model, bound: Bound) -> Study:
    failures = [row["failure"] for row in rows if "failure" in row]
    estimates = pd.DataFrame([row for row in rows if "failure" not in row])
    if len(estimates) < 2:
        raise PhotonTrackError(f"{len(failures)} of {len(rows)} fits failed: {failures[0]}")
    warnings = list(bound.warnings)
    if failures:
        warnings.append(
            Caution("failed-fits", f"{len(failures)} fit(s) failed and are left out: {failures[0]}")
        )
    if stuck := int((~estimates["converged"]).sum()):
        warnings.append(
            Caution(
                "not-converged",
                f"{stuck} fit(s) did not converge, and are included. Free fewer parameters, or "
                "simulate longer recordings.",
            )
        )
    figures = {}
    for name in bound.free:
        truth = abs(model.value(name)) if model.parameters[name].even else model.value(name)
        covered = (estimates[f"{name}_low"] <= truth) & (truth <= estimates[f"{name}_high"])
        # Two hits and two misses are added, so that a coverage of 1 has an error too.
        smoothed = (covered.sum() + 2) / (len(covered) + 4)
        figures[name] = {
            "truth": truth,
            **_moments(estimates[name].to_numpy() - truth),
            "bound": bound.sd[name],
            "bound_error": bound.sd_error[name],
            "coverage": covered.mean(),
            "coverage_error": np.sqrt(smoothed * (1 - smoothed) / (len(covered) + 4)),
            "unit": bound.units[name],
        }
    summary = pd.DataFrame.from_dict(figures, orient="index").rename_axis("parameter")
    return Study(table=summary, estimates=estimates, warnings=tuple(warnings))


def _moments(misses: Array) -> dict[str, float]:
    """Bias and spread with their errors. The spread's allows for tails that are not normal."""
    root, spread = np.sqrt(len(misses)), misses.std(ddof=1)
    squares = (misses - misses.mean()) ** 2
    return {
        "bias": misses.mean(),
        "bias_error": spread / root,
        "spread": spread,
        "spread_error": squares.std(ddof=1) / (2 * spread * root) if spread else 0.0,
    }
