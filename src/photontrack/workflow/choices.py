"""What each choice of a recipe may be. People edit recipes, so nothing is taken on trust."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from photontrack.errors import PhotonTrackError
from photontrack.io.units import to_micrometres, to_seconds
from photontrack.model import Model
from photontrack.model.motions import MOTIONS
from photontrack.model.psfs import PSFS

Check = Callable[[str, Any], Any]

# What a motion is fitted for, unless that is just D.
_USUAL_FREE = {"fractional": ("K", "alpha"), "switching": ("D", "k")}

_CONFLICTS = {
    ("find", "link"): "Finding molecules makes its own tracks",
    ("find", "stride"): "Finding molecules needs every photon",
    ("find", "memory"): "Photons have no localisation errors",
    ("find", "states"): "States are fitted to one molecule or to tracks",
    ("find", "populations"): "Populations are fitted to tracks",
    ("find", "drift"): "Drift is estimated from tracks",
    ("find", "time_scales"): "Time scales are measured on tracks",
    ("find", "min_length"): "Finding molecules makes its own tracks",
    ("find", "max_length"): "Finding molecules makes its own tracks",
    ("memory", "states"): "States are fitted with independent errors",
    ("memory", "populations"): "Populations are fitted with independent errors",
    ("per_track", "states"): "States are fitted to all tracks together",
}


def usual_free(model: Model, *, psf: bool = True) -> tuple[str, ...]:
    """What is fitted if the user names nothing: the motion, and with `psf` the PSF's shape."""
    kind = next((name for name in MOTIONS if type(model.motion) is MOTIONS[name]), "")
    return (*_USUAL_FREE.get(kind, ("D",)), *(usual_shape(model) if psf else ()))


def usual_shape(model: Model) -> tuple[str, ...]:
    """The PSF's part of `usual_free`."""
    if "sigma" in model.psf.parameters(model.motion.ndim):
        return ("sigma",)
    # A measured PSF is calibrated already. In 3-D, each step would tabulate every z anew.
    ideal = type(model.psf) in PSFS.values() and model.motion.ndim == 2
    return ("psf",) if ideal and model.psf.groups()["psf"] else ()


def in_unit(text: str, unit: str, *, name: str) -> float:
    """A number as a user wrote it. A length or a time may carry its own unit, as in ``520nm``."""
    if convert := {"µm": to_micrometres, "s": to_seconds}.get(unit):
        return convert(text, name=name)
    try:
        return float(text)
    except ValueError:
        raise _refuse(name, f"a number of {unit}" if unit else "a number", text) from None


def refuse_conflicts(chosen: Mapping[str, Any]) -> None:
    """Refuse choices that cannot be followed together, so that none is dropped in silence."""
    made = {name for name, value in chosen.items() if value} - {"stride"}
    made |= {"stride"} if chosen["stride"] > 1 else set()
    for pair, reason in _CONFLICTS.items():
        if made.issuperset(pair):
            raise PhotonTrackError(f"{reason}: choose {pair[0]} or {pair[1]}, not both.")
    if "fiducials" in made and "drift" not in made:
        raise PhotonTrackError("Fiducials serve to remove drift. Choose drift too.")
    if "camera" in made and not {"gain", "offset"} <= chosen["camera"].keys():
        raise PhotonTrackError(
            "Give the camera's gain and offset together, or nothing of it, to have it estimated."
        )
    if "depth" in made and not made & {"states", "populations"}:
        raise PhotonTrackError("depth is for states and populations. Choose one, or leave it out.")


def _refuse(name: str, wanted: str, value: Any) -> PhotonTrackError:
    return PhotonTrackError(f"{name} must be {wanted}, not {value!r:.60}.")


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refuse(name, "true or false", value)
    return bool(value)


def _whole(least: int, most: int | None = None) -> Check:
    def check(name: str, value: Any) -> int:
        whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
        if not whole or value < least or (most is not None and value > most):
            raise _refuse(
                name, f"a whole number from {least}{f' to {most}' if most else ''}", value
            )
        return int(value)

    return check


def _length(name: str, value: Any) -> float:
    if isinstance(value, bool) or (length := to_micrometres(value, name=name)) <= 0:
        raise _refuse(name, "a length above 0", value)
    return length


def _or(check: Check, *words: Any) -> Check:
    def either(name: str, value: Any) -> Any:
        plain = any(type(value) is type(word) and value == word for word in words)
        return value if plain else check(name, value)

    return either


def _names(name: str, value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, Iterable):
        raise _refuse(name, "a list of names", value)
    return tuple(str(each).strip() for each in names)


def _keywords(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise _refuse(name, "a table of settings by name", value)
    return {key: item for key, item in value.items() if item is not None}


def _ids(name: str, value: Any) -> tuple[int, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise _refuse(name, "a list of track ids", value)
    return tuple(_whole(-(2**63))(name, each) for each in value)


def _window(name: str, value: Any) -> tuple[float | None, float | None] | None:
    if isinstance(value, str) or not isinstance(value, Iterable) or len(ends := [*value]) != 2:
        raise _refuse(name, "a first and a last time", value)
    open_ends = (None, np.inf, -np.inf)
    low, high = (None if end in open_ends else to_seconds(end, name=name) for end in ends)
    if low is not None and high is not None and low >= high:
        raise PhotonTrackError(f"The time window ends ({high:g} s) before it begins ({low:g} s).")
    return None if low is None and high is None else (low, high)


def _region(name: str, value: Any) -> tuple[Any, ...]:
    try:
        outlines = [np.asarray_chkfinite(outline, dtype=float) for outline in value]
        if all(o.ndim == 2 and o.shape[1] == 2 and len(o) > 2 for o in outlines):
            return tuple(tuple(map(tuple, outline.tolist())) for outline in outlines)
    except (TypeError, ValueError):
        pass
    raise _refuse(name, "a list of polygons, each of three or more (x, y)", value)


#: Each gives the value as a recipe holds it, or an error that names it.
CHECKS: dict[str, Check] = {
    "free": _or(_names, None),
    **dict.fromkeys(["reading", "camera", "localising"], _keywords),
    **dict.fromkeys(["hot_pixels", "find", "per_track", "time_scales"], _switch),
    **dict.fromkeys(["min_length", "max_length"], _or(_whole(1), None)),
    **dict.fromkeys(["gaps", "seed"], _whole(0)),
    "region": _region,
    "window": _or(_window, None),
    "stride": _whole(1),
    "link": _or(_length, None, "auto"),
    "drift": _or(_switch, "auto"),
    "fiducials": _ids,
    "memory": _or(_whole(0), None, "auto"),
    "states": _or(_whole(1, 4), None, "auto"),
    "populations": _or(_whole(2, 3), True, False),
    "depth": _or(_length, None),
}
