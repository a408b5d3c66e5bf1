"""The menus of *Estimate*: saving results, and taking a recipe elsewhere."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QApplication, QMenu, QPushButton

from photontrack._types import Progress
from photontrack.errors import PhotonTrackError
from photontrack.plugin.controls import panel
from photontrack.plugin.layers import saving, scene
from photontrack.plugin.layers.records import Recording
from photontrack.workflow import scripts
from photontrack.workflow.recipe import Recipe

if TYPE_CHECKING:
    from photontrack.plugin.widgets.estimate.widget import EstimateWidget


def save_button(widget: "EstimateWidget") -> QPushButton:
    """Writes the results in view."""
    actions = {title: partial(_export, widget, title) for title in saving.EXPORTS}
    return _button(widget, "Save", actions | {"The plot in view": widget.results.save_plot})


def recipe_button(widget: "EstimateWidget") -> QPushButton:
    """Saves, loads and copies the form."""
    actions = {
        "Save recipe…": partial(_save_recipe, widget),
        "Load recipe…": partial(_load_recipe, widget),
        "Copy as Python": partial(_copy, widget, scripts.as_python),
        "Copy as command": partial(_copy, widget, scripts.as_command),
    }
    return _button(widget, "Recipe", actions)


def _button(widget: panel.Panel, text: str, actions: dict[str, Any]) -> QPushButton:
    button = QPushButton(text)
    menu = QMenu(button)
    for title, action in actions.items():
        menu.addAction(title, partial(widget.attempt, action))
    button.setMenu(menu)
    return button


def _export(widget: "EstimateWidget", title: str) -> None:
    outcome, (suffix, ending, write) = widget.results.outcome, saving.EXPORTS[title]
    if outcome is None:
        raise PhotonTrackError("There is nothing to save yet. Press Estimate first.")
    if path := panel.ask_path(widget.native, title, outcome.recording.name + ending, suffix):

        def work(progress: Progress) -> Iterator[Any]:
            progress(0.0, "Saving")
            yield write(path, outcome, progress) or ()

        widget.jobs.start(work, lambda notes: scene.inform(f"Saved {path}.", *notes))


def _save_recipe(widget: "EstimateWidget") -> None:
    def work(recording: Recording, recipe: Recipe, progress: Progress) -> Iterator[str]:
        recipe.save(path)
        yield f"Saved {path}. Run it on a folder with: photontrack fit FOLDER --recipe {path}"

    if path := panel.ask_path(widget.native, "Save recipe", "recipe", "toml"):
        widget.with_form(work, scene.inform)


def _load_recipe(widget: "EstimateWidget") -> None:
    for path in panel.ask_files(widget.native, "Load recipe", "*.toml *.ptrk")[:1]:
        widget.adopt(Recipe.load(path))


def _copy(widget: "EstimateWidget", written: Callable[[Recipe, str], str]) -> None:
    def work(recording: Recording, recipe: Recipe, progress: Progress) -> Iterator[str]:
        yield written(recipe, recording.file or "FILE")

    def receive(text: str) -> None:
        QApplication.clipboard().setText(text)
        scene.inform("Copied.")

    widget.with_form(work, receive)
