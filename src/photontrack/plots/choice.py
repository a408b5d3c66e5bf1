"""The weights of the motions, a trap, and the estimates of a bootstrap."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from photontrack.analysis.selection.choice import MotionChoice
from photontrack.analysis.selection.resampling import Bootstrap
from photontrack.analysis.selection.traps import Confinement
from photontrack.plots.axes import ink, labelled, legend_above


def draw_choice(figure: Figure, choice: MotionChoice) -> None:
    """`plot_weights` on a figure of its own."""
    plot_weights(figure.subplots(), choice)


def draw_confinement(figure: Figure, trap: Confinement) -> None:
    """The mean squared displacement that the trap gives, beside that of free motion."""
    ax, found = figure.subplots(), trap.estimates
    lags = np.linspace(0, 5, 100) * found["relaxation_time"]
    plateau = 2 * found["radius"] ** 2
    ax.plot(lags, -plateau * np.expm1(-lags / found["relaxation_time"]), label="in the trap")
    ax.plot(lags, 2 * trap.centres.shape[1] * found["D"] * lags, ":", label="free")
    low, high = np.minimum(2 * np.square(trap.intervals["radius"]), 3 * plateau)
    label = f"plateau, {trap.level:.0%}"
    ax.axhspan(low, high, color=ink(ax), alpha=0.2, lw=0, label=label)
    ax.set(
        xlabel="lag (s)",
        ylabel="MSD (µm²)",
        xlim=(0, lags[-1]),
        ylim=(0, min(1.15 * high, 2 * plateau)),
    )
    legend_above(ax)


def plot_weights(ax: Axes, choice: MotionChoice) -> None:
    """One bar for each motion, the best on top."""
    bars = ax.barh(list(choice.weights), list(choice.weights.values()), color="C0")
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.set(xlabel="weight", xlim=(0, 1.15), xticks=[0, 0.5, 1])
    ax.invert_yaxis()


def plot_bootstrap(ax: Axes, result: Bootstrap, name: str) -> None:
    """The simulated fits' estimates of `name`, the value that they were given, and the interval."""
    values = result.samples[name].to_numpy()
    counts, edges = np.histogram(values, bins=int(np.clip(1.5 * np.sqrt(len(values)), 5, 40)))
    ax.stairs(counts, edges, fill=True, color="C0", alpha=0.7)
    ax.axvline(result.fit.estimates[name], color=ink(ax), ls="--", lw=1, label="estimate")
    if np.isfinite(ends := result.intervals[name]).all():
        label = f"{result.level:.0%} interval"
        ax.plot(ends, [1.12 * counts.max()] * 2, "|-", color="C1", label=label)
    ax.set(xlabel=labelled(name, result.fit.units[name]), ylabel="simulated fits")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    legend_above(ax)
