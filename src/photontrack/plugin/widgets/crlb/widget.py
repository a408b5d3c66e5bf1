"""The *CRLB* widget: the bound, redrawn as the user drags a value."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.model.camera import EXCESS_NOISE, PIXEL_SIZE, READ_NOISE, Camera
from photontrack.model.motions import Motion
from photontrack.model.parameters import Parameter
from photontrack.model.psfs import Gaussian
from photontrack.plugin.controls import fields
from photontrack.plugin.controls.canvas import Plot
from photontrack.plugin.controls.choices import Ending
from photontrack.plugin.controls.fields import Message, Number, choice, offer, row, stack
from photontrack.plugin.controls.forms import EndingForm, ModelForm
from photontrack.plugin.controls.panel import Panel
from photontrack.plugin.controls.tables import Table
from photontrack.plugin.layers.records import tag_of
from photontrack.plugin.widgets.crlb import sweeps
from photontrack.plugin.widgets.crlb.sweeps import Picture, Question

_FIRST_MODEL = Model(Motion(D=1.0), Gaussian(), rate=5000.0)
_PRECISION = Parameter("%", "The relative error to plan for", positive=True, fit=False)

_BACKGROUND = Parameter("1/s", "Background photons in each pixel", lower=0.0, fit=False)
_READOUT = Parameter("s", "Time between two exposures", lower=0.0, fit=False)


class CRLBWidget(Panel):
    """The least error that an experiment allows, before it is done."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.form, self.ending = ModelForm("bound"), EndingForm(slider=True)
        self.form.adopt(_FIRST_MODEL, ("D",))
        self.ending.value = Ending("count", 500)
        self.view = choice({name: name for name in sweeps.VIEWS})
        self.parameter, self.against, self.second = choice({}), choice({}), choice({})
        self.precision = Number("Precision", _PRECISION, 10.0)
        tip = "Also draw the bound for the Gaussian that resembles this PSF"
        self.approximate = CheckBox(text="Gaussian approximation", tooltip=tip)
        self.camera = {
            "pixel_size": Number("pixel size", PIXEL_SIZE, 0.1),
            "background": Number("background", _BACKGROUND, 100.0),
            "readout": Number("readout", _READOUT, 0.0),
            "read_noise": Number("read noise", READ_NOISE, 1.5),
            "excess_noise": Number("excess noise", EXCESS_NOISE, 1.0),
        }
        self._camera = stack(*self.camera.values())
        self.table, self.plot = Table(), Plot(self, 160)
        self.answer, self.warnings = Message(), Message(alarming=True)
        tip = "Take the last fit's model, and the length of its recording or of its mean track"
        self.from_fit_button = self.button("Use last fit", tip, self._take_last_fit)
        tip = "Fit 200 simulated recordings at each point, and draw their spread"
        self.check_button = self.button("Check by simulation", tip, partial(self._ask, check=True))
        self.save_button = self.button("Save plot…", "As PNG, SVG or PDF", self.plot.ask_to_save)
        self.picture: Picture | None = None
        self._answered, self._stale = True, False
        self._shown_view: object = None
        self._arrange()
        inputs: list[Any] = [self.form, self.ending, self.view, self.parameter, self.against]
        for part in (*inputs, self.second, *self.camera.values(), self.precision, self.approximate):
            part.changed.connect(self._update)
        self.jobs.busy_changed.connect(self._catch_up)
        self.follow_layers()
        self._update()

    def reset_choices(self, *_: Any) -> None:
        """Offer the PSFs that were measured."""
        self.form.follow(self.viewer)

    def _arrange(self) -> None:
        self._against = row("Against", self.against, self.second, tip="The settings to vary.")
        self.more = fields.Fold(self.form.more)
        self.lay_out(
            self.form.main,
            self.ending,
            self.more,
            self.table,
            self.warnings,
            row(
                "Plot", self.view, self.parameter, tip="The view, and the parameter that it is for."
            ),
            self._against,
            self.precision,
            self._camera,
            self.approximate,
            self.answer,
            self.plot,
            stack(self.from_fit_button, self.check_button, self.save_button, across=True),
            grows=self.plot,
        )
        self.parameter.native.setMaximumWidth(80)
        self.jobs.keep_room()

    def _update(self) -> None:
        # A drag sends values faster than answers come. Restarting on each would show none.
        self._stale = self.jobs.busy and not self._answered and _dragging()
        if not self._stale:
            self.attempt(self._ask)

    def _catch_up(self, busy: bool = False) -> None:
        if self._stale and not busy:
            self._update()

    def _ask(self, *, check: bool = False) -> None:
        view = sweeps.VIEWS[self.view.value]
        self._against.setHidden(view not in (sweeps.curve, sweeps.chart))
        self.second.native.setHidden(view is not sweeps.chart)
        self.precision.native.setHidden(view is not sweeps.plan)
        self._camera.setHidden(view is not sweeps.frames)
        self.check_button.enabled = view is sweeps.curve
        model = self.form.model()
        free = self.form.ticks().names(model)
        diffracts = not isinstance(model.psf, Gaussian)
        self.approximate.native.setHidden(not diffracts or view is not sweeps.curve)
        self._offer(model, free)
        self.more.refresh()
        question = Question(
            model=model,
            free=free,
            name=self.parameter.value,
            ending=self.ending.value,
            against=self.against.value,
            second=self.second.value,
            precision=self.precision.value / 100,
            approximate=diffracts and self.approximate.value,
            check=check,
            camera=self._camera_settings() if view is sweeps.frames else {},
            psfs=self.form.psfs(),
        )
        self._answered = False
        self.jobs.start(partial(view, question), partial(self._show, view, question))

    def _camera_settings(self) -> dict[str, Any]:
        values = {name: field.value for name, field in self.camera.items()}
        noises = {name: values.pop(name) for name in ("read_noise", "excess_noise")}
        return values | {"camera": Camera(**noises)}

    def _offer(self, model: Model, free: tuple[str, ...]) -> None:
        settings = {"count": "photons", "duration": "duration"}
        for name in model.owners:
            usable = name != "background" or model.detector.field is not None
            if usable and model.locate(name)[1] is None and model.has_value(name):
                settings[name] = name
        offer(self.parameter, {name: name for name in free})
        offer(self.against, settings)
        others = {key: label for key, label in settings.items() if key != self.against.value}
        if self.against.value in ("count", "duration"):
            others = {key: key for key in others if key not in ("count", "duration")}
        offer(self.second, others, None if self.second.value in others else "rate")

    def _show(self, view: object, question: Question, picture: Picture) -> None:
        self.picture, self._answered, bound = picture, True, picture.bound
        values = [abs(question.model.value(name)) for name in bound.free]
        sds = list(bound.sd.values())
        self.table.fill(
            {
                "": bound.free,
                "root CRLB": [f"{sd:.3g}" for sd in sds],
                "± Monte Carlo": [f"{error:.1g}" for error in bound.sd_error.values()],
                "unit": list(bound.units.values()),
                "of value": [
                    f"{sd / v:.1%}" if v else "" for sd, v in zip(sds, values, strict=True)
                ],
            }
        )
        self.warnings.say(*dict.fromkeys([*bound.warnings, *picture.warnings]))
        self.answer.say(picture.answer)
        same_axes = view is self._shown_view is sweeps.curve
        self.plot.present(lambda axes: picture.draw(*axes), same_axes=same_axes)
        self._shown_view = view
        self._catch_up()

    def report(self, error: Exception) -> None:
        """Also take down the last answer, which was for other values."""
        self._stale, self.picture = False, None
        self.jobs.cancel()
        self.table.fill({})
        self.warnings.say()
        self.answer.say()
        self.plot.clear()
        if _dragging() and isinstance(error, PhotonTrackError):
            self.problem.say(str(error))
        else:
            super().report(error)

    def _take_last_fit(self) -> None:
        tags = [tag_of(layer) for layer in self.viewer.layers]
        outcomes = [tag.outcome for tag in tags if tag and tag.outcome and tag.outcome.fit]
        if not outcomes:
            self.warnings.say("There is no pooled fit among the layers. Run Estimate first.")
            return
        fit: Any = max(outcomes, key=lambda outcome: outcome.finished).fit
        events, model = fit.events, fit.model
        spans = events.t[events.offsets[1:] - 1] - events.t[events.offsets[:-1]]
        if model.rate is None:
            model = model.replace(rate=(len(events) - events.n_tracks) / (spans.sum() or 1.0))
        framed = bool(model.detector.exposure or (events.frame_time and events.track is not None))
        with self.form.changed.blocked(), self.ending.changed.blocked():
            self.form.adopt(model, fit.free)
            count = round(len(events) / events.n_tracks)
            self.ending.value = Ending("equal" if framed else "count", count)
        self._ask()


def _dragging() -> bool:
    return QApplication.mouseButtons() != Qt.MouseButton.NoButton
