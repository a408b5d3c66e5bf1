"""Tests of a fit's predictions. A misfit is reported if it is both significant and large.

Under the right model the residuals are standard normal and white, each track's score has the
variance that its information states, and the gaps between photons, measured in expected photons,
are exponential with mean 1. Every statistic here is close to a scaled χ² or to a normal, so that
nothing is simulated. A long recording is judged on stretches that are spread evenly over it.
"""

import dataclasses
import math
from typing import Any, cast

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.filters import make_filter
from photontrack.inference.checks.correlation import correlation_misfits
from photontrack.inference.checks.psf import calibration_warnings, psf_misfit
from photontrack.inference.checks.rate import rate_misfits
from photontrack.inference.checks.shape import GROSS_RATIO, NORMAL_RATIO, shape_misfits
from photontrack.inference.checks.tracks import tracks_misfits
from photontrack.inference.fitted import Fitted
from photontrack.model.motions import SwitchingMotion

_STRETCHES, _STRETCH = 16, 1024
_FEWEST = 20


def misfits(fit: Fitted, *, widest: float = math.inf) -> list[Caution]:
    """What the events hold against the fitted model, each with its remedy.

    Correlations are sought over at most `widest` events.
    """
    rows = sample_rows(fit.events, _STRETCH)
    whole = len(rows) == len(fit.events)
    events = fit.events if whole else fit.events.select(rows)
    # Between the stretches the molecule was not dark, so their times must not count.
    engine = make_filter(events, fit.model, fit.method, given_times=not whole, seed=fit.seed)
    residuals, spread, ratio = _summary(fit.residuals if whole else engine.residuals())
    found = [*calibration_warnings(fit)]
    if residuals.shape[1] < _FEWEST:
        return found
    # A prediction across a jump is not normal, so neither are its residuals.
    normal = fit.model.motion.is_gaussian or isinstance(fit.model.motion, SwitchingMotion)
    shape = [*shape_misfits(fit, spread, ratio, residuals.shape[1])] if normal else []
    # Wild events upset the other tests, whose remedies would then mislead.
    wild = bool(shape) and ratio < GROSS_RATIO
    heavy = any(warning.code == "heavy-tails" for warning in shape)
    if spread and not heavy and (wrong := psf_misfit(fit, engine, spread)):
        # The motion is blamed only for what is left once the PSF is right.
        residuals, spread, ratio = _summary(engine.for_events(events, wrong.model).residuals())
        found.append(wrong.warning)
        if ratio > GROSS_RATIO:
            found += correlation_misfits(fit, residuals / spread, widest)
    elif spread:
        found += [] if wild else correlation_misfits(fit, residuals / spread, widest)
        found += tracks_misfits(_with_alpha_held(fit), engine, wild=wild)
    return [*found, *shape, *rate_misfits(fit, rows, engine)]


def _with_alpha_held(fit: Fitted) -> Fitted:
    """`K` is the spread at 1 s, so it measures a track's own steps only while `alpha` is held."""
    if not 0 < fit.errors.get("alpha", 0.0) < np.inf or not np.isfinite(fit.covariance).all():
        return fit
    row = fit.covariance[fit.free.index("alpha")]
    covariance = fit.covariance - np.outer(row, row) / fit.errors["alpha"] ** 2
    kept = [i for i, name in enumerate(fit.free) if name != "alpha"]
    free = tuple(fit.free[i] for i in kept)
    return dataclasses.replace(cast(Any, fit), free=free, covariance=covariance[np.ix_(kept, kept)])


def _summary(residuals: Array) -> tuple[Array, float, float]:
    """The finite residuals as (ndim, n), their root mean square, and Geary's ratio."""
    residuals = np.ascontiguousarray(residuals.T)
    residuals = np.compress(np.isfinite(residuals).all(axis=0), residuals, axis=1)
    spread = math.sqrt(np.vdot(residuals, residuals) / max(residuals.size, 1))
    return residuals, spread, np.abs(residuals).mean() / spread if spread else NORMAL_RATIO


def sample_rows(events: Events, stretch: int) -> Array:
    """All rows of a short recording; else even stretches, and the first row of each one's track."""
    if len(events) <= _STRETCHES * (stretch + 1):
        return np.arange(len(events))
    firsts = np.linspace(0, len(events) - stretch, _STRETCHES).astype(int)
    heads = events.offsets[np.searchsorted(events.offsets, firsts, "right") - 1]
    fresh = (heads < firsts) & (heads >= np.append(0, firsts[:-1] + stretch))
    rows = (firsts[:, None] + np.arange(stretch)).ravel()
    return np.insert(rows, stretch * np.flatnonzero(fresh), heads[fresh])
