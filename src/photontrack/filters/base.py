"""The interface that the filters share.

A filter factors the likelihood of a track into one term for each event: the log of that event's
density given the earlier ones. The derivatives of a term are the event's *score*. Scores of
different events are uncorrelated, so their outer products add up to the information.

Behind an unbounded detector, times and positions are independent: a filter handles the positions
and `timing` adds the rest. In a finite field they are not, and the filter handles both.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import silent, thread_map
from photontrack.data import Events, Path
from photontrack.errors import Caution
from photontrack.filters import timing
from photontrack.model import Model

PathKind = Literal["predicted", "filtered", "smoothed"]

IMPOSSIBLE = (
    "These events are impossible under this model, as when sigma is 0 and two events share a "
    "time, or when F drives the molecule to infinity. Raise or free sigma, and check F."
)


@dataclass(frozen=True)
class Terms:
    """One track's likelihood, event by event.

    A filter that handles the times puts each wait into the event that ends it, and adds a last
    row for the wait until the recording stops. An impossible event has a term of −∞.

    Attributes
    ----------
    log_densities : (n,) or (n + 1,).
    scores : (n, p) or (n + 1, p), in the order of `free`.
    information : (p, p), if the filter knows better than the outer products of the scores.
    error : The Monte Carlo error of the summed terms.
    warnings : Where the filter fell short of its tolerance, and the remedy.
    """

    log_densities: Array
    scores: Array
    information: Array | None = None
    error: float = 0.0
    warnings: tuple[Caution, ...] = ()


class Totals(NamedTuple):
    """Sums over each of `k` tracks: shapes (k,), (k, p) and (k, p, p)."""

    log_likelihood: Array
    score: Array
    information: Array


class Filter(ABC):
    """A way to compute the likelihood of `events`, and the path behind them, under `model`.

    Parameters
    ----------
    given_times : Condition on the times, as with a rate of None. In a finite field a photon
        then has the density ``(Λ q(r − X) + b) / (Λ A(X) + b |C|)``.
    seed : For a filter that draws random numbers.
    progress : Called between chunks of work, so that it can cancel them.
    """

    #: The `method` that asks for it.
    name: ClassVar[str]
    #: Whether its results are smooth down to rounding, and not only to a tolerance.
    exact: ClassVar[bool] = True
    #: Whether its results carry a Monte Carlo error.
    noisy: ClassVar[bool] = False
    #: Whether it implements `CorrelatedErrors`. No other filter is offered them.
    takes_memory: ClassVar[bool] = False
    #: Whether its results go into a mean over many, in which a rare, small error does no harm.
    averaged = False

    def __init__(
        self,
        events: Events,
        model: Model,
        *,
        given_times: bool = False,
        seed: Any = 0,
        progress: Progress | None = None,
    ) -> None:
        self.events = events
        self.model = model
        self.given_times = given_times or model.rate is None
        self.seed = seed
        self.progress = progress or silent
        #: The warnings and the Monte Carlo error of the latest `totals`.
        self.warnings: tuple[Caution, ...] = ()
        self.error = 0.0

    @classmethod
    @abstractmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        """Why this filter cannot serve, as in "it needs a Gaussian PSF"; or None."""

    @abstractmethod
    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        """The terms of track number `track`, under `self.model` with other parameter values."""

    @abstractmethod
    def path(self, kind: PathKind) -> Path:
        """The position at every event, given the earlier ones, those and itself, or all."""

    def for_events(self, events: Events, model: Model | None = None) -> "Filter":
        """A filter like this one for other events, and perhaps other parameter values."""
        return type(self)(
            events,
            model or self.model,
            given_times=self.given_times,
            seed=self.seed,
            progress=self.progress,
        )

    def track_paths(self, free: Sequence[str], values: Array) -> Path:
        """The smoothed path, with the `free` parameters of track number `i` at ``values[i]``."""
        events, paths = self.events, []
        for track, row in enumerate(values):
            model = self.model.with_values(dict(zip(free, row, strict=True)))
            alone = self.for_events(events.select(events.track_rows(track)), model)
            paths.append(alone.path("smoothed"))
        positions = np.concatenate([path.positions for path in paths])
        covariances = [path.covariance for path in paths if path.covariance is not None]
        covariance = np.concatenate(covariances) if covariances else None
        return Path(events.t, positions, covariance, events.track)

    def signal_probability(self) -> Array:
        """The probability, given all events, that each comes from the molecule."""
        return np.ones(len(self.events))

    def residuals(self) -> Array:
        """(n, ndim) errors of the predictions, standard normal and white if the model is right.

        NaN where nothing could be predicted, as at an unknown start.
        """
        from photontrack.filters.residuals import residuals_by_rank

        return residuals_by_rank(self.events, self.model, self.path("predicted"), self.seed)

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array | None:
        """The exact Fisher matrix of the positions at the events' times, or None if unknown.

        Its shape is (n, p, p) if `per_event`, else (tracks, p, p). Of the positions, only a
        track's first may be read, and only as the place of an unknown start.
        """
        return None

    @property
    def separate_times(self) -> bool:
        """Whether `timing` adds the likelihood of the times to this filter's terms."""
        return not self.given_times and self.model.detector.field is None

    def log_likelihood(self) -> float:
        """The log-likelihood of all tracks under `self.model`."""
        count = self.events.n_tracks
        return float(self.totals((), np.empty((count, 0)), np.arange(count)).log_likelihood.sum())

    def totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        """The totals of ``tracks[i]`` with the `free` parameters at ``values[i]``."""
        totals = self.filter_totals(free, values, tracks)
        if not self.separate_times:
            return totals
        times = timing.totals(self.events, self.model, free, values, tracks)
        return Totals(*(ours + theirs for ours, theirs in zip(totals, times, strict=True)))

    def filter_totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        """`totals` without `timing`. A filter that takes many tracks at once overrides this."""

        def run(i: int) -> tuple[float, Array, Array, float, tuple[Caution, ...]]:
            self.progress(i / len(tracks), "Filtering")
            model = self.model.with_values(dict(zip(free, values[i], strict=True)))
            terms = self.terms(model, int(tracks[i]), free)
            scores, information = terms.scores, terms.information
            information = scores.T @ scores if information is None else information
            total = terms.log_densities.sum()
            return total, scores.sum(axis=0), information, terms.error, terms.warnings

        *sums, errors, warnings = zip(*thread_map(run, range(len(tracks))), strict=True)
        self.error = math.hypot(*errors)
        self.warnings = tuple(dict.fromkeys(text for texts in warnings for text in texts))
        return Totals(*map(np.array, sums))
