"""The arguments `where` and `group_by`: which rows to read, and which to keep apart."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.io import cells
from photontrack.io.table import ImportOptionsError, listed
from photontrack.io.units import folded

Where = Mapping[str, Any] | str | None
GroupBy = Sequence[str] | str | None


@dataclass(frozen=True)
class Condition:
    """What the column `name` must hold: one of the `values`, or a number within `bounds`."""

    name: str
    values: tuple[str, ...] = ()
    bounds: tuple[float, float] | None = None

    def __str__(self) -> str:
        wanted = "{:g}..{:g}".format(*self.bounds) if self.bounds else " or ".join(self.values)
        return f"{self.name}={wanted}"

    def holds(self, column: Array) -> Array:
        """Which rows meet it. An empty cell meets none."""
        if self.bounds:
            numbers = cells.plain(cells.numbers(column, self.name))
            return (numbers >= self.bounds[0]) & (numbers <= self.bounds[1])
        codes, labels = cells.labelled(column)
        wanted = {key for value in self.values for key in _spellings(value)}
        exact = [label in self.values for label in labels]
        met = exact if any(exact) else [bool(_spellings(label) & wanted) for label in labels]
        return np.array([*met, False])[codes]

    def among(self, labels: Sequence[str]) -> list[int]:
        """The indices of those that meet it, of a file's recordings, series or channels."""
        found = np.flatnonzero(self.holds(np.array(labels))).tolist()
        if not found:
            raise self.unmet(np.array(labels))
        return found

    def unmet(self, column: Array) -> ImportOptionsError:
        """The error for a column in which nothing meets it."""
        return ImportOptionsError(
            f"where (--where) asks for {self}, but {self.name!r} is only "
            f"{listed(cells.labelled(column)[1], 10)}. Choose among those.",
            ["where"],
        )


def conditions(where: Where) -> tuple[Condition, ...]:
    """The conditions of a mapping, or of text.

    >>> [str(condition) for condition in conditions("cell=a, photons=500..")]
    ['cell=a', 'photons=500..inf']
    """
    if isinstance(where, str):
        pairs = [part.partition("=") for part in re.split(r",(?=[^,=]+=)", where) if part.strip()]
        return tuple(_condition(name.strip(), value) for name, _, value in pairs)
    if not isinstance(where, Mapping | None):
        raise _misspelt(where)
    return tuple(_condition(str(name), value) for name, value in (where or {}).items())


def group_names(group_by: GroupBy) -> tuple[str, ...]:
    """The names in a list, or in text with commas between them."""
    names = group_by.split(",") if isinstance(group_by, str) else group_by
    if not isinstance(names, Iterable | None):
        raise ImportOptionsError(
            f"group_by must be names of columns, as in {group_option('movie')}, not {names!r}.",
            ["group_by"],
        )
    return tuple(filter(None, (str(name).strip() for name in names or ())))


def where_option(name: str, value: str) -> str:
    """The `where` argument and the command's option for it, for a message."""
    shown = value if re.fullmatch(r"0|-?[1-9]\d*", value) else repr(value)
    return f"where={{{name!r}: {shown}}} (--where {_quoted(f'{name}={value}')})"


def group_option(name: str) -> str:
    """The `group_by` argument and the command's option for it, for a message."""
    return f"group_by={[name]!r} (--group-by {_quoted(name)})"


def _quoted(text: str) -> str:
    return f'"{text}"' if " " in text else text


def _condition(name: str, value: Any) -> Condition:
    if isinstance(value, str) and len(ends := value.split("..")) == 2:
        bounds = [_number(end) if end.strip() else None for end in ends]
        value = value if any(end is not None and math.isnan(end) for end in bounds) else bounds
    if isinstance(value, str | Real | np.generic) and (text := str(value).strip()):
        return Condition(name, (text,))
    if isinstance(value, list | tuple) and value:
        if all(isinstance(each, str) for each in value):
            return Condition(name, tuple(value))
        if len(value) == 2 and all(isinstance(end, Real | None) for end in value):
            low = -math.inf if value[0] is None else float(value[0])
            high = math.inf if value[1] is None else float(value[1])
            if low <= high:
                return Condition(name, bounds=(low, high))
    raise _misspelt({name: value})


def _misspelt(where: Any) -> ImportOptionsError:
    return ImportOptionsError(
        "where must give each column a value or a range from low to high, as in "
        f"where={{'channel': 1, 'photons': [500, 9000]}} (--where channel=1,photons=500..9000), "
        f"not {where!r}.",
        ["where"],
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _spellings(text: str) -> set[str | float]:
    """What 1, 1.0 and True have in common."""
    word = folded(text)
    number = {"true": 1.0, "false": 0.0}.get(word, _number(word))
    # Beyond 2**53, different ids are the same float.
    return {word, number} if abs(number) < 2**53 else {word}
