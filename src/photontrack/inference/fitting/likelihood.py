"""The log-likelihood, for users and for the optimiser."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters import make_filter
from photontrack.filters.base import IMPOSSIBLE, Filter, Totals
from photontrack.model import Model


def log_likelihood(
    events: Events,
    model: Model,
    *,
    method: str = "auto",
    seed: Any = 0,
    progress: Progress | None = None,
) -> float:
    """The log of the density of `events` under `model`, in µm and s, summed over tracks.

    With a rate it includes the times: up to ``events.stop``, or else up to the last event. With
    an unknown start it is conditional on each track's first position.

    Parameters
    ----------
    events : The photons or localisations.
    model : The motion, PSF, rate and detector, with every value given.
    method : The filter, such as "kalman", "grid" or "particle". "auto" takes the quickest.
    seed : For the particle filter. `photontrack.evaluate` gives its Monte Carlo error too.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The log-likelihood.

    Raises
    ------
    PhotonTrackError : If the events are impossible under the model.

    Examples
    --------
    >>> import photontrack as pt
    >>> events = Events([0.0, 1.0], [[0.0, 0.0], [0.0, 0.0]])
    >>> round(log_likelihood(events, Model(pt.Motion(D=0.5), pt.Gaussian(0.0))), 4)  # −log 2π
    -1.8379
    """
    check_inputs(events, model)
    events = model.detector.without_hot_pixels(events)
    engine = make_filter(events, model, method, seed=seed, progress=progress)
    value = _checked_value(engine)
    for text in engine.warnings:
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return value


@dataclass(frozen=True, repr=False)
class Evaluation(Result):
    """A log-likelihood, and how far it can be trusted.

    Attributes
    ----------
    log_likelihood : Its value.
    error : Its Monte Carlo error; 0 for an exact filter.
    method : The filter that was used.
    warnings : Where the filter fell short of its tolerance.
    """

    log_likelihood: float
    error: float
    method: str
    warnings: tuple[Caution, ...]

    title = "Log-likelihood, of a density in µm and s"
    _drawn_by = "bounds:draw_evaluation"

    @property
    def table(self) -> pd.DataFrame:
        """One row, of the value, its error and the filter."""
        return pd.DataFrame([self._figures()])

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("log_likelihood", "error", "method")}


def evaluate(
    events: Events,
    model: Model,
    *,
    method: str = "auto",
    seed: Any = 0,
    progress: Progress | None = None,
) -> Evaluation:
    """`log_likelihood`, with how far it can be trusted.

    Parameters
    ----------
    events, model, method, seed, progress : As for `log_likelihood`.

    Returns
    -------
    The value, its Monte Carlo error, the filter and its warnings.
    """
    check_inputs(events, model)
    events = model.detector.without_hot_pixels(events)
    engine = make_filter(events, model, method, seed=seed, progress=progress)
    return Evaluation(_checked_value(engine), engine.error, engine.name, engine.warnings)


def _checked_value(engine: Filter) -> float:
    value = engine.log_likelihood()
    if not np.isfinite(value):
        raise PhotonTrackError(" ".join(engine.warnings) or IMPOSSIBLE)
    return value


def check_inputs(events: Events, model: Model) -> None:
    """Refuse arguments of the wrong kind, which are mostly swapped ones."""
    if not isinstance(events, Events) or not isinstance(model, Model):
        raise PhotonTrackError(
            f"Give Events and then a Model, not {type(events).__name__} and {type(model).__name__}."
        )


class Objective:
    """Likelihoods to maximise side by side: one for all tracks, or one for each.

    It works in *search coordinates*, in which an even parameter is replaced by its square. Its
    score then does not vanish at 0, and the likelihood is closer to a parabola.
    """

    def __init__(self, engine: Filter, free: Sequence[str], *, pooled: bool = True) -> None:
        self.engine, self.free, self.pooled = engine, tuple(free), pooled
        parameters = [engine.model.parameters[name] for name in free]
        self.even = np.array([parameter.even for parameter in parameters])
        #: The least value of each parameter that can be tried. Some must stay off 0.
        self.floor = np.array(
            [max(p.lower, 1e-6 * p.scale) if p.even or p.positive else p.lower for p in parameters]
        )
        self.lower = self.to_search(self.floor)
        self.upper = self.to_search(np.array([parameter.upper for parameter in parameters]))
        #: Where motion is hardly told from noise, all of it may be either: see `maximise`.
        self.second_peaks = {
            i: self.lower[i]
            for i, name in enumerate(free)
            if engine.model.locate(name)[0] in ("D", "sigma")
            and engine.model.motion.plain_axes is not None
        }

    @property
    def rough(self) -> "Objective | None":
        """The same without the filter's repeated passes, which poor values call for; or None."""
        if not getattr(self.engine, "careful", False):
            return None
        rough = copy.copy(self)
        rough.engine = copy.copy(self.engine)
        vars(rough.engine)["careful"] = False
        return rough

    def to_search(self, values: Array) -> Array:
        """Search coordinates of parameter values."""
        return np.where(self.even, values * values, values)

    def to_values(self, points: Array) -> Array:
        """Parameter values of search coordinates."""
        return np.where(self.even, np.sqrt(np.abs(points)), points)

    def totals(self, values: Array, which: Array) -> Totals:
        """The totals of likelihood ``which[i]`` at the parameter values ``values[i]``."""
        if not self.pooled:
            return self.engine.totals(self.free, values, which)
        count = self.engine.events.n_tracks
        tracks = np.tile(np.arange(count), len(values))
        each = self.engine.totals(self.free, np.repeat(values, count, axis=0), tracks)
        return Totals(*(part.reshape(-1, count, *part.shape[1:]).sum(axis=1) for part in each))

    def __call__(self, points: Array, which: Array) -> Totals:
        """`totals` in search coordinates. A point without sound derivatives is impossible."""
        values = self.to_values(points)
        totals = self.totals(values, which)
        slope = 1 / np.where(self.even, 2 * values, 1.0)
        with np.errstate(invalid="ignore", over="ignore"):
            information = totals.information * slope[:, :, None] * slope[:, None, :]
            sound = np.isfinite(totals.score.sum(axis=1) + information.sum(axis=(1, 2)))
            total = np.where(sound & ~np.isnan(totals.log_likelihood), totals[0], -np.inf)
            return Totals(total, totals.score * slope, information)
