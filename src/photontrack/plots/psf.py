"""The photons' offsets from the path, against the PSF."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from photontrack.analysis.psf_offsets import PSFOffsets
from photontrack.plots.axes import legend_above


def draw_offsets(figure: Figure, offsets: PSFOffsets) -> None:
    """The radial profile and the 2-D residual: side by side in a wide figure, else stacked."""
    width, tall = figure.get_size_inches()
    profile, residual = figure.subplots(*((1, 2) if width > 1.2 * tall else (2, 1)))
    plot_profile(profile, offsets)
    plot_residual(residual, offsets)


def plot_profile(ax: Axes, offsets: PSFOffsets) -> None:
    """The density of photons by their distance from the path."""
    edges, counts = 1000 * offsets.ring_edges, offsets.observed
    radii, areas = (edges[1:] + edges[:-1]) / 2, np.pi * np.diff(offsets.ring_edges**2)
    shown = np.where(counts > 0, counts, np.nan) / areas
    ax.errorbar(radii, shown, np.sqrt(counts) / areas, fmt="o", ms=3, lw=1, label="observed")
    ax.plot(radii, offsets.expected / areas, color="C1", lw=1.3, label="model")
    last = np.flatnonzero(counts + offsets.expected >= 0.5).max(initial=0)
    ax.set(xlabel="distance from the path (nm)", ylabel="photons per µm²", yscale="log")
    ax.set(xlim=(0, edges[last + 1]), ylim=(0.3 / areas[last], None))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    legend_above(ax)


def plot_residual(ax: Axes, offsets: PSFOffsets) -> None:
    """Where there are more photons than the model expects, and where fewer."""
    edges = 1000 * offsets.cell_edges
    cells = ax.pcolormesh(edges, edges, offsets.residual_map, cmap="RdBu_r", vmin=-5, vmax=5)
    ax.set(xlabel="x offset (nm)", ylabel="y offset (nm)", aspect="equal")
    ax.xaxis.set_major_locator(MaxNLocator(4, symmetric=True))
    ax.yaxis.set_major_locator(MaxNLocator(4, symmetric=True))
    bar = ax.inset_axes((1.04, 0.0, 0.06, 1.0))
    ax.figure.colorbar(cells, cax=bar, label="excess of photons (sd)", ticks=[-4, 0, 4])
