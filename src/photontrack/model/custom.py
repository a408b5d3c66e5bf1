"""Components that a user writes as functions of named parameters."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Component, Parameter


@dataclass(frozen=True)
class Custom(Component):
    """A component whose functions ask for the time `t`, and for `values`, by argument name."""

    _: dataclasses.KW_ONLY
    values: Mapping[str, float] = dataclasses.field(default_factory=dict, hash=False)
    declarations: Mapping[str, Parameter] = dataclasses.field(default_factory=dict, hash=False)

    #: Names that keep their usual unit and range unless they are declared otherwise.
    usual: ClassVar[Mapping[str, Parameter]] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.values, Mapping) and isinstance(self.declarations, Mapping)):
            raise PhotonTrackError("values and declarations must be dictionaries, by name.")
        if unknown := set(self.declarations) - set(self.values):
            raise PhotonTrackError(
                f"{min(unknown)} is declared but has no value. Add it to values."
            )
        table = {name: self._declaration(name) for name in self.values}
        values = {name: table[name].checked(name, value) for name, value in self.values.items()}
        object.__setattr__(self, "declarations", table)
        object.__setattr__(self, "values", values)

    def _declaration(self, name: str) -> Parameter:
        size = abs(np.asarray(Parameter().checked(name, self.values[name])).item())
        found = self.declarations.get(name) or self.usual.get(name) or Parameter(scale=size or 1.0)
        if not isinstance(found, Parameter):
            raise PhotonTrackError(f"Declare {name} as a Parameter, not as {found!r}.")
        return dataclasses.replace(found, axes=(), shared=True)

    def check_arguments(self, functions: Iterable[Any]) -> None:
        """Refuse an argument without a value, and a value that no function takes."""
        taken: set[str] = set()
        for function in filter(callable, functions):
            for name, required in arguments(function).items():
                if required and name != "t" and name not in self.values:
                    raise PhotonTrackError(
                        f"A function takes {name}, which has no value. Add it to values, "
                        "or call it t if it is the time."
                    )
                taken.add(name)
        if unused := set(self.values) - (taken - {"t"}):
            raise PhotonTrackError(f"No function takes a parameter {min(unused)}. Drop its value.")

    def call(self, label: str, function: Any, t: Any = 0.0) -> Array:
        """The finite numbers that `function` returns, or that it is."""
        try:
            if callable(function):
                known = {**self.values, "t": t}
                function = function(**{n: known[n] for n in arguments(function) if n in known})
            if isinstance(t, np.ndarray) and isinstance(function, list | tuple):
                function = np.broadcast_arrays(t, *function)[1:]
            result = np.asarray(function, dtype=float)
        except (TypeError, ValueError, ArithmeticError) as error:
            hint = " t is an array: use numpy's functions." if isinstance(t, np.ndarray) else ""
            raise PhotonTrackError(f"{label} does not give numbers ({error}).{hint}") from error
        if not np.isfinite(result).all():
            raise PhotonTrackError(
                f"{label} is NaN or infinite with the values {self.values}. "
                "Mend it, or limit their ranges in declarations."
            )
        return result

    def parameters(self, ndim: int) -> dict[str, Parameter]:
        own = {name: parameter for name, parameter in self.declarations.items() if parameter.fit}
        return {**super().parameters(ndim), **own}

    def value(self, name: str) -> float | None:
        return self.values[name] if name in self.values else super().value(name)

    def with_values(self, values: Mapping[str, float], ndim: int) -> Self:
        return dataclasses.replace(self, values={**self.values, **values})


@lru_cache(maxsize=256)
def arguments(function: Callable[..., Any]) -> dict[str, bool]:
    """The names of a function's arguments, and whether each is required."""
    try:
        found = inspect.signature(function).parameters
    except ValueError:
        raise PhotonTrackError(f"Wrap {function!r} in a function with named arguments.") from None
    return {name: argument.default is argument.empty for name, argument in found.items()}
