"""The one object that drives simulation, likelihood, fit and bound."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from photontrack.errors import PhotonTrackError
from photontrack.model.custom import Custom
from photontrack.model.detector import Detector
from photontrack.model.motions import BaseMotion, Motion
from photontrack.model.parameters import Component, Parameter
from photontrack.model.psfs import PSF, Gaussian
from photontrack.model.rates import RATE, ConstantRate, Rate

_PARTS = ("motion", "psf", "rate", "detector")
_SOME_RATE = ConstantRate()


@dataclass(frozen=True)
class Model:
    """A molecule's motion, its PSF, its photon rate and the detector. Immutable.

    Parameters
    ----------
    motion : `Motion`, or one of the general motions.
    psf : `Gaussian`, `Airy`, `BornWolf` or a `MeasuredPSF`.
    rate : Photons per s, or a rate that varies. None takes the times as given.
    detector : Field, background, pixels and exposure.

    Examples
    --------
    >>> model = Model(Motion(D=1.0), Gaussian(sigma=0.07), rate=5000.0)
    >>> model.with_values({"D": 2.0}).value("D")
    2.0
    """

    motion: BaseMotion = dataclasses.field(default_factory=Motion)
    psf: PSF = dataclasses.field(default_factory=Gaussian)
    rate: float | Rate | None = None
    detector: Detector = dataclasses.field(default_factory=Detector)

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("motion", BaseMotion, "Motion(D=1.0)"),
            ("psf", PSF, "Gaussian(sigma=0.07)"),
            ("detector", Detector, "Detector()"),
        ):
            if not isinstance(value := getattr(self, name), kind):
                raise PhotonTrackError(f"{name} must be an object like {example}, not {value!r}.")
        if isinstance(self.rate, ConstantRate):
            object.__setattr__(self, "rate", self.rate.rate)
        elif not isinstance(self.rate, Rate | None):
            object.__setattr__(self, "rate", RATE.checked("rate", self.rate))
        for name, (first, second) in self.shared_names.items():
            if not any(isinstance(self.component(part), Custom) for part in (first, second)):
                raise PhotonTrackError(
                    f"The model's {first} and its {second} both have a parameter {name}. Rename "
                    "one."
                )

    @cached_property
    def photon_rate(self) -> Rate | None:
        """The rate as an object, also where a number was given."""
        return self.rate if isinstance(self.rate, Rate | None) else ConstantRate(self.rate)

    @property
    def event_ndim(self) -> int:
        """How many coordinates a simulated event has."""
        return self.psf.event_ndim(self.motion.ndim)

    def component(self, part: str) -> Component:
        """One part of the model.

        Parameters
        ----------
        part : "motion", "psf", "rate" or "detector".

        Returns
        -------
        That part, or a placeholder for a rate that is still to be found.
        """
        return (self.photon_rate or _SOME_RATE) if part == "rate" else getattr(self, part)

    @cached_property
    def owners(self) -> dict[str, str]:
        """The part that holds each parameter: "motion", "psf", "rate" or "detector"."""
        return {name: parts[0] for name, parts in self._claims.items()}

    @cached_property
    def shared_names(self) -> dict[str, tuple[str, str]]:
        """Names that two parts use: the one that they refer to, and the one that is hidden."""
        # A 3-D motion's start stands for the defocus too, as only their sum shows.
        return {
            name: (parts[0], parts[1])
            for name, parts in self._claims.items()
            if len(parts) > 1 and not (name == "z0" and self.motion.ndim == 3)
        }

    @cached_property
    def _claims(self) -> dict[str, list[str]]:
        claims: dict[str, list[str]] = {}
        for part, table in self._tables.items():
            for name in table:
                claims.setdefault(name, []).append(part)
        return claims

    @cached_property
    def _tables(self) -> dict[str, dict[str, Parameter]]:
        ndim = self.motion.ndim
        return {part: self.component(part).parameters(ndim) for part in _PARTS}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter that can be estimated, by name."""
        return {name: self._tables[part][name] for name, part in self.owners.items()}

    def _owner(self, name: str) -> str:
        if name not in self.owners:
            raise PhotonTrackError(
                f"This model has no parameter {name!r}. It has {', '.join(self.owners)}."
            )
        return self.owners[name]

    def locate(self, name: str) -> tuple[str, int | None]:
        """Where a parameter is held.

        Parameters
        ----------
        name : Such as ``Dx``.

        Returns
        -------
        The field of its part, such as ``D``, and its axis (None for all).
        """
        return self.component(self._owner(name)).locate(name)

    def has_value(self, name: str) -> bool:
        """Whether a parameter has a value.

        Parameters
        ----------
        name : Such as ``x0``.

        Returns
        -------
        False for an unknown start, and for a rate of None.
        """
        part = self._owner(name)
        return getattr(self, part) is not None and self.component(part).value(name) is not None

    def value(self, name: str) -> float:
        """A parameter's value.

        Parameters
        ----------
        name : One of `parameters`.

        Returns
        -------
        The value, in µm and s; the mean, if it differs between axes.
        """
        value = self.component(self._owner(name)).value(name)
        if value is None or not self.has_value(name):
            raise PhotonTrackError(f"{name} has no value in this model. Give it one.")
        return value

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """Change some parameters.

        Parameters
        ----------
        values : The new values by name.

        Returns
        -------
        A copy with those values.
        """
        if not values:
            return self
        by_part: dict[str, dict[str, float]] = {}
        for name, value in values.items():
            by_part.setdefault(self._owner(name), {})[name] = value
        ndim = self.motion.ndim
        return self.replace(
            **{part: self.component(part).with_values(new, ndim) for part, new in by_part.items()}
        )

    def replace(self, **parts: Any) -> "Model":
        """Exchange some parts.

        Parameters
        ----------
        parts : Another `motion`, `psf`, `rate` or `detector`.

        Returns
        -------
        A copy with those parts.
        """
        return dataclasses.replace(self, **parts)

    def for_events(self, ndim: int) -> "Model":
        """Suit the model to events.

        Parameters
        ----------
        ndim : How many coordinates they have.

        Returns
        -------
        This model, or the same in three dimensions.
        """
        if ndim <= self.event_ndim:
            return self
        if self.psf.event_ndim(ndim) < ndim:
            raise PhotonTrackError(
                "The events are 3-D but the PSF is 2-D. Use a Gaussian with one "
                "sigma or three, or drop z."
            )
        return self.replace(motion=self.motion.in_three_dimensions())

    def expand(self, free: str | Iterable[str]) -> tuple[str, ...]:
        """Check the names of free parameters.

        Parameters
        ----------
        free : Names, or one text with commas between them.

        Returns
        -------
        The names, with ``V`` spelled out as ``Vx``, ``Vy``, and likewise ``psf`` and lists.
        """
        names: list[str] = []
        for given in free.split(",") if isinstance(free, str) else free:
            name = str(given).strip()
            names += [new for new in self._members(name) if new not in names]
        if not names:
            raise PhotonTrackError("No parameter is free. Name at least one, such as D.")
        if "background" in names and self.detector.field is None:
            raise PhotonTrackError("A free background needs the detector's field. Give one.")
        for name in names:
            field, axis = self.locate(name)
            if axis is not None and field in names and self.parameters[field].shared:
                raise PhotonTrackError(f"{field} includes {name}. Free one or the other.")
        return tuple(names)

    def _members(self, given: str) -> Sequence[str]:
        if given in self.owners:
            return [given]
        for part in _PARTS:
            if given in (groups := self.component(part).groups()):
                return groups[given]
        return [name for name in self.owners if self.locate(name)[0] == given] or [given]
