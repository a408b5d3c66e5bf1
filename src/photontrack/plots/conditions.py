"""Each cell as a dot, beside its condition's mean and interval."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from photontrack.analysis.conditions import Conditions
from photontrack.plots.axes import ink, labelled, legend_above

_MOST_PANELS = 4


def draw_conditions(figure: Figure, result: Conditions) -> None:
    """A panel for each of the first few parameters."""
    names = result.table["parameter"].unique()[:_MOST_PANELS]
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(axes, names, strict=True):
        plot_conditions(ax, result, name, legend=ax is axes[0])


def plot_conditions(ax: Axes, result: Conditions, name: str, *, legend: bool = True) -> None:
    """The cells' values of the parameter `name`, condition by condition."""
    means, cells = result.table[result.table["parameter"] == name], result.cells
    places = np.arange(len(means))
    for place, label in zip(places, means["condition"], strict=True):
        values = cells.loc[cells["condition"] == label, name]
        # The golden ratio scatters the dots evenly, and the same way each time.
        x = place - 0.25 * (0.618 * np.arange(len(values)) % 1)
        ax.plot(x, values, "o", color="C0", ms=4, alpha=0.7, label=None if place else "cells")
    reach = (means["high"] - means["estimate"]).replace(np.inf, np.nan)
    label = f"mean, {result.level:.0%} interval"
    ax.errorbar(places + 0.15, means["estimate"], reach, fmt="s", c=ink(ax), capsize=3, label=label)
    crowded = len(means) * means["condition"].str.len().max() > 36
    slant, side = (30, "right") if crowded else (0, "center")
    ax.set_xticks(places, means["condition"], rotation=slant, ha=side)
    ax.set(ylabel=labelled(name, means["unit"].iloc[0]), xlim=(-0.6, len(means) - 0.4))
    if legend:
        legend_above(ax)
