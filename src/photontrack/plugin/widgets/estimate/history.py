"""The fits that *Estimate* has made, to compare and to return to."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget

from photontrack.plugin.controls.fields import Message, stack
from photontrack.plugin.layers.records import Outcome
from photontrack.workflow.scripts import in_brief

# Each holds its events and paths.
_MOST = 30


class History:
    """A list of outcomes, the latest first. A click passes one to `recall`."""

    def __init__(self, recall: Callable[[Outcome], None]) -> None:
        self.entries: list[tuple[int, Outcome]] = []
        self.list = QListWidget()
        self.list.setWordWrap(True)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setSpacing(4)
        self.list.itemClicked.connect(lambda item: recall(self.entries[self.list.row(item)][1]))
        hint = Message()
        hint.say("Click a fit to bring back its settings, results and layers.")
        self.native = stack(hint, self.list)
        self._count = 0

    def add(self, outcome: Outcome, *, replacing: Outcome | None = None) -> None:
        """List an outcome. The same run again, as with its bound, takes its own place."""
        old = {each.finished for each in (outcome, replacing) if each is not None}
        place = next((i for i, (_, each) in enumerate(self.entries) if each.finished in old), None)
        if place is None:
            self._count += 1
            self.entries = [(self._count, outcome), *self.entries[: _MOST - 1]]
        else:
            self.entries[place] = self.entries[place][0], outcome
        self.list.clear()
        for number, each in self.entries:
            settings = in_brief(each.answer.recipe)
            self.list.addItem(f"{number}. {each.answer.title}\n{each.recording.name}: {settings}")

    def number(self, outcome: Outcome) -> int:
        """An outcome's number in the list, or 0."""
        return next((n for n, each in self.entries if each.finished == outcome.finished), 0)
