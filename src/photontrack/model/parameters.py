"""Named parameters. Each is declared once, on the field that holds it.

The fit, the command's options and the widgets' forms all read these declarations.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any, Literal, Self

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError

#: One value for every axis, or one for each.
PerAxis = float | tuple[float, ...]


@dataclass(frozen=True)
class Parameter:
    """What a number in a model means, and which values it may take.

    Parameters
    ----------
    unit, description : For tables, options and tooltips.
    lower, upper : The allowed range, ends included.
    positive : Whether 0 is ruled out too.
    scale : A typical size, for finite differences and the steps of a form.
    even : Whether only its square matters, so that its score vanishes at 0.
    fit : Whether it can be estimated; otherwise it is a setting of the instrument.
    axes : The names of its values along x, y and z, if it may differ between them.
    shared : Whether one value for all axes can be estimated (`D`), or only one for each (`V`).
    shape : "number"; "list", whose entries are estimated as ``D_1``, ``D_2`` and so on; or
        "rates", a square matrix with 0 on its diagonal, whose entries are ``k_12``, ``k_21``…
    ascending : Whether the entries of a list are reported in ascending order.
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
    shape: Literal["number", "list", "rates"] = "number"
    ascending: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """Check a value.

        Parameters
        ----------
        name : What an error calls the parameter.
        value : A number, or numbers in the parameter's shape.

        Returns
        -------
        A float, or nested tuples of floats.
        """
        if isinstance(value, float) and self.shape == "number" and not self._violated(value):
            return float(value)  # the usual case, ten times as fast
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise PhotonTrackError(f"{name} must be a number, not {value!r}.") from None
        if self.shape == "list":
            array = np.atleast_1d(array)
        if wanted := self._misshapen(array):
            raise PhotonTrackError(f"{name} must be {wanted}, not {array.tolist()}.")
        for index in self._indices(array):
            if wanted := self._violated(array[index]):
                raise PhotonTrackError(f"{name} must be {wanted}, not {array[index]:g}.")
        return _frozen(array.tolist())

    def _misshapen(self, array: Array) -> str:
        if self.shape == "list":
            return "" if array.ndim == 1 and array.size else "a list of numbers"
        if self.shape == "rates":
            square = array.ndim == 2 and len(array) == array.shape[1]
            good = square and not array.diagonal().any()
            return "" if good else "a square matrix with 0 on its diagonal"
        if self.axes:
            good = array.shape in [(), (2,), (3,)]
            return "" if good else "a number, or one for each of 2 or 3 axes"
        return "one number" if array.ndim else ""

    def _indices(self, array: Array) -> list[tuple[int, ...]]:
        indices = list(product(*map(range, array.shape)))
        return [(i, j) for i, j in indices if i != j] if self.shape == "rates" else indices

    def _violated(self, number: float) -> str:
        if not math.isfinite(number):
            return "a finite number"
        if self.positive and number <= 0:
            return "above 0"
        if number < self.lower:
            return f"at least {self.lower:g} {self.unit}".strip()
        return f"at most {self.upper:g} {self.unit}".strip() if number > self.upper else ""


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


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
        counts = {}
        for name, (parameter, _) in self._declared().items():
            if parameter.axes and isinstance(value := getattr(self, name), tuple):
                counts[name] = len(value)
        return counts

    @cached_property
    def _entries(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """The field and index of each entry of a list or a matrix, by names like ``k_12``."""
        return {
            f"{field}_{''.join(str(i + 1) for i in index)}": (field, index)
            for field, (parameter, _) in self._declared().items()
            if parameter.shape != "number" and getattr(self, field) is not None
            for index in parameter._indices(np.array(getattr(self, field)))
        }

    def parameters(self, ndim: int) -> dict[str, Parameter]:
        """What can be estimated in `ndim` dimensions, by name."""
        found: dict[str, Parameter] = {}
        for name, (parameter, _) in self._declared().items():
            if parameter.fit and parameter.shape != "number":
                found |= {key: parameter for key, (f, _) in self._entries.items() if f == name}
            elif parameter.fit:
                found.update({name: parameter} if parameter.shared else {})
                found.update(dict.fromkeys(parameter.axes[:ndim], parameter))
        return found

    def locate(self, name: str) -> tuple[str, int | None]:
        """The field that holds a parameter, and its axis (None for all)."""
        for field, (parameter, _) in self._declared().items():
            if name in parameter.axes:
                return field, parameter.axes.index(name)
        return self._entries.get(name, (name,))[0], None

    def value(self, name: str) -> float | None:
        """A parameter's value: the mean, if it differs between axes; None if it is unknown."""
        field, axis = self.locate(name)
        value = getattr(self, field)
        if name in self._entries:
            return float(np.array(value)[self._entries[name][1]])
        if not isinstance(value, tuple):
            return value
        return sum(value) / len(value) if axis is None else value[axis]

    def groups(self) -> dict[str, tuple[str, ...]]:
        """Names that free several parameters at once, as "psf" does."""
        return {}

    def with_values(self, values: Mapping[str, float], ndim: int) -> Self:
        """A copy with these parameters changed."""
        changes: dict[str, Any] = {}
        for name, value in values.items():
            field, axis = self.locate(name)
            if name in self._entries:
                array = changes.setdefault(field, np.array(getattr(self, field)))
                array[self._entries[name][1]] = value
            elif axis is None:
                changes[field] = value
            else:
                old = changes.get(field, getattr(self, field)) or 0.0
                new = list(old) if isinstance(old, tuple) else [old] * ndim
                new[axis] = value
                changes[field] = tuple(new)
        return dataclasses.replace(self, **changes)
