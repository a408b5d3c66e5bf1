"""The *Estimate* widget: it builds a `Recipe` for a layer, runs it, and shows the answer."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Image, Layer, Shapes, Tracks
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QTabBar

from photontrack._types import Progress
from photontrack.errors import PhotonTrackError
from photontrack.plugin.controls import fields
from photontrack.plugin.controls.fields import Message, row, stack
from photontrack.plugin.controls.forms import UnitsForm
from photontrack.plugin.controls.panel import Panel
from photontrack.plugin.controls.pickers import LayerPicker
from photontrack.plugin.layers import building, placing, scene, sources
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.records import TAG, Outcome, Recording, tag_of
from photontrack.plugin.layers.results import outcome_layers
from photontrack.plugin.layers.snapshots import Snapshot, outlines, unstated
from photontrack.plugin.widgets.estimate import guide, menu, work
from photontrack.plugin.widgets.estimate.conditions import ConditionsPage
from photontrack.plugin.widgets.estimate.form import RecipeForm
from photontrack.plugin.widgets.estimate.history import History
from photontrack.plugin.widgets.estimate.results import ResultsView
from photontrack.workflow.recipe import Recipe

SETUP, RESULTS, HISTORY, COMPARE = range(4)

# A fit this quick, in s, follows the form by itself, once the form has rested for so many ms.
_QUICK, _REST = 1.5, 350
_COMPILING = "Compiling in the background. The first run after an install takes longest."


class EstimateWidget(Panel):
    """Fits a model to the photons, tracks, localisations or movie of a layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.input = LayerPicker(self.viewer, sources.is_input)
        self.backdrop = LayerPicker(self.viewer, placing.is_backdrop, "none")
        self.region = LayerPicker(self.viewer, lambda x: isinstance(x, Shapes), "everywhere")
        self.form, self.units = RecipeForm(), UnitsForm()
        self.hint, self.tally, self.status = Message(), Message(), Message()
        self.run_button = self.main_button("Estimate", "Run the analysis as it is set up", self.run)
        self.live = CheckBox(
            text="live", value=True, tooltip="Refit on each change, if it is quick"
        )
        tip = "Rename this fit's layers, so that the next fit leaves them"
        self.keep_button = self.button("Keep", tip, self._keep)
        self.results, self.history = ResultsView(self, self.refit), History(self._recall)
        self.conditions = ConditionsPage(self, self.with_form)
        self.save_button, self.recipe_button = menu.save_button(self), menu.recipe_button(self)
        # Jobs that the user did not ask for, and so never waits for.
        self.surveyor, self.compiler = self.hidden_jobs(), self.hidden_jobs()
        self._rest = QTimer(self.native)
        self._rest.setSingleShot(True)
        self._edition, self._drawing, self._compiled = "", False, set[str]()
        self._added: list[Layer] = []
        self._sight, self._last_form = guide.Sight("photons"), ""
        self._live: Recipe | None = None  # of the last fit, if that followed the form
        self._fitting: object = None
        self._arrange()
        self._connect()
        self.follow_layers()
        self._compile()

    def _arrange(self) -> None:
        self.more = fields.Fold(
            row("Draw over", self.backdrop.box, tip="The image with which results are aligned."),
            self.form.more,
        )
        tip = "Use only the events inside a layer's shapes."
        self.filters = fields.Fold(
            row("Region", self.region.box, tip=tip), self.form.filters, title="Filter"
        )
        setup = stack(
            self.hint,
            self.units,
            self.form.exposure,
            self.form.main,
            self.filters,
            self.tally,
            self.more,
        )
        setup.layout().addStretch(1)
        self.conditions.native.layout().addStretch(1)
        self._pages = [setup, self.results.native, self.history.native, self.conditions.native]
        self.pages = QTabBar()
        for title in ("Set up", "Results", "History", "Compare"):
            self.pages.addTab(title)
        self.pages.currentChanged.connect(self._turn_page)
        pages = stack(*self._pages)
        self.lay_out(pages, grows=pages)
        layer = row("Layer", self.input.box, tip="Points, Tracks, or a movie.")
        others = (self.keep_button, self.recipe_button, self.save_button)
        buttons = stack(self.run_button, self.live, *others, across=True)
        buttons.layout().setStretch(0, 1)
        self.pin(
            above=stack(layer, self.results.answer, self.pages), below=stack(buttons, self.status)
        )
        self.disable_while_busy(self.run_button.native, self.recipe_button, self.save_button)
        self._turn_page(SETUP)

    def _connect(self) -> None:
        for picker in (self.input, self.backdrop, self.region):
            picker.box.changed.connect(self._follow_layers)
        for part in (self.form, self.units):
            part.changed.connect(self._touched)
        self._rest.timeout.connect(self._follow_form)
        self.form.model.psf.kind.changed.connect(self._compile)
        self.surveyor.failed.connect(lambda error: self.tally.say(str(error)))
        self.compiler.busy_changed.connect(lambda busy: self.status.say(_COMPILING * busy))
        self.jobs.busy_changed.connect(self._show_added)  # as a Cancel may come between two steps
        self.closed.connect(lambda: self._rest.stop())
        self.viewer.dims.events.current_step.connect(self._on_step)

    def _turn_page(self, number: int) -> None:
        for index, page in enumerate(self._pages):
            page.setHidden(index != number)

    def _compile(self, *_: Any) -> None:
        if (kind := self.form.model.psf.kind.value) not in self._compiled:
            with suppress(PhotonTrackError):
                self.compiler.start(partial(work.warm_up, self.form.recipe()), lambda _: None)
                self._compiled.add(kind)

    def reset_choices(self, *_: Any) -> None:
        """Follow the viewer's layers."""
        self.input.refresh(_is_first_choice)
        self.backdrop.refresh(lambda layer: True)
        self.region.refresh(lambda layer: tag_of(layer) is not None)
        self.form.model.follow(self.viewer)
        if not self._drawing:
            self._follow_layers()

    def _follow_layers(self, *_: Any) -> None:
        """Ask for what the layer leaves open, and show what is known about it."""
        layer, shapes = self.input.layer, self.region.layer
        self._ask_units()
        if (edition := _edition(layer)) != self._edition:
            self._edition = edition
            self._propose(layer)
        for result in scene.own_layers(self.viewer, _key(layer), ["path"]):
            if self.results.outcome is None:
                self._present(result.metadata[TAG].outcome)
                self.history.add(result.metadata[TAG].outcome)
        for name in ("units", "metadata", "scale", "axis_labels") if layer is not None else ():
            getattr(layer.events, name).connect(self._follow_layers)
        if shapes is not None:
            shapes.events.data.connect(self._touched)
        self._touched()

    def _ask_units(self) -> None:
        layer, image = self.input.layer, self.backdrop.layer
        tag = None if layer is None else tag_of(layer)
        if tag is None or isinstance(layer, Image):
            missing = set() if layer is None else unstated(layer)
            return self.units.ask(missing, missing)
        # Our own layer lacks nothing, but an image without units must be told its size.
        steps = {"length": tag.recording.events.pixel_size, "time": tag.recording.events.frame_time}
        open_ = (
            set() if image is None else unstated(image) - ({"time"} if image.ndim < 3 else set())
        )
        self.units.ask((), {kind for kind in open_ if not steps[kind]})

    def _propose(self, layer: Layer | None) -> None:
        tag, stated = None if layer is None else tag_of(layer), guide.stated_by_file(layer)
        self._sight = guide.look(layer)
        self.hint.say("" if layer is None else self._sight.hint)
        self.form.suit(self._sight)
        self.form.adopt(guide.proposal(self._sight, tag.recording if tag else None))
        self.units.clear()
        self._calibrate(stated)
        if "exposure" in stated:
            self.form.exposure.value = stated["exposure"]
        self.results.present(None)
        self.pages.setCurrentIndex(SETUP)

    def _calibrate(self, reading: Any) -> None:
        for name in ("pixel_size", "frame_time"):
            if value := reading.get(name):
                getattr(self.units, name).edit.value = str(value)

    def adopt(self, recipe: Recipe) -> None:
        """Set up the whole form as a recipe says. Its region becomes a layer."""
        self.form.adopt(recipe)
        self._calibrate(recipe.reading)
        self.region.layer = None
        if recipe.region:
            recording = self._request().settled(lambda *_: None)[0]
            self.region.layer = scene.show(
                self.viewer, building.region_layer(recording, recipe.region)
            )

    def _touched(self, *_: Any) -> None:
        self.more.refresh()
        self.filters.refresh()
        self._rest.start(_REST)

    def _on_step(self, *_: Any) -> None:
        if self.form.preview.value:
            self._rest.start(_REST // 5)

    def _follow_form(self) -> None:
        """The live count and preview, and the live fit."""
        last, layer = self.results.outcome, self.input.layer
        previewing = self.form.preview.value and isinstance(layer, Image)
        if not previewing:
            scene.remove(self.viewer, _key(layer), ["detections"])
        try:
            request = self._request()
        except PhotonTrackError as error:
            return self.tally.say("" if layer is None else str(error))
        self.tally.say()
        if previewing or not isinstance(layer, Image):
            frame = round(layer.world_to_data(self.viewer.dims.point)[0]) if previewing else None
            self.surveyor.start(partial(work.survey, request, frame), self._surveyed)
        quick = last is not None and last.seconds < _QUICK
        if not (self.live.value and quick) or _state(request) == self._last_form:
            return
        if self.jobs.busy and self.jobs.job is not self._fitting:
            self._rest.start(_REST)  # A save or a comparison must not be cut short.
        else:
            start = last.fit.estimates if last and last.fit else None
            self.attempt(partial(self._start, dataclasses.replace(request, start=start), last))

    def _surveyed(self, item: str | LayerData) -> None:
        if isinstance(item, str):
            return self.tally.say(item)
        self._draw(item)

    def run(self) -> None:
        """Start the analysis that the form describes."""
        self._start(self._request(), None)

    def refit(self, recipe: Recipe) -> None:
        """Run a changed recipe, as for a warning's remedy."""
        self.form.adopt(recipe)
        self.run()

    def _start(self, request: work.Request, live: Outcome | None) -> None:
        self._last_form = _state(request)
        self.jobs.start(partial(work.analyse, request), partial(self._receive, self._edition, live))
        self._fitting = self.jobs.job

    def with_form(self, task: Callable[..., Iterator[Any]], receive: Callable[[Any], None]) -> None:
        """Run ``task(recording, recipe, progress)`` as a job, on the form as it stands."""
        request = self._request()

        def job(progress: Progress) -> Iterator[Any]:
            yield from task(*request.settled(progress), progress)

        self.jobs.start(job, receive)

    def _request(self) -> work.Request:
        layer, image, shapes = self.input.layer, self.backdrop.layer, self.region.layer
        if layer is None:
            raise PhotonTrackError(
                "There is no layer to fit. Open a file, or try File > Open Sample > PhotonTrack."
            )
        return work.Request(
            source=Snapshot.of(layer),
            calibration=self.units.value,
            backdrop=None if image is None else Snapshot.of(image),
            region=() if shapes is None else outlines(shapes),
            region_unit="" if shapes is None else f"{shapes.units[-1]:~}",
            recipe=self.form.recipe(),
            first=not scene.own_layers(self.viewer, _key(layer), ["path"]),
        )

    def _receive(
        self, edition: str, live: Outcome | None, item: Outcome | LayerData | Layer
    ) -> None:
        if not any(_edition(x) == edition for x in self.viewer.layers if sources.is_input(x)):
            self.jobs.cancel()
            self.problem.say("The layer was deleted or replaced, so its fit was stopped.")
        elif isinstance(item, LayerData):
            self._added += [item.layer] if isinstance(item, building.Built) else []
            self._draw(item)
        elif isinstance(item, Layer):
            self._show_added()
        else:
            fresh = not self.history.number(item)
            # A drag would otherwise fill the history.
            self.history.add(
                item, replacing=live if live and live.answer.recipe is self._live else None
            )
            self._live = item.answer.recipe if live else None
            self._conclude(item, shown=edition == self._edition, turn=fresh and live is None)

    def _show_added(self) -> None:
        while self._added:
            self._added.pop().visible = True

    def _draw(self, new: LayerData) -> None:
        tag, chosen = new.tag, _key(self.input.layer)
        first = not scene.own_layers(self.viewer, tag.recording.key, [tag.role])
        self._drawing = True
        try:
            shown = scene.show(self.viewer, new)
            if tag.role == "events" and tag.recording.key == chosen:
                with self.input.box.changed.blocked():
                    self.input.layer = shown  # It is a new layer if it gained an axis.
        finally:
            self._drawing = False
        if tag.outcome is not None and tag.role == "path":
            path, placement = tag.outcome.answer.finest.path, tag.recording.placement
            if tag.outcome.moved or (first and path.positions.shape[1] == placement.ndim == 3):
                scene.look_at(self.viewer, path.t, path.positions, placement)
            elif first:
                scene.wind_to_end(self.viewer, path.t, placement)

    def _conclude(self, outcome: Outcome, *, shown: bool, turn: bool) -> None:
        key = outcome.recording.key
        for layer in scene.own_layers(self.viewer, key, building.RESULTS):
            old = layer.metadata[TAG]
            if old.outcome.finished == outcome.finished:
                layer.metadata[TAG] = dataclasses.replace(old, outcome=outcome)
            else:
                self.viewer.layers.remove(layer)
        for layer in scene.own_layers(self.viewer, key, ["tracks"]):
            layer.visible = False
        if shown:
            if outcome.moved:
                self._last_form = _state(self._request())
            self._present(outcome, turn=turn)

    def _present(self, outcome: Outcome, *, turn: bool = True) -> None:
        self.results.present(outcome)
        if turn:
            self.pages.setCurrentIndex(RESULTS)

    def _keep(self) -> None:
        if (outcome := self.results.outcome) is None:
            raise PhotonTrackError("There is no fit to keep yet. Press Estimate first.")
        self._live = None
        for layer in scene.own_layers(self.viewer, outcome.recording.key, building.RESULTS):
            layer.name += f" (fit {self.history.number(outcome)})"

    def _recall(self, outcome: Outcome) -> None:
        self.attempt(partial(self._return_to, outcome))

    def _return_to(self, outcome: Outcome) -> None:
        recording: Recording = outcome.recording
        inputs = (x for x in self.viewer.layers if sources.is_input(x) and _key(x) == recording.key)
        if (layer := next(inputs, None)) is None:
            raise PhotonTrackError(f"The layer {recording.name!r} of this fit has been deleted.")
        self.input.layer = layer
        self.adopt(outcome.answer.recipe)
        self._last_form = _state(self._request())
        for new in outcome_layers(outcome):
            self._draw(new)
        self._conclude(outcome, shown=True, turn=False)


def _state(request: work.Request) -> str:
    """All that bears on the answer, to tell a change of the form from a mere signal."""
    source, region = request.source, [outline.tolist() for outline in request.region]
    return repr((request.recipe, request.calibration, region, source.matrix.tolist(), source.units))


def _edition(layer: Layer | None) -> str:
    """Changes with the layer's events."""
    tag = None if layer is None else tag_of(layer)
    return _key(layer) + (tag.recording.edition if tag else "")


def _key(layer: Layer | None) -> str:
    if layer is None:
        return ""
    tag = tag_of(layer)
    return str(layer.unique_id) if tag is None or isinstance(layer, Image) else tag.recording.key


def _is_first_choice(layer: Layer) -> bool:
    """A movie is most often a backdrop, and our own Tracks only repeat their Points."""
    return not isinstance(layer, Image) and not (isinstance(layer, Tracks) and tag_of(layer))
