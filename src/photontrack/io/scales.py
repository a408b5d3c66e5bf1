"""A table's times, positions and errors, from the units of its columns into s and µm."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.io.calibration import Options, settle
from photontrack.io.columns import AXES, split_name, stated_unit
from photontrack.io.table import ImportOptionsError, Table, columns_option, option
from photontrack.io.units import Unit, folded, parse_unit

# From here on, a float64 holds a count of ticks to worse than a thirtieth of a tick.
_HUGE_TICK = 2**48

# µm. The z of 2-D MINFLUX data is not always quite constant.
_FLAT = 1e-5

#: pyMINFLUX's default for the mismatch of refractive indices, which stretches z as recorded.
MINFLUX_Z_SCALE = 0.7

# trackpy's and Picasso's errors, which scripts that scale the positions tend to leave as they are.
_IN_PIXELS = {"ep", "epx", "epy", "lpx", "lpy"}


def is_trackmate(roles: Mapping[str, str]) -> bool:
    """Whether columns have TrackMate's names."""
    return {split_name(name)[0] for name in roles.values()} >= {"positionx", "trackid"}


class Scales:
    """Making one settles the units. `clock` is the role that tells the time."""

    def __init__(
        self,
        table: Table,
        options: Options,
        roles: Mapping[str, str],
        chosen: Mapping[str, str | None],
        notes: list[str],
    ) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.roles, self.chosen = roles, chosen
        self.clock = self._clock()
        questions = [partial(self._size, role) for role in (self.clock, "x", "y")]
        sizes = settle(*questions, self._check_first_times)
        self.sizes = dict(zip((self.clock, "x", "y"), sizes, strict=False))
        self.aspect = options.aspect or 1.0

    def _clock(self) -> str:
        """Frames tell the time, if only they are calibrated."""
        if not self.roles.keys() >= {"t", "frame"}:
            return "t" if "t" in self.roles else "frame"
        time = self.options.time
        timed = stated_unit(self.table, self.roles["t"]) or time.unit or self.chosen.get("t")
        return "frame" if time.step and not timed else "t"

    def _unit(self, role: str) -> Unit:
        if role == "frame":
            return Unit(None)
        ruler, default = self.options.time if role == "t" else self.options.length, None
        if role.startswith("sigma"):
            # An error that states no unit has that of its coordinate.
            default = Unit(None) if self._left_in_pixels(role) else self._unit(role[6:] or "x")
        elif role == "z" and not self._unit("x").size:
            # Beside pixels, z counts slices unless it has a unit of its own.
            default, ruler = Unit(None), replace(ruler, unit=None)
        return ruler.unit_of(self.table, self.roles[role], default)

    def _size(self, role: str) -> float:
        unit, options = self._unit(role), self.options
        if role.endswith("z") and unit.size is None:
            return options.z_step or math.nan
        ruler = options.time if role in ("t", "frame") else options.length
        size = ruler.size_of(unit, self.table.facts, f"The column {self.roles[role]!r}")
        return size * (options.aspect or 1.0) if role.endswith("y") and not unit.size else size

    def _may_be_pixels(self, role: str) -> bool:
        name = self.roles[role]
        unstated = not (stated_unit(self.table, name) or self.chosen.get(role))
        return unstated and split_name(name)[0] in _IN_PIXELS and bool(self._unit("x").size)

    def _left_in_pixels(self, role: str) -> bool:
        return self._may_be_pixels(role) and bool(self.options.length.step_in(self.table.facts))

    def _check_first_times(self) -> float:
        """Ask for the frame time at once, if the first rows show that it will be needed."""
        columns = {}
        with suppress(KeyError, ValueError):
            for role in ("t", "frame"):
                index = self.table.names.index(self.roles[role])
                columns[role] = np.array([row[index] for row in self.table.head], float)
        return float(len(columns) == 2 and self._is_default_clock(columns))

    def _is_default_clock(self, data: Mapping[str, Array]) -> bool:
        """Whether times only count frames, as TrackMate gives an uncalibrated one 1 s."""
        if self.clock != "t" or "frame" not in data or self.options.time.unit:
            return False
        name = self.roles["t"]
        if split_name(name)[0] != "positiont" or self._unit("t").size != 1:
            return False
        if not (data["frame"].any() and np.array_equal(data["t"], data["frame"])):
            return False
        if not (self.options.time.step or self._unit("x").size):
            raise ImportOptionsError(_uncalibrated(name), ["frame_time"])
        return True

    def calibration(self, data: Mapping[str, Array]) -> dict[str, float]:
        """The file's facts, with the frame time that its times show, checked against the user's."""
        facts, timed = dict(self.table.facts), bool(self._unit(self.clock).size)
        time, length = self.options.time, self.options.length
        if timed and "frame" in data and (slope := _slope(data["frame"], data["t"])):
            facts.setdefault("frame_time", slope * self.sizes["t"])
        if self._is_default_clock(data):
            if time.step:
                self.sizes["t"], timed = time.step, False
            else:
                self.notes.append(Caution("calibration-doubtful", _uncalibrated(self.roles["t"])))
        self.notes += time.remarks(facts, scales=not timed)
        counted = any(self._left_in_pixels(role) for role in data if role.startswith("sigma"))
        self.notes += length.remarks(facts, scales=counted or not self._unit("x").size)
        unit = stated_unit(self.table, self.roles["x"])
        if not (length.unit or unit):
            self.notes.append("The positions state no unit, and were taken to count pixels.")
        if folded(unit or "") in ("inch", "inches") and not length.unit:
            text = (
                "The positions are in inches, which ImageJ takes from the print size of an "
                "uncalibrated image. Calibrate the movie, and track it again."
            )
            self.notes.append(Caution("calibration-doubtful", text))
        return facts

    def times(self, ticks: Array) -> tuple[Array, float]:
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

    def positions(self, data: dict[str, Array]) -> Array:
        """The positions in µm. Their columns are taken out of `data`."""
        if "z" in data:
            self.sizes["z"] = self._size("z")
            if math.isnan(self.sizes["z"]):
                self.notes.append(
                    f"The column {self.roles['z']!r} was left out, as it counts slices. To use "
                    f"it, give their spacing, as in {option('z_step', '200nm')}; or 1nm, if it "
                    "is in nm."
                )
                del data["z"]
            elif np.ptp(data["z"]) * self.sizes["z"] < _FLAT:
                del data["z"]
        axes = [axis for axis in AXES if axis in data]
        positions = np.empty((len(data["x"]), len(axes)))
        for index, axis in enumerate(axes):
            positions[:, index] = _scaled(data.pop(axis), self.sizes[axis])
        if len(axes) == 3:
            positions[:, 2] *= self._z_scale
            self.notes += self._z_notes()
        elif self.options.z_scale:
            self.notes.append("z_scale scales nothing, as the positions are 2-D.")
        return positions

    @property
    def _is_raw_minflux(self) -> bool:
        """Imspector's records have their flags, and are in m. pyMINFLUX's tables have neither."""
        stems = {split_name(name)[0] for name in self.table.names}
        return bool(stems & {"vld", "fnl"}) and self._unit("z") == parse_unit("m", "length")

    @property
    def _z_scale(self) -> float:
        if self.options.z_scale:
            return self.options.z_scale / self.table.facts.get("z_scaled", 1.0)
        return MINFLUX_Z_SCALE if self._is_raw_minflux else 1.0

    def _z_notes(self) -> list[str]:
        saved, given = self.table.facts.get("z_scaled"), self.options.z_scale
        other = f"For another factor, give {option('z_scale', '1')}."
        if given:
            return [
                f"z was scaled by {given:g}" + (f", not the file's {saved:g}." if saved else ".")
            ]
        if saved:
            return [f"pyMINFLUX has scaled z by {saved:g}. {other}"]
        if self._is_raw_minflux:
            return [
                f"z was scaled by {MINFLUX_Z_SCALE:g} for the mismatch of refractive indices, as "
                f"pyMINFLUX does by default. {other}"
            ]
        if any(split_name(name)[0] in ("vld", "fnl") for name in self.table.names):
            return [f"z was not scaled. pyMINFLUX scales raw z by {MINFLUX_Z_SCALE:g}. {other}"]
        return []

    def errors(self, data: Mapping[str, Array], ndim: int) -> dict[str, Array]:
        """The columns of errors in µm, by role."""
        roles = [role for role in data if ndim == 3 or role != "sigma_z"]
        errors = {role: _scaled(data[role], self._size(role)) for role in roles}
        if "sigma_z" in errors:
            errors["sigma_z"] *= self._z_scale
        for role in [role for role in roles if self._may_be_pixels(role)][:1]:
            name, own = self.roles[role], columns_option(**{r: self.roles[r] for r in roles})
            text = f"The column {name!r} states no unit, and was taken to "
            if self._left_in_pixels(role):
                text += f"count pixels, as it does when written. If it was scaled too, give {own}."
            else:
                text += (
                    f"have that of the positions. Give {own} to confirm that, or if it still "
                    f"counts pixels, their size, as in {option('pixel_size', '160nm')}."
                )
            if (errors[role] > 0).all():
                self.notes.append(Caution("precision-unit", text))
        return errors


def _uncalibrated(name: str) -> str:
    return (
        f"{name!r} rises by exactly 1 s a frame, which is TrackMate's default for an uncalibrated "
        f"movie. Give the true time, as in {option('frame_time', '10ms')}, even if it is 1 s."
    )


def _scaled(values: Array, size: float) -> Array:
    # 1000 is exact and 0.001 is not, so that dividing gives the number that a person would write.
    if size < 1 and math.isclose(divisor := round(1 / size), 1 / size, rel_tol=1e-15):
        return np.divide(values, float(divisor), dtype=np.float64)
    return np.multiply(values, size, dtype=np.float64)


def _slope(frame: Array, t: Array) -> float:
    """The time from frame to frame, or 0 if the times do not follow the frames."""
    first, last = frame.argmin(), frame.argmax()
    if not frame[last] > frame[first]:
        return 0.0
    slope = (t[last].item() - t[first].item()) / (frame[last].item() - frame[first].item())
    sample = slice(None, None, 1 + len(t) // 10_000)
    misfit = t[sample] - float(t[first]) - slope * (frame[sample] - float(frame[first]))
    return slope if np.abs(misfit).max() < 0.1 * slope else 0.0
