"""Tables that hold something twice, with no column to tell: rows, track ids or frames."""

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.io.grouping import Rows, combined
from photontrack.io.selection import where_option

# Photons on pixels coincide by chance. Measured positions next to never do.
_COINCIDING, _FEWEST_ROWS = 0.02, 10
_FEWEST_STREWN = 3
_SAMPLE = 100_000


def first_copies(rows: Rows, notes: list[str]) -> Array | None:
    """Which rows to keep, if some repeat others and cannot be photons in the same pixel."""
    if not rows.ties.any():
        return None
    places = _digest(rows.track, *rows.positions.T)
    keys = _digest(places, rows.t)
    ordered = np.sort(keys)
    again = ordered[1:] == ordered[:-1]
    if not again.any():
        return None
    copies = np.diff(np.flatnonzero(np.concatenate([[True], ~again, [True]])))
    # All copies of a row have one key, so a range of keys is a fair sample of distinct rows.
    sample = np.flatnonzero(keys <= ordered[min(len(keys), _SAMPLE) - 1])
    coinciding = 1 - len(np.unique(places[sample])) / len(np.unique(keys[sample]))
    on_pixels = coinciding > _COINCIDING or len(copies) < _FEWEST_ROWS
    all_twice = len(copies) > 1 and copies.min() > 1
    only_ties = again.sum() == rows.ties.sum() and len(copies) >= _FEWEST_ROWS
    count = f"{again.sum():,} of {len(keys):,} rows are duplicates, identical in time and position"
    if on_pixels and not (all_twice and only_ties):
        if all_twice or (only_ties and rows.tracked):
            remedy = "Unless they are photons in the same pixel, delete the repeated rows."
            notes.append(Caution("duplicate-rows", f"{count}. {remedy}"))
        return None
    text = f"{count}, and were set aside. Check that the table was not joined to itself."
    notes.append(Caution("duplicate-rows", text))
    keep = np.zeros(len(keys), bool)
    keep[np.unique(keys, return_index=True)[1]] = True
    return keep


def _digest(*columns: Array) -> Array:
    """A 64-bit key for each row, which sorts ten times faster than the rows themselves."""
    key = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        key ^= column.view(np.uint64) if column.dtype.kind == "f" else column.astype(np.uint64)
        for _ in range(2):
            key *= np.uint64(0x9E3779B97F4A7C15)
            key ^= key >> np.uint64(32)
    return key


def part_restarts(rows: Rows, notes: list[str], *, may_use: bool, may_fork: bool) -> Rows:
    """Rows with tracks that end where the ids or the times begin again, if that is surely so."""
    if _has_heap(rows):
        return rows
    starts = {"track ids": rows.track[1:] < rows.track[:-1]}
    if not may_fork:  # TrackMate lists a track's spots in any order.
        starts["times"] = (rows.t[1:] < rows.t[:-1]) & (rows.track[1:] <= rows.track[:-1])
    for what, again in starts.items():
        if not 0 < (count := np.count_nonzero(again)) < len(again) / 4:
            continue
        stretch = np.concatenate([[0], np.cumsum(again)])
        if not (evidence := rows.evidence(stretch)):
            continue
        begin = f"The {what} restart {count:,} time(s), as where recordings were joined"
        remedy = "Add a column that names each recording or molecule, and give it as group_by."
        if may_use and evidence.tied and evidence.certain(hinted=False):
            text = f"{begin}, so the parts were kept apart as tracks. {remedy}"
            notes.append(Caution("tracks-parted", text))
            return Rows(rows.t, rows.positions, combined(rows.track, stretch))
        if evidence.apart or (evidence.tied and (rows.tracked or not evidence.untied)):
            text = f"{begin}, so different molecules may have been taken for one. {remedy}"
            notes.append(Caution("tracks-merged", text))
            break
    return rows


def _has_heap(rows: Rows) -> bool:
    """Whether id 0 is strewn among the tracks with several rows at a time, as if it marked none."""
    if not rows.tracked or not rows.ties.any() or rows.track[rows.order][1:][rows.ties].any():
        return False
    return int((np.diff(np.flatnonzero(rows.track == 0)) > 1).sum()) > _FEWEST_STREWN


def ties_note(rows: Rows) -> list[str]:
    """A note on frames that hold several rows of one track."""
    if not rows.ties.any():
        return []
    if not rows.tracked:
        return [
            "Frames hold several rows, and there are no track ids. If the rows are different "
            "molecules, link them before a fit."
        ]
    ids = np.unique(rows.track[rows.order][1:][rows.ties])
    text = (
        f"{len(ids):,} track(s), such as {ids[0]}, have several rows in one frame. Unless the rows "
        "are photons, molecules share an id: give the column that tells them apart as group_by "
        "(--group-by), or link them again."
    )
    if _has_heap(rows):
        text += f" If 0 marks the rows without a track, give {where_option('track', '1..')}."
    return [Caution("tracks-merged", text)]
