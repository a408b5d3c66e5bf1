"""The *Import* widget, for files that leave their columns or units open."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FileEdit, LineEdit

from photontrack import io
from photontrack._types import Progress
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter
from photontrack.plugin.controls import fields
from photontrack.plugin.controls.fields import Message, Number, choice, heading, offer, row, stack
from photontrack.plugin.controls.forms import UnitsForm
from photontrack.plugin.controls.panel import Panel
from photontrack.plugin.controls.tables import Table
from photontrack.plugin.layers import scene
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.opening import open_file

_USUAL_ROLES = {"t": "time", "frame": "or frame", "x": "x", "y": "y", "track": "track"}
_Z_STEP = Parameter("µm", "Spacing of slices, if z counts them", positive=True, fit=False)
_EXPOSURE = Parameter(
    "s", "Time for which the camera collects light in a frame", lower=0.0, fit=False
)
_Z_SCALE = Parameter("", "Multiplies z", positive=True, fit=False)
_ALTERNATIVES = (
    ("columns",),
    ("length_unit", "pixel_size"),
    ("time_unit", "frame_time"),
    ("z_step",),
)


class ImportWidget(Panel):
    """Shows a file's first rows, and asks for what it does not state."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.file, self.units = FileEdit(), UnitsForm()
        self.file.choose_btn.text = "Choose…"
        self.stated, self.question, self.table = Message(), Message(alarming=True), Table(5)
        self.roles = {role: choice({"": "none"}) for role in io.ROLES}
        self.z_step = Number("z step", _Z_STEP, None)
        self.z_scale = Number("z scale", _Z_SCALE, None, empty="as the format has it")
        self.exposure = Number("Exposure", _EXPOSURE, None, empty="if a camera took it")
        self.where, self.group_by = LineEdit(), LineEdit()
        self.where.native.setPlaceholderText("such as channel=1")
        self.group_by.native.setPlaceholderText("a column")
        self._several = stack(
            row("Where", self.where, unit="", tip="Keep the rows with these values."),
            row("Group by", self.group_by, unit="", tip="Keep tracks apart by these columns."),
        )
        self.magnification, self.tick = LineEdit(), LineEdit()
        self.tick.native.setPlaceholderText("such as 1.5625ns")
        self.import_button = self.main_button("Import", "Read the file into layers", self._import)
        self._path, self._chosen = "", dict[str, str | None]()
        self._keys: dict[str, str] = {}
        rows = {role: row(_USUAL_ROLES.get(role, role), box) for role, box in self.roles.items()}
        self._columns = stack(heading("Columns"), *(rows.pop(role) for role in _USUAL_ROLES))
        tip = "If positions are on the detector: a number, or a 2×2 matrix as four numbers."
        self.more = fields.Fold(
            *rows.values(),
            self.z_step,
            self.z_scale,
            row("Clock tick", self.tick, unit="", tip="The time unit, if times count ticks."),
            row("Magnification", self.magnification, unit="", tip=tip),
        )
        self.lay_out(
            self.file,
            self.stated,
            self.table,
            self._columns,
            heading("Units"),
            self.units,
            self.exposure,
            self._several,
            self.more,
            self.question,
            self.import_button,
        )
        look = partial(self.attempt, self._look)
        self.file.choose_btn.clicked.connect(lambda: look(), priority=-1)
        for edit in (self.file.line_edit, self.tick, self.where, self.group_by):
            edit.native.editingFinished.connect(look)
        for form in (self.units, self.z_step):
            form.changed.connect(lambda: look())
        for role, box in self.roles.items():
            box.changed.connect(partial(self._choose, role))

    def propose(self, path: Any) -> None:
        """Show a file."""
        self.file.value = path
        self.attempt(self._look)

    def _choose(self, role: str, name: str) -> None:
        self._chosen[role] = name or None
        self.attempt(self._look)

    def _options(self) -> dict[str, Any]:
        options = dataclasses.asdict(self.units.value)
        options["time_unit"] = self.tick.value.strip() or options["time_unit"]
        numbers = fields.parse_numbers("Magnification", self.magnification.value)
        return options | {
            "columns": dict(self._chosen) or None,
            "where": self.where.value.strip() or None,
            "group_by": self.group_by.value.strip() or None,
            "z_scale": self.z_scale.value,
            "z_step": self.z_step.value,
            "magnification": np.reshape(numbers, (2, 2)) if len(numbers) == 4 else numbers or None,
        }

    def _look(self) -> None:
        path = self.file.line_edit.value.strip()
        if path != self._path:
            # The last file's columns and units say nothing about this one's.
            self._path, self._chosen = path, {}
            self.units.clear()
            self.tick.value = self.magnification.value = self.z_step.edit.value = ""
            self.where.value = self.group_by.value = ""
            self.z_scale.value = self.exposure.value = None
            self.table.fill({})
            self.stated.say()
            self.question.say()
            self.more.refresh()
        if path:
            self.jobs.start(partial(_previewed, path, self._options()), self._show)

    def _show(self, preview: Any) -> None:
        cells = [[*line, *[""] * len(preview.names)] for line in preview.rows]
        self.table.fill({name: [c[i] for c in cells] for i, name in enumerate(preview.names)})
        self._columns.setHidden(not preview.names)
        for role, box in self.roles.items():
            name = self._chosen.get(role, preview.columns.get(role)) or ""
            offer(box, {"": "none", **{name: name for name in preview.names}}, name)
        facts = {
            "lengths in {}": preview.length_unit,
            "times in {}": preview.time_unit,
            "pixels of {:g} µm": preview.pixel_size,
            "frames of {:g} s": preview.frame_time,
        }
        stated = ", ".join(text.format(value) for text, value in facts.items() if value)
        stated = stated.replace("in frame", "in frames")
        several = [f"It has {name} {', '.join(v[:8])}." for name, v in preview.choices.items()]
        self.stated.say(f"Format: {preview.format}. It states {stated or 'no unit'}.", *several[:3])
        # A unit that the file states is not the user's to choose.
        known = {"length": preview.length_unit, "time": preview.time_unit}
        self.units.ask([kind for kind, unit in known.items() if not unit], known)
        wanted = ", and ".join(_wanted(preview.missing))
        self.question.say(f"Check or give {wanted}." if wanted else preview.message)
        self.more.refresh()
        self.question.setToolTip(scene.plain(preview.message))

    def _import(self) -> None:
        self._look()
        if not self._path:
            raise PhotonTrackError("Choose a file first.")
        options = self._options() | {"exposure": self.exposure.value}
        self.jobs.start(partial(_opened, self._path, options), self._add)

    def _add(self, new: list[LayerData]) -> None:
        # A second try at the same file, with other units, takes the place of the first.
        scene.remove(self.viewer, self._keys.get(self._path, ""))
        new = scene.over_backdrop(self.viewer, new)
        for layer in new:
            scene.show(self.viewer, layer)
        recording = new[0].tag.recording
        self._keys[self._path] = recording.key
        scene.welcome(self.viewer, recording)
        self.stated.say(f"Imported {len(recording.events):,} events.", *recording.events.notes)
        scene.dock(self.viewer, "Estimate")


def _wanted(missing: tuple[str, ...]) -> Iterator[str]:
    """What is open, in the words of this form and not in those of `read`."""
    for names in _ALTERNATIVES:
        if words := [f"the {name.replace('_', ' ')}" for name in names if name in missing]:
            yield " or ".join(words)


def _previewed(path: str, options: dict[str, Any], progress: Progress) -> Iterator[Any]:
    progress(0.0, "Looking at the file")
    yield io.preview(path, **options)


def _opened(path: str, options: dict[str, Any], progress: Progress) -> Iterator[list[LayerData]]:
    yield open_file(path, progress=progress, **options)
