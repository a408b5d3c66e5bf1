"""The result of a fit."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from photontrack._result import Result
from photontrack._text import measured
from photontrack._types import Array, Progress
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters import make_filter
from photontrack.filters.base import Filter
from photontrack.inference.bounds.bound import Bound
from photontrack.inference.bounds.information import bound_of_fit
from photontrack.inference.checks.states import state_table
from photontrack.inference.fitting import profiles
from photontrack.model import Model
from photontrack.model.motions.switching import SwitchingMotion

if TYPE_CHECKING:
    from photontrack.filters.switching.base import StateFilter


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """Estimates, their errors, and the trajectory that they imply. Read its `warnings` first.

    Attributes
    ----------
    events : The events that were used, after any stride.
    model : The model at the estimates.
    free : The names of the estimated parameters.
    covariance : The inverse of the observed information, in the order of `free`.
    log_likelihood : Its value at the maximum.
    converged : Whether the maximum was reached.
    warnings : Reasons to distrust the result, each with its remedy.
    method : The filter that was used.
    stride, seed : As they were given to `fit`.
    monte_carlo_errors : How much each estimate would change with the seed; 0 for exact filters.
    widening : The factor by which a choice among models has widened an error, and its interval.
    """

    events: Events
    model: Model
    free: tuple[str, ...]
    covariance: Array
    log_likelihood: float
    converged: bool
    method: str
    warnings: tuple[Caution, ...] = ()
    stride: int = 1
    seed: int = 0
    monte_carlo_errors: dict[str, float] = field(default_factory=dict)
    widening: dict[str, float] = field(default_factory=dict)

    _drawn_by = "trajectory:draw_fit"

    @property
    def estimates(self) -> dict[str, float]:
        """The value of each free parameter, in µm and s."""
        return {name: self.model.value(name) for name in self.free}

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each estimate; infinite if the data do not determine it."""
        return dict(zip(self.free, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def units(self) -> dict[str, str]:
        """The unit of each estimate."""
        return {name: self.model.parameters[name].unit for name in self.free}

    @cached_property
    def path(self) -> Path:
        """The smoothed trajectory: each position given all events."""
        return self._engine.path("smoothed")

    @cached_property
    def filtered(self) -> Path:
        """Each position given the events up to and including its own."""
        return self._engine.path("filtered")

    @cached_property
    def predicted(self) -> Path:
        """Each position given the earlier events only."""
        return self._engine.path("predicted")

    @cached_property
    def signal_probability(self) -> Array:
        """The probability that each event comes from the molecule and not the background."""
        return self._engine.signal_probability()

    @cached_property
    def state_probabilities(self) -> Array:
        """(events, states): the probability of each state at each event, given all events.

        With an exposure it is the expected share of the exposure. A motion that does not switch
        has one state.
        """
        return self._states_by(self._engine)

    @property
    def states(self) -> pd.DataFrame:
        """A row for each state: ``D`` in µm²/s, ``occupancy`` and ``dwell_time`` in s.

        Each has an ``_error`` beside it. The occupancy is the share of time that a molecule
        spends in the state, and the dwell time is the mean length of one stay.
        """
        if not (self._switches or "D" in self.model.owners):
            raise PhotonTrackError("This motion has no D, and so no states. Fit a SwitchingMotion.")
        return state_table(self)

    @property
    def _switches(self) -> bool:
        return isinstance(self.model.motion, SwitchingMotion)

    def _states_by(self, engine: Filter) -> Array:
        if not self._switches:
            return np.ones((len(self.events), 1))
        return cast("StateFilter", engine).state_probabilities()

    @cached_property
    def residuals(self) -> Array:
        """Errors of the predictions: standard normal and white if the model is right.

        One column for each axis. NaN at an unknown start, which cannot be predicted.
        """
        return self._engine.residuals()

    def interval(
        self, name: str, level: float = 0.95, *, progress: Progress | None = None
    ) -> tuple[float, float]:
        """The profile-likelihood interval of a parameter. An end that is not found is infinite.

        The particle filter's likelihood is too noisy to profile: there it is the normal interval.

        Parameters
        ----------
        name : One of `free`.
        level : The probability that such an interval holds the true value.
        progress : As for `fit`.

        Returns
        -------
        Its lower and its upper end.
        """
        if not 0 < level < 1:
            raise PhotonTrackError(f"level must lie between 0 and 1, not {level}.")
        ends = self._profiler(name, progress).interval(level)
        if name not in self.widening:
            return ends
        middle, parameter = self.estimates[name], self.model.parameters[name]
        low, high = (middle + (end - middle) * self.widening[name] for end in ends)
        return max(low, parameter.lower), min(high, parameter.upper)

    def profile(
        self, name: str, values: ArrayLike | None = None, *, progress: Progress | None = None
    ) -> tuple[Array, Array]:
        """Values of a parameter, and the best log-likelihood at each, less the maximum.

        Parameters
        ----------
        name : One of `free`.
        values : By default they span 3 standard errors on each side.
        progress : As for `fit`.

        Returns
        -------
        The values, and the profile log-likelihood at each.
        """
        return self._profiler(name, progress).curve(values)

    def bound(self, *, progress: Progress | None = None) -> Bound:
        """The Cramér–Rao bound of the fitted model, for a recording like this one.

        Parameters
        ----------
        progress : As for `fit`.

        Returns
        -------
        A `Bound`, whose `sd` is the best possible error (root CRLB) of each free parameter.
        """
        return bound_of_fit(self, progress)

    def smooth(self, *, progress: Progress | None = None) -> Path:
        """Compute `path`, `signal_probability` and `state_probabilities` now, not on first use.

        Parameters
        ----------
        progress : As for `fit`.

        Returns
        -------
        The `path`.
        """
        if not {"path", "signal_probability"} <= vars(self).keys():
            engine = self._filter(progress)
            vars(self).setdefault("path", engine.path("smoothed"))
            vars(self).setdefault("signal_probability", engine.signal_probability())
            if self._switches:
                vars(self).setdefault("state_probabilities", self._states_by(engine))
        return self.path

    def with_warnings(self, warnings: Iterable[Caution], covariance: Array | None = None) -> "Fit":
        """Add warnings.

        Parameters
        ----------
        warnings : Those to add.
        covariance : One to go with them, in place of this fit's.

        Returns
        -------
        A copy, which keeps the paths that were computed.
        """
        other = copy.copy(self)
        object.__setattr__(other, "warnings", tuple(dict.fromkeys([*self.warnings, *warnings])))
        if covariance is not None:
            object.__setattr__(other, "covariance", covariance)
        return other

    def _filter(self, progress: Progress | None = None) -> Filter:
        return make_filter(self.events, self.model, self.method, seed=self.seed, progress=progress)

    @cached_property
    def _engine(self) -> Filter:
        return self._filter()

    def _profiler(self, name: str, progress: Progress | None) -> profiles.Profiler:
        if name not in self.free:
            raise PhotonTrackError(f"{name!r} was not fitted. Choose from {', '.join(self.free)}.")
        return profiles.Profiler(self._filter(progress), self.free, name, self.covariance)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}

    @property
    def title(self) -> str:
        """One line on what was fitted."""
        return (
            f"Fit to {len(self.events):,} events in {self.events.n_tracks:,} track(s), "
            f"{self.method} filter, log-likelihood {self.log_likelihood:.3f}"
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each free parameter: its ``estimate``, ``error`` and ``unit``."""
        columns = {"estimate": self.estimates, "error": self.errors, "unit": self.units}
        return pd.DataFrame(columns).rename_axis("parameter").reset_index()

    def _figures(self) -> dict[str, Any]:
        names = ("estimates", "errors", "units", "log_likelihood", "converged", "method")
        counts = {"n_events": len(self.events), "n_tracks": self.events.n_tracks}
        states = {"states": self.states.to_dict("list")} if self._switches else {}
        return {name: getattr(self, name) for name in names} | counts | states

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        rows = [
            [name, *measured(value, error), unit] for name, value, error, unit in self.table.values
        ]
        for column, unit in (("occupancy", ""), ("dwell_time", "s")) if self._switches else ():
            states = self.states[["state", column, f"{column}_error"]].values
            rows += [[f"{column}_{n:.0f}", *measured(*pair), unit] for n, *pair in states]
        return ["", "estimate", "error", "unit"], rows
