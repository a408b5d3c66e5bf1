"""The states of a switching motion: their diagram, and a track's state against time."""

from itertools import permutations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.inference.fitting.result import Fit
from photontrack.plots.axes import ink, legend_above

#: Slowest state first. They differ to colour-blind eyes too, on a light and on a dark ground.
STATE_COLOURS = ("#3d9be0", "#f0922b", "#2fb58b", "#d977b0")

# The states' centres. Their labels lie above or below, away from the arrows.
_PLACES = {
    1: [(0.0, 0.0)],
    2: [(-1.0, 0.0), (1.0, 0.0)],
    3: [(-1.1, -0.8), (0.0, 0.9), (1.1, -0.8)],
    4: [(-1.1, -0.9), (-1.1, 0.9), (1.1, 0.9), (1.1, -0.9)],
}
_BEND = 0.16
_MOST_POINTS = 4000


def draw_states(figure: Figure, fit: Fit) -> None:
    """A disc for each state, sized by its occupancy, and an arrow for each rate."""
    ax, table = figure.subplots(), fit.states
    places = np.array(_PLACES[len(table)])
    radii = 0.12 + 0.26 * np.sqrt(table.occupancy.to_numpy())
    discs = [
        Circle(tuple(place), radius, color=colour, lw=0)
        for place, radius, colour in zip(places, radii, STATE_COLOURS, strict=False)
    ]
    for disc, (x, y), row in zip(discs, places, table.to_dict("records"), strict=True):
        ax.add_patch(disc)
        ax.text(x, y, str(row["state"]), ha="center", va="center", color="black", weight="bold")
        lines = [
            f"D = {_with_error(row['D'], row['D_error'])} µm²/s",
            f"{_with_error(100 * row['occupancy'], 100 * row['occupancy_error'])} % of the time",
        ]
        if np.isfinite(dwell := row["dwell_time"]):
            scale, unit = (1000, "ms") if dwell < 1 else (1, "s")
            lines.append(
                f"stays {_with_error(scale * dwell, scale * row['dwell_time_error'])} {unit}"
            )
        side, align = (1, "bottom") if y > 0 else (-1, "top")
        label_y, label = y + side * (radii.max() + 0.06), "\n".join(lines)
        ax.text(x, label_y, label, ha="center", va=align, fontsize="small", color=ink(ax))
    for i, j in permutations(range(len(table)), 2):
        _arrow(ax, fit, f"k_{i + 1}{j + 1}", discs[i], discs[j], STATE_COLOURS[i])
    top = places[:, 1].max() + (1.1 if len(table) > 2 else 0.7)
    ax.set(xlim=(-2.1, 2.1), ylim=(places[:, 1].min() - 1.1, top), aspect="equal")
    ax.set_axis_off()


def _arrow(ax: Axes, fit: Fit, name: str, source: Circle, target: Circle, colour: str) -> None:
    rate, error = fit.model.value(name), fit.errors.get(name, 0.0)
    if not (rate or error):
        return
    start, end = np.array(source.center), np.array(target.center)
    arrow = FancyArrowPatch(
        source.center,
        target.center,
        patchA=source,
        patchB=target,
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={-_BEND}",
        mutation_scale=12,
        color=colour,
        lw=1.5,
    )
    ax.add_patch(arrow)
    way = end - start
    left = np.array([-way[1], way[0]]) / np.hypot(*way)
    # The diagonals of four states cross in the middle, so their labels move toward the source.
    along = 0.3 if np.hypot(*way) > 2.5 else 0.5
    x, y = start + along * way + left * (2 * along * (1 - along) * _BEND * np.hypot(*way) + 0.11)
    angle = (np.degrees(np.arctan2(way[1], way[0])) + 90) % 180 - 90
    label = f"{_with_error(rate, error)} /s"
    ax.text(x, y, label, ha="center", va="center", rotation=angle, fontsize="small", color=ink(ax))


def _with_error(value: float, error: float) -> str:
    """To the error's second digit."""
    if not 0 < error < np.inf:
        return f"{value:.3g} ± ∞" if error else f"{value:.3g}"
    decimals = 1 - int(np.floor(np.log10(error)))
    if not -3 <= decimals <= 6:
        return f"{value:.2g} ± {error:.1g}"
    return f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"


def plot_state_trace(ax: Axes, fit: Fit, track: int | None = None) -> None:
    """The probability of each state against time, for the track with this id, or the first."""
    events, ids = fit.events, fit.events.track_ids
    if track is not None and track not in ids:
        raise PhotonTrackError(
            f"There is no track {track}. The ids run from {ids[0]} to {ids[-1]}."
        )
    rows = events.track_rows(0 if track is None else int(np.searchsorted(ids, track)))
    t, shares = _thinned(events.t[rows], fit.state_probabilities[rows])
    last = np.median(np.diff(t)) if len(t) > 1 else events.frame_time or 1.0
    t, shares = np.append(t, t[-1] + last), np.vstack([shares, shares[-1]])
    labels = [f"D = {D:.2g}" for D in fit.states.D]
    ax.stackplot(t, shares.T, labels=labels, colors=STATE_COLOURS, step="post", lw=0)
    ax.set(xlim=(t[0], t[-1]), ylim=(0, 1), xlabel="time (s)", ylabel="probability of state")
    legend_above(ax)


def _thinned(t: Array, shares: Array) -> tuple[Array, Array]:
    """Means over runs of rows, if there are more than a screen can show."""
    firsts = np.arange(0, len(t), -(-len(t) // _MOST_POINTS))
    return t[firsts], np.add.reduceat(shares, firsts) / np.diff(firsts, append=len(t))[:, None]
