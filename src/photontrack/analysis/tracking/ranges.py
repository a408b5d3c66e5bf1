"""How far to search for a molecule's next position, and when to doubt the links."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution

_MOST_ROWS = 50_000

# In the plane, steps with this root mean square, as a share of the range, exceed it 1 time in 500.
_TIGHT = 0.4
# The share of swapped links, and the rise in D from chance links, that are worth a warning.
_SWAPS, _RISE = 0.02, 0.05


class Neighbours:
    """Who is near whom, in one frame and the next. A long recording is judged on stretches."""

    def __init__(self, positions: Array, frame: Array) -> None:
        stretches = -(-len(frame) // _MOST_ROWS)
        chosen = (frame // 8) % stretches == 0
        places, self.frame = positions[chosen] - positions[0], frame[chosen]
        # Frames lie so far apart along an extra axis that no search crosses them.
        self.extent = float(np.linalg.norm(np.ptp(places, axis=0))) + 1.0
        self.points = np.column_stack([places, 2 * self.extent * self.frame])
        self.tree = KDTree(self.points, balanced_tree=False, compact_nodes=False)
        #: From each localisation to the next nearest in its frame; infinite if it is alone.
        self.spacing = self.tree.query(self.points, [2], distance_upper_bound=self.extent)[0][:, 0]

    def _nearest(self, frames_on: int) -> tuple[Array, Array]:
        shifted = self.points.copy()
        shifted[:, -1] += 2 * self.extent * frames_on
        return self.tree.query(shifted, distance_upper_bound=self.extent)

    def suggestion(self, memory: int) -> float | None:
        """A range that cuts off about 1 step in 10,000, or None if there are too few steps.

        Localisations that are each other's nearest in successive frames make a step. Some such
        steps join one molecule's end to another's start, but seldom two in a row, so the
        shorter of two successive steps shows how far the fastest molecules go.
        """
        (length, ahead), (_, behind) = self._nearest(1), self._nearest(-1)
        mutual = np.append(behind, -1)[ahead] == np.arange(len(ahead))
        steps = np.append(np.where(mutual, length, np.nan), np.nan)
        shorter = np.minimum(steps[:-1], steps[ahead])
        shorter = shorter[shorter > 0]
        if len(shorter) and len(apart := self.spacing[np.isfinite(self.spacing)]):
            # Where many spots are missed, two in a row may well go from molecule to molecule.
            shorter = shorter[shorter < max(np.median(apart) / 3, 10 * np.quantile(shorter, 0.1))]
        if len(shorter) < 5:
            return None
        # For plain diffusion in the plane these are 0.83, 1.52 and 1.98 times a step's sd.
        middle, high, highest = np.quantile(shorter, [0.5, 0.9, 0.98])
        wanted = max(min(2.25 * highest, 6 * high), 5 * middle) * (1 + memory) ** 0.25
        return float(f"{min(wanted, max(np.median(self.spacing), 4.5 * middle)):.2g}")


def link_doubts(linked: Events, near: Neighbours, search_range: float) -> Iterator[Caution]:
    """Whether a crowd makes wrong links likely, and whether the range cuts off steps."""
    steps = np.delete(np.diff(linked.positions, axis=0), linked.offsets[1:-1] - 1, axis=0)
    square = float(np.mean(np.sum(steps**2, axis=1))) if len(steps) else 0.0
    swaps = rise = 0.0
    if square:
        swaps = float(np.mean(ndtr(-near.spacing / np.sqrt(2 * square / linked.ndim))))
        ends = np.count_nonzero(linked.t[linked.offsets[1:] - 1] < linked.t.max()) / len(linked)
        # A molecule that vanishes is joined to any that appears within the range.
        rise = ends**2 * np.mean(near.spacing < search_range) * search_range**2 / (2 * square)
    if swaps > _SWAPS:
        yield Caution(
            "crowded",
            f"Molecules lie so close for their steps that about {swaps:.0%} of the links, or "
            "more, are swapped, which lowers D. Label fewer molecules or use shorter frames, or "
            "keep only the later frames, when most have bleached.",
        )
    wanted = near.suggestion(0) or 0.0
    if square > (_TIGHT * search_range) ** 2 or wanted > 1.5 * search_range:
        about = f", such as {wanted:g} µm" if wanted > 1.1 * search_range else ""
        yield Caution(
            "short-range",
            f"Steps come close to search_range ({search_range:g} µm). If longer ones were cut "
            f"off, D will be too low: try a larger range{about}.",
        )
    elif rise > _RISE:
        yield Caution(
            "chance-links",
            f"So many spots come and go that unrelated ones are linked, which may raise D by "
            f"{rise:.0%}. Lower search_range ({search_range:g} µm), or allow fewer false alarms.",
        )
