"""The face that all results share: a table, warnings, JSON, a plot, and a view for notebooks."""

import html
import json
import math
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from photontrack._text import table as text_table
from photontrack.errors import Caution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ROWS_SHOWN = 40


class Result:
    """A result. A subclass has a `title`, `warnings` and a `table` that states its units."""

    #: "module:function" in `photontrack.plots`, called as ``function(figure, result)``.
    _drawn_by: ClassVar[str]

    if TYPE_CHECKING:  # at run time these would stand in the way of a subclass's fields

        @property
        def title(self) -> str: ...
        @property
        def table(self) -> pd.DataFrame: ...
        @property
        def warnings(self) -> tuple[Caution, ...]: ...

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns
        -------
        Its figures by name, its ``warnings`` and their ``warning_codes``. A number that is
        not finite is None.
        """
        codes = [warning.code for warning in self.warnings]
        return plain({**self._figures(), "warnings": self.warnings, "warning_codes": codes})

    def to_json(self) -> str:
        """The result as JSON.

        Returns
        -------
        The text of `to_dict`.
        """
        return json.dumps(self.to_dict(), ensure_ascii=False)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        figure : A matplotlib figure to draw on. By default pyplot makes one.

        Returns
        -------
        The figure.
        """
        module, function = self._drawn_by.split(":")
        if figure is None:
            figure = import_module("matplotlib.pyplot").figure(layout="constrained")
        getattr(import_module(f"photontrack.plots.{module}"), function)(figure, self)
        return figure

    def _figures(self) -> dict[str, Any]:
        """What `to_dict` holds besides the warnings."""
        return {str(name): column.to_numpy() for name, column in self.table.items()}

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        """The header and the cells, as they are shown."""
        frame = self.table
        rows = [
            [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row]
            for row in frame.head(_ROWS_SHOWN).itertuples(index=False)
        ]
        more = [["…"] * frame.shape[1]] if len(frame) > _ROWS_SHOWN else []
        return list(map(str, frame.columns)), rows + more

    def __repr__(self) -> str:
        return text_table(self.title, *self._rows(), self.warnings)

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        header, rows = self._rows()
        body = row("th", header) + "".join(row("td", cells) for cells in rows)
        notes = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        return f"<p><b>{html.escape(self.title)}</b></p><table>{body}</table>{notes}"


def plain(value: Any) -> Any:
    """`value` in the types of JSON."""
    if hasattr(value, "iloc"):
        value = (value.reset_index() if value.index.name else value).to_dict("records")
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, str) else value
