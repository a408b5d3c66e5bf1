"""Whether a table's unused columns tell apart rows that would be taken for one molecule.

A name is only a hint, so each column of labels is judged by what it holds. Rows are put in order of
time, once as they stand and once within each label. If the column parts molecules, the second order
has far shorter steps, or no two rows at one time, or it cuts the rows into unbroken stretches.
A column is used only where no other reading makes sense. Any lesser doubt is a `Caution`.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.io import cells
from photontrack.io.columns import role_of, split_name
from photontrack.io.selection import group_option, where_option
from photontrack.io.table import Table, columns_option, listed

_ENDING = r"(id|ids|idx|index|ix|n|no|nr|num|number|name|label)?"
_HINTS = {
    "track": "track|traj|trajectory|trace|particle|molecule|mol|object|emitter|bead|group|cluster",
    "recording": "movie|video|file|source|recording|series|experiment|exp|dataset|cell|fov|well|"
    "sample|condition|replicate|run|acquisition|trackgroup|originalimage",
    "channel": "channel|chan|ch|c|colou?r|fluo|fluorophore|dye|laser|wavelength|probe|species",
}

# Such as x_detect, the pixel of a spot: it changes with the long steps, and parts no molecules.
_COORDINATE = re.compile(r"^[xyz][\W_]|[\W_][xyz]$", re.IGNORECASE)

# Of the mean squared step, as the rows stand, to that within the labels.
_SUSPECT, _CERTAIN, _GLARING = 2.5, 5.0, 10.0
# Only so many rows are compared, around the first change of label.
_WINDOW = 200_000
_FEWEST_STEPS = 6
_MOST_KINDS = 8


def hint_of(name: str) -> str | None:
    """What a column's name suggests that it counts: a track, a recording or a channel."""
    stem = split_name(name)[0]
    found = (kind for kind, words in _HINTS.items() if re.fullmatch(f"({words}){_ENDING}", stem))
    return next(found, None)


def label_columns(table: Table, used: Collection[str], *, tracked: bool) -> list[str]:
    """The unused columns that may hold labels, to judge by their first rows."""
    found = []
    for index, name in enumerate(table.names):
        if name in used or name not in (table.names if table.labels is None else table.labels):
            continue
        if _COORDINATE.search(name):
            continue
        column = [row[index].strip() for row in table.head]
        few = 2 * len(set(column)) <= len(column) + 1
        # Hundreds of molecules in the first frame have as many ids.
        if role_of(name) in (None, "track") and (
            few or hint_of(name) or (not tracked and not any(map(_is_fraction, column)))
        ):
            found.append(name)
    return found


def _is_fraction(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")) % 1 > 0
    except ValueError:
        return False


def combined(track: Array | None, column: Array) -> Array:
    """Track ids that differ wherever the labels do. Ids that need no change are kept."""
    if track is None and column.dtype.kind in "iuf":
        values = cells.plain(column)
        if (values >= 0).all() and (values < 2**53).all() and not (values % 1).any():
            return values.astype(np.int64)
    codes = cells.labelled(column)[0] + 1
    if track is None:
        return codes - codes.min()
    ids, ranks = np.unique(track, return_inverse=True)
    pairs, numbers = np.unique(codes * len(ids) + ranks, return_inverse=True)
    return track if len(pairs) == len(ids) else numbers


@dataclass(frozen=True)
class _Evidence:
    """What grouping by a column does to the tracks that it divides.

    Attributes
    ----------
    steps, share : How many steps are left, and their share of those before.
    ratio, scaled : By what the mean squared step shrinks, and the same per unit of time.
    tied, untied : Whether rows shared a time before, and whether none does after.
    regular : Whether the steps that are left mostly go from one frame to the next.
    unbroken : Whether each label is one stretch of rows, in time or in the file.
    """

    steps: int
    share: float
    ratio: float
    scaled: float
    tied: bool
    untied: bool
    regular: bool
    unbroken: bool

    @property
    def resolves(self) -> bool:
        return self.tied and self.untied and self.regular and self.share > 0.25

    @property
    def apart(self) -> bool:
        # Where most tracks are one row, few steps are left.
        many = self.steps >= _FEWEST_STEPS and self.tied
        return (self.ratio > _SUSPECT and self.share >= 0.5) or (self.ratio > _GLARING and many)

    def certain(self, *, hinted: bool) -> bool:
        if not self.untied or not (self.tied or self.unbroken):
            return False
        far = min(self.ratio, self.scaled) > _CERTAIN and self.steps >= _FEWEST_STEPS
        return (far and self.share > 0.25) or (hinted and (self.resolves or self.apart))


class Rows:
    """Times, positions and perhaps tracks, in the file's order."""

    def __init__(self, t: Array, positions: Array, track: Array | None) -> None:
        self.t, self.positions, self.tracked = t, positions, track is not None
        self.track = np.zeros(len(t), np.int8) if track is None else track

    @cached_property
    def order(self) -> Array | slice:
        """By track, then time."""
        track, t = self.track, self.t
        back = (track[1:] < track[:-1]) | ((track[1:] == track[:-1]) & (t[1:] < t[:-1]))
        return np.lexsort((t, track)) if back.any() else slice(None)

    @cached_property
    def within(self) -> Array:
        """In that order, which steps stay in a track."""
        track = self.track[self.order]
        return track[1:] == track[:-1]

    @cached_property
    def ties(self) -> Array:
        """In that order, which steps take no time."""
        t = self.t[self.order]
        return self.within & (t[1:] == t[:-1])

    def ordered(self, first: int, last: int) -> Array:
        """The indices of a stretch of rows in that order."""
        return np.arange(first, last) if isinstance(self.order, slice) else self.order[first:last]

    def evidence(self, labels: Array) -> _Evidence | None:
        """None if the labels divide no track."""
        ordered = labels[self.order]
        changes = np.flatnonzero(self.within & (ordered[1:] != ordered[:-1]))
        if not len(changes):
            return None
        first = max(changes[0] - _WINDOW // 2, 0)
        last = min(first + _WINDOW, len(labels))
        rows = self.ordered(first, last)
        ends = changes[changes < last - 1] - first
        rows = rows[np.isin(self.track[rows], self.track[rows[ends]])]
        grouped = rows[np.lexsort((labels[rows], self.track[rows]))]
        gaps, lengths = self._steps(rows, self._same(rows, self.track))
        inside = self._same(grouped, self.track) & self._same(grouped, labels)
        own_gaps, own_lengths = self._steps(grouped, inside)
        if not own_lengths.any():
            return _Evidence(0, 0.0, 1.0, 1.0, False, False, False, False)
        usual = np.median(own_gaps[own_gaps > 0]) if own_gaps.any() else 1.0
        speeds = lengths / np.maximum(gaps, usual), own_lengths / np.maximum(own_gaps, usual)
        sizes = np.diff(np.flatnonzero(np.concatenate([[True], ~inside, [True]])))
        filed = np.sort(rows)
        filed = filed[np.argsort(self.track[filed], kind="stable")]
        stays = [self._same(by, self.track) & self._same(by, labels) for by in (rows, filed)]
        return _Evidence(
            steps=len(own_gaps),
            share=len(own_gaps) / len(gaps),
            ratio=lengths.mean() / own_lengths.mean(),
            scaled=speeds[0].mean() / speeds[1].mean(),
            tied=not gaps.all(),
            untied=bool(own_gaps.all()),
            regular=bool(gaps.any()) and usual < 2.5 * np.median(gaps[gaps > 0]),
            unbroken=any(stay.sum() == inside.sum() for stay in stays) and (sizes > 1).mean() > 0.6,
        )

    @staticmethod
    def _same(rows: Array, column: Array) -> Array:
        return column[rows[1:]] == column[rows[:-1]]

    def _steps(self, rows: Array, taken: Array) -> tuple[Array, Array]:
        """The time and the squared length of each step."""
        lengths = (np.diff(self.positions[rows, :2], axis=0) ** 2).sum(axis=1)
        return np.diff(self.t[rows])[taken], lengths[taken]


def examine(
    rows: Rows, columns: Mapping[str, Array], notes: list[str], *, may_use: bool
) -> tuple[Rows, list[str]]:
    """The rows with tracks that the `columns` surely part, and the names of those that did."""
    labels = {name: cells.comparable(column) for name, column in columns.items()}
    used: list[str] = []
    while True:
        found = {name: rows.evidence(column) for name, column in labels.items()}
        ranks = {
            name: (bool(hint_of(name)), evidence.steps, evidence.ratio)
            for name, evidence in found.items()
            if evidence and may_use and evidence.certain(hinted=bool(hint_of(name)))
        }
        if not ranks:
            break
        used.append(name := max(ranks, key=ranks.__getitem__))
        notes.append(_taken(name, rows.tracked))
        track = combined(rows.track if rows.tracked else None, columns[name])
        rows = Rows(rows.t, rows.positions, track)
        del labels[name]
    for name, evidence in found.items():
        if caution := _doubt(rows, name, columns[name], labels[name], evidence):
            notes.append(caution)
    return rows, used


def _taken(name: str, tracked: bool) -> Caution:
    if tracked:
        return Caution(
            "tracks-parted",
            f"The track ids repeat for each {name!r}, so its tracks were kept apart. To confirm "
            f"that, give {group_option(name)}.",
        )
    return Caution(
        "track-column-guessed",
        f"The column {name!r} was taken for the track, as its rows lie apart like molecules. If "
        f"each is one molecule, give {columns_option(track=name)} to confirm that. If it is a "
        "region that holds several, link the rows instead.",
    )


def _doubt(
    rows: Rows, name: str, column: Array, labels: Array, evidence: _Evidence | None
) -> Caution | None:
    if labels.min() == labels.max():
        return None
    hint = hint_of(name)
    if evidence and (
        _parts(evidence)
        or (hint in ("track", "recording") and evidence.steps)
        or _parts(_of_assigned(rows, column, labels))
    ):
        use = group_option(name) if rows.tracked else columns_option(track=name)
        return Caution(
            "tracks-merged",
            f"The column {name!r} divides rows that were taken for one molecule. If it tells "
            f"molecules, recordings or channels apart, give {use}, or choose one with "
            f"{where_option(name, cells.labelled(column)[1][0])}.",
        )
    if evidence and (hint != "channel" or not evidence.steps):
        return None
    values, tracks = cells.labelled(column)[1], len(labels) - np.count_nonzero(rows.within)
    if (hint in ("recording", "channel") and len(values) > 1) or (
        1 < len(values) <= min(tracks / 2, _MOST_KINDS) and not _counts_rows(rows, labels)
    ):
        return Caution(
            "groups-pooled",
            f"Rows with {name!r} {listed(values, 6)} are pooled. If that is a {hint or 'kind'} "
            f"whose molecules differ, choose one with {where_option(name, values[0])}. To pool "
            f"them as separate tracks, give {group_option(name)}.",
        )
    return None


def _parts(evidence: _Evidence | None) -> bool:
    return bool(evidence and (evidence.resolves or evidence.apart or evidence.unbroken))


def _of_assigned(rows: Rows, column: Array, labels: Array) -> _Evidence | None:
    """The evidence without the rows that a tracker would have left over."""
    kept = ~np.ma.getmaskarray(column) & (labels >= 0)
    if kept.all() or not kept.any() or len(kept) > _WINDOW:
        return None
    return Rows(rows.t[kept], rows.positions[kept], rows.track[kept]).evidence(labels[kept])


def _counts_rows(rows: Rows, labels: Array) -> bool:
    """Whether a column only gives each track's length."""
    firsts = np.flatnonzero(np.concatenate([[True], ~rows.within]))
    return bool((labels[rows.order][firsts] == np.diff(firsts, append=len(labels))).all())
