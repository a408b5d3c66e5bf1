"""Named parameters. Each is declared once, on the field that holds it.

The fit, the command's options and the widgets' forms all read these declarations.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from photontrack.errors import PhotonTrackError

#: One value for every axis, or one for each.
PerAxis = float | tuple[float, ...]


@dataclass(frozen=True)
class Parameter:
    """What a number in a model means, and which values it may take.

    Attributes
    ----------
    unit, description : For tables, options and tooltips.
    lower, upper : The allowed range, ends included.
    positive : Whether 0 is ruled out too.
    scale : A typical size, for finite differences and the steps of a form.
    even : Whether only its square matters, so that its score vanishes at 0.
    fit : Whether it can be estimated; otherwise it is a setting of the instrument.
    axes : The names of its values along x, y and z, if it may differ between them.
    shared : Whether one value for all axes can be estimated (`D`), or only one for each (`V`).
    """

    unit: str = ""
    description: str = ""
    _: dataclasses.KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False
    scale: float = 1.0
    even: bool = False
    fit: bool = True
    axes: tuple[str, ...] = ()
    shared: bool = True

    def checked(self, name: str, value: Any) -> PerAxis:
        """`value` as a float or a tuple of floats, or an error that names the parameter."""
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise PhotonTrackError(f"{name} must be a number, not {value!r}.") from None
        if array.shape not in ([(), (2,), (3,)] if self.axes else [()]):
            wanted = "a number, or one for each of 2 or 3 axes" if self.axes else "one number"
            raise PhotonTrackError(f"{name} must be {wanted}, not of shape {array.shape}.")
        numbers = array.ravel().tolist()
        for number in numbers:
            if wanted := self._violated(number):
                raise PhotonTrackError(f"{name} must be {wanted}, not {number:g}.")
        return tuple(numbers) if array.ndim else numbers[0]

    def _violated(self, number: float) -> str:
        if not math.isfinite(number):
            return "a finite number"
        if self.positive and number <= 0:
            return "above 0"
        if number < self.lower:
            return f"at least {self.lower:g} {self.unit}".strip()
        return f"at most {self.upper:g} {self.unit}".strip() if number > self.upper else ""


def declare(default: Any, parameter: Parameter) -> Any:
    """A dataclass field that holds `parameter`. A default of None makes it optional."""
    return dataclasses.field(default=default, metadata={"parameter": parameter})


@cache
def declared(kind: type) -> dict[str, tuple[Parameter, Any]]:
    """The declared fields of a component's class: name to (parameter, default)."""
    return {
        field.name: (field.metadata["parameter"], field.default)
        for field in dataclasses.fields(kind)
        if "parameter" in field.metadata
    }


@dataclass(frozen=True)
class Component:
    """A part of a model: a frozen dataclass whose declared fields are checked and named.

    A part with parameters that are not fields overrides `parameters`, `value` and `with_values`.
    """

    def __post_init__(self) -> None:
        for name, (parameter, default) in self._declared().items():
            value = getattr(self, name)
            if value is not None or default is not None:
                object.__setattr__(self, name, parameter.checked(name, value))
        if len(set(lengths := self.axis_counts().values())) > 1:
            raise PhotonTrackError(
                f"{' and '.join(self.axis_counts())} have {' and '.join(map(str, lengths))} "
                "values. Give them the same number of axes."
            )

    def _declared(self) -> dict[str, tuple[Parameter, Any]]:
        kind: type = type(self)
        return declared(kind)

    def axis_counts(self) -> dict[str, int]:
        """The length of each field that was given axis by axis."""
        values = {name: getattr(self, name) for name in self._declared()}
        return {name: len(value) for name, value in values.items() if isinstance(value, tuple)}

    def parameters(self, ndim: int) -> dict[str, Parameter]:
        """What can be estimated in `ndim` dimensions, by name."""
        found = {}
        for name, (parameter, _) in self._declared().items():
            if parameter.fit:
                found.update({name: parameter} if parameter.shared else {})
                found.update(dict.fromkeys(parameter.axes[:ndim], parameter))
        return found

    def locate(self, name: str) -> tuple[str, int | None]:
        """The field that holds a parameter, and its axis (None for all)."""
        for field, (parameter, _) in self._declared().items():
            if name in parameter.axes:
                return field, parameter.axes.index(name)
        return name, None

    def value(self, name: str) -> float | None:
        """A parameter's value: the mean, if it differs between axes; None if it is unknown."""
        field, axis = self.locate(name)
        value = getattr(self, field)
        if not isinstance(value, tuple):
            return value
        return sum(value) / len(value) if axis is None else value[axis]

    def with_values(self, values: Mapping[str, float], ndim: int) -> Self:
        """A copy with these parameters changed."""
        changes: dict[str, Any] = {}
        for name, value in values.items():
            field, axis = self.locate(name)
            if axis is None:
                changes[field] = value
            else:
                old = changes.get(field, getattr(self, field)) or 0.0
                new = list(old) if isinstance(old, tuple) else [old] * ndim
                new[axis] = value
                changes[field] = tuple(new)
        return dataclasses.replace(self, **changes)
