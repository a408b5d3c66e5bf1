"""The options of `fit` that make a `Recipe`."""

import inspect
from pathlib import Path

from photontrack.cli import options
from photontrack.cli.options import Given, numbers, option
from photontrack.errors import PhotonTrackError
from photontrack.workflow.choices import usual_free, usual_shape
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.scripts import flag
from photontrack.workflow.settings import Settings, read_settings, recipe_from

_FIT, _WHICH, _TRACKS, _CAMERA = "The fit", "Which events", "Tracks", "Camera movies"

# Each option's panel, its kind of value (none for a switch), and its help.
_OPTIONS = {
    "free": (
        _FIT,
        "NAMES",
        "As in D,F,V. By default the motion's usual ones, and the PSF's shape.",
    ),
    "per_track": (_FIT, "", "Fit each track too."),
    "find": (_FIT, "", "Find the molecules in photons or a movie's pixels, and fit each."),
    "states": (_FIT, "N|auto", "Fit so many states that switch."),
    "populations": (_FIT, "", "Give the distribution of D over the tracks."),
    "distinct": (_FIT, "N", "And 2 or 3 distinct populations, with their shares."),
    "depth": (_FIT, "LENGTH", "The focal slice's thickness, for states and populations."),
    "method": (_FIT, "NAME", "The filter, such as kalman, grid or particle. By default auto."),
    "seed": (_FIT, "N", "Fixes all random numbers."),
    "window": (_WHICH, "T0,T1", "Use these times only. Either may be empty."),
    "stride": (_WHICH, "N", "Use every n-th event."),
    "min_length": (_WHICH, "N", "Use the tracks with at least so many events."),
    "max_length": (_WHICH, "N", "Use the tracks with at most so many events."),
    "hot_pixels": (_WHICH, "", "Find the detector's hot pixels, and leave them out."),
    "link": (_TRACKS, "LENGTH|auto", "Link localisations within this range."),
    "gaps": (_TRACKS, "N", "Frames for which a linked molecule may be missing."),
    "drift": (_TRACKS, "", "Remove the stage's drift."),
    "drift_if_found": (_TRACKS, "", "Remove it only if the tracks move together."),
    "fiducials": (_TRACKS, "ID,…", "Take the drift from these tracks, and do not fit them."),
    "memory": (_TRACKS, "N|auto", "Let localisation errors be correlated over so many events."),
    "time_scales": (_TRACKS, "", "Give D against the time scale."),
    "gain": (_CAMERA, "NUMBER|FILE", "Counts per photon. By default from the movie."),
    "offset": (_CAMERA, "NUMBER|FILE", "Counts in the dark. By default from the movie."),
    "read_noise": (_CAMERA, "NUMBER|FILE", "In photons."),
    "excess_noise": (_CAMERA, "NUMBER", "2 for an EMCCD, whose multiplication adds noise."),
    "saturation": (_CAMERA, "NUMBER", "The counts at which a pixel saturates."),
    "false_alarms": (_CAMERA, "NUMBER", "False spots to accept in each frame."),
    "dark": (_CAMERA, "", "The spots are darker than their background."),
}
_COUNTS = ("states", "distinct", "seed", "stride", "min_length", "max_length", "gaps", "memory")
_TABLES = {
    "camera": ("gain", "offset", "read_noise", "excess_noise", "saturation"),
    "localising": ("false_alarms", "dark"),
}


def recipe_options() -> list[inspect.Parameter]:
    """One for each choice of a recipe, but for its model and the reading of files."""
    text = "Use this polygon, in µm. Give it again for another."
    region = option("region", text, _WHICH, "X,Y,X,Y,X,Y,…", list[str])
    return [*(option(name, t, panel, kind) for name, (panel, kind, t) in _OPTIONS.items()), region]


def recipe_of(given: Given, file: Path | None) -> Recipe:
    """The recipe of a file, with whatever the options change."""
    base = read_settings(file) if file else {}
    chosen = _choices(given)
    if "depth" in chosen and not {"states", "populations"} & {*base, *chosen}:
        del chosen["depth"]  # Then it is the motion's own.
    else:
        given = {**given, "depth": None}
    settings = base | chosen | options.model_settings(given, base)
    for table, names in _TABLES.items():
        new = {name: settings.pop(name) for name in names if name in chosen}
        settings[table] = {**base.get(table, {}), **new}
    settings["reading"] = {**base.get("reading", {}), **options.reading_from(given)}
    recipe = recipe_from(settings)
    return recipe if recipe.free else _keeping_given(recipe, given)


def _choices(given: Given) -> Settings:
    chosen = {name: given[name] for name in _OPTIONS if given[name] is not None}
    for name in chosen.keys() & _COUNTS:
        chosen[name] = "auto" if chosen[name] == "auto" else _whole(name, chosen[name])
    for name in chosen.keys() & {*_TABLES["camera"], "false_alarms"}:
        if not Path(chosen[name]).is_file():
            chosen[name] = numbers(name, chosen[name], count=1)[0]
    if "window" in chosen:
        chosen["window"] = [end.strip() or None for end in chosen["window"].split(",")]
    if "fiducials" in chosen:
        ids = [_whole("fiducials", word) for word in chosen["fiducials"].split(",")]
        chosen |= {"fiducials": ids, "drift": True}
    if chosen.pop("drift_if_found", False):
        chosen["drift"] = "auto"
    if "distinct" in chosen:
        chosen["populations"] = chosen.pop("distinct")
    if given["region"]:
        corners = [numbers("region", text, "µm") for text in given["region"]]
        chosen["region"] = [[xy[i : i + 2] for i in range(0, len(xy), 2)] for xy in corners]
    return chosen


def _whole(name: str, text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise PhotonTrackError(f"{flag(name)} takes a whole number, not {text!r}.") from None


def _keeping_given(recipe: Recipe, given: Given) -> Recipe:
    """A value that was given for the PSF's shape is meant to be used, not fitted."""
    model = recipe.model
    shape = usual_shape(model)
    names = model.expand(shape) if shape else ()
    unknown = [name for name in names if given.get(name) is None]
    if len(unknown) == len(names):
        return recipe
    return recipe.replace(free=(*usual_free(model, psf=False), *unknown))
