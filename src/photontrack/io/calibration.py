"""The one place where units are settled, between what a file states and what the user gives.

A unit is never guessed, and neither side overrules the other: where they differ it is an error.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io.columns import Choice, stated_unit
from photontrack.io.table import ImportOptionsError, Table, columns_option, option
from photontrack.io.units import Kind, Unit, parse_unit, to_micrometres, to_seconds

_EXAMPLES = {"length_unit": "um", "time_unit": "s", "pixel_size": "160nm", "frame_time": "10ms"}
_STEPS = {"length": ("pixel_size", "pixels"), "time": ("frame_time", "frames")}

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
    """The arguments of `read`, checked."""

    columns: Choice
    length: Ruler
    time: Ruler
    z_step: float | None
    magnification: ArrayLike | None

    @classmethod
    def checked(
        cls,
        columns: Choice = None,
        length_unit: str | None = None,
        time_unit: str | None = None,
        pixel_size: float | str | None = None,
        frame_time: float | str | None = None,
        z_step: float | str | None = None,
        magnification: ArrayLike | None = None,
    ) -> "Options":
        """From the arguments as they were given."""
        length = Ruler.checked("length", length_unit, pixel_size)
        time = Ruler.checked("time", time_unit, frame_time)
        return cls(columns, length, time, checked_step("length", z_step, "z_step"), magnification)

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
