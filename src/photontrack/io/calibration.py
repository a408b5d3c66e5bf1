"""The one place where units are settled, between what a file states and what the user gives.

A unit is never guessed, and neither side overrules the other: where they differ it is an error.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io.columns import Choice, stated_unit
from photontrack.io.selection import Condition, GroupBy, Where, conditions, group_names
from photontrack.io.table import ImportOptionsError, Table, columns_option, option
from photontrack.io.units import Kind, Unit, folded, parse_unit, to_micrometres, to_seconds

_EXAMPLES = {"length_unit": "um", "time_unit": "s", "pixel_size": "160nm", "frame_time": "10ms"}
_STEPS = {"length": ("pixel_size", "pixels"), "time": ("frame_time", "frames")}

#: A pixel's size: one length, or its width and height.
PixelSize = float | str | Sequence[float | str] | None

# A calibration that was typed with four digits agrees with the file's to this share.
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Ruler:
    """The user's word on lengths or on times: their `unit`, and the `step` of a pixel or frame."""

    kind: Kind
    unit: Unit | None
    step: float | None

    @classmethod
    def checked(cls, kind: Kind, unit: str | None, step: float | str | None) -> "Ruler":
        """From the arguments of `read`."""
        name, parsed = f"{kind}_unit", parse_unit(str(unit), kind) if unit else None
        if unit and not parsed:
            raise ImportOptionsError(
                f"{unit!r} is not a unit of {kind}. Give one as in {_option(name)}.", [name]
            )
        return cls(kind, parsed, checked_step(kind, step))

    def step_in(self, facts: Mapping[str, float]) -> float | None:
        """The pixel size or frame time, from the user or from the file."""
        return self.step or facts.get(_STEPS[self.kind][0])

    def remarks(self, facts: Mapping[str, float], *, scales: bool) -> list[str]:
        """Notes on a step that differs from the file's, or that `scales` nothing."""
        name, unit = _STEPS[self.kind][0], "µm" if self.kind == "length" else "s"
        stated = facts.get(name)
        if not self.step or (stated and math.isclose(stated, self.step, rel_tol=_ROUNDING)):
            return []
        if not stated:
            idle = f"The {self.kind}s have a unit: {name} only places them on a movie."
            return [] if scales else [idle]
        if scales:
            return [f"{name} {self.step:.6g} {unit} replaces the file's {stated:.6g} {unit}."]
        raise ImportOptionsError(
            f"The file's {self.kind}s are calibrated with a {name} of {stated:.6g} {unit}, but "
            f"{_flag(name)} is {self.step:.6g} {unit}. Leave that out"
            + (f", or go by {columns_option(frame='NAME')}." if self.kind == "time" else "."),
            [name],
        )

    def unit_of(self, table: Table, column: str, default: Unit | None = None) -> Unit:
        """A column's unit. Where nothing states it, a step that was given implies counting."""
        name, (step, counted) = f"{self.kind}_unit", _STEPS[self.kind]
        text = stated_unit(table, column)
        stated = parse_unit(text, self.kind) if text else None
        if stated and self.unit and not default and not stated.same_as(self.unit):
            raise ImportOptionsError(
                f"The file says that {column!r} is in {text}, but {_flag(name)} says otherwise. "
                "Leave that out, or correct the file.",
                [name],
            )
        if unit := stated or default or self.unit:
            return unit
        if text:
            raise ImportOptionsError(
                f"The column {column!r} is in {text!r}, which is no known unit of {self.kind}. "
                f"Give its unit, as in {_option(name)}.",
                [name],
            )
        if self.step:
            return Unit(None)
        raise ImportOptionsError(
            f"The column {column!r} states no unit. Give its unit, as in {_option(name)}, or if it "
            f"counts {counted}, as in {_option(step)}.",
            [name, step],
        )

    def size_of(self, unit: Unit, facts: Mapping[str, float], what: str) -> float:
        """The size of a unit in µm or s. An error speaks of `what` is measured in it."""
        name, counted = _STEPS[self.kind]
        if size := unit.size or self.step_in(facts):
            return size
        raise ImportOptionsError(
            f"{what} counts {counted}. Give their size, as in {_option(name)}.", [name]
        )


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, checked. `aspect` is a pixel's height over its width, if given."""

    columns: Choice
    length: Ruler
    time: Ruler
    z_step: float | None
    magnification: ArrayLike | None
    where: tuple[Condition, ...] = ()
    group_by: tuple[str, ...] = ()
    z_scale: float | None = None
    detector_positions: Array | None = None
    aspect: float | None = None

    @classmethod
    def checked(
        cls,
        columns: Choice = None,
        length_unit: str | None = None,
        time_unit: str | None = None,
        pixel_size: PixelSize = None,
        frame_time: float | str | None = None,
        z_step: float | str | None = None,
        magnification: ArrayLike | None = None,
        where: Where = None,
        group_by: GroupBy = None,
        z_scale: float | str | None = None,
        detector_positions: ArrayLike | None = None,
    ) -> "Options":
        """From the arguments as they were given."""
        width, aspect = _pixel(pixel_size)
        return cls(
            columns,
            Ruler.checked("length", length_unit, width),
            Ruler.checked("time", time_unit, frame_time),
            checked_step("length", z_step, "z_step"),
            magnification,
            conditions(where),
            group_names(group_by),
            _z_scale(z_scale),
            _detector_positions(detector_positions),
            aspect,
        )

    def condition(self, name: str) -> Condition | None:
        """What `where` asks of a part of the file, such as its series."""
        return next((each for each in self.where if folded(each.name) == name), None)

    def refuse_all_but(self, *allowed: str, because: str) -> None:
        """Refuse options that a file has no use for, so that none is silently ignored."""
        given = {
            "columns": self.columns or None,
            "length_unit": self.length.unit,
            "time_unit": self.time.unit,
            "pixel_size": self.length.step,
            "frame_time": self.time.step,
            "z_step": self.z_step,
            "magnification": self.magnification,
            "where": self.where or None,
            "group_by": self.group_by or None,
            "z_scale": self.z_scale,
            "detector_positions": self.detector_positions,
        }
        if names := [name for name in given if given[name] is not None and name not in allowed]:
            raise ImportOptionsError(
                f"Leave out {' and '.join(map(_flag, names))}: this is {because}.", names
            )

    def in_object_space(self, events: Events) -> Events:
        """Undo the magnification, of the errors and the pixel size too."""
        if self.magnification is None:
            return events
        inverse = Events([0, 0], np.eye(2), magnification=self.magnification).positions.T
        shrink = abs(float(inverse[0, 0]))
        # A pixel that is turned or stretched has no one size.
        square = np.array_equal(np.abs(inverse), shrink * np.eye(2))
        sigma = events.sigma
        if sigma is not None:
            sigma = np.broadcast_to(sigma.reshape(len(sigma), -1), events.positions.shape).copy()
            sigma[:, :2] = np.sqrt(sigma[:, :2] ** 2 @ inverse.T**2)
        pixel_size = events.pixel_size * shrink if events.pixel_size and square else None
        return events.replace(magnification=self.magnification, sigma=sigma, pixel_size=pixel_size)


def _pixel(size: PixelSize) -> tuple[float | None, float | None]:
    """A pixel's width, and its height over that if both are given."""
    sides = (
        re.split(r"(?<!p)[x×]", size) if isinstance(size, str) else np.array(size).ravel().tolist()
    )
    if len(sides) not in (1, 2):
        raise PhotonTrackError(f"{_flag('pixel_size')} must be one length or two, not {size!r}.")
    width, *height = (checked_step("length", side) for side in sides)
    return width, height[0] / width if width and height and height[0] else None


def _z_scale(value: float | str | None) -> float | None:
    with suppress(TypeError, ValueError):
        if value is None or 0 < float(value) < math.inf:
            return None if value is None else float(value)
    raise PhotonTrackError(f"{_flag('z_scale')} must be a number above 0, not {value!r}.")


def _detector_positions(given: ArrayLike | None) -> Array | None:
    if given is None:
        return None
    pairs = [pair.split(",") for pair in given.split(";")] if isinstance(given, str) else given
    with suppress(TypeError, ValueError):
        if (positions := np.array(pairs, float)).shape[1:] == (2,):
            return positions
    raise ImportOptionsError(
        "detector_positions must be the x and y of each detector in turn, as in "
        f"{option('detector_positions', '0,0;1,0;0,1')}.",
        ["detector_positions"],
    )


def checked_step(kind: Kind, value: float | str | None, name: str = "") -> float | None:
    """A pixel size in µm or a frame time in s, if one was given."""
    if value is None:
        return None
    flag = _flag(name or _STEPS[kind][0])
    step = (to_micrometres if kind == "length" else to_seconds)(value, name=flag)
    if step <= 0:
        raise PhotonTrackError(f"{flag} must be above 0, not {value}.")
    return step


def settle(*questions: Callable[[], float]) -> list[float]:
    """The answer to each question, or one error for all that are open."""
    answers: list[float] = []
    errors: list[ImportOptionsError] = []
    for question in questions:
        try:
            answers.append(question())
        except ImportOptionsError as error:
            if all(error.options != other.options for other in errors):
                errors.append(error)
    if errors:
        options = dict.fromkeys(name for error in errors for name in error.options)
        raise ImportOptionsError(" ".join(map(str, errors)), list(options))
    return answers


def _flag(name: str) -> str:
    return f"{name} (--{name.replace('_', '-')})"


def _option(name: str) -> str:
    return option(name, _EXAMPLES[name])
