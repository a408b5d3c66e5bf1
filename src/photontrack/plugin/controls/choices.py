"""What a form says, as plain values that a worker can take."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.model.simulation import COUNT


@dataclass(frozen=True)
class Ticks:
    """The ticked fields of a model, and those of them that are to differ between axes."""

    fields: tuple[str, ...]
    per_axis: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Model, free: tuple[str, ...]) -> "Ticks":
        """The ticks that stand for these parameters."""
        places = {name: model.locate(name) for name in free}
        apart = [
            f
            for name, (f, _) in places.items()
            if places[name][1] is not None and model.parameters[name].shared
        ]
        fields = (field for field, _ in places.values())
        return cls(tuple(dict.fromkeys(fields)), tuple(dict.fromkeys(apart)))

    def names(self, model: Model) -> tuple[str, ...]:
        """The free parameters."""
        if stray := [field for field in self.per_axis if field not in self.fields]:
            raise PhotonTrackError(f"{stray[0]} is listed under Per axis. Tick it, or remove it.")
        if not self.fields:
            raise PhotonTrackError("No parameter is free. Tick at least one, such as D.")
        names: list[str] = []
        for field in self.fields:
            axes = [name for name in model.owners if model.locate(name) in _axes(field)]
            apart = axes and (field in self.per_axis or not model.parameters[axes[0]].shared)
            names += axes if apart else [field]
        return spelled_out(model, names)


def spelled_out(model: Model, free: Iterable[str]) -> tuple[str, ...]:
    """`Model.expand`, but a free background may still lack the field that a recipe gives it."""
    if model.detector.field is None:
        model = model.replace(detector=model.detector.within((0.0, 1.0, 0.0, 1.0)))
    return model.expand(free)


def _axes(field: str) -> list[tuple[str, int]]:
    return [(field, axis) for axis in range(3)]


#: The ways in which a recording can end.
ENDINGS = {"duration": "for a time", "count": "a number of photons", "equal": "at equal times"}


@dataclass(frozen=True)
class Ending:
    """When a recording ends: its `kind` is a key of `ENDINGS`, and its `size` s or photons."""

    kind: str
    size: float

    def arguments(self, model: Model) -> dict[str, Any]:
        """The keyword for `simulate` and `fisher`."""
        if self.kind == "duration":
            return {"duration": self.size}
        COUNT.checked("The number of photons", self.size)
        if self.kind == "count":
            return {"count": round(self.size)}
        return {"times": np.arange(1, round(self.size) + 1) / model.value("rate")}

    def as_kind(self, kind: str, model: Model) -> "Ending":
        """A recording of about the same length that ends in another way."""
        if (kind == "duration") == (self.kind == "duration"):
            return Ending(kind, self.size)
        rate = model.value("rate") + model.detector.background_rate
        return Ending(kind, self.size / rate if kind == "duration" else round(self.size * rate))
