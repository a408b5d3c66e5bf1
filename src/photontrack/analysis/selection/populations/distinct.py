"""A few distinct populations, each with its own `D`, by maximum likelihood."""

import dataclasses

import numpy as np
from scipy.linalg import block_diag, helmert

from photontrack._types import Array
from photontrack.analysis.selection.populations.mixture import Mixture, Solution, wandering
from photontrack.filters.base import Totals
from photontrack.inference.fitting.optimise import Function, maximise, observed_information
from photontrack.inference.matrices import whitening


def distinct_design(classes: int, count: int) -> tuple[Array, Array]:
    """Weights that are free in each class of length, and a weak penalty on their coefficients.

    The penalty keeps them finite where a class holds no track of some population.
    """
    design = np.kron(np.eye(classes), helmert(count).T)
    penalty = np.kron(wandering(classes, 5.0, 3.0), np.eye(count - 1))
    return design.reshape(classes, count, -1), penalty


def fit_distinct(spectrum: Solution, shares: Array, count: int, sample: Array) -> Solution:
    """`count` populations, started in several ways from a `spectrum` with these `shares`."""
    _, grid, variance = spectrum.mixture.unpack(spectrum.point)
    design, penalty = distinct_design(len(spectrum.mixture.design), count)
    whole = dataclasses.replace(spectrum.mixture, design=design, D=None)
    fitted = [max(variance, 1e-8)] if whole.variance is None else []
    penalty = block_diag(penalty, np.zeros((count + len(fitted),) * 2))
    starts = [
        np.concatenate([np.zeros(design.shape[2]), D, fitted]) for D in _starts(grid, shares, count)
    ]
    lower = np.where(np.arange(len(penalty)) < design.shape[2], -np.inf, 0.0)
    upper = np.full(len(penalty), np.inf)

    some = _objective(dataclasses.replace(whole, tracks=sample), penalty)
    tried = maximise(some, np.array(starts), lower, upper)
    objective = _objective(whole, penalty)
    best = maximise(objective, tried.point[[tried.totals.log_likelihood.argmax()]], lower, upper)
    point = best.probed[0]
    # The sandwich: right also where a population's tracks do not quite share one D.
    root = whitening(observed_information(objective, best, lower, upper, exact=True)[0])
    covariance = root @ root.T @ best.totals.information[0] @ root @ root.T
    value = float(best.totals.log_likelihood[0] + point @ penalty @ point / 2)
    return Solution(whole, point, covariance, value, bool(best.converged[0]))


def _starts(grid: Array, shares: Array, count: int) -> list[Array]:
    """Values of `D` that split the spectrum into equal shares, and that span it evenly."""

    def quantiles(levels: Array) -> Array:
        return np.interp(levels, np.cumsum(shares), grid)

    equal = quantiles((np.arange(count) + 0.5) / count)
    if count == 1:
        return [equal]
    low, high = quantiles(np.array([0.03, 0.97]))
    return [equal * 1.2 ** np.arange(count), np.geomspace(low, 1.2 * high, count)]


def _objective(mixture: Mixture, penalty: Array) -> Function:
    def one(point: Array) -> tuple[float, Array, Array]:
        value, score, information = mixture.totals(point)
        return value - point @ penalty @ point / 2, score - penalty @ point, information + penalty

    return lambda points, _: Totals(*map(np.array, zip(*map(one, points), strict=True)))
