"""The estimates of many simulated recordings: those of a study, and of a bootstrap."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from photontrack.analysis.planning.studies import Study
from photontrack.analysis.selection.resampling import Bootstrap
from photontrack.plots.axes import ink, labelled
from photontrack.plots.choice import plot_bootstrap


def draw_study(figure: Figure, result: Study) -> None:
    """A panel for each parameter."""
    for ax, name in zip(_panels(figure, len(result.table)), result.table.index, strict=True):
        plot_study(ax, result, name)
    _one_legend(figure)


def draw_bootstrap(figure: Figure, result: Bootstrap) -> None:
    """A panel for each parameter."""
    for ax, name in zip(_panels(figure, len(result.fit.free)), result.fit.free, strict=True):
        plot_bootstrap(ax, result, name)
        ax.get_legend().remove()  # type: ignore[union-attr]
    _one_legend(figure)


def plot_study(ax: Axes, result: Study, name: str) -> None:
    """The estimates of `name`, the truth, and the normal whose width is the root CRLB."""
    values, row = result.estimates[name].to_numpy(), result.table.loc[name]
    counts, edges = np.histogram(values, bins=int(np.clip(1.5 * np.sqrt(len(values)), 5, 40)))
    ax.stairs(counts, edges, fill=True, color="C0", alpha=0.7)
    ax.axvline(row["truth"], color=ink(ax), ls="--", lw=1, label="truth")
    if 0 < row["bound"] < np.inf:
        z = np.linspace(-3, 3, 61)
        peak = len(values) * (edges[1] - edges[0]) / (np.sqrt(2 * np.pi) * row["bound"])
        curve = row["truth"] + row["bound"] * z, peak * np.exp(-(z**2) / 2)
        ax.plot(*curve, color="C1", label="best possible spread")
    ax.set(xlabel=labelled(name, row["unit"]), ylabel="recordings")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _panels(figure: Figure, count: int) -> list[Axes]:
    columns = 1 if count < 3 else 2
    return [figure.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]


def _one_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        ax.xaxis.set_major_locator(MaxNLocator(3))
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: Any = "outside upper center" if figure.get_constrained_layout() else "upper center"
    figure.legend(entries.values(), entries, loc=place, ncols=2, frameon=False)
