"""The Cramér–Rao bound against a setting, and the information that each photon adds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from photontrack.inference.bounds.bound import Bound
from photontrack.inference.fitting.likelihood import Evaluation
from photontrack.plots.axes import labelled, plain_ticks

_MOST_POINTS = 400


def plot_bound_curve(
    ax: Axes, bounds: Mapping[float, Bound], name: str, *, xlabel: str = "", **style: Any
) -> None:
    """The root bound of `name` at each value of a setting, with its Monte Carlo error.

    Parameters
    ----------
    bounds : The bound at each value. Where it is infinite there is no point.
    style : For `Axes.errorbar`, such as `label` and `color`.

    Examples
    --------
    >>> import photontrack as pt
    >>> from matplotlib.figure import Figure
    >>> bounds = {n: pt.fisher(pt.Model(rate=5000.0), count=n, runs=4) for n in (100, 400)}
    >>> ax = Figure().subplots()
    >>> plot_bound_curve(ax, bounds, "D", xlabel="photons")
    >>> ax.get_ylabel()
    'root CRLB of D (µm²/s)'
    """
    points = {x: (bound.sd[name], bound.sd_error[name]) for x, bound in bounds.items()}
    plot_spread(ax, points, **{"fmt": ".-", **style})
    unit = next(iter(bounds.values())).units[name]
    ax.set(xlabel=xlabel, ylabel=labelled(f"root CRLB of {name}", unit))
    if min(bounds) > 0:
        ax.set_xscale("log")
        plain_ticks(ax.xaxis, max(bounds) / min(bounds))
    finite = [sd for sd, _ in points.values() if 0 < sd < np.inf]
    if finite and max(finite) > 3 * min(finite):
        ax.set_yscale("log")
        plain_ticks(ax.yaxis, max(finite) / min(finite))


def plot_spread(ax: Axes, spreads: Mapping[float, tuple[float, float]], **style: Any) -> None:
    """A standard deviation and its error at each value of a setting, to set beside the bound."""
    rows = np.array([(x, *spreads[x]) for x in sorted(spreads)]).reshape(-1, 3)
    x, spread, error = rows[np.isfinite(rows[:, 1])].T
    error, limits = np.nan_to_num(error, posinf=0.0), ax.dataLim.frozen()
    ax.errorbar(x, spread, error, **{"fmt": "s", "ms": 5, **style})
    # On a logarithmic axis, matplotlib 3.10 would make room for the bars' logarithms too.
    ax.dataLim.set(limits)
    ax.update_datalim([*zip(x, spread - error, strict=True), *zip(x, spread + error, strict=True)])


def plot_increments(ax: Axes, bounds: Mapping[str, Bound], name: str) -> None:
    """The mean information on `name` that the n-th photon adds, for each labelled bound.

    The legend gives each total.
    """
    for label, bound in bounds.items():
        index = bound.free.index(name)
        gains = bound.increments[:, index, index]
        # Single photons first, where the filter settles; then means over ever longer stretches.
        edges = np.unique(np.geomspace(1, len(gains) + 1, _MOST_POINTS).round().astype(int))
        means = np.add.reduceat(gains, edges[:-1] - 1) / np.diff(edges) if len(gains) else gains
        ax.plot(
            edges[:-1], means, lw=1.2, label=f"{label}: {bound.matrix[index, index]:.4g} in all"
        )
        unit = bound.units[name]
        ax.set_ylabel(f"information on {name}" + (f", ({unit})⁻²" if unit else ""))
    ax.set_xlabel("photon number")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)


def plot_by_name(ax: Axes, bounds: Mapping[str, Bound], name: str) -> None:
    """A bar for the bound on `name` under each of some settings. An infinite one has none."""
    for place, (label, bound) in enumerate(bounds.items()):
        finite = np.isfinite(bound.sd[name])
        error = bound.sd_error[name] if finite else 0
        ax.barh(place, bound.sd[name] if finite else 0, 0.45, xerr=error, color="C0")
        ax.text(0, place - 0.27, f" {label}" if finite else f" {label}: not determined")
    ax.set(yticks=[], ylim=(len(bounds) - 0.5, -0.7))
    ax.set_xlabel(labelled(f"root CRLB of {name}", bound.units[name]))


def draw_bound(figure: Figure, bound: Bound) -> None:
    """Each parameter's best possible error, on an axis of its own unit."""
    axes = figure.subplots(len(bound.free), squeeze=False)[:, 0]
    for ax, (name, sd) in zip(axes, bound.sd.items(), strict=True):
        if np.isfinite(sd):
            ax.barh(0, sd, xerr=bound.sd_error[name])
        else:
            ax.text(0.5, 0.5, "not determined", ha="center", transform=ax.transAxes)
        ax.set(yticks=[], xlabel=labelled(f"root CRLB of {name}", bound.units[name]))


def draw_evaluation(figure: Figure, found: Evaluation) -> None:
    """A log-likelihood, with its Monte Carlo error."""
    ax = figure.subplots()
    ax.errorbar([found.method], [found.log_likelihood], found.error, fmt="o")
    ax.set(xlabel="filter", ylabel="log-likelihood")
