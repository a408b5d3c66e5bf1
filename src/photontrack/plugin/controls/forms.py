"""Forms that are generated from the declarations of a model's parts.

A newly registered motion, image function or rate appears here by itself.
"""

from collections.abc import Mapping
from typing import Any

from magicgui.widgets import LineEdit
from psygnal import Signal
from qtpy.QtWidgets import QLabel, QSizePolicy

from photontrack.io.units import LENGTH_UNITS, TIME_UNITS
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.model.motions import MOTIONS
from photontrack.model.parameters import Parameter, declared
from photontrack.model.psfs import PSFS
from photontrack.model.rates import RATES
from photontrack.model.simulation import COUNT, DURATION
from photontrack.plugin.controls import fields
from photontrack.plugin.controls.choices import ENDINGS, Ending, Ticks
from photontrack.plugin.controls.fields import Number, choice, row, stack
from photontrack.plugin.layers.sources import Calibration

_AS_RECORDED = "times as recorded"


class PartForm:
    """One part of a model: a list of its kinds, and the fields of the one that is chosen.

    Parameters
    ----------
    purpose : "simulate" (values), "estimate" (a value or a tick) or "bound" (both, and sliders).
    folds : Whether the start and the settings go to `more`, and not to `main`.
    """

    changed = Signal()

    def __init__(
        self, label: str, kinds: Mapping[str, Any], purpose: str, *, folds: bool = False
    ) -> None:
        self.kinds, self.purpose, self.folds = kinds, purpose, folds
        self.kind = choice({name: name.replace("_", " ") for name in kinds})
        self.fields: dict[str, Number] = {}
        self.head = row(label, self.kind)
        self.main, self.more = stack(self.head), stack()
        self.head.setHidden(len(kinds) == 1)
        self.kind.changed.connect(self._rebuild)
        self._rebuild()

    def _rebuild(self) -> None:
        kind, old = self.kinds[self.kind.value], self.fields
        self.head.setToolTip((kind.__doc__ or "").splitlines()[0].replace("`", "") if kind else "")
        self.fields = {}
        for name, (parameter, default) in (declared(kind) if kind else {}).items():
            folded = self.folds and (default is None or not parameter.fit)
            field = self.fields[name] = self._field(name, parameter, default, folded)
            (self.more if folded else self.main).layout().addWidget(field.native)
            if name in old and old[name].edit.value != fields.format_numbers(old[name].default):
                field.edit.value = old[name].edit.value
            if name in old and field.tick is not None:
                field.tick.value = old[name].ticked
            field.changed.connect(lambda: self.changed.emit())
        for field in old.values():
            field.native.hide()
            field.native.deleteLater()
        self.changed.emit()

    def _field(self, name: str, parameter: Parameter, default: Any, folded: bool) -> Number:
        field = Number(
            name,
            parameter,
            default,
            empty="unknown" if parameter.fit else "none",
            tick=parameter.fit and self.purpose != "simulate",
            slider=self.purpose == "bound" and default is not None and not folded,
        )
        if self.purpose == "estimate" and field.tick is not None:
            # A free parameter's value is not used, so it is not shown.
            estimated = QLabel("estimated")
            estimated.setSizePolicy(field.edit.native.sizePolicy().horizontalPolicy(), _FIXED)
            estimated.setFixedHeight(field.edit.native.sizeHint().height())
            estimated.hide()
            field.native.layout().insertWidget(1, estimated)
            field.tick.native.toggled.connect(estimated.setVisible)
            field.tick.native.toggled.connect(field.edit.native.setHidden)
        return field

    def values(self) -> dict[str, Any]:
        """The keywords of the chosen kind."""
        unused = self.purpose == "estimate"
        return {n: f.default if unused and f.ticked else f.value for n, f in self.fields.items()}

    def component(self) -> Any:
        """The part as it stands."""
        kind = self.kinds[self.kind.value]
        return kind(**self.values()) if kind else None

    def adopt(self, component: Any) -> None:
        """Show a part. One that is not on the list, such as a user's own, leaves the defaults."""
        names = [name for name, kind in self.kinds.items() if kind is type(component)]
        self.kind.value = names[0] if names else next(iter(self.kinds))
        for name, field in self.fields.items():
            field.value = getattr(component, name) if names else field.default


_FIXED = QSizePolicy.Policy.Fixed


class ModelForm:
    """A whole model. `main` holds what everyone needs, and `more` the rest."""

    changed = Signal()

    def __init__(self, purpose: str) -> None:
        estimating = purpose == "estimate"
        self.motion = PartForm("Motion", MOTIONS, purpose, folds=True)
        self.psf = PartForm("Image", PSFS, purpose)
        rates = {_AS_RECORDED: None, **RATES} if estimating else RATES
        self.rate = PartForm("Photon rate", rates, purpose)
        self.detector = PartForm("", {"detector": Detector}, purpose)
        self.parts = (self.motion, self.psf, self.rate, self.detector)
        self.field, self.per_axis = LineEdit(), LineEdit()
        self.field.native.setPlaceholderText("xmin, xmax, ymin, ymax")
        self.per_axis.native.setPlaceholderText("such as D, F")
        field = row("field", self.field, unit="µm", tip="Photons that land outside it are lost.")
        tip = "Ticked parameters that get a value for each axis, as Dx and Dy."
        per_axis = row("Per axis", self.per_axis, unit="", tip=tip)

        # Most simulations need the rate's value, but few need its kind.
        self.main = stack(
            self.motion.main, self.psf.main, *([] if estimating else [self.rate.main])
        )
        self.more = stack(
            fields.heading("Model"),
            self.motion.more,
            self.rate.main if estimating else self.rate.head,
            per_axis,
            fields.heading("Detector"),
            field,
            self.detector.main,
        )
        per_axis.setHidden(purpose == "simulate")
        for part in self.parts:
            part.changed.connect(lambda: self.changed.emit())
        for edit in (self.field, self.per_axis):
            edit.native.editingFinished.connect(lambda: self.changed.emit())

    def __getitem__(self, name: str) -> Number:
        return {name: field for part in self.parts for name, field in part.fields.items()}[name]

    def detector_values(self) -> dict[str, Any]:
        """The keywords of `Detector`."""
        field = fields.parse_numbers("field", self.field.value) or None
        return {"field": field, **self.detector.values()}

    def source(self) -> Model:
        """The model with an ideal detector."""
        return Model(self.motion.component(), self.psf.component(), self.rate.component())

    def model(self) -> Model:
        """The model as it stands."""
        return self.source().replace(detector=Detector(**self.detector_values()))

    def ticks(self) -> Ticks:
        """What is free."""
        ticked = [name for part in self.parts for name, f in part.fields.items() if f.ticked]
        return Ticks(tuple(ticked), tuple(self.per_axis.value.replace(",", " ").split()))

    def adopt(self, model: Model, free: tuple[str, ...]) -> None:
        """Show a model and its free parameters, with one signal."""
        ticks = Ticks.of(model, free)
        components = (model.motion, model.psf, model.photon_rate, model.detector)
        with self.changed.blocked():
            for part, component in zip(self.parts, components, strict=True):
                part.adopt(component)
                for name, field in part.fields.items():
                    if field.tick is not None:
                        field.tick.value = name in ticks.fields
            self.field.value = fields.format_numbers(model.detector.field)
            self.per_axis.value = ", ".join(ticks.per_axis)
        self.changed.emit()


class EndingForm:
    """How long a simulated recording lasts."""

    changed = Signal()

    def __init__(self, *, slider: bool = False) -> None:
        self.kind = choice(ENDINGS)
        self.duration = Number("duration", DURATION, DURATION.scale, slider=slider)
        self.count = Number("photons", COUNT, COUNT.scale, slider=slider)
        tip = "Photons come at random times, unless the times are equal: one every 1/rate."
        self.head = row("Record", self.kind, tip=tip)
        self.native = stack(self.head, self.duration, self.count)
        for part in (self.kind, self.duration, self.count):
            part.changed.connect(self._update)
        self._update()

    def _update(self) -> None:
        self.duration.native.setHidden(self.kind.value != "duration")
        self.count.native.setHidden(self.kind.value == "duration")
        self.changed.emit()

    def _size(self) -> Number:
        return self.duration if self.kind.value == "duration" else self.count

    @property
    def value(self) -> Ending:
        """The ending as it stands."""
        return Ending(self.kind.value, self._size().value)

    @value.setter
    def value(self, ending: Ending) -> None:
        self.kind.value = ending.kind
        self._size().value = ending.size


class UnitsForm:
    """The units of a file or a layer that does not state them. Nothing is chosen beforehand."""

    changed = Signal()

    def __init__(self) -> None:
        self.length_unit = choice({"": "not given", **{unit: unit for unit in LENGTH_UNITS}})
        self.time_unit = choice({"": "not given", **{unit: unit for unit in TIME_UNITS}})
        size = Parameter("µm", "Size of a pixel in the sample", positive=True, fit=False)
        time = Parameter("s", "Time from one frame to the next", positive=True, fit=False)
        self.pixel_size = Number("Pixel size", size, None, empty="if lengths are in pixels")
        self.frame_time = Number("Frame time", time, None, empty="if times are in frames")
        tip = "For a layer: the unit of its coordinates after its scale."
        self.native = stack(
            row("Length unit", self.length_unit, tip=tip),
            self.pixel_size,
            row("Time unit", self.time_unit, tip=tip),
            self.frame_time,
        )
        for part in (self.length_unit, self.pixel_size, self.time_unit, self.frame_time):
            part.changed.connect(lambda: self.changed.emit())

    @property
    def value(self) -> Calibration:
        """The units as they stand."""
        return Calibration(
            self.length_unit.value or None,
            self.pixel_size.value,
            self.time_unit.value or None,
            self.frame_time.value,
        )

    def clear(self) -> None:
        """Forget the units, which belonged to another source."""
        with self.changed.blocked():
            self.length_unit.value = self.time_unit.value = ""
            self.pixel_size.value = self.frame_time.value = None
