"""What the widgets share: a scrolling body, a job bar, and the handling of errors."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, PushButton
from napari.utils.notifications import ErrorNotification, notification_manager
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import QFileDialog, QFrame, QMainWindow, QScrollArea, QSizePolicy, QWidget

from photontrack.errors import PhotonTrackError
from photontrack.plugin.controls.fields import Message, stack
from photontrack.plugin.controls.jobs import JobBar
from photontrack.plugin.layers import scene

_WIDTH = 400


class _Body(QScrollArea):
    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 600)


class _DockWatcher(QObject):
    """napari docks and closes a widget by changing its parent, which emits no signal."""

    def __init__(self, widget: QWidget, closed: Callable[[], None]) -> None:
        super().__init__(widget)
        self.closed = closed
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._join_others)
        widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            if widget.parent() is None:
                self.closed()
            else:
                self._soon.start(0)
        return False

    def _join_others(self) -> None:
        """Share one place with our other widgets: stacked, none would fit a small screen."""
        dock = self.parent().parent()
        window = dock and dock.parent()
        if not isinstance(window, QMainWindow) or window.tabifiedDockWidgets(dock):
            return
        for watcher in window.findChildren(_DockWatcher):
            other = watcher.parent().parent()
            beside = other is not dock and other.isVisible() and not other.isFloating()
            if beside and window.dockWidgetArea(other) == window.dockWidgetArea(dock):
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                return


class Panel(Container):
    """A docked widget. Subclasses call `lay_out` with their parts."""

    closed = Signal()

    def __init__(self, viewer: Any) -> None:
        self.jobs = JobBar()
        super().__init__(widgets=[self.jobs], labels=False)
        # napari may pass a proxy, whose layers are not identical to the viewer's own.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self.problem = Message(alarming=True)
        self.margins = (4, 2, 4, 2)
        self.body = _Body()
        self.body.setWidgetResizable(True)
        self.body.setFrameShape(QFrame.Shape.NoFrame)
        self.body.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.body.setMinimumWidth(_WIDTH - 40)
        self.native.layout().insertWidget(0, self.body, stretch=1)
        self.native.layout().insertWidget(1, self.problem)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.jobs.failed.connect(self.report)
        self._watcher = _DockWatcher(self.native, lambda: self.closed.emit())
        self.closed.connect(self.jobs.cancel)
        scene.guard_removals(self.viewer)

    def hidden_jobs(self) -> JobBar:
        """For jobs that show no progress. They report to this widget only while it lives."""
        jobs = JobBar()
        jobs.native.setParent(self.native)
        jobs.native.hide()
        self.closed.connect(jobs.cancel)
        return jobs

    def lay_out(self, *parts: Any, grows: QWidget | None = None) -> None:
        """Stack the parts. Spare room goes to the one that `grows`, or else to the bottom."""
        box = stack(*parts)
        box.layout().addStretch(0 if grows else 1)
        if grows is not None:
            box.layout().setStretchFactor(grows, 1)
        self.body.setWidget(box)

    def pin(self, *, above: Any, below: Any) -> None:
        """Parts that stay in view, however the body is scrolled."""
        layout = self.native.layout()
        layout.insertWidget(0, above)
        layout.insertWidget(layout.indexOf(self.problem) + 1, below)

    def follow_layers(self) -> None:
        """Call `reset_choices` now, and whenever the viewer's layers change."""
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self.reset_choices)
        self.reset_choices()

    def button(self, text: str, tip: str, action: Callable[[], None]) -> PushButton:
        """A button whose errors are reported."""
        button = PushButton(text=text, tooltip=tip)
        button.clicked.connect(lambda: self.attempt(action))
        return button

    def main_button(self, text: str, tip: str, action: Callable[[], None]) -> PushButton:
        """The one button that a first-time user needs."""
        button = self.button(text, tip, action)
        button.native.setStyleSheet("QPushButton { font-weight: bold; padding: 5px }")
        return button

    def disable_while_busy(self, *widgets: QWidget) -> None:
        """For buttons that would cancel the job that is running."""
        for widget in widgets:
            self.jobs.busy_changed.connect(lambda busy, widget=widget: widget.setDisabled(busy))

    def reveal(self, widget: QWidget) -> None:
        """Scroll to a widget, once the layout has made room for it."""
        timer = QTimer(widget)
        timer.timeout.connect(lambda: self.body.ensureWidgetVisible(widget, 0, 0))
        timer.timeout.connect(timer.deleteLater)
        timer.start(30)

    def attempt(self, action: Callable[[], None]) -> None:
        """Do what the user asked, and report what goes wrong."""
        self.problem.say()
        try:
            action()
        except Exception as error:
            self.report(error)

    def report(self, error: Exception) -> None:
        """Notify, and keep the message in the widget until the next attempt."""
        if isinstance(error, PhotonTrackError):
            self.problem.say(str(error))
            scene.notify(str(error))
        else:
            self.problem.say(f"Unexpected {type(error).__name__}: {error}")
            notification_manager.dispatch(ErrorNotification(error))

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when the layers change. The lists of a form stay as they are."""


def ask_path(parent: QWidget, title: str, name: str, suffixes: str) -> str:
    """The file that the user chooses to write, or "". `suffixes` is as in ``"png svg"``."""
    kinds = suffixes.split()
    dialog = QFileDialog(parent, title, "", " ".join(f"*.{kind}" for kind in kinds))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(kinds[0])
    dialog.selectFile(f"{name}.{kinds[0]}")
    return dialog.selectedFiles()[0] if dialog.exec() else ""


def ask_files(parent: QWidget, title: str, patterns: str = "*") -> list[str]:
    """The files that the user chooses to read."""
    return QFileDialog.getOpenFileNames(parent, title, "", patterns)[0]
