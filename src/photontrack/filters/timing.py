"""The likelihood of Poisson times, ``Π Λ(tₗ) · exp(−∫Λ)``, and the information in them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import gammaincc

from photontrack._types import Array
from photontrack.data import Events
from photontrack.model import Model
from photontrack.model.derivatives import differentiate
from photontrack.model.rates import Rate
from photontrack.model.simulation import Acquisition


def _rate(model: Model) -> Rate:
    assert model.photon_rate is not None
    return model.photon_rate


def _slopes(model: Model, free: Sequence[str], function: Callable[[Rate], Array]) -> Array:
    """(n, p) derivatives of a function of the rate; 0 for parameters that are not the rate's."""
    own = [i for i, name in enumerate(free) if model.owners[name] == "rate"]
    slopes = np.zeros((len(function(_rate(model))), len(free)))
    for i in own:
        slopes[:, i] = differentiate(lambda changed: function(_rate(changed)), model, free[i])
    return slopes


def log_rate_slopes(model: Model, free: Sequence[str], t: Array) -> Array:
    """(n, p) values of ``∂ log Λ`` at times from the start."""
    rate = np.maximum(_rate(model).at(t), np.finfo(float).tiny)
    return _slopes(model, free, lambda law: law.at(t)) / rate[:, None]


def totals(
    events: Events, model: Model, free: Sequence[str], values: Array, tracks: Array
) -> tuple[Array, Array, Array]:
    """The log-likelihood, score and information of the times of each track."""
    count, size = values.shape
    total, score, information = (
        np.zeros(count),
        np.zeros((count, size)),
        np.zeros((count, size, size)),
    )
    own = [i for i, name in enumerate(free) if model.owners[name] == "rate"]
    for i, track in enumerate(tracks):
        t = events.t[events.track_rows(track)] - events.starts[track]
        end = events.stops[track : track + 1] - events.starts[track]
        current = model.with_values({free[j]: values[i, j] for j in own}) if own else model
        with np.errstate(divide="ignore"):
            total[i] = np.log(_rate(current).at(t)).sum() - _rate(current).expected(end)[0]
        if own:
            slopes = log_rate_slopes(current, free, t)
            expected = _slopes(current, free, lambda law, end=end: law.expected(end))  # type: ignore[misc]
            score[i], information[i] = slopes.sum(axis=0) - expected[0], slopes.T @ slopes
    return total, score, information


def information(model: Model, free: Sequence[str], acquisition: Acquisition) -> Array:
    """``∫ ∂Λ ∂Λᵀ/Λ dt``; for a fixed count, weighted by the chance of still recording."""
    count, end = acquisition.count, acquisition.duration
    if count is not None:
        end = float(_rate(model).time_of(np.array(count + 6 * np.sqrt(count) + 20)))
    assert end is not None
    # Many short Gauss–Legendre panels cope with a rate that is steep or has steps.
    panels = 2000
    nodes, weights = np.polynomial.legendre.leggauss(4)
    t = ((np.arange(panels)[:, None] + (nodes + 1) / 2) * end / panels).ravel()
    weight = np.tile(weights, panels) * end / (2 * panels) * _rate(model).at(t)
    if count is not None:
        weight *= gammaincc(count, _rate(model).expected(t))
    slopes = log_rate_slopes(model, free, t)
    return slopes.T @ (slopes * weight[:, None])
