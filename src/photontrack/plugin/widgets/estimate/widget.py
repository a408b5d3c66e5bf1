"""The *Estimate* widget: from a layer to a path, estimates and their bound."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image, Layer, Shapes, Tracks

from photontrack._types import Array, Progress
from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.model.parameters import Parameter, declared
from photontrack.plugin.controls import fields
from photontrack.plugin.controls.fields import Number, choice, heading, offer, row, stack
from photontrack.plugin.controls.forms import ModelForm, UnitsForm
from photontrack.plugin.controls.panel import Panel
from photontrack.plugin.layers import building, scene, sources
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.records import TAG, Outcome, Recording, tag_of
from photontrack.plugin.layers.sources import Snapshot
from photontrack.plugin.widgets.estimate.analysis import MODES, Request, analyse
from photontrack.plugin.widgets.estimate.results import ResultsView

# The names of `filters.METHODS`, which cannot be imported without loading numba.
METHODS = ("auto", "kalman", "direct", "grid", "particle")

_USUAL_FREE = ("D", "sigma")
_RANGE = Parameter("µm", "Farthest that a molecule moves in a frame", positive=True, fit=False)
_TIME = Parameter("s", "Use only the events in this time window", fit=False)


class LayerPicker:
    """A list of the viewer's layers of some kind. It holds their ids, and keeps none alive."""

    def __init__(self, viewer: Any, accepts: Callable[[Layer], bool], none: str = "") -> None:
        self.viewer, self.accepts, self.none = viewer, accepts, none
        self.box: ComboBox = choice({})
        self._known: set[str] = set()

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
        return next((x for x in self.viewer.layers if str(x.unique_id) == self.box.value), None)

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self.box.value = str(layer.unique_id) if layer is not None else ""

    def refresh(self, prefers: Callable[[Layer], bool]) -> None:
        """List the layers, topmost first, and move to a new one that it `prefers`."""
        found = {str(x.unique_id): x for x in reversed(self.viewer.layers) if self.accepts(x)}
        lost = self.box.value not in found and not self.none
        new = [k for k, x in found.items() if (lost or k not in self._known) and prefers(x)]
        self._known = set(found)
        options = {"": self.none} if self.none else {}
        offer(self.box, options | {k: x.name for k, x in found.items()}, new[0] if new else None)


class EstimateWidget(Panel):
    """Fits a model to the events of a layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.input = LayerPicker(self.viewer, sources.is_input)
        self.backdrop = LayerPicker(self.viewer, sources.is_backdrop, "none")
        self.region = LayerPicker(self.viewer, lambda x: isinstance(x, Shapes), "everywhere")
        self.mode, self.method = choice(MODES), choice({name: name for name in METHODS})
        self.form, self.units = ModelForm("estimate"), UnitsForm()
        self.search_range = Number("Search range", _RANGE, None, empty="needed")
        self.memory = fields.whole("Memory", "Frames for which a molecule may be missing", 0)
        self.start = Number("From", _TIME, None, empty="the start")
        self.stop = Number("To", _TIME, None, empty="the end")
        self.stride = fields.whole("Stride", "Use every n-th event of each track", 1, least=1)
        self.seed = fields.whole("Seed", "For the particle filter and the checks", 0)
        self.run_button = self.main_button("Estimate", "Fit the ticked parameters", self.run)
        self.results = ResultsView(self, self._refit)
        self._linking = stack(self.search_range, self.memory)
        self._edition, self._proposed, self._drawing = "", False, False
        self.form.adopt(Model(), _USUAL_FREE)
        self._arrange()
        for picker in (self.input, self.backdrop):
            picker.box.changed.connect(self._follow_input)
        self.mode.changed.connect(self._follow_input)
        self.form.changed.connect(self.more.refresh)
        self.disable_while_busy(self.run_button.native)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self.reset_choices)
        self.reset_choices()

    def _arrange(self) -> None:
        self.more = fields.Fold(
            heading("Events"),
            row("Region", self.region.box, tip="Use only the events inside a layer's shapes."),
            self.start,
            self.stop,
            self.stride,
            row("Draw over", self.backdrop.box, tip="The image with which results are aligned."),
            self.form.more,
            heading("Computation"),
            row("Filter", self.method, tip="auto takes the quickest one that suits the model."),
            self.seed,
        )
        self.lay_out(
            row("Layer", self.input.box, tip="Points, Tracks, or a movie of photon counts."),
            self.units,
            row("Fit", self.mode, tip="How to treat several molecules."),
            self._linking,
            self.form.main,
            self.more,
            self.run_button,
            self.results,
            grows=self.results.native,
        )

    def reset_choices(self, *_: Any) -> None:
        """Follow the viewer's layers."""
        self.input.refresh(_is_first_choice)
        self.backdrop.refresh(lambda layer: True)
        self.region.refresh(lambda layer: False)
        self._follow_input()

    def _follow_input(self, *_: Any) -> None:
        """Ask for what the layer leaves open, and show what is known about it."""
        layer = self.input.layer
        tag = None if layer is None else tag_of(layer)
        key = "" if layer is None else _key(layer)
        self._linking.setHidden(self.mode.value != "link")
        self.units.native.setHidden(not self._needs_units())
        if (edition := key + (tag.recording.edition if tag else "")) != self._edition:
            self._edition = edition
            self.units.clear()
            self.start.value = self.stop.value = None
            self.stride.value = 1
            self.results.present(None)
            self._propose(tag.recording if tag else None)
        for result in scene.own_layers(self.viewer, key, ["path"]):
            # A running fit brings its plots in a turn of their own, so as not to stall the window.
            if self.results.outcome is None and not self._drawing:
                self.results.present(result.metadata[TAG].outcome)
        if layer is not None:
            layer.events.units.connect(self._follow_input)
            layer.events.metadata.connect(self._follow_input)
        self.more.refresh()

    def _needs_units(self) -> bool:
        layer, image = self.input.layer, self.backdrop.layer
        if layer is None or (tag := tag_of(layer)) is None:
            return layer is not None and not sources.states_units(layer)
        events = tag.recording.events
        counted = events.pixel_size and events.frame_time
        return image is not None and not counted and not sources.states_units(image)

    def _propose(self, recording: Recording | None) -> None:
        """Take a simulation's or a sample's model. It must not linger for other data."""
        if recording is not None and recording.model is not None:
            model, free = _proposal(recording.model, recording.free)
            self.form.adopt(model, free)
            self.mode.value = recording.mode
        elif self._proposed:
            self.form.adopt(Model(), _USUAL_FREE)
            self.mode.value = "pooled"
        self._proposed = recording is not None and recording.model is not None

    def run(self) -> None:
        """Start the fit that the form describes."""
        request = self._request()
        receive = partial(self._receive, self.input.box.value, _edition(request.source))
        self.jobs.start(partial(_work, request), receive)

    def _refit(self, stride: int) -> None:
        self.stride.value = stride
        self.run()

    def _request(self) -> Request:
        layer, image, shapes = self.input.layer, self.backdrop.layer, self.region.layer
        linking = {}
        if layer is None:
            raise PhotonTrackError(
                "There is no layer to fit. Open a file, or try File > Open Sample > PhotonTrack."
            )
        if self.mode.value == "link":
            if self.search_range.value is None:
                raise PhotonTrackError("Linking needs a search range. Give one, in µm.")
            memory = fields.integer(self.memory)
            linking = {"search_range": self.search_range.value, "memory": memory}
        return Request(
            source=Snapshot.of(layer),
            calibration=self.units.value if self._needs_units() else sources.Calibration(),
            backdrop=None if image is None else Snapshot.of(image),
            region=() if shapes is None else _outlines(shapes),
            region_unit="" if shapes is None else f"{shapes.units[-1]:~}",
            window=(self.start.value, self.stop.value),
            model=self.form.source(),
            detector=self.form.detector_values(),
            ticks=self.form.ticks(),
            mode=self.mode.value,
            linking=linking,
            options={
                "method": self.method.value,
                "stride": fields.integer(self.stride),
                "seed": fields.integer(self.seed),
            },
        )

    def _receive(self, layer_id: str, edition: str, item: Outcome | LayerData) -> None:
        source = next((x for x in self.viewer.layers if str(x.unique_id) == layer_id), None)
        if source is None or _edition(source) != edition:
            self.jobs.cancel()
            self.problem.say("The layer was deleted or replaced, so its fit was stopped.")
        elif isinstance(item, LayerData):
            self._draw(item)
        else:
            self._conclude(item, shown=source is self.input.layer)

    def _draw(self, new: LayerData) -> None:
        tag = new.tag
        first = not scene.own_layers(self.viewer, tag.recording.key, [tag.role])
        self._drawing = True
        try:
            scene.show(self.viewer, new)
        finally:
            self._drawing = False
        if tag.outcome is not None and tag.role == "path":
            path, placement = tag.outcome.finest.path, tag.recording.placement
            if tag.outcome.moved or (first and placement.ndim == 3):
                scene.look_at(self.viewer, path.t, path.positions, placement)
            elif first:
                scene.wind_to_end(self.viewer, path.t, placement)

    def _conclude(self, outcome: Outcome, *, shown: bool) -> None:
        key = outcome.recording.key
        for layer in scene.own_layers(self.viewer, key, building.RESULTS):
            old = layer.metadata[TAG]
            if old.outcome.finest is outcome.finest:
                layer.metadata[TAG] = dataclasses.replace(old, outcome=outcome)
            else:
                self.viewer.layers.remove(layer)
        for layer in scene.own_layers(self.viewer, key, ["tracks"]):
            layer.visible = False
        if shown:
            self.results.present(outcome)
            self.more.set_open(False)


def _work(request: Request, progress: Progress) -> Iterator[Outcome | LayerData]:
    # napari's first Tracks layer would load these on the GUI thread.
    import scipy.sparse
    import scipy.spatial  # noqa: F401

    for number, outcome in enumerate(analyse(request, progress)):
        if number == 0:
            if outcome.moved:
                yield from building.recording_layers(outcome.recording)
            yield from building.outcome_layers(outcome)
        yield outcome


def _edition(layer: Layer | Snapshot) -> str:
    tag = layer.tag if isinstance(layer, Snapshot) else tag_of(layer)
    return tag.recording.edition if tag else ""


def _key(layer: Layer) -> str:
    tag = tag_of(layer)
    return str(layer.unique_id) if tag is None or isinstance(layer, Image) else tag.recording.key


def _is_first_choice(layer: Layer) -> bool:
    """A movie is most often a backdrop, and our own Tracks only repeat their Points."""
    return not isinstance(layer, Image) and not (isinstance(layer, Tracks) and tag_of(layer))


def _proposal(model: Model, free: tuple[str, ...]) -> tuple[Model, tuple[str, ...]]:
    """A model to fit with. A simulation's true start and rate are not given away needlessly."""
    if free:
        return model, free
    kind: type = type(model.motion)
    optional = [name for name, (_, default) in declared(kind).items() if default is None]
    motion = dataclasses.replace(model.motion, **dict.fromkeys(optional))
    model = model.replace(motion=motion, rate=model.rate if model.detector.field else None)
    own = [name for name, part in model.owners.items() if part == "motion"]
    used = [name for name in own if model.has_value(name) and model.value(name)]
    whole = [name for name in used if model.locate(name)[0] not in set(used) - {name}]
    return model, tuple(whole or own[:1])


def _outlines(shapes: Shapes) -> tuple[Array, ...]:
    """The closed shapes of a layer, as polygons of y and x in the world."""
    outlines, turn = [], np.linspace(0, 2 * np.pi, 128)[:, None]
    for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True):
        world = np.array([shapes.data_to_world(vertex)[-2:] for vertex in vertices])
        if kind == "ellipse":
            rim = np.cos(turn) * (world[1] - world[0]) + np.sin(turn) * (world[3] - world[0])
            outlines.append(world.mean(axis=0) + rim / 2)
        elif kind in ("rectangle", "polygon"):
            outlines.append(world)
    if not outlines:
        raise PhotonTrackError(
            f"The layer {shapes.name!r} has no rectangle, ellipse or polygon. Draw one, or set "
            "Region to everywhere."
        )
    return tuple(outlines)
