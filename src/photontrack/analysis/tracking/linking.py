"""Join localisations into tracks, by Crocker and Grier's method as trackpy has it.

From each frame to the next it chooses the links with the least sum of squared steps, among those
no longer than a search range. The range cuts off the longest steps, so too short a one lowers `D`.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.analysis.tracking.ranges import Neighbours, link_doubts
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter

SEARCH_RANGE = Parameter("µm", "Longest step from frame to frame", positive=True, fit=False)
MEMORY = Parameter("", "Frames for which a molecule may go missing", lower=0, upper=1000, fit=False)


def link(
    events: Events,
    search_range: float | None = None,
    *,
    memory: int = 0,
    progress: Progress | None = None,
) -> Events:
    """The same localisations with track ids, from 0. Ids that they had are replaced.

    Frames are ``events.frame_time`` apart, or else by the typical gap between distinct times.

    Parameters
    ----------
    events : Localisations in frames.
    search_range : The longest step, in µm; for diffusion about ``3·√(4 D Δt + 4 σ²)``. By default
        it is chosen from the distances between successive frames.
    memory : For how many frames a molecule may go missing and keep its id.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The tracks. Their `notes` give the range if it was chosen, and hold a `Caution` if wrong links
    are likely or the range cuts off steps.

    Raises
    ------
    PhotonTrackError
        If the times are not those of frames, or too many localisations compete for a link.

    Examples
    --------
    >>> spots = Events([0, 0, 1, 1], [[0, 0], [5, 5], [5.1, 5], [0.1, 0]])
    >>> link(spots, search_range=0.5).positions[:, 0].tolist()
    [0.0, 0.1, 5.0, 5.1]
    """
    frame, notes = _frames(events, memory), []
    near = Neighbours(events.positions, frame)
    if search_range is None:
        search_range = _suggested(near, memory)
        notes.append(f"The search range was chosen from the data: {search_range:g} µm.")
    search_range = SEARCH_RANGE.checked("search_range", search_range)
    order = np.argsort(frame, kind="stable")
    ids = track_ids(events.positions[order] / search_range, frame[order], memory, progress)
    if len(ids) < len(events):
        raise PhotonTrackError(
            f"Near t = {events.t[order[len(ids)]]:g} s too many localisations lie within "
            f"search_range ({search_range:g} µm) of each other to be linked. Lower it or memory. "
            "If these are photons, find the molecules instead."
        )
    linked = events.select(order, track=ids)
    alone = np.count_nonzero(np.diff(linked.offsets) == 1)
    notes.append(
        f"Linked {len(linked):,} localisations into {linked.n_tracks:,} track(s), of which "
        f"{alone:,} have one point."
    )
    return linked.replace(notes=(*events.notes, *notes, *link_doubts(linked, near, search_range)))


def track_ids(places: Array, frame: Array, memory: int, progress: Progress | None) -> Array:
    """The track of each row, given rows in order of `frame` and `places` in search ranges.

    The result ends before the first frame that is too crowded to link.
    """
    import trackpy  # It loads matplotlib, which is slow.

    edges = np.searchsorted(frame, np.arange(frame[-1] + 2))

    def levels() -> Iterator[Array]:
        for first, stop in pairwise(edges):
            (progress or silent)(first / len(frame), "Linking")
            yield places[first:stop]

    trackpy.quiet()
    ids: list[int] = []
    with suppress(trackpy.SubnetOversizeException):
        for _, found in trackpy.link_iter(levels(), 1.0, memory=int(memory)):
            ids.extend(found)
    return np.unique(ids, return_inverse=True)[1]


def suggest_range(events: Events, memory: int = 0) -> float:
    """The `search_range` in µm that `link` would choose."""
    frame = _frames(events, memory)
    return _suggested(Neighbours(events.positions, frame), memory)


def _suggested(near: Neighbours, memory: int) -> float:
    if (found := near.suggestion(memory)) is None:
        raise PhotonTrackError(
            "Too few spots move through three successive frames to choose a search range from "
            "them. Give search_range, in µm."
        )
    return found


def _frames(events: Events, memory: int) -> Array:
    """Each event's frame, with gaps too long to bridge shortened, as they would only cost time."""
    if MEMORY.checked("memory", memory) != int(memory):
        raise PhotonTrackError(f"memory must be a whole number of frames, not {memory}.")
    if not len(events):
        raise PhotonTrackError("There are no localisations to link. Choose a table that has some.")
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
