"""The page of *Estimate* that compares conditions. Each file or region is one cell."""

import pathlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

import photontrack as pt
from photontrack import io
from photontrack._types import Progress
from photontrack._work import part
from photontrack.errors import PhotonTrackError
from photontrack.plugin.controls import panel
from photontrack.plugin.controls.canvas import Plot
from photontrack.plugin.controls.fields import Message, choice, offer, stack
from photontrack.plugin.controls.tables import Table
from photontrack.plugin.layers.records import Recording
from photontrack.workflow.recipe import Outline, Recipe

#: Runs work in a job, on the form's recording and recipe, and passes on what it yields.
Runner = Callable[[Callable[..., Iterator[Any]], Callable[[Any], None]], None]


class Cell(NamedTuple):
    """A file, or one outline of a recording."""

    name: str
    source: Any
    region: tuple[Outline, ...] = ()


class ConditionsPage:
    """Fits each cell with the form's recipe, and compares the groups that the user names."""

    def __init__(self, owner: panel.Panel, with_form: Runner) -> None:
        self.owner, self.with_form = owner, with_form
        self.cells: list[Cell] = []
        self.result: Any = None
        self.list = QTableWidget(0, 2)
        self.list.setHorizontalHeaderLabels(["cell", "condition (type to change)"])
        self.list.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.list.verticalHeader().hide()
        self.list.verticalHeader().setDefaultSectionSize(20)
        self.list.setFixedHeight(130)
        self.files_button = owner.button("Add files…", "Each is a cell", self._add_files)
        tip = "Each shape of the layer under Region is a cell"
        regions = partial(with_form, _regions, self._add)
        self.regions_button = owner.button("Add regions", tip, regions)
        remove = owner.button("Remove", "The chosen rows", self._remove)
        tip = "Fit each cell as set up, and compare the conditions"
        self.run_button = owner.button("Compare", tip, self._run)
        self.save_button = owner.button("Save table…", "A row for each cell", self._save)
        self.warnings, self.table, self.differences = Message(alarming=True), Table(6), Table(6)
        self.parameter, self.plot = choice({}), Plot(owner, 150)
        self.parameter.changed.connect(self._show_parameter)
        buttons = stack(
            self.files_button, self.regions_button, remove, self.run_button, across=True
        )
        choosing = stack(self.parameter, self.save_button, across=True)
        self._shown = stack(self.warnings, choosing, self.plot, self.table, self.differences)
        self._shown.hide()
        self.native = stack(self.list, buttons, self._shown)
        owner.disable_while_busy(buttons)

    def _add_files(self) -> None:
        files = map(pathlib.Path, panel.ask_files(self.native, "Files of one condition"))
        self._add([(Cell(file.name, file), file.parent.name) for file in files])

    def _add(self, cells: list[tuple[Cell, str]]) -> None:
        for cell, condition in cells:
            self.list.insertRow(row := len(self.cells))
            self.cells.append(cell)
            name = QTableWidgetItem(cell.name)
            name.setFlags(name.flags() & ~Qt.ItemFlag.ItemIsEditable)
            self.list.setItem(row, 0, name)
            self.list.setItem(row, 1, QTableWidgetItem(condition))

    def _remove(self) -> None:
        for row in sorted({index.row() for index in self.list.selectedIndexes()}, reverse=True):
            self.list.removeRow(row)
            del self.cells[row]

    def _run(self) -> None:
        if not self.cells:
            raise PhotonTrackError("Add the files or regions of each condition first.")
        labels = [self.list.item(row, 1).text().strip() for row in range(len(self.cells))]
        self.with_form(partial(_compared, list(self.cells), labels), self._show)

    def _show(self, result: Any) -> None:
        self.result = result
        self.warnings.say(*result.warnings)
        offer(self.parameter, {name: name for name in result.table["parameter"]})
        self._shown.show()
        self._show_parameter()

    def _show_parameter(self) -> None:
        from photontrack.plots.conditions import plot_conditions

        name, result = self.parameter.value, self.result
        for view, table in ((self.table, result.table), (self.differences, result.differences)):
            rows = table[table["parameter"] == name].drop(columns="parameter")
            view.fill({column: rows[column].to_numpy() for column in rows if len(rows)})
        self.plot.present(lambda axes: plot_conditions(axes[0], result, name))

    def _save(self) -> None:
        if path := panel.ask_path(self.native, "Save the table", "cells", "csv"):
            io.write_table(path, self.result.cells)


def _regions(recording: Recording, recipe: Recipe, progress: Progress) -> Iterator[Any]:
    if not recipe.region:
        raise PhotonTrackError("Draw a shape around each cell, and choose that layer as Region.")
    yield [
        (Cell(f"{recording.name}, shape {number}", recording.source, (outline,)), recording.name)
        for number, outline in enumerate(recipe.region, start=1)
    ]


def _compared(
    cells: list[Cell], labels: list[str], recording: Recording, recipe: Recipe, progress: Progress
) -> Iterator[Any]:
    import pandas as pd

    from photontrack.workflow.batch import rows_of, units_of

    if recipe.find:
        raise PhotonTrackError(
            "Conditions are compared by one fit of each cell. Set Fit to another."
        )
    rows = []
    for number, cell in enumerate(cells):
        step = part(progress, number / len(cells), (number + 1) / len(cells))
        step(0.0, f"Fitting {cell.name}")
        own = recipe.replace(region=cell.region, per_track=False, time_scales=False)
        rows.append({"file": cell.name, **rows_of(own, cell.source, step)[0]})
    yield pt.compare_conditions(pd.DataFrame(rows), labels, units=units_of(recipe))
