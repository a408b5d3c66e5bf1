"""What to change in a recipe to meet a warning, where one change does it."""

from typing import NamedTuple

from photontrack.errors import Caution, PhotonTrackError
from photontrack.model.motions import MOTIONS, Motion
from photontrack.model.rates import Blinking
from photontrack.workflow.answer import Answer
from photontrack.workflow.recipe import Recipe


class Remedy(NamedTuple):
    """A few words for a button, and the recipe to run in place of the last."""

    label: str
    recipe: Recipe


def remedies(answer: Answer, warning: Caution) -> list[Remedy]:
    """The remedies of a warning that have not been taken yet, best first."""
    found = []
    for label, changes in _changes(answer, warning.code).items():
        try:
            recipe = answer.recipe.replace(**changes)
        except PhotonTrackError:
            continue  # It does not go with another choice.
        if any(getattr(answer.recipe, name) != value for name, value in changes.items()):
            found.append(Remedy(label, recipe))
    return found


def _changes(answer: Answer, code: str) -> dict[str, dict[str, object]]:
    recipe, result = answer.recipe, answer.results[0]
    model, free = recipe.model, recipe.free or result.free
    of_tracks = model.psf.gaussian_covariance(2) is not None and not result.model.detector.field
    plain = {"memory": None, "per_track": False, "states": None, "populations": False}
    anomalous: dict[str, dict[str, object]] = {}
    if type(model.motion) is Motion and of_tracks and not recipe.states:
        others = [name for name in free if result.model.owners.get(name) != "motion"]
        others = others if recipe.free else [name for name in others if name == "sigma"]
        anomalous["Fit anomalous diffusion"] = {
            "model": model.replace(motion=MOTIONS["fractional"]()),
            "free": ("K", "alpha", *others),
            "memory": None,
        }
    match code:
        case "psf-misfit":
            return {"Fit the PSF too": {"free": tuple(dict.fromkeys([*free, "psf"]))}}
        case "common-motion":
            return {"Remove the drift": {"drift": True}}
        case "correlated-residuals" if anomalous:
            return {"Allow errors with memory": {"memory": "auto"}, **anomalous}
        case "unsettled-D":
            return anomalous
        case "tracks-differ" if type(model.motion) is Motion:
            return {
                "Fit populations": plain | {"populations": True},
                "Fit states": plain | {"states": "auto"},
            }
        case "spot-misfit" | "compressed-movie" if "sigma" not in free and not recipe.find:
            return {"Fit the precision too": {"free": (*free, "sigma")}}
        case "dim-spots":
            unlinked = {"link": None, "gaps": 0, "drift": False, "time_scales": False}
            return {"Fit the pixels": plain | unlinked | {"find": True, "depth": None}}
        case "hot-pixels":
            return {"Leave out the hot pixels": {"hot_pixels": True}}
        case "blinking":
            names = tuple(dict.fromkeys([*free, "rate", "blinking"]))
            return {"Allow blinking": {"model": model.replace(rate=Blinking()), "free": names}}
    return {}
