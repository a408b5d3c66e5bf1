"""Where the events fell, with the hot pixels marked."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from photontrack.analysis.hot_pixels import HotPixels
from photontrack.plots.axes import legend_above

_MOST_BINS = 128


def draw_hot_pixels(figure: Figure, hot: HotPixels) -> None:
    """The events' counts on a logarithmic scale, with a ring around each hot pixel."""
    ax, positions = figure.subplots(), hot.events.positions[:, :2]
    ax.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    if not len(positions):
        return
    # Without a field, the PSF's tail puts a few photons very far away.
    bulk = np.quantile(positions, [0.001, 0.999], axis=0, method="nearest")
    low, high = np.quantile(np.vstack([bulk, hot.positions]), [0, 1], axis=0)
    pixel = hot.pixel_size or (high - low).max() / _MOST_BINS * 2 or 0.01
    step = pixel * max(np.ceil((high - low).max() / pixel / _MOST_BINS), 1)
    edges = [
        np.arange(first - pixel / 2 - step, last + 2 * step, step)
        for first, last in zip(low, high, strict=True)
    ]
    counts = np.maximum(np.histogramdd(positions, edges)[0].T, 0.5)
    cells = ax.pcolormesh(*edges, counts, norm=LogNorm(0.5, max(counts.max(), 10)), cmap="viridis")
    figure.colorbar(cells, ax=ax, shrink=0.8, label="events", format="%g")
    label = f"{len(hot):,} hot pixel(s)"
    ax.plot(*hot.positions.T, "o", color="#ff3b30", ms=13, mfc="none", mew=1.5, label=label)
    legend_above(ax)
