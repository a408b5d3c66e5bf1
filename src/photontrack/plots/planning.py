"""Plans: the precision against the count, the bound over two settings, and frames."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from photontrack.analysis.planning.binning import BinningLoss
from photontrack.analysis.planning.exposures import CameraPlan
from photontrack.analysis.planning.plans import BoundMap, Plan
from photontrack.plots.axes import ink, labelled, legend_above, logarithmic, ring

_MOST_LABELS = 7  # along one side of a map


def plot_plan(ax: Axes, plan: Plan) -> None:
    """The relative bound against the number of photons, and where it meets the target."""
    shown = plan.precisions <= max(10 * plan.precision, plan.precisions.min())
    ax.plot(plan.counts[shown], 100 * plan.precisions[shown], color="C0", label="bound")
    ax.axhline(100 * plan.precision, color=ink(ax), ls="--", lw=0.8, label="target")
    ring(ax, plan.count, 100 * plan.precision, f"{plan.count:,}")
    ax.set(xlabel="photons", ylabel=f"error of {plan.parameter} (%)")
    logarithmic(ax, "xy")
    legend_above(ax)


def plot_bound_map(ax: Axes, found: BoundMap) -> None:
    """One cell for each pair of settings, the best outlined. An undetermined cell is blank."""
    sd = np.ma.masked_invalid(found.sd)
    norm = LogNorm(*((sd.min(), sd.max()) if sd.count() else (1.0, 10.0)))
    image = ax.imshow(sd, cmap="viridis_r", norm=norm, origin="lower", aspect="auto")
    for axis, (name, values) in zip((ax.xaxis, ax.yaxis), found.over.items(), strict=True):
        ticks = np.arange(0, len(values), -(-len(values) // _MOST_LABELS))
        axis.set_ticks(ticks, [f"{float(f'{value:.3g}'):g}" for value in values[ticks]])
        axis.set_label_text(labelled(name, found.units[name]))
    ax.set_title(labelled(f"root CRLB of {found.parameter}", found.unit))
    if max(sd.shape) > _MOST_LABELS:
        ax.figure.colorbar(image, ax=ax)
    else:
        for (row, column), value in np.ndenumerate(found.sd):
            text, colour = "∞", ink(ax)
            if np.isfinite(value):
                text, colour = f"{value:.2g}", "white" if norm(value) > 0.5 else "black"
            ax.text(column, row, text, color=colour, ha="center", va="center", size="small")
    if sd.count():
        row, column = np.unravel_index(sd.argmin(), sd.shape)
        corners = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) / 2 + [[column], [row]]
        ax.plot(*corners, color="C3", lw=1.5, scalex=False, scaley=False, clip_on=False)


def plot_binning(ax: Axes, found: BinningLoss) -> None:
    """The error in `D` against the frame time, over the bound from single photons."""
    ax.errorbar(found.frame_times, found.sd, found.sd_error, fmt=".-", color="C0", label="frames")
    ax.axhline(found.photon_sd, color=ink(ax), ls="--", lw=1, label="single photons")
    ring(ax, found.best_frame_time, found.sd.min(), f"{found.loss:.2f} times")
    ax.set(xlabel="frame time (s)", ylabel="error of D (µm²/s)")
    ax.set_ylim(0, min(1.15 * found.sd.max(), 5 * found.sd.min()))
    logarithmic(ax, "x")
    legend_above(ax)


def plot_camera_plan(ax: Axes, plan: CameraPlan) -> None:
    """The bound against the frame time, with a line for each share of the longest exposure."""
    table = plan.table[np.isfinite(plan.table["sd"])]
    for share, rows in list(table.groupby("share"))[::-1]:
        ax.plot(rows["frame_time"], rows["sd"], ".-", label=f"{share:.0%}")
    ax.set(xlabel="frame time (s)", ylabel=labelled(f"root CRLB of {plan.parameter}", plan.unit))
    if len(table):
        ax.legend(title="exposure", frameon=False, handlelength=1.2, loc="lower right")
        ring(ax, plan.frame_time, plan.sd, "best")
        logarithmic(ax, "xy")


def draw_plan(figure: Figure, plan: Plan) -> None:
    """`plot_plan` on a figure of its own."""
    plot_plan(figure.subplots(), plan)


def draw_bound_map(figure: Figure, found: BoundMap) -> None:
    """`plot_bound_map` on a figure of its own."""
    plot_bound_map(figure.subplots(), found)


def draw_binning(figure: Figure, found: BinningLoss) -> None:
    """`plot_binning` on a figure of its own."""
    plot_binning(figure.subplots(), found)


def draw_camera_plan(figure: Figure, plan: CameraPlan) -> None:
    """`plot_camera_plan` on a figure of its own."""
    plot_camera_plan(figure.subplots(), plan)
