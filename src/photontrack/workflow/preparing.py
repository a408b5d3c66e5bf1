"""From a source to the events to fit: localise, crop, link, choose tracks, remove drift."""

from typing import NamedTuple

import numpy as np

import photontrack as pt
from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.data import Events, Path
from photontrack.errors import PhotonTrackError
from photontrack.inference.checks.together import first_stretch, together_warnings
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.workflow import movies
from photontrack.workflow.cropping import chosen_tracks, cropped
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.sources import Source

# Doubts about a file's track ids, which linking replaces.
_OF_OLD_IDS = ("track-column-guessed", "tracks-parted", "tracks-merged")


class Prepared(NamedTuple):
    """The events and the model for them, what was removed, and whether we localised."""

    events: Events
    model: Model
    drift: Path | None
    hot_pixels: Array | None
    localised: bool


def prepared(recipe: Recipe, source: Source, progress: Progress) -> Prepared:
    """Every step before the fit."""
    events, model, link, drift = source.events, recipe.model, recipe.link, None
    if events is None:
        assert source.frames is not None
        events, model = movies.localised(recipe, source.frames, part(progress, 0.0, 0.7))
        link = link or "auto"
    if not link:
        # Every track shows the stage, also those that are not fitted.
        events, drift = _without_drift(recipe, events, part(progress, 0.7, 1.0))
    events, detector = cropped(recipe.replace(model=model), events, source.sensor)
    if source.events is None:
        detector = Detector(exposure=detector.exposure)
    model = model.replace(detector=detector).for_events(events.ndim)
    hot = None
    if recipe.hot_pixels:
        if source.events is None or events.sigma is not None or events.n_tracks > 1:
            raise PhotonTrackError("Hot pixels are found among photons, not in tracks or spots.")
        found = pt.find_hot_pixels(events, model.psf)
        events, detector = found.leave_out(events, detector)
        model, hot = model.replace(detector=detector), found.squares
    if link:
        reach, step = None if link == "auto" else link, part(progress, 0.7, 0.9)
        notes = [note for note in events.notes if getattr(note, "code", "") not in _OF_OLD_IDS]
        events = pt.link(
            events.replace(notes=notes), search_range=reach, memory=recipe.gaps, progress=step
        )
        events, drift = _without_drift(recipe, events, part(progress, 0.9, 1.0))
    return Prepared(chosen_tracks(recipe, events), model, drift, hot, source.events is None)


def _without_drift(
    recipe: Recipe, events: Events, progress: Progress
) -> tuple[Events, Path | None]:
    if not recipe.drift or (recipe.drift == "auto" and not _move_together(events)):
        return events, None
    drift = pt.estimate_drift(events, fiducials=recipe.fiducials or None, progress=progress)
    events = pt.remove_drift(events, drift)
    if recipe.fiducials:
        assert events.track is not None
        events = events.select(~np.isin(events.track, recipe.fiducials))
        if not len(events):
            raise PhotonTrackError("Every track is a fiducial, so none is left to fit.")
    return events, drift


def _move_together(events: Events) -> bool:
    if not 1 < events.n_tracks < len(events):
        return False
    plain = pt.fit(first_stretch(events), Model(), ["D", "sigma"], check=False)
    return any(together_warnings(plain))
