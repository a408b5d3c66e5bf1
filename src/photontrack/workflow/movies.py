"""A recipe's steps on the frames of a camera."""

import dataclasses
from typing import Any

import photontrack as pt
from photontrack._types import Array, Progress
from photontrack.analysis.tracking.spots import survey
from photontrack.data import Events
from photontrack.model import Model
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.sources import Frames

_WHOLE_FRAME = "The exposure was taken as the whole frame time. Give it if it was shorter."


def camera_of(recipe: Recipe) -> "pt.Camera | None":
    """None leaves it to be estimated from the movie."""
    return pt.Camera(**recipe.camera) if recipe.camera else None


def exposed(recipe: Recipe, frames: Frames) -> tuple[Model, tuple[str, ...]]:
    """The model with the movie's exposure, since no camera's is 0; and the notes so far."""
    detector = recipe.model.detector
    exposure = detector.exposure or frames.exposure
    detector = dataclasses.replace(detector, exposure=exposure or frames.frame_time)
    notes = frames.notes if exposure else (*frames.notes, _WHOLE_FRAME)
    return recipe.model.replace(detector=detector), notes


def _optics(recipe: Recipe, frames: Frames) -> dict[str, Any]:
    """A Gaussian's sigma is the precision of a track, so its spots tell their own width."""
    psf = None if isinstance(recipe.model.psf, pt.Gaussian) else recipe.model.psf
    return {"pixel_size": frames.pixel_size, "camera": camera_of(recipe), "psf": psf}


def localised(recipe: Recipe, frames: Frames, progress: Progress) -> tuple[Events, Model]:
    """The spots, and the model of their tracks."""
    model, notes = exposed(recipe, frames)
    options = {**_optics(recipe, frames), **recipe.localising}
    events = pt.localise(frames.data, frame_time=frames.frame_time, **options, progress=progress)
    return events.replace(notes=(*notes, *events.notes)), model.replace(psf=pt.Gaussian())


def spots_in_frame(recipe: Recipe, frames: Frames, number: int) -> Array:
    """The x and y of what `localised` would find in one frame."""
    rate = {key: value for key, value in recipe.localising.items() if key == "false_alarms"}
    finder = survey(
        frames.data, **_optics(recipe, frames), dark=recipe.localising.get("dark", "auto")
    )
    frame = frames.data[min(max(number, 0), frames.data.shape[0] - 1)]
    return finder.table(frame, **rate)[["x", "y"]].to_numpy()
