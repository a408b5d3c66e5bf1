"""A real viewer, and a user who presses its buttons."""

import pytest
from napari.utils.notifications import notification_manager

from photontrack.plugin.controls import jobs, panel
from photontrack.plugin.layers import scene


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self.monkeypatch = viewer, qtbot, monkeypatch
        self.notifications = []

    def widget(self, name, *, live=False):
        widget = scene.dock(self.viewer, name)
        if name == "Estimate":
            widget.live.value = live
        self.wait(widget)
        return widget

    def wait(self, widget):
        self.qtbot.waitUntil(lambda: not widget.jobs.busy, timeout=300_000)

    def press(self, widget, button, *, fails=False):
        assert button.native.isEnabled()
        button.native.click()
        self.wait(widget)
        assert bool(widget.problem.text()) == fails, widget.problem.text()

    def open(self, path):
        added = self.viewer.open(str(path), plugin=scene.PLUGIN)
        self.qtbot.wait(1)
        return added

    def sample(self, key):
        added = self.viewer.open_sample(scene.PLUGIN, key)
        self.qtbot.wait(1)
        return added

    def estimate(self):
        widget = self.widget("Estimate")
        self.press(widget, widget.run_button)
        return widget.results.outcome

    def will_save_as(self, path):
        self.monkeypatch.setattr(panel, "ask_path", lambda *_: str(path))

    def will_open(self, *paths):
        self.monkeypatch.setattr(panel, "ask_files", lambda *_: list(map(str, paths)))

    def choose(self, widget, button, title):
        """An entry of a button's menu."""
        next(action for action in button.menu().actions() if action.text() == title).trigger()
        self.wait(widget)
        assert not widget.problem.text(), widget.problem.text()

    def errors(self):
        return [note.message for note in self.notifications if note.severity == "error"]


@pytest.fixture
def user(make_napari_viewer, qtbot, monkeypatch, npe2pm):
    for plugin in (scene.PLUGIN, "napari"):
        npe2pm.register(plugin)
    user = User(make_napari_viewer(show=True), qtbot, monkeypatch)
    user.viewer.window.resize(1366, 768)
    monkeypatch.setattr(type(notification_manager), "dispatch", user.notifications.append)
    yield user
    jobs.cancel_all()
    qtbot.waitUntil(lambda: not jobs._running, timeout=300_000)
