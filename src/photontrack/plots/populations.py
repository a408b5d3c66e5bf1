"""The spectrum of `D`, the step lengths against the model, and the map of `D`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from photontrack.analysis.selection.populations import DiffusionMap, Populations
from photontrack.plots.axes import ink, legend_above, logarithmic, plain_ticks


def draw_populations(figure: Figure, result: Populations) -> None:
    """The spectrum above the step lengths."""
    above, below = figure.subplots(2)
    plot_spectrum(above, result)
    plot_step_lengths(below, result)


def plot_spectrum(ax: Axes, result: Populations) -> None:
    """The occupancy with its band, and any distinct populations with their shares."""
    per_decade = 1 / np.log10(result.D[1] / result.D[0])
    ax.plot(result.D, per_decade * result.occupancy, color="C0", label="spectrum")
    band = per_decade * result.low, per_decade * result.high
    ax.fill_between(result.D, *band, color="C0", alpha=0.3, lw=0, label="95% band")
    top = min(band[1].max(), 2 * per_decade * result.occupancy.max())
    if result.count:
        for i, row in enumerate(result.table.itertuples(), start=1):
            place = max(row.D, result.D[0])
            ax.plot([place] * 2, [0, 1.03 * top], color=f"C{i}", ls="--", lw=1)
            ax.text(place, 1.05 * top, f"{row.share:.0%}", color=f"C{i}", ha="center", va="bottom")
    ax.set(xlabel="D (µm²/s)", ylabel="share per decade", ylim=(0, 1.25 * top))
    logarithmic(ax, "x")
    legend_above(ax)


def plot_step_lengths(ax: Axes, result: Populations) -> None:
    """The histogram of the steps over one frame, the model, and each population's part of it."""
    table = result.step_lengths
    edges = np.append(0, table["length"] + table["length"].iloc[0])
    ax.stairs(table["observed"], edges, fill=True, color="C0", alpha=0.5, label="steps")
    for i in range(1, (result.count or 0) + 1):
        ax.plot(table["length"], table[f"model_{i}"], color=f"C{i}", ls="--", lw=1)
    ax.plot(table["length"], table["model"], color=ink(ax), lw=1.2, label="model")
    ax.set(xlabel="step length (µm)", ylabel="density (1/µm)", xlim=(0, edges[-1]))
    legend_above(ax)


def plot_map(ax: Axes, found: DiffusionMap) -> None:
    """`D` over the field on a logarithmic scale, with y downward as in napari."""
    (x, y), (height, width) = found.corner, found.pixel_size * np.array(found.D.shape)
    low, high = np.maximum(np.nanquantile(found.D, [0.02, 0.98]), 1e-3 * np.nanmax(found.D))
    norm = LogNorm(low / 1.1, high * 1.1)
    image = ax.imshow(found.D, norm=norm, extent=(x, x + width, y + height, y))
    bar = ax.figure.colorbar(image, ax=ax, label="D (µm²/s)")
    plain_ticks(bar.ax.yaxis, high / low)
    ax.set(xlabel="x (µm)", ylabel="y (µm)")
