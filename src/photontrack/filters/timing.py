"""The likelihood of Poisson times, ``Π Λ(tₗ) · exp(−∫Λ)``, and the information in them.

A blinking molecule is bright at each of its photons, so the waits between them are independent.
Each is a mixture of two exponentials (an *interrupted Poisson process*).
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import gammaincc

from photontrack._types import Array
from photontrack.data import Events
from photontrack.model import Model
from photontrack.model.derivatives import differentiate
from photontrack.model.rates import Blinking, Rate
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


def _log_waits(law: Rate, waits: Array, *, first: bool, ended: bool) -> Array:
    """The log density of a blinking molecule's waits; or, unless `ended`, of waiting longer.

    The `first` wait begins with the recording, and the others with a photon.
    """
    assert isinstance(law, Blinking)
    rate, switching = law.rate, law.k_on + law.k_off
    spread = np.sqrt((rate - switching) ** 2 + 4 * rate * law.k_off)
    fast = (rate + switching + spread) / 2
    slow, excess = rate * law.k_on / fast, fast - rate
    if rate > switching:  # the same, without the cancellation
        excess = 2 * rate * law.k_off / (spread + rate - switching)
    share = min((excess + first * rate * law.k_off / switching) / spread, 1.0)
    weights = (share * slow, (1 - share) * fast) if ended else (share, 1 - share)
    return np.log(weights[0] + weights[1] * np.exp(-spread * waits)) - slow * waits


def _blinking_terms(law: Rate, t: Array, end: Array) -> Array:
    """The log density of each wait, and of the last one, which `end` cuts short."""
    waits = np.diff(np.append(t, end), prepend=0.0)
    return np.concatenate(
        [
            _log_waits(law, waits[:-1][:1], first=True, ended=True),
            _log_waits(law, waits[1:-1], first=False, ended=True),
            _log_waits(law, waits[-1:], first=not len(t), ended=False),
        ]
    )


def log_rate_slopes(model: Model, free: Sequence[str], t: Array) -> Array:
    """(n, p) scores of the times from the start, whose outer products are their information."""
    if isinstance(model.rate, Blinking):
        return _slopes(model, free, lambda law: _blinking_terms(law, t, t[-1:]))[: len(t)]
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
        if isinstance(current.rate, Blinking):
            terms = partial(_blinking_terms, t=t, end=end)
            total[i], slopes = terms(current.rate).sum(), _slopes(current, free, terms)
            score[i], information[i] = slopes.sum(axis=0), slopes.T @ slopes
            continue
        with np.errstate(divide="ignore"):
            total[i] = np.log(_rate(current).at(t)).sum() - _rate(current).expected(end)[0]
        if own:
            slopes = log_rate_slopes(current, free, t)
            expected = _slopes(current, free, lambda law, end=end: law.expected(end))  # type: ignore[misc]
            score[i], information[i] = slopes.sum(axis=0) - expected[0], slopes.T @ slopes
    return total, score, information


def information(model: Model, free: Sequence[str], acquisition: Acquisition) -> Array:
    """``∫ ∂Λ ∂Λᵀ/Λ dt``; for a fixed count, weighted by the chance of still recording."""
    if isinstance(model.rate, Blinking):
        return _blinking_information(model, model.rate, free, acquisition)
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


def _blinking_information(
    model: Model, law: Blinking, free: Sequence[str], acquisition: Acquisition
) -> Array:
    """The outer product of a wait's score, summed over the waits that are expected."""
    count, end = acquisition.count, acquisition.duration
    longest = end or 50 * (1 / law.k_on + 1 / (law.duty * law.rate))
    shortest = min(0.1 / (law.rate + law.k_on + law.k_off), longest / 2)
    edges = np.append(0.0, np.geomspace(shortest, longest, 200))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    waits = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    widths = np.outer(np.diff(edges), weights / 2).ravel()

    def summed(waits: Array, times: Array | float, *, first: bool, ended: bool) -> Array:
        logs = partial(_log_waits, waits=waits, first=first, ended=ended)
        slopes = _slopes(model, free, logs)
        return slopes.T @ (slopes * (times * np.exp(logs(law)))[:, None])

    total, starting = summed(waits, widths, first=True, ended=True), law.duty * law.rate * widths
    if count is not None:
        return total + summed(waits, (count - 1) * widths, first=False, ended=True)
    total += summed(waits, starting * (longest - waits), first=False, ended=True)
    total += summed(waits, starting, first=False, ended=False)
    return total + summed(np.array([longest]), 1.0, first=True, ended=False)
