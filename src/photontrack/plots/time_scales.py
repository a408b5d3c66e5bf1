"""`D` against the time scale, with the model's curve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from photontrack.analysis.diagnostics.time_scales import TimeScales
from photontrack.plots.axes import legend_above, logarithmic


def draw_time_scales(figure: Figure, result: TimeScales) -> None:
    """`plot_time_scales` on a figure of its own."""
    plot_time_scales(figure.subplots(), result)


def plot_time_scales(ax: Axes, result: TimeScales) -> None:
    """The events' `D` with its standard error, and the model's."""
    ax.set(xlabel="time scale (s)", ylabel="D (µm²/s)")
    if not len(result.time):
        ax.text(0.5, 0.5, "too few events", ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    ax.errorbar(result.time, result.D, result.D_error, fmt="o", ms=3.5, lw=1, label="data ± error")
    if np.isfinite(result.D_model).any():
        ax.plot(result.time, result.D_model, color="C1", lw=1.2, label="model")
    # Noise can swamp the shortest scales, whose bars would then flatten all the rest.
    sharp = result.D_error <= max(3 * np.median(result.D_error), result.D_error.min())
    shown = [*(result.D + result.D_error)[sharp], *(result.D - result.D_error)[sharp]]
    ends = np.array([0.0, *shown, *result.D_model])
    if np.nanmax(ends) > np.nanmin(ends):
        ax.set_ylim(1.1 * np.nanmin(ends), 1.15 * np.nanmax(ends))
    logarithmic(ax, "x")
    legend_above(ax)
