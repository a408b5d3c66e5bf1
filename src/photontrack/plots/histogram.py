"""How an estimate is spread over the tracks."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from photontrack._types import Array
from photontrack.inference.fitting.tracks import TrackFits
from photontrack.plots.axes import ink, labelled, logarithmic


def key_parameter(free: tuple[str, ...]) -> str:
    """The parameter by which tracks are shown."""
    return "D" if "D" in free else free[0]


def is_logarithmic(fits: TrackFits, name: str) -> bool:
    """Whether a parameter is a scale, which spreads over decades."""
    parameter = fits.model.parameters[name]
    return (parameter.lower >= 0 or parameter.positive) and parameter.upper == np.inf


def colour_values(fits: TrackFits, name: str) -> Array:
    """Each track's place along the histogram. One that is left out of it takes the nearest end."""
    values, shown = fits.table[name].to_numpy(), fits.determined(name)
    if not shown.any():
        return np.zeros(len(values))
    values = np.clip(values, values[shown].min(), values[shown].max())
    return np.log10(values) if is_logarithmic(fits, name) else values


def plot_histogram(
    ax: Axes, fits: TrackFits, name: str = "D", *, colormap: str | None = None
) -> None:
    """A histogram of `name` over the tracks that determine it, with their median.

    A `colormap` runs over `colour_values`, as it does on a Tracks layer. The bars are then that
    layer's key.
    """
    shown, log = fits.determined(name), is_logarithmic(fits, name)
    places = colour_values(fits, name)[shown]
    counts, edges = np.histogram(places, bins=int(np.clip(2 * np.sqrt(len(places)), 5, 40)))
    centres = (edges[:-1] + edges[1:]) / 2
    colours = colormaps[colormap](Normalize(edges[0], edges[-1])(centres)) if colormap else "C0"
    edges = 10**edges if log else edges
    ax.bar(edges[:-1], counts, np.diff(edges), align="edge", color=colours, ec=ink(ax), lw=0.3)
    if len(places):
        median = float(np.median(fits.table[name][shown]))
        ax.axvline(median, color=ink(ax), ls="--", lw=1, label=f"median {median:.3g}")
        ax.legend(frameon=False, loc="upper right")
        ax.set_ylim(0, 1.25 * counts.max())
    if log:
        logarithmic(ax, "x")
    if left_out := np.count_nonzero(~shown):
        ax.set_title(f"Left out: {left_out:,} of {len(shown):,} tracks do not determine {name}")
    ax.set(xlabel=labelled(name, fits.units[name]), ylabel="tracks")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def draw_track_fits(figure: Figure, fits: TrackFits) -> None:
    """The histogram of the main parameter."""
    plot_histogram(figure.subplots(), fits, key_parameter(fits.free))
