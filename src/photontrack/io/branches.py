"""Tracks that split or merge, cut into branches that each follow one object."""

import numpy as np

from photontrack._types import Array


def split_by_links(track: Array, links: Array, notes: list[str]) -> Array:
    """New track ids, given the ``(earlier, later)`` rows of each link. Untracked rows are −1."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    earlier, later = links.T
    plain = (np.bincount(earlier)[earlier] == 1) & (np.bincount(later)[later] == 1)
    graph = coo_array((np.ones(plain.sum()), tuple(links[plain].T)), shape=(len(track),) * 2)
    branch = connected_components(graph, directed=False)[1]
    return _renumbered(track, np.isin(track, track[earlier[~plain]]) & (track >= 0), branch, notes)


def split_by_distance(t: Array, positions: Array, track: Array, notes: list[str]) -> Array:
    """New track ids, where a table has no links but a track has several spots at one time.

    Spots follow their nearest predecessors, and all branches end when their number changes.
    """
    order = np.lexsort((t, track))
    tied = (np.diff(track[order]) == 0) & (np.diff(t[order]) == 0)
    if not tied.any():
        return track
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    forked = np.isin(track, track[order[1:][tied]])
    order = order[forked[order]]
    breaks = np.flatnonzero((np.diff(track[order]) != 0) | (np.diff(t[order]) != 0)) + 1
    branch, before = np.arange(len(track)), order[:0]
    for rows in np.split(order, breaks):
        if len(rows) == len(before) and track[rows[0]] == track[before[0]]:
            cost = cdist(positions[rows], positions[before], "sqeuclidean")
            branch[rows] = branch[before[linear_sum_assignment(cost)[1]]]
        before = rows
    track = _renumbered(track, forked, branch, notes)
    notes.append("The table holds no links, so branches follow the nearest spot.")
    return track


def _renumbered(track: Array, forked: Array, branch: Array, notes: list[str]) -> Array:
    """Give the branches of `forked` rows ids above all others."""
    if not forked.any():
        return track
    first, numbers = track.max() + 1, np.unique(branch[forked], return_inverse=True)[1]
    notes.append(
        f"{len(np.unique(track[forked])):,} track(s) that split or merge became "
        f"{numbers.max() + 1:,} branches, numbered from {first}."
    )
    track = track.copy()
    track[forked] = first + numbers
    return track
