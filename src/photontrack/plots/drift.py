"""The stage's drift against time."""

import numpy as np
from matplotlib.figure import Figure

from photontrack.data import Path
from photontrack.plots.axes import ink, legend_above

# More points than this add only drawing time to a plot a few hundred pixels wide.
_MOST_POINTS = 3000


def draw_drift(figure: Figure, drift: Path) -> None:
    """The displacement along each axis, with a band of two standard deviations if it has one."""
    rows = np.linspace(0, len(drift) - 1, min(len(drift), _MOST_POINTS)).round().astype(int)
    t, positions, bands = drift.t[rows], drift.positions[rows], 2 * drift.sd[rows]
    unit, factor = ("nm", 1000) if np.abs(positions).max(initial=0) < 1 else ("µm", 1)
    ax = figure.subplots()
    ax.axhline(0, color=ink(ax), lw=0.6, alpha=0.5)
    for axis, (centre, band) in enumerate(zip(factor * positions.T, factor * bands.T, strict=True)):
        label = "xyz"[axis] + (" ± 2 sd" if band.any() else "")
        ax.fill_between(t, centre - band, centre + band, color=f"C{axis}", alpha=0.25, lw=0)
        ax.plot(t, centre, color=f"C{axis}", lw=1.1, label=label)
    ax.set(xlabel="time (s)", ylabel=f"drift ({unit})")
    ax.margins(x=0)
    legend_above(ax)
