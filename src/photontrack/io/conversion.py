"""From a table and the user's options to `Events`."""

import numpy as np

from photontrack._types import Array, Progress
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.io import cells, flags, grouping, precision, repeats
from photontrack.io.branches import split_by_distance
from photontrack.io.calibration import Options
from photontrack.io.columns import (
    AXES,
    assign_roles,
    check_roles,
    chosen_columns,
    remarks,
    role_of,
    spelled,
)
from photontrack.io.grouping import Rows
from photontrack.io.recordings import RECORDING
from photontrack.io.scales import Scales, is_trackmate
from photontrack.io.table import REPEATS, ImportOptionsError, Table


class Conversion:
    """Making one settles the columns and units, before any rows are loaded."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.chosen = chosen_columns(table, options.columns)
        self.roles = assign_roles(table, self.chosen)
        check_roles(table, self.roles)
        if options.detector_positions is not None and not table.numbered_detectors:
            raise ImportOptionsError(
                "Leave out detector_positions (--detector-positions): the file has positions.",
                ["detector_positions"],
            )
        self.notes: list[str] = []
        self.scales = Scales(table, options, self.roles, self.chosen, self.notes)
        self.where = [
            (name, each) for each in options.where if (name := self._column(each.name, "where"))
        ]
        named = (self._column(name, "group_by") for name in options.group_by)
        self.groups = list(dict.fromkeys([*table.apart, *filter(None, named)]))
        self.flags = flags.flag_columns(table, [name for name, _ in self.where])
        used = [*self.roles.values(), *self.groups, *self.flags.values()]
        if "track" in self.chosen:
            used += [name for name in table.names if role_of(name) == "track"]
        self.labels = grouping.label_columns(table, used, tracked="track" in self.roles)

    def _column(self, name: str, argument: str) -> str | None:
        """The column of this name or role. None for a recording that was chosen already."""
        if name.lower() == RECORDING and self.table.recordings:
            return None
        if name in self.roles and name not in self.table.names:
            return self.roles[name]
        return spelled(self.table.names, name, argument)

    def events(self, progress: Progress) -> Events:
        """Load the rows, set aside those that are of no use, and scale the rest."""
        table, options, scales = self.table, self.options, self.scales
        data, labels = self._rows(progress)
        facts = scales.calibration(data)
        t, origin = scales.times(data.pop(scales.clock))
        data = {role: data.pop(role) for role in list(data) if role not in ("t", "frame")}
        positions, track = scales.positions(data), data.pop("track", None)
        for name in self.groups:
            before, track = track, grouping.combined(track, labels.pop(name))
            if before is not None and track is not before:
                self.notes.append(f"Track ids repeat for each {name!r}, and were numbered afresh.")
        rows = Rows(t, positions, track)
        keep = None if REPEATS in table.notes else repeats.first_copies(rows, self.notes)
        if keep is not None:
            rows = Rows(t[keep], positions[keep], None if track is None else track[keep])
            data, labels = ({key: part[key][keep] for key in part} for part in (data, labels))
        del t, positions, track
        rows, used = self._parted(rows, labels)
        asked = any(self.chosen.get(role) for role in data)
        errors = scales.errors(data, rows.positions.shape[1])
        sigma = precision.errors_of(
            errors, self.roles, rows.positions.shape[1], self.notes, asked=asked
        )
        if sigma is not None:
            name = self.roles.get("sigma_x") or self.roles["sigma"]
            self.notes += precision.size_note(rows, sigma, name)
        roles = self.roles | {f"track {number}": name for number, name in enumerate(used)}
        window = {name: facts[name] - origin for name in ("start", "stop") if name in facts}
        columns = rows.t, rows.positions, rows.track if rows.tracked else None
        del rows, labels, data, errors
        events = Events(
            *columns[:2],
            start=window.get("start"),
            stop=window.get("stop"),
            track=columns[2],
            sigma=sigma,
            pixel_size=options.length.step_in(facts) if scales.aspect == 1 else None,
            frame_time=options.time.step_in(facts),
            time_origin=facts.get("time_origin", 0.0) + origin,
            notes=(*table.notes, *remarks(table, roles, self.chosen), *self.notes),
        )
        return options.in_object_space(events)

    def _parted(self, rows: Rows, labels: dict[str, Array]) -> tuple[Rows, list[str]]:
        """The rows with a track for each molecule, and the columns that were used for that."""
        may_use = "track" in self.roles or "track" not in self.chosen
        may_fork = rows.tracked and (self.table.may_fork or is_trackmate(self.roles))
        found: list[str] = []
        rows, used = grouping.examine(rows, labels, found, may_use=may_use)
        if not _merged(found) and self.table.labels is None:
            rows = repeats.part_restarts(rows, found, may_use=may_use, may_fork=may_fork)
        if may_fork and rows.ties.any():
            track = split_by_distance(rows.t, rows.positions, rows.track, found)
            rows = Rows(rows.t, rows.positions, track)
        elif self.scales.clock == "frame" and not (rows.tracked and _merged(found)):
            found += repeats.ties_note(rows)
        self.notes += found
        return rows, [*self.groups, *used]

    def _rows(self, progress: Progress) -> tuple[dict[str, Array], dict[str, Array]]:
        """The columns by role, and those of labels by name, in the rows that are of use."""
        others = [*self.groups, *self.labels]
        names = [*self.roles.values(), *others, *self.flags.values(), *dict(self.where)]
        loaded = self.table.load(list(dict.fromkeys(names)), progress)
        if not len(loaded[self.roles["x"]]):
            raise PhotonTrackError("The table has no rows. Export it again with its data.")
        if not (keep := self._chosen_rows(loaded)).all():
            loaded = {name: loaded.pop(name)[keep] for name in list(loaded)}
        data, labels = self._by_role(loaded), {name: loaded[name] for name in others}
        del loaded
        rows = slice(None) if (keep := self._complete_rows(data)).all() else keep
        data = {role: _widened(cells.plain(data.pop(role)[rows])) for role in list(data)}
        return data, {name: labels.pop(name)[rows] for name in list(labels)}

    def _chosen_rows(self, loaded: dict[str, Array]) -> Array:
        """The rows that the file's own flags and `where` leave."""
        marks = {flag: loaded[name] for flag, name in self.flags.items()}
        keep = flags.unflagged(marks, np.ones(len(loaded[self.roles["x"]]), bool), self.notes)
        for name, condition in self.where:
            if not (met := keep & condition.holds(loaded[name])).any():
                raise condition.unmet(loaded[name][keep])
            self.notes.append(f"Kept the {met.sum():,} of {keep.sum():,} rows with {condition}.")
            keep = met
        return keep

    def _by_role(self, loaded: dict[str, Array]) -> dict[str, Array]:
        data = {}
        for role, name in self.roles.items():
            if role == "track":
                data[role] = cells.track_ids(loaded[name], name, self.notes)
            elif role in (self.scales.clock, *AXES) or self.chosen.get(role):
                data[role] = cells.numbers(loaded[name], name)
            elif loaded[name].dtype.kind in "iuf":
                data[role] = loaded[name]
        return data

    def _complete_rows(self, data: dict[str, Array]) -> Array:
        """The rows that have a time, a position and, if any has, a track."""
        if "z" in data and _constant(data["z"]):
            del data["z"]
        if "track" in data and cells.missing(data["track"]).all():
            self.notes.append(f"The column {self.roles['track']!r} assigns no row to a track.")
            del data["track"]
        keep = np.ones(count := len(data["x"]), bool)
        needed = {"time": [self.scales.clock], "position": AXES, "track": ["track"]}
        for what, roles in needed.items():
            lost = np.zeros(count, bool)
            for role in data.keys() & roles:
                lost |= cells.missing(data[role]) & keep
            if lost.any():
                self.notes.append(f"Set aside {lost.sum():,} of {count:,} rows with no {what}.")
                keep &= ~lost
        if not keep.any():
            raise PhotonTrackError(f"No row is left. {' '.join(self.notes)} Check the columns.")
        return keep


def _merged(notes: list[str]) -> bool:
    return any(isinstance(note, Caution) and note.code == "tracks-merged" for note in notes)


def _widened(column: Array) -> Array:
    """Files and `gather` keep small integers in types whose differences would overflow."""
    return column.astype(np.int64) if column.dtype.kind in "iu" and column.itemsize < 8 else column


def _constant(column: Array) -> bool:
    values = np.ma.getdata(column)[~cells.missing(column)]
    return not len(values) or values.min() == values.max()
