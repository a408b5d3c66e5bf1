"""A model as plain data and arrays: each part by its registered name and its fields.

A Python function could be stored only by pickling it, which would let a file run code. A part
that holds one is stored as its parameters alone, and comes back as a shell that can report
them but not compute.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.model.custom import Custom
from photontrack.model.detector import Detector
from photontrack.model.motions import MOTIONS, BaseMotion, LinearMotion
from photontrack.model.parameters import Component, Parameter
from photontrack.model.psfs import PSF, PSFS, MeasuredPSF
from photontrack.model.rates import RATES, Rate

_BASES: dict[str, type] = {"motion": BaseMotion, "psf": PSF, "rate": Rate}
#: For each part of a model, its kinds by the names that files give them.
KINDS: dict[str, Mapping[str, type]] = {
    "motion": {**MOTIONS, "linear": LinearMotion},
    "psf": {**PSFS, "measured": MeasuredPSF},
    "rate": RATES,
    "detector": {"detector": Detector},
}


@dataclass(frozen=True)
class _Unsaved(Custom):
    """The parameters of a part that could not be stored."""

    was: str = ""
    ndim: int = 2

    def refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise PhotonTrackError(
            f"This model's {self.was} was made of Python code, which a file does not keep. "
            "Build the model again, with the saved values, to compute anything new."
        )


def _unsaved(base: type) -> type:
    refusals = {
        name: property(_Unsaved.refuse)
        if isinstance(getattr(base, name), property)
        else _Unsaved.refuse
        for name in base.__abstractmethods__  # type: ignore[attr-defined]
    }
    return type(f"Unsaved{base.__name__}", (_Unsaved, base), refusals)


_UNSAVED = {part: _unsaved(base) for part, base in _BASES.items()}


def describe(model: Model, notes: list[str]) -> dict[str, Any]:
    """The model as plain data. What is lost is added to `notes`."""
    described: dict[str, Any] = {}
    for part, kinds in KINDS.items():
        piece = getattr(model, part)
        if not isinstance(piece, Component):
            described[part] = piece
            continue
        kind = next((name for name in kinds if kinds[name] is type(piece)), None)
        fields = {f.name: getattr(piece, f.name) for f in dataclasses.fields(piece) if f.init}
        if kind is None or any(map(callable, fields.values())):
            kind, fields = "unsaved", _parameters(piece, model.motion.ndim)
            notes.append(
                f"The model's {fields['was']} holds Python code, which is not saved. Its values, "
                "the estimates and the paths are, but nothing new can be computed from them."
            )
        described[part] = {"kind": kind, **_plain(fields)}
    return described


def rebuild(described: Mapping[str, Any]) -> Model:
    """The inverse of `describe`."""
    parts = {part: described[part] for part in KINDS}
    for part, fields in parts.items():
        if isinstance(fields, dict):
            parts[part] = component(part, fields)
    return Model(**parts)


def component(part: str, described: Mapping[str, Any]) -> Component:
    """One part of a model, from its `kind` and its fields."""
    fields = {name: _tuples(value) for name, value in described.items()}
    name = fields.pop("kind")
    kind = _UNSAVED[part] if name == "unsaved" else KINDS[part].get(name)
    if kind is None or fields.keys() - {field.name for field in dataclasses.fields(kind)}:
        raise PhotonTrackError(
            f"This version does not know its {part}, {name!r}. Upgrade napari-photontrack."
        )
    if "declarations" in fields:
        declared = fields["declarations"].items()
        fields["declarations"] = {key: Parameter(**value) for key, value in declared}
    return kind(**fields)


def _parameters(component: Component, ndim: int) -> dict[str, Any]:
    declared = component.parameters(ndim) | dict(getattr(component, "declarations", {}))
    values = {name: value for name in declared if (value := component.value(name)) is not None}
    return {
        "was": getattr(component, "was", type(component).__name__),
        "ndim": ndim,
        "values": values,
        "declarations": {name: declared[name] for name in values},
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Parameter):
        return dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) and value.size <= 36 else value


def _tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _tuples(item) for name, item in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
