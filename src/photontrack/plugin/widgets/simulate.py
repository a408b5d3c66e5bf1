"""The *Simulate* widget."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import photontrack as pt
from photontrack import io
from photontrack._types import Array, Progress
from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.model.parameters import Parameter
from photontrack.plugin.controls import fields
from photontrack.plugin.controls.choices import Ending
from photontrack.plugin.controls.fields import Message, Number
from photontrack.plugin.controls.forms import EndingForm, ModelForm
from photontrack.plugin.controls.panel import Panel
from photontrack.plugin.layers import building, scene
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.records import Placement, Recording

_KEY = "simulation"
_PIXEL = Parameter("µm", "Pixel size of the binned movie", positive=True, fit=False)
_FRAME = Parameter("s", "Frame time of the binned movie", positive=True, fit=False)


class SimulateWidget(Panel):
    """Adds simulated photons, their true path, and the movie that a camera would have seen."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.form, self.ending = ModelForm("simulate"), EndingForm()
        self.pixel_size = Number("Pixel size", _PIXEL, 0.1)
        self.frame_time = Number("Frame time", _FRAME, None, empty="automatic")
        self.seed = fields.whole("Seed", "Repeats a run exactly", None, empty="new each time")
        self.run_button = self.main_button("Simulate", "Replaces the last simulation", self._run)
        self.summary = Message()
        movie = (fields.heading("Movie"), self.pixel_size, self.frame_time)
        self.more = fields.Fold(self.seed, self.form.more, *movie)
        self.lay_out(self.form.main, self.ending, self.more, self.run_button, self.summary)
        self.follow_layers()

    def reset_choices(self, *_: Any) -> None:
        """Offer the PSFs that were measured."""
        self.form.follow(self.viewer)

    def _run(self) -> None:
        seed = fields.integer(self.seed)
        seed = int(np.random.default_rng().integers(1_000_000)) if seed is None else seed
        movie = self.pixel_size.value, self.frame_time.value
        work = partial(_simulated, self.form.model(), self.ending.value, seed, *movie)
        self.jobs.start(work, partial(self._show, seed))

    def _show(self, seed: int, new: list[LayerData]) -> None:
        recording = new[0].tag.recording
        # Results of the last simulation are stale, and layers of unlike dimensions do not mix.
        old = scene.own_layers(self.viewer, _KEY)
        alike = all(layer.ndim == recording.placement.ndim + 1 for layer in old)
        scene.remove(self.viewer, _KEY, building.RESULTS if alike else building.STYLES)
        self.viewer.dims.ndisplay = 2 if recording.placement.ndim == 2 else 3
        shown = [scene.show(self.viewer, layer) for layer in new]
        self.viewer.layers.selection.active = shown[1]
        scene.look_at_recording(self.viewer, recording)
        events = recording.events
        self.summary.say(f"{len(events):,} photons in {events.stops[0]:.3g} s, with seed {seed}.")


def _simulated(
    model: Model,
    ending: Ending,
    seed: int,
    pixel_size: float,
    frame_time: float | None,
    progress: Progress,
) -> Iterator[list[LayerData]]:
    progress(0.0, "Simulating (the first run also compiles)")
    run = pt.simulate(model, **ending.arguments(model), seed=seed)
    if not len(run.events):
        raise PhotonTrackError("No photon was detected. Raise the rate, or record for longer.")
    progress(0.7, "Binning the movie")
    events = run.events.replace(frame_time=frame_time, notes=[io.SIMULATED])
    placement = Placement.physical(events, run.path.positions.shape[1])
    recording = Recording("simulated", events, placement, _KEY, model=model, truth=run.path)
    pixel_size = model.detector.pixel_size or pixel_size
    movie = building.binned_movie(recording, pixel_size, _corners(run, pixel_size))
    # A flat movie would hide half of a 3-D path.
    movie.options["visible"] = placement.ndim == 2
    yield [movie, *building.recording_layers(recording)]


def _corners(run: Any, pixel_size: float) -> Array:
    """The detector's field, or whole pixels around the path."""
    if run.model.detector.field is not None:
        return run.model.detector.corners
    path, margin = run.path.positions[:, :2], 4 * run.model.psf.width + 2 * pixel_size
    low, high = (path.min(axis=0) - margin) / pixel_size, (path.max(axis=0) + margin) / pixel_size
    return pixel_size * np.array([np.floor(low), np.ceil(high)])
