"""Forms that are generated from the declarations of a model's parts.

A newly registered motion, PSF or rate appears here by itself.
"""

import dataclasses
from collections.abc import Collection, Mapping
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
from photontrack.plugin.controls.choices import ENDINGS, Ending, Ticks, spelled_out
from photontrack.plugin.controls.fields import Number, choice, row, stack
from photontrack.plugin.layers.records import PSF_TAG
from photontrack.plugin.layers.snapshots import Calibration
from photontrack.workflow.choices import usual_free

_AS_RECORDED = "times as recorded"
_AS_GIVEN = "as in the recipe"
# A detector's pixels are not the calibration of a file.
_LABELS = {"pixel_size": "detector pixel"}


class PartForm:
    """One part of a model: a list of its kinds, and the fields of the one that is chosen.

    Parameters
    ----------
    kinds : Classes, or ready parts such as a measured PSF, by name.
    purpose : "simulate" (values), "estimate" (a value or a tick) or "bound" (both, and sliders).
    folds : Whether the start and the settings go to `more`, and not to `main`.
    """

    changed = Signal()

    def __init__(
        self, label: str, kinds: Mapping[str, Any], purpose: str, *, folds: bool = False
    ) -> None:
        self.kinds, self.purpose, self.folds = dict(kinds), purpose, folds
        self._listed = dict(kinds)
        # What a recipe's part holds besides its fields, such as a map of the background.
        self._adopted: Any = None
        self.kind = choice({name: name.replace("_", " ") for name in kinds})
        self.fields: dict[str, Number] = {}
        self.head = row(label, self.kind)
        self.main, self.more = stack(self.head), stack()
        self.head.setHidden(len(kinds) == 1)
        self.kind.changed.connect(self._rebuild)
        self._rebuild()

    def _rebuild(self) -> None:
        chosen, old = self.kinds[self.kind.value], self.fields
        self._adopted = None if isinstance(chosen, type) else chosen
        kind: Any = chosen if self._adopted is None else type(chosen)
        self.head.setToolTip((kind.__doc__ or "").splitlines()[0].replace("`", "") if kind else "")
        self.fields = {}
        for name, (parameter, default) in (declared(kind) if kind else {}).items():
            folded = self.folds and (default is None or not parameter.fit)
            default = default if self._adopted is None else getattr(chosen, name)
            field = self.fields[name] = self._field(name, parameter, default, folded)
            (self.more if folded else self.main).layout().addWidget(field.native)
            alike = name in old and old[name].parameter.shape == parameter.shape
            if alike and old[name].edit.value != fields.format_numbers(old[name].default):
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
            label=_LABELS.get(name, ""),
            tick=parameter.fit and self.purpose != "simulate",
            slider=self.purpose == "bound" and isinstance(default, float) and not folded,
        )
        if self._hides_value(field):
            # A free parameter's value is not used, so it is not shown.
            estimated = QLabel("estimated")
            estimated.setSizePolicy(field.edit.native.sizePolicy().horizontalPolicy(), _FIXED)
            estimated.setFixedHeight(field.edit.native.sizeHint().height())
            estimated.hide()
            field.native.layout().insertWidget(1, estimated)
            assert field.tick is not None
            field.tick.native.toggled.connect(estimated.setVisible)
            field.tick.native.toggled.connect(field.edit.native.setHidden)
        return field

    def _hides_value(self, field: Number) -> bool:
        """The length of a list counts, even when it is free."""
        return self.purpose == "estimate" and bool(field.tick) and field.parameter.shape == "number"

    def values(self) -> dict[str, Any]:
        """The keywords of the chosen kind."""
        items = self.fields.items()
        return {n: f.default if f.ticked and self._hides_value(f) else f.value for n, f in items}

    def component(self, **more: Any) -> Any:
        """The part as it stands, with `more` of its fields."""
        if self._adopted is not None:
            return dataclasses.replace(self._adopted, **self.values(), **more)
        kind = self.kinds[self.kind.value]
        return kind(**self.values(), **more) if kind else None

    def offer(self, ready: Mapping[str, Any]) -> None:
        """List these ready parts too. The chosen one stays, whatever becomes of its layer."""
        self.kinds = self._listed | {self.kind.value: self.kinds[self.kind.value]} | dict(ready)
        fields.offer(self.kind, {name: name.replace("_", " ") for name in self.kinds})

    def adopt(self, component: Any) -> None:
        """Show a part. One that is not on the list, such as a user's own, is added to it."""
        names = [
            n for n, kind in self.kinds.items() if kind is type(component) or kind is component
        ]
        if component is not None and not names:
            self.kinds[_AS_GIVEN], names = component, [_AS_GIVEN]
            fields.offer(self.kind, {name: name.replace("_", " ") for name in self.kinds})
        self.kind.value = names[0] if names else next(iter(self.kinds))
        if self.kind.value == _AS_GIVEN:
            self._rebuild()
        self._adopted = component
        for name, field in self.fields.items():
            field.value = field.default if component is None else getattr(component, name)


_FIXED = QSizePolicy.Policy.Fixed


class ModelForm:
    """A whole model. `main` holds what everyone needs, and `more` the rest."""

    changed = Signal()

    def __init__(self, purpose: str) -> None:
        estimating = purpose == "estimate"
        self.motion = PartForm("Motion", MOTIONS, purpose, folds=True)
        # Errors with memory are a choice of the analysis.
        psfs = {name: kind for name, kind in PSFS.items() if name != "correlated"}
        self.psf = PartForm("PSF", psfs, purpose)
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
        for part in (self.motion, self.psf) if estimating else ():
            part.kind.changed.connect(lambda _, part=part: self._tick_usual(part))
        for edit in (self.field, self.per_axis):
            edit.native.editingFinished.connect(lambda: self.changed.emit())

    def __getitem__(self, name: str) -> Number:
        return {name: field for part in self.parts for name, field in part.fields.items()}[name]

    def _tick_usual(self, part: PartForm) -> None:
        """Another motion or PSF comes with what is usually fitted of it."""
        kinds = [each.kinds[each.kind.value] for each in (self.motion, self.psf)]
        model = Model(*(kind() if isinstance(kind, type) else kind for kind in kinds))
        usual = [name for name in usual_free(model) if name != "D" or "D" in model.owners]
        for name in Ticks.of(model, model.expand(usual)).fields if usual else ():
            if name in part.fields and (tick := part.fields[name].tick) is not None:
                tick.value = True

    def follow(self, viewer: Any) -> None:
        """Offer the PSFs that were measured in this viewer."""
        self.psf.offer(
            {x.name: x.metadata[PSF_TAG] for x in viewer.layers if PSF_TAG in x.metadata}
        )

    def psfs(self) -> dict[str, Any]:
        """The PSF as it stands, and those that were measured, by name."""
        ready = {name: psf for name, psf in self.psf.kinds.items() if not isinstance(psf, type)}
        return ready | {self.psf.kind.value: self.psf.component()}

    def model(self) -> Model:
        """The model as it stands."""
        field = fields.parse_numbers("field", self.field.value, "µm") or None
        parts = (part.component() for part in (self.motion, self.psf, self.rate))
        return Model(*parts, detector=self.detector.component(field=field))  # type: ignore[misc]

    def ticks(self) -> Ticks:
        """What is free."""
        ticked = [name for part in self.parts for name, f in part.fields.items() if f.ticked]
        return Ticks(tuple(ticked), tuple(self.per_axis.value.replace(",", " ").split()))

    def adopt(self, model: Model, free: tuple[str, ...]) -> None:
        """Show a model and its free parameters, with one signal."""
        ticks = Ticks.of(model, spelled_out(model, free))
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
        self._units = {
            "length": row("Lengths are in", self.length_unit, tip=tip),
            "time": row("Times are in", self.time_unit, tip=tip),
        }
        self._steps = {"length": self.pixel_size, "time": self.frame_time}
        self.native = stack(*(x for k in self._units for x in (self._units[k], self._steps[k])))
        self.pixel_size.changed.connect(lambda: self._count_in(self.pixel_size, self.length_unit))
        self.frame_time.changed.connect(lambda: self._count_in(self.frame_time, self.time_unit))
        for part in (self.length_unit, self.pixel_size, self.time_unit, self.frame_time):
            part.changed.connect(lambda: self.changed.emit())

    def _count_in(self, step: Number, unit: Any) -> None:
        """Typing a pixel size says that lengths are in pixels, and the form shows that."""
        if step.edit.value.strip() and not unit.value and not unit.native.parent().isHidden():
            unit.value = unit.choices[-1]

    def ask(self, units: Collection[str], steps: Collection[str]) -> None:
        """Show only the unit of these kinds, "length" or "time", and the step of those."""
        for kind, line in self._units.items():
            line.setHidden(kind not in units)
            self._steps[kind].native.setHidden(kind not in steps)
        self.native.setHidden(not (units or steps))

    @property
    def value(self) -> Calibration:
        """The units as they stand. What is not asked for does not count."""
        units = {kind for kind, line in self._units.items() if not line.isHidden()}
        steps = {kind for kind, step in self._steps.items() if not step.native.isHidden()}
        return Calibration(
            self.length_unit.value or None if "length" in units else None,
            self.pixel_size.value if "length" in steps else None,
            self.time_unit.value or None if "time" in units else None,
            self.frame_time.value if "time" in steps else None,
        )

    def clear(self) -> None:
        """Forget the units, which belonged to another source."""
        with self.changed.blocked():
            self.length_unit.value = self.time_unit.value = ""
            self.pixel_size.value = self.frame_time.value = None
