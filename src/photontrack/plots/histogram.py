"""How an estimate is spread over the tracks."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from photontrack.inference.fitting.tracks import TrackFits


def plot_histogram(
    ax: Axes, fits: TrackFits, name: str = "D", *, colormap: str | None = None
) -> None:
    """A histogram of each track's estimate of `name`, with its median.

    A `colormap` runs from the least estimate to the greatest, as it does on a Tracks layer. The
    bars are then that layer's key.
    """
    values = fits.table[name].to_numpy()
    values = values[np.isfinite(values)]
    counts, edges = np.histogram(values, bins=int(np.clip(2 * np.sqrt(len(values)), 5, 40)))
    centres = (edges[:-1] + edges[1:]) / 2
    colours = colormaps[colormap](Normalize(edges[0], edges[-1])(centres)) if colormap else "C0"
    ink = ax.yaxis.label.get_color()
    ax.bar(centres, counts, np.diff(edges), color=colours, edgecolor=ink, lw=0.3)
    if len(values):
        median = float(np.median(values))
        ax.axvline(median, color=ink, ls="--", lw=1, label=f"median {median:.3g}")
        ax.legend(frameon=False, loc="upper right")
        ax.set_ylim(0, 1.25 * counts.max())
    ax.set(xlabel=f"{name} ({fits.units[name]})" if fits.units[name] else name, ylabel="tracks")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
