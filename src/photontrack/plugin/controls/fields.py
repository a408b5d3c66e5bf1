"""The rows of a form: a label, an input and a unit, in columns of the same width everywhere."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, LineEdit, Slider
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter
from photontrack.workflow.choices import in_unit

_LABEL_WIDTH = 106
_UNIT_WIDTH = 68
_SLIDER_STEPS = 200


def stack(*parts: Any, across: bool = False, kind: type = QWidget) -> Any:
    """Widgets of Qt's or magicgui's, one under another or `across`."""
    box = kind()
    layout = QHBoxLayout(box) if across else QVBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4 if across else 2)
    for part in parts:
        layout.addWidget(getattr(part, "native", part))
    return box


class Fold:
    """Rows that are hidden until their title is clicked."""

    def __init__(self, *parts: Any, title: str = "More options") -> None:
        self._title = title
        self.toggle, self._content = QPushButton(), stack(*parts)
        self.toggle.setStyleSheet("background: transparent; text-align: left; padding: 2px")
        self.toggle.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.native = stack(self.toggle, self._content)
        self.toggle.clicked.connect(lambda: self.set_open(self._content.isHidden()))
        self.set_open(False)

    def set_open(self, is_open: bool) -> None:
        """Show or hide the rows."""
        self._content.setHidden(not is_open)
        self.refresh()

    def refresh(self) -> None:
        """Name the hidden rows that are not at their defaults: they still take effect."""
        if not self._content.isHidden():
            return self.toggle.setText(f"▾ {self._title}")
        rows = (line for line in self._content.findChildren(_Row) if not line.isHidden())
        altered = ", ".join(line.label for line in rows if line.label and line.is_altered())
        self.toggle.setText(f"▸ {self._title} ({altered})" if altered else f"▸ {self._title}")


class _Row(QWidget):
    label = default = ""

    def is_altered(self) -> bool:
        return (
            any(edit.text().strip() != self.default for edit in self.findChildren(QLineEdit))
            or any(box.currentIndex() > 0 for box in self.findChildren(QComboBox))
            or any(box.isChecked() for box in self.findChildren(QCheckBox))
        )


def row(label: Any, *parts: Any, unit: str | None = None, tip: str = "") -> Any:
    """One line of a form. The `label` is text, or a tick box."""
    head = QLabel(label) if isinstance(label, str) else label.native
    head.setFixedWidth(_LABEL_WIDTH)
    tail = [] if unit is None else [QLabel(unit)]
    for part in tail:
        part.setFixedWidth(_UNIT_WIDTH)
    line = stack(head, *parts, *tail, across=True, kind=_Row)
    line.label = head.text()
    line.setToolTip(tip)
    return line


def heading(text: str) -> QLabel:
    """The title of a group of rows."""
    label = QLabel(text)
    label.setStyleSheet("font-weight: bold; margin-top: 4px")
    return label


def choice(options: Mapping[Any, str]) -> ComboBox:
    """A list of values by their labels, which a long label does not widen."""
    box = ComboBox(choices=[(label, value) for value, label in options.items()])
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(4)
    box.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    _ignore_wheel(box.native)
    return box


def _ignore_wheel(widget: Any) -> None:
    """Scrolling past a list or a slider must not change it."""
    widget.wheelEvent = lambda event: event.ignore()


def offer(box: ComboBox, options: Mapping[Any, str], value: Any = None) -> None:
    """Change a list's entries without a signal. It keeps its value, unless given another."""
    with box.changed.blocked():
        box.choices = [(label, key) for key, label in options.items()]
        if value in options:
            box.value = value


class Message(QLabel):
    """Wrapped text that is never taken for HTML, and takes no room while it is empty."""

    def __init__(self, *, alarming: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(50)
        self._mark = "⚠ " if alarming else ""
        if alarming:
            self.setStyleSheet(
                "border-left: 3px solid #e3a117; background: rgba(227, 161, 23, 45); padding: 2px"
            )
        self.say()

    def say(self, *lines: str) -> None:
        """Show these lines in place of the last."""
        self.setText("\n".join(self._mark + line for line in lines if line))
        self.setHidden(not self.text())


class Number:
    """A typed number, or one for each axis, as a `Parameter` declares it.

    Parameters
    ----------
    default : None lets the field be left empty; it then shows `empty`.
    tick : Whether to offer a box that frees the parameter.
    slider : Whether the value can be dragged.
    """

    changed = Signal()

    def __init__(
        self,
        name: str,
        parameter: Parameter,
        default: Any,
        *,
        empty: str = "none",
        label: str = "",
        tick: bool = False,
        slider: bool = False,
    ) -> None:
        self.name, self.parameter, self.default = name, parameter, default
        self.edit = LineEdit(name=name)
        self.edit.native.setPlaceholderText(empty if default is None else "")
        self.edit.native.textEdited.connect(lambda _: setattr(self, "_typed", True))
        self.edit.native.editingFinished.connect(self._finish_typing)
        self.tick = CheckBox(text=label or name) if tick else None
        self.slider = Slider(max=_SLIDER_STEPS, readout=False) if slider else None
        self._typed, self._stops = False, _stops(parameter, default) if slider else np.zeros(0)
        tip = parameter.description
        tip += ". One value, or one for each axis: x, y, z" if parameter.axes else ""
        tip += ". Separate the rows by semicolons" if parameter.shape == "rates" else ""
        tip += ". Tick it to have it estimated" if tick else ""
        parts = [self.edit] if self.slider is None else [self.slider, self.edit]
        self.native = row(self.tick or label or name, *parts, unit=parameter.unit, tip=f"{tip}.")
        self.native.label = label or name
        self.native.default = format_numbers(default)
        if self.tick is not None:
            self.tick.changed.connect(lambda: self.changed.emit())
        if self.slider is not None:
            self.edit.native.setFixedWidth(62)
            _ignore_wheel(self.slider.native.findChild(QSlider))
            self.slider.changed.connect(self._follow_slider)
        self.value = default

    @property
    def ticked(self) -> bool:
        """Whether the parameter is free."""
        return self.tick is not None and bool(self.tick.value)

    @property
    def value(self) -> Any:
        """A float, a tuple of floats or None. Bad text raises an error that names the field."""
        numbers = parse_numbers(self.name, self.edit.value, self.parameter.unit)
        if not numbers and self.default is None:
            return None
        if not numbers:
            raise PhotonTrackError(f"{self.name} is empty. Give it a value.")
        if self.parameter.shape == "rates":
            rows = self.edit.value.split(";")
            return self.parameter.checked(
                self.name, [parse_numbers(self.name, row) for row in rows]
            )
        return self.parameter.checked(self.name, numbers if len(numbers) > 1 else numbers[0])

    @value.setter
    def value(self, value: Any) -> None:
        self.edit.value = format_numbers(value)
        self.edit.native.setCursorPosition(0)
        self._place_slider()
        self.changed.emit()

    def _finish_typing(self) -> None:
        if self._typed:
            self._typed = False
            self._place_slider()
            self.changed.emit()

    def _place_slider(self) -> None:
        if self.slider is not None and re.fullmatch(_NUMBER, self.edit.value):
            with self.slider.changed.blocked():
                self.slider.value = int(np.abs(self._stops - float(self.edit.value)).argmin())

    def _follow_slider(self, position: int) -> None:
        self.edit.value = f"{float(f'{self._stops[position]:.3g}'):g}"
        self.changed.emit()


_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def parse_numbers(name: str, text: str, unit: str = "") -> tuple[float, ...]:
    """The numbers in a field, in its `unit`. Each may be a fraction, or carry a unit of its own.

    ``0,5`` could be one number or two, so it is refused.
    """
    joined = re.sub(
        r"\s*/\s*", "/", re.sub(r"(?<=[\d.])\s+(?=[^\W\d])", "", text.replace("−", "-"))
    )
    suffix = r"[^\W\d_]*" if unit in ("µm", "s") else ""
    found = [
        re.fullmatch(rf"(?P<top>{_NUMBER})(/(?P<bottom>{_NUMBER}))?(?P<unit>{suffix})", word)
        for word in re.findall(r"[^\s,;()\[\]]+", joined)
    ]
    matches = [match for match in found if match and float(match["bottom"] or 1)]
    if re.search(r"\d,\d", text) or len(matches) < len(found):
        more = {"µm": ", 351nm", "s": ", 10ms"}.get(unit, "")
        raise PhotonTrackError(
            f"{name} cannot be {text!r}. Write a number as in 0.5{more} or 1e-3, and several as "
            "in 1, 2."
        )
    return tuple(
        in_unit(m["top"] + m["unit"], unit, name=name) / float(m["bottom"] or 1) for m in matches
    )


def format_numbers(value: Any, digits: int = 15) -> str:
    """A field's text for a number, several, a matrix or None."""
    rows = () if value is None else np.atleast_2d(value)
    return "; ".join(", ".join(f"{v:.{digits}g}" for v in row) for row in rows)


def _stops(parameter: Parameter, default: Any) -> Any:
    """A slider's values: four decades around a default above 0, or else evenly around 0."""
    if (default and parameter.lower >= 0) or parameter.positive:
        stops = (default or parameter.scale) * np.logspace(-2, 2, _SLIDER_STEPS + 1)
    else:
        reach = 5 * parameter.scale
        stops = np.linspace(max(parameter.lower, -reach), reach, _SLIDER_STEPS + 1)
    return np.clip(stops, parameter.lower, parameter.upper)


def whole(name: str, tip: str, default: int | None, *, least: int = 0, empty: str = "") -> Number:
    """A field for a count. Read it with `integer`."""
    return Number(name, Parameter("", tip, lower=least, fit=False), default, empty=empty)


def integer(field: Number) -> int | None:
    """The whole number in a field."""
    if (value := field.value) is not None and value % 1:
        raise PhotonTrackError(f"{field.name} must be a whole number, not {value:g}.")
    return None if value is None else int(value)
