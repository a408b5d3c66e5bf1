"""Filters: from events and a model to per-event log densities, scores and the path."""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.filters.base import Filter
from photontrack.model import Model
from photontrack.model.psfs import CorrelatedErrors
from photontrack.model.simulation import check_exposure

# Best first: "auto" takes the first that has no objection. Each is imported when it is reached.
_FILTERS = (
    ("kalman", "kalman.axes", "AxisKalman"),
    ("kalman", "increments", "IncrementFilter"),
    ("kalman", "kalman.matrix", "MatrixKalman"),
    ("switching", "switching.tracks", "SwitchingTracks"),
    ("direct", "direct", "DirectFilter"),
    ("grid", "grid", "GridFilter"),
    ("grid", "switching.grid", "SwitchingGrid"),
    ("particle", "particle.mixture", "MixtureFilter"),
    ("particle", "particle", "ParticleFilter"),
    ("particle", "fractional", "FractionalParticles"),
)

METHODS = ("auto", *dict.fromkeys(method for method, _, _ in _FILTERS))


def make_filter(events: Events, model: Model, method: str = "auto", **options: Any) -> Filter:
    """The filter for a model. The `options` are those of `Filter`."""
    if method not in METHODS:
        raise PhotonTrackError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    model = model.for_events(events.ndim)
    _check_detector(events, model)
    objections: dict[str, str] = {}
    for kind in _candidates(method):
        if isinstance(model.psf, CorrelatedErrors) and not kind.takes_memory:
            objections.setdefault(kind.name, "it cannot take errors with memory")
        elif (objection := kind.objection(events, model)) is None:
            return kind(events, model, **options)
        else:
            objections[kind.name] = objection
    reasons = "; ".join(f"{name}: {reason}" for name, reason in objections.items())
    remedy = "Change the model." if method == "auto" else "Use the method 'auto'."
    raise PhotonTrackError(f"No filter can serve this model ({reasons}). {remedy}")


def _candidates(method: str) -> Iterator[type[Filter]]:
    for name, module, kind in _FILTERS:
        if method in ("auto", name):
            yield _loaded(module, kind)


@cache
def _loaded(module: str, kind: str) -> type[Filter]:
    return getattr(import_module(f"{__name__}.{module}"), kind)


def _check_detector(events: Events, model: Model) -> None:
    detector = model.detector
    if detector.background and model.rate is None:
        raise PhotonTrackError("Background needs the molecule's rate. Give a rate, or free it.")
    if hot := len(events) - len(detector.without_hot_pixels(events)):
        raise PhotonTrackError(
            f"{hot:,} event(s) lie on the detector's hot pixels. Drop them with "
            "detector.without_hot_pixels(events)."
        )
    if detector.field and (outside := np.count_nonzero(~detector.sees(events.positions))):
        raise PhotonTrackError(
            f"{outside:,} event(s) lie outside the detector's field {detector.field}. "
            "Widen the field, or crop the events to it."
        )
    if detector.exposure:
        check_exposure(np.delete(np.diff(events.t), events.offsets[1:-1] - 1), detector.exposure)
