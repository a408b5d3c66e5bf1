"""A table of text or numbers that stays quick with 100,000 rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QAbstractItemView, QApplication, QHeaderView, QTableView

_ROW_HEIGHT = 19


class _Columns(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self.columns: list[Any] = []
        self.order = np.arange(0)

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.names)

    def cell(self, row: int, column: int) -> str:
        value = self.columns[column][self.order[row]]
        if not isinstance(value, float):
            return str(value)
        return f"{value:.1f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        shown = role == Qt.ItemDataRole.DisplayRole
        return self.cell(index.row(), index.column()) if shown else None

    def headerData(self, section: int, orientation: Any, role: int = 0) -> str | None:
        shown = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.names[section] if shown and section < len(self.names) else None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.columns):
            self.beginResetModel()
            ranks = np.argsort(self.columns[column], kind="stable")
            self.order = ranks if order == Qt.SortOrder.AscendingOrder else ranks[::-1]
            self.endResetModel()


class Table(QTableView):
    """Read-only cells, of which up to `rows` rows show at once. Ctrl+C copies the chosen rows."""

    def __init__(self, rows: int = 12, *, sortable: bool = False) -> None:
        super().__init__()
        self._rows, self._columns = rows, _Columns()
        self.setModel(self._columns)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        self.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setResizeContentsPrecision(20)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.horizontalHeader().setFixedHeight(_ROW_HEIGHT + 3)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSortingEnabled(sortable)
        self.setWordWrap(False)
        self.hide()

    def fill(self, columns: Mapping[str, Sequence[Any]]) -> None:
        """Show these columns, or hide the table if there are none."""
        model = self._columns
        model.beginResetModel()
        model.names, model.columns = list(columns), [np.asarray(c) for c in columns.values()]
        model.order = np.arange(len(model.columns[0]) if columns else 0)
        model.endResetModel()
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setHidden(not columns)
        self._fit_height()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_height()

    def _fit_height(self) -> None:
        wide = sum(map(self.sizeHintForColumn, range(len(self._columns.names)))) > self.width()
        wide = wide or self.horizontalHeader().length() > self.width()
        bar = self.horizontalScrollBar().sizeHint().height() if wide else 0
        self.setFixedHeight(_ROW_HEIGHT * (min(self._columns.rowCount(), self._rows) + 1) + 6 + bar)

    def column(self, name: str) -> list[Any]:
        """The values under a heading, in the order shown."""
        model = self._columns
        return model.columns[model.names.index(name)][model.order].tolist()

    def keyPressEvent(self, event: Any) -> None:
        if not event.matches(QKeySequence.StandardKey.Copy):
            return super().keyPressEvent(event)
        model, chosen = self._columns, self.selectionModel().selectedRows()
        lines = [[model.cell(i.row(), c) for c in range(len(model.names))] for i in chosen]
        QApplication.clipboard().setText("\n".join(map("\t".join, [model.names, *lines])))
