"""The tables of a `Populations`."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from photontrack._types import Array
from photontrack.analysis.selection.populations.mixture import Solution, Tally
from photontrack.data import Events

_BINS = 60


class Groups(NamedTuple):
    """The `table` of populations, and which `members` (components, rows) each row has."""

    table: pd.DataFrame
    members: Array


def decades(D: Array, tally: Tally, resolution: float) -> Groups:
    """The spectrum by decades. The empty ones at each end, and those under `resolution`, merge."""
    powers = 10.0 ** np.arange(np.ceil(np.log10(max(D[0], resolution))), np.log10(D[-1]))
    inner = [edge for edge in powers if 0.01 < tally.shares[edge > D].sum() < 0.99]
    edges = np.array([0.0, *inner, np.inf])
    members = ((edges[:-1] <= D[:, None]) & (D[:, None] < edges[1:])).astype(float)
    shares = tally.shares @ members
    variances = np.diag(members.T @ tally.covariance[: len(D), : len(D)] @ members)
    names = [f"{low:g} to {high:g}" for low, high in itertools.pairwise(inner)]
    columns = {
        "population": [f"below {inner[0]:g}", *names, f"above {inner[-1]:g}"] if inner else ["all"],
        "share": shares,
        "share_error": np.sqrt(np.maximum(variances, 0.0)),
        "D": (tally.shares * D) @ members / np.maximum(shares, 1e-300),
        "D_from": edges[:-1],
        "D_to": edges[1:],
        "D_unit": "µm²/s",
    }
    return Groups(pd.DataFrame(columns), members)


def populations(solution: Solution, tally: Tally) -> Groups:
    """Distinct populations, the slowest first."""
    coefficients, D, _ = solution.mixture.unpack(solution.point)
    errors, order = np.sqrt(np.diag(tally.covariance)), np.argsort(D)
    columns = {
        "population": ["slow", "fast"] if len(D) == 2 else ["slow", "middle", "fast"],
        "share": tally.shares[order],
        "share_error": errors[order],
        "D": D[order],
        "D_error": errors[len(D) + len(coefficients) + order],
        "D_unit": "µm²/s",
    }
    return Groups(pd.DataFrame(columns), np.eye(len(D))[:, order])


def track_table(events: Events, solution: Solution, members: Array) -> pd.DataFrame:
    """Every track's mean `D`, and its probability for each group."""
    D = solution.mixture.unpack(solution.point)[1]
    steps = (np.diff(events.offsets) - 1) * solution.mixture.steps.used
    means = np.full((len(steps), 1 + members.shape[1]), np.nan)
    means[steps > 0] = solution.mixture.expectations(solution.point, np.column_stack([D, members]))
    columns = {"steps": steps, "D": means[:, 0]}
    columns |= {f"p_{i}": means[:, i] for i in range(1, means.shape[1])}
    columns["population"] = np.where(steps > 0, means[:, 1:].argmax(axis=1) + 1, 0)
    return pd.DataFrame(columns, index=pd.Index(events.track_ids, name="track"))


def step_table(solution: Solution, members: Array) -> pd.DataFrame:
    """The lengths of the steps that skip no frame, beside the model's Rayleigh densities."""
    mixture = solution.mixture
    steps, (_, D, variance) = mixture.steps, mixture.unpack(solution.point)
    chosen = np.flatnonzero(steps.unbroken)
    lengths = np.sqrt(steps.squares[chosen])
    edges = np.linspace(0.0, 1.1 * np.quantile(lengths, 0.998) or 1.0, _BINS + 1)
    weights = mixture.counts(solution.point, steps.sums(steps.unbroken)) / len(chosen)
    # The steps' times and errors may vary, so average over some of them.
    some = chosen[np.linspace(0, len(chosen) - 1, 100).astype(int)]
    noise = 2 * variance + (steps.variances[some].sum(axis=1) if len(steps.variances) else 0.0)
    spread = 2 * D[:, None] * (steps.gaps[some] - steps.exposure / 3) + noise
    beyond = np.exp(-(edges[:, None, None] ** 2) / (2 * np.maximum(spread, 1e-30))).mean(axis=2)
    parts = -np.diff(beyond, axis=0) * weights @ members / edges[1]
    columns = {
        "length": (edges[:-1] + edges[1:]) / 2,
        "observed": np.histogram(lengths, edges)[0] / (len(chosen) * edges[1]),
        "model": parts.sum(axis=1),
    }
    return pd.DataFrame(columns | {f"model_{i + 1}": part for i, part in enumerate(parts.T)})
