"""What a layer holds, and the analysis to propose for it. Quick enough for the GUI thread."""

import dataclasses
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
from napari.layers import Image, Layer, Tracks

from photontrack import io
from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.model.parameters import declared
from photontrack.plugin.layers import sources
from photontrack.plugin.layers.records import Recording, tag_of
from photontrack.workflow.choices import usual_shape
from photontrack.workflow.recipe import Recipe

Kind = Literal["photons", "photon movie", "tracks", "localisations", "camera movie"]

# Shorter tracks cannot show how long their errors are correlated.
_LONG = 20
_ROWS_LOOKED_AT = 50_000

_HINTS = {
    "photons": "Photons of one molecule. For several, choose to find them. Give your PSF.",
    "photon movie": "A movie of photon counts. For several molecules, choose to find them.",
    "tracks": "Tracks. They will be fitted together, unless you choose otherwise.",
    "localisations": "Localisations without tracks. They will be linked.",
    "camera movie": "A camera movie. Its spots will be localised and linked.",
}


class Sight(NamedTuple):
    """A layer's kind, whether its times are frames, and whether most rows are in long tracks."""

    kind: Kind
    framed: bool = False
    long: bool = False

    @property
    def hint(self) -> str:
        """What was seen, in a sentence or two."""
        return _HINTS[self.kind]

    @property
    def blurred(self) -> bool:
        """Whether a position may be a mean over an exposure."""
        return self.framed and "photon" not in self.kind


def look(layer: Layer | None) -> Sight:
    """What a layer holds."""
    if layer is None or not len(layer.data):
        return Sight("photons")
    if isinstance(layer, Image):
        frames = layer.data[0] if layer.multiscale else layer.data
        return Sight("photon movie" if io.counts_photons(frames) else "camera movie", True)
    if tag := tag_of(layer):
        events = tag.recording.events
        measured = events.sigma is not None
        return _sight(events.t, events.track, bool(events.frame_time), measured)
    if isinstance(layer, Tracks):
        t, track = layer.data[:, 1], layer.data[:, 0]
    else:
        features = {str(name).lower(): column for name, column in layer.features.items()}
        t = next((features[n] for n in sources.TIME_FEATURES if n in features), layer.data[:, 0])
        track = next((features[n] for n in sources.TRACK_FEATURES if n in features), None)
    t = np.asarray(t)
    return _sight(t, track, t.dtype.kind in "iuf" and not (t % 1).any(), False)


def _sight(t: Any, track: Any, framed: bool, measured: bool) -> Sight:
    t = t[:_ROWS_LOOKED_AT]
    if track is None and framed and len(np.unique(t)) < 0.9 * len(t):
        return Sight("localisations", True)
    if track is None and not (framed or measured):
        return Sight("photons")
    ids = np.zeros(len(t)) if track is None else np.asarray(track[: len(t)]).astype(str)
    lengths = np.unique(ids, return_counts=True)[1]
    return Sight("tracks", framed, bool(lengths[lengths >= _LONG].sum() > len(t) / 2))


def proposal(sight: Sight, recording: Recording | None) -> Recipe:
    """The analysis that is most likely to be right, for the user to change."""
    if recording is not None and recording.recipe is not None:
        return recording.recipe
    if recording is not None and recording.model is not None:
        return _for_simulation(recording.model)
    exposure = (recording and recording.exposure) or 0.0
    recipe = Recipe(model=Model(detector=Detector(exposure=exposure)))
    if "photon" in sight.kind:
        return recipe
    return recipe.replace(
        free=("D",) if sight.kind == "camera movie" else None,
        link=None if sight.kind == "tracks" else "auto",
        drift="auto",
        memory="auto" if sight.framed and sight.long else None,
        time_scales=True,
    )


def stated_by_file(layer: Layer | None) -> dict[str, float]:
    """The calibration in a movie's TIFF, which napari's own reader leaves out."""
    path = str(layer.source.path) if isinstance(layer, Image) else ""
    if path.lower().endswith((".tif", ".tiff")):
        with suppress(PhotonTrackError):
            seen = io.preview(path)
            names = ("pixel_size", "frame_time", "exposure")
            return {name: value for name in names if (value := getattr(seen, name))}
    return {}


def _for_simulation(model: Model) -> Recipe:
    """A simulation's true start and rate are not given away needlessly."""
    kind: type = type(model.motion)
    optional = [name for name, (p, default) in declared(kind).items() if default is None and p.fit]
    motion = dataclasses.replace(model.motion, **dict.fromkeys(optional))
    model = model.replace(motion=motion, rate=model.rate if model.detector.field else None)
    own = [name for name, part in model.owners.items() if part == "motion"]
    used = [name for name in own if model.has_value(name) and model.value(name)]
    whole = [name for name in used if model.locate(name)[0] not in set(used) - {name}]
    return Recipe(model=model, free=(*(whole or own[:1]), *usual_shape(model)))
