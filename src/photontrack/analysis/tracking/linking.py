"""Join localisations into tracks, by Crocker and Grier's method as trackpy has it.

From each frame to the next it chooses the links with the least sum of squared steps, among those
no longer than a search range. The range cuts off the longest steps, so too short a one lowers `D`.
"""

from collections.abc import Iterator

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter

SEARCH_RANGE = Parameter("µm", "Longest step from frame to frame", positive=True, fit=False)
MEMORY = Parameter("", "Frames for which a molecule may go missing", lower=0, upper=1000, fit=False)

# In the plane, steps with this root mean square, as a share of the range, exceed it 1 time in 500.
_TIGHT = 0.4


def link(
    events: Events, *, search_range: float, memory: int = 0, progress: Progress | None = None
) -> Events:
    """The same localisations with track ids, from 0. Ids that they had are replaced.

    Frames are ``events.frame_time`` apart, or else by the typical gap between distinct times.

    Parameters
    ----------
    search_range : The longest step, in µm. For diffusion take about ``3·√(4 D Δt + 4 σ²)``.
    memory : For how many frames a molecule may go missing and keep its id.

    Examples
    --------
    >>> spots = Events([0, 0, 1, 1], [[0, 0], [5, 5], [5.1, 5], [0.1, 0]])
    >>> link(spots, search_range=0.5).positions[:, 0].tolist()
    [0.0, 0.1, 5.0, 5.1]
    """
    import trackpy  # It loads matplotlib, which is slow.

    SEARCH_RANGE.checked("search_range", search_range)
    if MEMORY.checked("memory", memory) != int(memory):
        raise PhotonTrackError(f"memory must be a whole number of frames, not {memory}.")
    if not len(events):
        raise PhotonTrackError("There are no localisations to link. Choose a list that has some.")
    frame = _frames(events, int(memory))
    order = np.argsort(frame, kind="stable")
    edges = np.searchsorted(frame[order], np.arange(frame.max() + 2))
    scaled = events.positions[order] / search_range

    def levels() -> Iterator[Array]:
        for number in range(len(edges) - 1):
            (progress or silent)(edges[number] / len(events), "Linking")
            yield scaled[edges[number] : edges[number + 1]]

    trackpy.quiet()
    ids: list[int] = []
    try:
        for _, found in trackpy.link_iter(levels(), 1.0, memory=int(memory)):
            ids.extend(found)
    except trackpy.SubnetOversizeException:
        raise PhotonTrackError(
            f"Near t = {events.t[order[len(ids)]]:g} s too many localisations lie within "
            f"search_range ({search_range:g} µm) of each other to be linked. Lower it or memory. "
            "If these are photons, find the molecules instead."
        ) from None
    track = np.empty(len(events), np.int64)
    track[order] = np.unique(ids, return_inverse=True)[1]
    linked = events.select(order, track=track[order])
    return linked.replace(notes=(*events.notes, *_remarks(linked, search_range)))


def _frames(events: Events, memory: int) -> Array:
    """Each event's frame, with gaps too long to bridge shortened, as they would only cost time."""
    times, index = np.unique(events.t, return_inverse=True)
    gaps = np.diff(times)
    period = events.frame_time or (np.quantile(gaps, 0.25, method="lower") if len(gaps) else 1.0)
    if (gaps < 0.5 * period).any():
        raise PhotonTrackError(
            "Linking needs localisations in frames, but these times are uneven. If they are "
            "photons, find the molecules instead."
        )
    steps = np.clip(np.rint(gaps / period), 1, memory + 2)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)[index]


def _remarks(linked: Events, search_range: float) -> list[str]:
    alone = np.count_nonzero(np.diff(linked.offsets) == 1)
    notes = [
        f"Linked {len(linked):,} localisations into {linked.n_tracks:,} track(s), of which "
        f"{alone:,} have one point."
    ]
    steps = np.delete(np.diff(linked.positions, axis=0), linked.offsets[1:-1] - 1, axis=0)
    if len(steps) and np.mean(np.sum(steps**2, axis=1)) > (_TIGHT * search_range) ** 2:
        notes.append(
            f"Steps come close to search_range ({search_range:g} µm). If longer ones were cut "
            "off, D will be too low: try a larger range."
        )
    return notes
