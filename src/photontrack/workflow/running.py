"""The steps of a recipe, in order."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import photontrack as pt
from photontrack._types import Progress
from photontrack._work import part
from photontrack.data import Events
from photontrack.errors import Cancelled, Caution, PhotonTrackError
from photontrack.model import Model
from photontrack.model.parameters import declared
from photontrack.model.psfs import CorrelatedErrors
from photontrack.model.psfs.base import CALIBRATION
from photontrack.workflow import movies, preparing
from photontrack.workflow.answer import Answer
from photontrack.workflow.choices import usual_free
from photontrack.workflow.preparing import Prepared
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.sources import Frames, Source, opened

_NO_BLUR = "No motion blur was allowed for. For a camera's tracks, give the exposure."
_AN_AVERAGE = Caution(
    "tracks-differ",
    "The tracks differ, so the estimate for all together is only their average, and its error is "
    "too small. Read each track's own.",
)
_OF_ONE_D = ("tracks-differ", "heavy-tails", "residual-spread", "at-boundary")
# Without the user's word on these, a fit rests on a guess.
_OPTICS = ("sigma", "na", "wavelength", "n_immersion", "z0")


def run(
    recipe: Recipe, source: Any, start: Mapping[str, float] | None, progress: Progress | None
) -> Answer:
    """`Recipe.run`."""
    data = opened(source, recipe, part(progress, 0.0, 0.1))
    try:
        return _analysed(recipe, data, start, part(progress, 0.1, 1.0))
    except PhotonTrackError as error:
        if not isinstance(source, Source | Events) and not isinstance(error, Cancelled):
            error.args = (f"{source}: {error}",)
        raise


def _analysed(
    recipe: Recipe, source: Source, start: Mapping[str, float] | None, progress: Progress
) -> Answer:
    if source.frames is not None and recipe.find:
        return _with_remarks(_from_pixels(recipe, source.frames, progress))
    share = 0.1 if source.frames is None else 0.6
    ready = preparing.prepared(recipe, source, part(progress, 0.0, share))
    progress, free = part(progress, share, 1.0), _free(recipe, ready)
    options: dict[str, Any] = {"method": recipe.method, "seed": recipe.seed}
    answer = Answer(
        recipe=recipe, events=ready.events, drift=ready.drift, hot_pixels=ready.hot_pixels
    )
    if recipe.find:
        found = pt.find_molecules(ready.events, ready.model, free, **options, progress=progress)
        return _with_remarks(dataclasses.replace(answer, fits=found.fits))

    steps = [name for name in _STEPS if getattr(recipe, name)]
    cuts = np.linspace(0.0, 1.0, len(steps) + 2)
    fit = _pooled(recipe, ready, free, start, part(progress, *cuts[:2]))
    answer = dataclasses.replace(answer, fit=fit)
    for name, low, high in zip(steps, cuts[1:], cuts[2:], strict=False):
        answer = _STEPS[name](answer, ready.model, free, part(progress, low, high))
    if any(text.code == "unsettled-D" for text in fit.warnings) and not recipe.time_scales:
        answer = _time_scales(answer, ready.model, free, part(progress, 1.0, 1.0))
    return _with_remarks(answer)


def _free(recipe: Recipe, ready: Prepared) -> tuple[str, ...]:
    model = ready.model
    free = tuple(recipe.free or usual_free(model, psf=not ready.localised))
    if ready.localised:
        free = tuple(name for name in free if name not in ("psf", *CALIBRATION))
    noisy = model.detector.background or "background" in free
    return (*free, "rate") if noisy and model.rate is None and "rate" not in free else free


def _pooled(
    recipe: Recipe,
    ready: Prepared,
    free: tuple[str, ...],
    start: Mapping[str, float] | None,
    progress: Progress,
) -> "pt.Fit":
    events, model = ready.events, ready.model
    options: dict[str, Any] = {"seed": recipe.seed, "progress": progress}
    if recipe.states:
        free = tuple(dict.fromkeys([*free, "k"]))
        options |= {"states": recipe.states, "depth": recipe.depth}
        return pt.fit_states(events.every(recipe.stride), model, free, **options)
    if recipe.memory:
        return pt.fit_memory(
            events.every(recipe.stride), model, free, memory=recipe.memory, **options
        )
    options |= {"start": start} if start else {}
    return pt.fit(events, model, free, method=recipe.method, stride=recipe.stride, **options)


def _each_track(answer: Answer, model: Model, free: tuple[str, ...], progress: Progress) -> Answer:
    recipe, fit = answer.recipe, answer.fit
    assert fit is not None
    # Molecules share their microscope's PSF, and its errors' memory. But where they differ, the
    # pooled memory is as uncertain as the fastest tracks make it, which would swamp a slow one.
    with_memory = isinstance(fit.model.psf, CorrelatedErrors)
    alike = all(text.code != "tracks-differ" for text in fit.warnings)
    shared = [name for name in fit.free if fit.model.owners[name] == "psf"]
    shared = [name for name in shared if (with_memory and alike) or name in CALIBRATION]
    if with_memory or 0 < len(shared) < len(fit.free):
        model = model.replace(psf=fit.model.psf)
        free = tuple(name for name in fit.free if name not in shared)
    options: dict[str, Any] = {
        "method": recipe.method,
        "stride": recipe.stride,
        "seed": recipe.seed,
    }
    fits = pt.fit_tracks(answer.events, model, free, **options, progress=progress)
    return dataclasses.replace(answer, fits=fits)


def _populations(answer: Answer, model: Model, free: tuple[str, ...], progress: Progress) -> Answer:
    recipe, fit = answer.recipe, answer.fit
    assert fit is not None
    fitted = any(fit.model.locate(name)[0] == "sigma" for name in fit.free)
    found = pt.fit_populations(
        fit.events,
        fit.model,
        depth=recipe.depth,
        count=None if recipe.populations is True else recipe.populations,
        fix_sigma=not fitted and fit.events.sigma is None,
        seed=recipe.seed,
        progress=progress,
    )
    return dataclasses.replace(answer, populations=found)


def _time_scales(answer: Answer, model: Model, free: tuple[str, ...], progress: Progress) -> Answer:
    assert answer.fit is not None
    try:
        curve = pt.time_scales(answer.fit.events, answer.fit.model, progress=progress)
    except Cancelled:
        raise
    except PhotonTrackError as error:
        return dataclasses.replace(answer, notes=(f"There is no curve of time scales: {error}",))
    return dataclasses.replace(answer, time_scales=curve)


_STEPS = {"per_track": _each_track, "populations": _populations, "time_scales": _time_scales}


def _from_pixels(recipe: Recipe, frames: Frames, progress: Progress) -> Answer:
    if recipe.region or recipe.window or recipe.model.detector.field:
        raise PhotonTrackError("Molecules are found in a whole movie. Crop the movie itself.")
    model, notes = movies.exposed(recipe, frames)
    found = pt.find_in_movie(
        frames.data,
        model,
        recipe.free or usual_free(model),
        pixel_size=frames.pixel_size,
        frame_time=frames.frame_time,
        camera=movies.camera_of(recipe),
        progress=progress,
    )
    columns = {"estimate": found.estimates, "error": found.errors, "unit": found.units}
    return Answer(
        recipe=recipe,
        events=found.events,
        fits=found.fits,
        together=pd.DataFrame(columns).rename_axis("parameter"),
        notes=(*notes, *found.notes, *found.warnings),
    )


def _with_remarks(answer: Answer) -> Answer:
    """The answer with the notes and warnings of every step, each once."""
    said = [*answer.events.notes, *answer.notes]
    for result in answer.results:
        said += [*result.events.notes, *result.warnings]
    if answer.populations is not None:
        # One D for all is expected to misfit, and is not the answer.
        said = [text for text in said if getattr(text, "code", "") not in _OF_ONE_D]
        said += answer.populations.warnings
    if answer.recipe.per_track:
        # It would ask for what has been done.
        said = [_AN_AVERAGE if getattr(t, "code", "") == "tracks-differ" else t for t in said]
    said = list(dict.fromkeys([*said, *_assumptions(answer)]))
    return dataclasses.replace(
        answer,
        warnings=tuple(text for text in said if isinstance(text, Caution)),
        notes=tuple(text for text in said if not isinstance(text, Caution)),
    )


def _assumptions(answer: Answer) -> Iterator[str]:
    result = answer.results[0]
    model, events = result.model, result.events
    photons = answer.recipe.find or model.detector.pixel_size
    if events.frame_time and events.track is not None and not (photons or model.detector.exposure):
        yield _NO_BLUR
    settled = {model.locate(name)[0] for name in result.free}
    # A fit to a movie's pixels, the only one `together`, takes the width from the spots.
    told = events.sigma is not None or answer.together is not None
    settled |= {"sigma"} if told else set()
    kind: type = type(model.psf)
    for name, (parameter, default) in declared(kind).items():
        if name in _OPTICS and name not in settled and getattr(model.psf, name) == default:
            yield f"{name} was taken as {f'{default:g} {parameter.unit}'.strip()}, its default."
