"""What *Estimate* does off the GUI thread. It feeds a `Recipe`, and makes layers of its answer."""

import dataclasses
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from napari.layers import Layer

import photontrack as pt
from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.errors import Cancelled, PhotonTrackError
from photontrack.plugin.layers import building, placing, sources
from photontrack.plugin.layers.building import Built, LayerData
from photontrack.plugin.layers.records import Outcome, Recording, Tag
from photontrack.plugin.layers.results import outcome_layers
from photontrack.plugin.layers.snapshots import Calibration, Snapshot, unit_ratio
from photontrack.workflow.answer import Answer
from photontrack.workflow.cropping import chosen_tracks, cropped
from photontrack.workflow.recipe import Recipe

_MANY = 5000  # rows of a layer
_RING = 7  # pixels across, around a detected spot


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The form, as it stood when the button was pressed.

    Attributes
    ----------
    backdrop : The image to lay the results over.
    region, region_unit : Outlines in the world, as rows of y and x, and their unit.
    start : Estimates to start from.
    first : Whether the result's layers will be new ones.
    """

    source: Snapshot
    calibration: Calibration
    backdrop: Snapshot | None
    region: tuple[Array, ...]
    region_unit: str
    recipe: Recipe
    start: Mapping[str, float] | None = None
    first: bool = False

    def settled(self, progress: Progress) -> tuple[Recording, Recipe]:
        """The layer's events, and the recipe with their calibration and the region in µm."""
        progress(0.0, "Reading the layer")
        recording = sources.recording_of(self.source, self.calibration, progress, self.recipe)
        placement = recording.placement
        ratio = unit_ratio(self.region_unit, placement.units[-1])
        region = [building.from_world(ratio * world, placement).round(6) for world in self.region]
        reading = {**recording.reading, **self.recipe.reading}
        return recording, self.recipe.replace(region=region, reading=reading)


def analyse(request: Request, progress: Progress) -> Iterator[Outcome | LayerData | Layer]:
    """The layers of the answer, one by one; its outcome; and that again with the bound.

    A large layer comes in two steps: as `Built`, to be added, and as itself, to be shown.
    """
    # napari's first Tracks layer, and the first plot, would load these on the GUI thread.
    import scipy.sparse
    import scipy.spatial  # noqa: F401

    import photontrack.plots.answer  # noqa: F401

    recording, recipe = request.settled(part(progress, 0.0, 0.1))
    began = time.perf_counter()
    answer = recipe.run(recording.source, start=request.start, progress=part(progress, 0.1, 0.8))
    for result in answer.results:
        if result is answer.finest or result.model.detector.background:
            result.smooth(progress=part(progress, 0.8, 0.9))
    seconds, placed = time.perf_counter() - began, recording
    # Another plugin's layer is where its user wants it, and the results follow it.
    if request.backdrop and request.source.tag and not request.source.is_image:
        try:
            placed = placing.aligned(recording, request.backdrop, request.calibration)
        except PhotonTrackError as error:
            answer = _noted(answer, f"The result is not aligned with the image. {error}")
    outcome = Outcome(placed, answer, not placed.placement.is_like(recording.placement), seconds)
    if outcome.moved and request.source.tag:
        whole = request.source.tag.recording if "where" in request.recipe.reading else placed
        yield from building.recording_layers(dataclasses.replace(whole, placement=placed.placement))
    for new in outcome_layers(outcome):
        if request.first and new.kind != "image" and len(new.data) > _MANY:
            yield (built := Built.of(new))
            yield built.layer
        else:
            yield new
    yield outcome
    if answer.fit is not None:
        yield dataclasses.replace(outcome, answer=_with_bound(answer, part(progress, 0.9, 1.0)))


def _noted(answer: Answer, note: str) -> Answer:
    return dataclasses.replace(answer, notes=(*answer.notes, note))


def _with_bound(answer: Answer, progress: Progress) -> Answer:
    try:
        return answer.with_bound(progress=progress)
    except Cancelled:
        raise
    except PhotonTrackError as error:
        return _noted(answer, f"There is no bound: {error}")


def survey(request: Request, frame: int | None, progress: Progress) -> Iterator[str | LayerData]:
    """How much the form keeps, in words; or of a camera's movie, the spots in one `frame`."""
    recording, recipe = request.settled(progress)
    if recording.frames is None:
        whole = recording.events
        if "where" in request.recipe.reading:
            whole = sources.recording_of(request.source, request.calibration, progress).events
        kept = cropped(recipe, recording.events, recording.sensor)[0]
        kept = kept if recipe.link else chosen_tracks(recipe, kept)
        tracks = f" in {kept.n_tracks:,} of {whole.n_tracks:,} tracks" if whole.n_tracks > 1 else ""
        yield f"{len(kept):,} of {len(whole):,} events{tracks} will be used."
    elif frame is not None:
        from photontrack.workflow.movies import spots_in_frame

        spots = spots_in_frame(recipe, recording.frames, frame)
        yield f"{len(spots):,} spot(s) in frame {frame}."
        tag, name = Tag("detections", recording), f"{recording.name} detections"
        yield building.flat_layer(
            "points", building.swap(spots), tag, name, size=_RING * recording.frames.pixel_size
        )


def warm_up(recipe: Recipe, progress: Progress) -> Iterator[None]:
    """Compile what a fit of this model needs, on a few simulated photons."""
    progress(0.0, "Compiling")
    model = pt.Model(psf=recipe.model.psf)
    with suppress(PhotonTrackError):
        events = pt.simulate(model, times=np.arange(60) / 5000, seed=0).events
        fit = (
            Recipe(model=model).run(events, progress=progress).with_bound(progress=progress).finest
        )
        fit.smooth(progress=progress)
    import photontrack.plots.answer  # noqa: F401

    yield None
