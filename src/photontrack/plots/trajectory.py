"""A trajectory against time, one axes for each coordinate."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.inference.fitting.result import Fit
from photontrack.plots.axes import ink, legend_above

# More points than this add only drawing time to a plot a few hundred pixels wide.
_MOST_POINTS = 1500


def plot_trajectory(
    axes: Sequence[Axes],
    path: Path,
    *,
    events: Events | None = None,
    truth: Path | None = None,
    track: int | None = None,
) -> None:
    """x(t), y(t) and, given a third axes, z(t), each with a band of two standard deviations.

    Parameters
    ----------
    events, truth : The photons and the true path, to draw beneath the estimate.
    track : The id of the track to draw, if there are several. By default the first.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots(2, sharex=True)
    >>> plot_trajectory(axes, Path(np.arange(3.0), np.ones((3, 2))))
    >>> axes[1].get_ylabel()
    'y (µm)'
    """
    if track is None and path.track is not None:
        track = int(path.track[0])
    rows = _rows(path, track)
    t, positions = path.t[rows], path.positions[rows]
    bands = 2 * Path(t, positions, None if path.covariance is None else path.covariance[rows]).sd
    for axis, (ax, name) in enumerate(zip(axes, "xyz", strict=False)):
        centre, band = positions[:, axis], bands[:, axis]
        margin = float(np.median(band))
        if events is not None and axis < events.ndim:
            seen = _rows(events, track)
            when, where = events.t[seen], events.positions[seen, axis]
            ax.plot(when, where, ".", color=ink(ax), alpha=0.35, ms=3, mew=0, label="events")
            # Diffraction and background put photons far away: frame the molecule, not them.
            margin += 3 * float(np.median(np.abs(where - np.interp(when, t, centre))))
        if truth is not None and axis < truth.positions.shape[1]:
            true = _rows(truth, track)
            ax.plot(truth.t[true], truth.positions[true, axis], color="C1", lw=0.8, label="truth")
        ax.fill_between(t, centre - band, centre + band, color="C0", alpha=0.35, lw=0)
        ax.plot(t, centre, color="C0", lw=1.2, label="estimate ± 2 sd")
        margin = min(margin, max(np.ptp(centre), 0.5)) + 0.05 * np.ptp(centre) or 0.1
        ax.set(ylabel=f"{name} (µm)", ylim=(centre.min() - margin, centre.max() + margin))
        if t[-1] > t[0]:
            ax.set_xlim(t[0], t[-1])
    axes[-1].set_xlabel("time (s)")
    legend_above(axes[0])


def _rows(points: Events | Path, track: int | None) -> Array:
    if points.track is None or track is None:
        rows = np.arange(len(points))
    else:
        rows = np.flatnonzero(points.track == track)
    return rows[:: len(rows) // _MOST_POINTS + 1]


def draw_fit(figure: Figure, fit: Fit) -> None:
    """The first track of a fit, with its events."""
    axes = list(figure.subplots(fit.path.positions.shape[1], sharex=True, squeeze=False)[:, 0])
    plot_trajectory(axes, fit.path, events=fit.events)
