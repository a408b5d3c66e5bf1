"""Compare conditions, with cells as the independent units.

The tracks of one cell share its state, its focus and its drift, so an error that counts tracks
says how well that cell is known and not how well the condition is. Here each cell gives one
number, and a condition's error is the scatter of its cells over the root of their count. That
scatter already holds each cell's own error. Cells are not weighted by those errors: an error of
`D` grows with `D`, so weights would favour the slow cells.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from photontrack._result import Result
from photontrack._text import measured
from photontrack.errors import Caution, PhotonTrackError
from photontrack.model import Model

_FEWEST_CELLS = 5
_WITH_UNIT = re.compile(r"(.+?) \[(.*)\]")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Conditions(Result):
    """Each condition's mean over its cells, and how the conditions differ.

    Attributes
    ----------
    table : A row for each ``parameter`` and ``condition``: the number of ``cells``, their mean as
        ``estimate``, its ``error``, the interval ``low`` to ``high``, the cells' standard
        deviation as ``spread``, and the ``unit``.
    differences : A row for each ``parameter`` and ``condition`` but the ``reference``: the
        ``difference`` from it, with Welch's ``error``, ``low``, ``high`` and ``p``.
        ``p_adjusted`` allows for the several conditions of one parameter, by Holm's method.
    cells : A row for each cell: its ``condition`` and its values.
    reference : The condition with which the others are compared.
    level : The intervals' confidence level.
    warnings : Reasons to distrust the result, each with its remedy.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    cells: pd.DataFrame
    reference: str
    level: float
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "conditions:draw_conditions"

    @property
    def title(self) -> str:
        """One line on what was compared."""
        count = self.cells["condition"].nunique()
        return f"{len(self.cells):,} cells in {count} condition(s); errors count cells, not tracks"

    def _figures(self) -> dict[str, Any]:
        tables = {"conditions": self.table, "differences": self.differences}
        records = {name: table.to_dict("records") for name, table in tables.items()}
        return records | {"reference": self.reference, "level": self.level}

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        changes = {
            (row.parameter, row.condition): [
                " ± ".join(measured(row.difference, row.error)),
                f"{row.p_adjusted:.2g}",
            ]
            for row in self.differences.itertuples()
        }
        rows = [
            [
                row.parameter,
                row.condition,
                str(row.cells),
                " ± ".join(measured(row.estimate, row.error)),
                *changes.get((row.parameter, row.condition), ["", ""]),
                row.unit,
            ]
            for row in self.table.itertuples()
        ]
        return ["", "condition", "cells", "mean", f"less {self.reference}", "p", "unit"], rows


def compare_conditions(
    table: pd.DataFrame,
    conditions: str | Sequence[Any] | Mapping[Any, Any] = "condition",
    names: str | Iterable[str] | None = None,
    *,
    reference: Any = None,
    level: float = 0.95,
    units: Mapping[str, str] | None = None,
) -> Conditions:
    """Each condition's estimates and their differences, with errors that count cells.

    For `n` cells with a standard deviation `s`, the error of their mean is ``s/√n``, and its
    interval is Student's. Differences are Welch's, so the conditions' spreads may differ.

    Parameters
    ----------
    table : A row for each cell, as `fit_files` returns or writes it. If it has a row for each
        ``track``, those of one ``file`` and ``region`` are averaged first.
    conditions : The name of a column, a label for each row, or a label for each ``file``.
    names : The columns to compare. By default each one that has its ``<name>_error`` beside it.
    reference : The condition with which the others are compared. By default the first.
    level : The intervals' confidence level.
    units : The unit of each name, where its column does not state it as in ``D [µm²/s]``.

    Returns
    -------
    The conditions' ``table``, and their ``differences``.

    Raises
    ------
    PhotonTrackError
        If a row has no condition, or a name is not a column of numbers.

    Examples
    --------
    >>> cells = pd.DataFrame({"D": [1.0, 1.2, 1.1, 0.5, 0.7, 0.6]})
    >>> result = compare_conditions(cells, ["control"] * 3 + ["drug"] * 3, "D")
    >>> result.differences[["difference", "error"]].round(3).values.tolist()
    [[-0.5, 0.082]]
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise PhotonTrackError("Give a table with a row for each cell, as fit_files returns.")
    if not 0 < level < 1:
        raise PhotonTrackError(f"level must lie between 0 and 1, not {level}.")
    stated = {c: m for c in table if (m := _WITH_UNIT.fullmatch(str(c)))}
    table = table.rename(columns={column: match[1] for column, match in stated.items()})
    known = {match[1]: match[2] for match in stated.values()} | dict(units or {})
    labels, chosen = _labels(table, conditions), _names(table, names)
    cells = _cells(table, labels, chosen)
    order = list(dict.fromkeys(labels))
    reference = order[0] if reference is None else str(reference)
    if reference not in order:
        raise PhotonTrackError(f"No condition is {reference!r}. Choose from {', '.join(order)}.")

    rows = [
        {"parameter": name, "condition": label}
        | _mean(cells.loc[cells["condition"] == label, name].dropna(), level)
        | {"unit": known.get(name, _usual_unit(name))}
        for name in chosen
        for label in order
    ]
    means = pd.DataFrame(rows)
    return Conditions(
        table=means,
        differences=_differences(means, reference, level),
        cells=cells,
        reference=reference,
        level=level,
        warnings=tuple(_warnings(table, cells[chosen], means)),
    )


def _labels(table: pd.DataFrame, conditions: Any) -> list[str]:
    if isinstance(conditions, str | Mapping):
        column = conditions if isinstance(conditions, str) else "file"
        if column not in table:
            raise PhotonTrackError(
                f"The table has no column {column!r}. Give a condition for each of its rows."
            )
        labels = list(table[column])
        if isinstance(conditions, Mapping):
            by_file = {str(file): label for file, label in conditions.items()}
            labels = [by_file.get(str(file)) for file in labels]
    elif len(labels := list(conditions)) != len(table):
        raise PhotonTrackError(
            f"There are {len(labels)} conditions for {len(table)} rows. Give one for each."
        )
    for row, label in enumerate(labels):
        if pd.isna(label) or label == "":
            what = table["file"].iloc[row] if "file" in table else f"Row {row} (counting from 0)"
            raise PhotonTrackError(f"{what} has no condition. Give it one, or remove it.")
    return list(map(str, labels))


def _names(table: pd.DataFrame, names: str | Iterable[str] | None) -> list[str]:
    numeric = [str(name) for name in table.select_dtypes("number")]
    if names is None:
        names = [name for name in numeric if f"{name}_error" in numeric]
    chosen = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    wrong = [name for name in chosen if name not in numeric]
    if wrong or not chosen:
        cause = f"{wrong[0]!r} is no column of numbers" if wrong else "No column has an error"
        remedy = f"Name some of {', '.join(numeric)}" if numeric else "Check that a file was fitted"
        raise PhotonTrackError(f"{cause}. {remedy}.")
    return list(dict.fromkeys(chosen))


def _cells(table: pd.DataFrame, labels: list[str], names: list[str]) -> pd.DataFrame:
    keys = [key for key in ("file", "region") if key in table]
    values = table[names].astype(float).replace([np.inf, -np.inf], np.nan)
    cells = table[keys].assign(condition=labels, **{name: values[name].array for name in names})
    if "track" not in table:
        return cells.reset_index(drop=True)
    if not keys:
        raise PhotonTrackError(
            "The table has a row for each track, and tracks are not independent. Add a column "
            "'file' or 'region' that names each one's cell."
        )
    return cells.groupby([*keys, "condition"], sort=False, dropna=False, as_index=False).mean()


def _usual_unit(name: str) -> str:
    """That of the default model's parameter, also for an entry such as ``D_1``."""
    parameters = Model().for_events(3).parameters
    parameter = parameters.get(name) or parameters.get(re.sub(r"_(\d+|mean)$", "", name))
    return parameter.unit if parameter else ""


def _mean(values: pd.Series, level: float) -> dict[str, float]:
    count, mean, spread = len(values), values.mean(), values.std()
    error = spread / np.sqrt(count) if count > 1 else np.inf
    reach = stdtrit(max(count - 1, 1), (1 + level) / 2) * error
    ends = {"low": mean - reach, "high": mean + reach}
    return {"cells": count, "estimate": mean, "error": error, **ends, "spread": spread}


def _differences(means: pd.DataFrame, reference: str, level: float) -> pd.DataFrame:
    first = means["condition"] == reference
    ours = means[~first].reset_index(drop=True)
    theirs = means[first].set_index("parameter").loc[ours["parameter"]].reset_index()
    difference = ours["estimate"] - theirs["estimate"]
    error = np.hypot(ours["error"], theirs["error"])
    parts = sum(side["error"] ** 4 / (side["cells"] - 1) for side in (ours, theirs))
    freedom = (error**4 / parts).fillna(1.0)
    reach = stdtrit(freedom, (1 + level) / 2) * error
    p = (2 * stdtr(freedom, -np.abs(difference / error))).where(np.isfinite(error))
    return ours[["parameter", "condition"]].assign(
        reference=reference,
        difference=difference,
        error=error,
        low=difference - reach,
        high=difference + reach,
        p=p,
        p_adjusted=p.groupby(ours["parameter"]).transform(_holm),
        unit=ours["unit"],
    )


def _holm(p: pd.Series) -> pd.Series:
    rising = p.dropna().sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1).reindex(p.index)


def _warnings(table: pd.DataFrame, values: pd.DataFrame, means: pd.DataFrame) -> Iterator[Caution]:
    counts = means.groupby("condition", sort=False)["cells"].min()
    if len(few := counts[counts < _FEWEST_CELLS]):
        listed = ", ".join(f"{label} has {count}" for label, count in few.items())
        effect = (
            "One cell says nothing of how cells vary, so its error is infinite"
            if few.min() < 2
            else "So few say little of how cells vary, so go by the intervals, not the errors"
        )
        yield Caution(
            "few-cells",
            f"Too few cells: {listed}. {effect}. Record at least {_FEWEST_CELLS} in each "
            "condition.",
        )
    if missing := int(values.isna().any(axis=1).sum()):
        yield Caution(
            "cells-left-out",
            f"{missing} of {len(values)} cells have no estimate, and were left out. If the fits "
            "fail more in one condition, the rest are not a fair sample: read their messages.",
        )
    if "track" not in table and (keys := [key for key in ("file", "region") if key in table]):
        if repeated := int(table.duplicated(keys).sum()):
            yield Caution(
                "repeated-cells",
                f"{repeated} row(s) repeat another's {' and '.join(keys)}, yet each counts as a "
                "cell of its own. Keep one row for each cell, or name them in a column 'region'.",
            )
        if "status" in table and (warned := int((table["status"] == "see warnings").sum())):
            yield Caution(
                "cells-warned",
                f"The fits of {warned} of {len(table)} cells carry warnings. A bias that the cells "
                "share is not in these errors: read their messages.",
            )
