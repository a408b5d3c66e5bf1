"""From a table and the user's options to `Events`."""

import math
from functools import partial

import numpy as np

from photontrack._types import Array, Progress
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io import cells
from photontrack.io.branches import split_by_distance
from photontrack.io.calibration import Options, Ruler, settle
from photontrack.io.columns import (
    AXES,
    assign_roles,
    check_roles,
    chosen_columns,
    remarks,
    split_name,
    stated_unit,
)
from photontrack.io.table import ImportOptionsError, Table, option
from photontrack.io.units import Unit

# From here on, a float64 holds a count of ticks to worse than a thirtieth of a tick.
_HUGE_TICK = 2**48

# µm. The z of 2-D MINFLUX data is not always quite constant.
_FLAT = 1e-5

_TRACKMATE = {"positionx", "trackid"}


class Conversion:
    """Making one settles the columns and units, before any rows are loaded."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.chosen = chosen_columns(table, options.columns)
        self.roles = assign_roles(table, self.chosen)
        check_roles(table, self.roles)
        self.notes = remarks(table, self.roles, self.chosen)
        self.clock = self._clock()
        sizes = settle(*(partial(self._size, role) for role in (self.clock, "x", "y")))
        self.sizes = dict(zip((self.clock, "x", "y"), sizes, strict=True))

    def events(self, progress: Progress) -> Events:
        """Load the rows, set aside those that are of no use, and scale the rest."""
        table, options = self.table, self.options
        data = self._complete_rows(self._load(progress))
        facts = self._calibration(data)
        t, origin = self._times(data.pop(self.clock))
        data.pop("frame", None)
        positions = self._positions(data)
        track = data.pop("track", None)
        stems = {split_name(name)[0] for name in self.roles.values()}
        if track is not None and (table.may_fork or stems >= _TRACKMATE):
            track = split_by_distance(t, positions, track, self.notes)
        sigma = self._errors(data, positions.shape[1])
        if track is None and self.clock == "frame" and (t[1:] == t[:-1]).any():
            self.notes.append(
                "Frames hold several rows, and there are no track ids. If the rows are different "
                "molecules, link them before a fit."
            )
        window = {name: facts[name] - origin for name in ("start", "stop") if name in facts}
        events = Events(
            t,
            positions,
            start=window.get("start"),
            stop=window.get("stop"),
            track=track,
            sigma=sigma,
            pixel_size=options.length.step_in(facts),
            frame_time=options.time.step_in(facts),
            time_origin=facts.get("time_origin", 0.0) + origin,
            notes=(*table.notes, *self.notes),
        )
        return options.in_object_space(events)

    def _clock(self) -> str:
        """The role that tells the time. Frames do, if only they are calibrated."""
        if not self.roles.keys() >= {"t", "frame"}:
            return "t" if "t" in self.roles else "frame"
        time = self.options.time
        timed = stated_unit(self.table, self.roles["t"]) or time.unit or self.chosen.get("t")
        return "frame" if time.step and not timed else "t"

    def _ruler(self, role: str) -> Ruler:
        return self.options.time if role in ("t", "frame") else self.options.length

    def _unit(self, role: str) -> Unit:
        if role == "frame":
            return Unit(None)
        # An error that states no unit has that of its coordinate.
        default = self._unit(role[6:] or "x") if role.startswith("sigma") else None
        return self._ruler(role).unit_of(self.table, self.roles[role], default)

    def _size(self, role: str) -> float:
        unit = self._unit(role)
        if role.endswith("z") and unit.size is None:
            return self.options.z_step or math.nan
        what = f"The column {self.roles[role]!r}"
        return self._ruler(role).size_of(unit, self.table.facts, what)

    def _load(self, progress: Progress) -> dict[str, Array]:
        loaded = self.table.load(list(dict.fromkeys(self.roles.values())), progress)
        data = {}
        for role, name in self.roles.items():
            if role == "track":
                data[role] = cells.track_ids(loaded[name], name, self.notes)
            elif role in (self.clock, *AXES) or self.chosen.get(role):
                data[role] = cells.numbers(loaded[name], name)
            elif loaded[name].dtype.kind in "iuf":
                data[role] = loaded[name]
        return data

    def _complete_rows(self, data: dict[str, Array]) -> dict[str, Array]:
        """The rows that have a time, a position and, if any has, a track."""
        count = len(data["x"])
        if not count:
            raise PhotonTrackError("The table has no rows. Export it again with its data.")
        if "z" in data and _constant(data["z"]):
            del data["z"]
        if "track" in data and cells.missing(data["track"]).all():
            self.notes.append(f"The column {self.roles['track']!r} assigns no row to a track.")
            del data["track"]
        keep = np.ones(count, bool)
        for what, roles in (("time", [self.clock]), ("position", AXES), ("track", ["track"])):
            lost = np.zeros(count, bool)
            for role in data.keys() & roles:
                lost |= cells.missing(data[role]) & keep
            if lost.any():
                self.notes.append(f"Set aside {lost.sum():,} of {count:,} rows with no {what}.")
                keep &= ~lost
        if not keep.any():
            raise PhotonTrackError(f"No row is left. {' '.join(self.notes)} Check the columns.")
        rows: slice | Array = slice(None) if keep.all() else keep
        if "track" in data and ((ids := np.ma.getdata(data["track"]))[1:] < ids[:-1]).any():
            # `Events` would sort them too, but here it takes half the memory.
            order = np.argsort(ids, kind="stable")
            rows = order[keep[order]]
        return {role: cells.plain(data.pop(role)[rows]) for role in list(data)}

    def _times(self, ticks: Array) -> tuple[Array, float]:
        """Times in s, and the clock's reading that they count from."""
        name, time, size = self.roles[self.clock], self.options.time, self.sizes[self.clock]
        if self.clock == "t" and not (time.unit or stated_unit(self.table, name)):
            if (ticks % 1).any():
                raise ImportOptionsError(
                    f"The column {name!r} states no unit, and is not whole frames. Give its "
                    f"unit, as in {option('time_unit', 's')}.",
                    ["time_unit"],
                )
            self.notes.append(f"The column {name!r} was taken to count frames.")
        if ticks.dtype.kind == "f" or (first := ticks.min()) < _HUGE_TICK:
            return _scaled(ticks, size), 0.0
        self.notes.append(f"Times count from the first time stamp, {first}.")
        return _scaled(ticks - first, size), int(first) * size

    def _calibration(self, data: dict[str, Array]) -> dict[str, float]:
        """The file's facts, with the frame time that its times show, checked against the user's."""
        facts, timed = dict(self.table.facts), bool(self._unit(self.clock).size)
        if timed and "frame" in data and (slope := _slope(data["frame"], data["t"])):
            facts.setdefault("frame_time", slope * self.sizes["t"])
        self.notes += self.options.time.remarks(facts, scales=not timed)
        self.notes += self.options.length.remarks(facts, scales=not self._unit("x").size)
        if not (self.options.length.unit or stated_unit(self.table, self.roles["x"])):
            self.notes.append("The positions state no unit, and were taken to count pixels.")
        return facts

    def _positions(self, data: dict[str, Array]) -> Array:
        if "z" in data:
            self.sizes["z"] = self._size("z")
            if math.isnan(self.sizes["z"]):
                self.notes.append(
                    f"The column {self.roles['z']!r} was left out, as it counts slices. To use "
                    f"it, give their spacing, as in {option('z_step', '200nm')}."
                )
                del data["z"]
            elif np.ptp(data["z"]) * self.sizes["z"] < _FLAT:
                del data["z"]
        axes = [axis for axis in AXES if axis in data]
        positions = np.empty((len(data["x"]), len(axes)))
        for index, axis in enumerate(axes):
            positions[:, index] = _scaled(data.pop(axis), self.sizes[axis])
        return positions

    def _errors(self, data: dict[str, Array], ndim: int) -> Array | None:
        """Each row's localisation error, if the user chose it or it is valid throughout."""
        if not data:
            return None
        roles = [f"sigma_{axis}" if f"sigma_{axis}" in data else "sigma" for axis in AXES[:ndim]]
        stems = {role: split_name(self.roles[role])[0] for role in data}
        asked = any(self.chosen.get(role) for role in data)
        lateral = roles[2:] == ["sigma"] and stems.get("sigma") == "uncertaintyxy" and not asked
        if lateral or not data.keys() >= set(roles):
            self.notes.append("The file's errors were left out, as not every axis has one.")
            return None
        roles = ["sigma"] if set(roles) == {"sigma"} else roles
        names = " and ".join(repr(self.roles[role]) for role in dict.fromkeys(roles))
        errors = np.column_stack([_scaled(data[role], self._size(role)) for role in roles])
        # Fitting programs write 0 where they fail. In this package's own files it is meant.
        meant = asked or stems[roles[0]].startswith("localisationerror")
        bad = ~(np.isfinite(errors) & (errors >= 0 if meant else errors > 0)).all(axis=1)
        count = f"{bad.sum():,} of {len(bad):,} errors in {names} are not positive numbers"
        if bad.all() or (bad.any() and not asked):
            self.notes.append(f"{count}, so the model's sigma is used for every row.")
            return None
        if bad.any():
            errors[bad] = np.median(errors[~bad], axis=0)
            self.notes.append(f"{count}, and were set to the median.")
        self.notes.append(
            f"Each row's localisation error is from {names}. It replaces the model's sigma, "
            "unless sigma is free."
        )
        return errors[:, 0] if len(roles) == 1 else errors


def _scaled(values: Array, size: float) -> Array:
    # 1000 is exact and 0.001 is not, so that dividing gives the number that a person would write.
    if size < 1 and math.isclose(divisor := round(1 / size), 1 / size, rel_tol=1e-15):
        return np.divide(values, float(divisor), dtype=np.float64)
    return np.multiply(values, size, dtype=np.float64)


def _constant(column: Array) -> bool:
    values = np.ma.getdata(column)[~cells.missing(column)]
    return not len(values) or values.min() == values.max()


def _slope(frame: Array, t: Array) -> float:
    """The time from frame to frame, or 0 if the times do not follow the frames."""
    first, last = frame.argmin(), frame.argmax()
    if not frame[last] > frame[first]:
        return 0.0
    slope = (t[last].item() - t[first].item()) / (frame[last].item() - frame[first].item())
    sample = slice(None, None, 1 + len(t) // 10_000)
    misfit = t[sample] - float(t[first]) - slope * (frame[sample] - float(frame[first]))
    return slope if np.abs(misfit).max() < 0.1 * slope else 0.0
