"""What a real detector does to the photons."""

from dataclasses import dataclass

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Component, Parameter, declare

BACKGROUND = Parameter("1/(s·µm²)", "Background photons, even over the field", lower=0.0, scale=100)
PIXEL = Parameter(
    "µm",
    "Pixel size, if a position is known only to its pixel",
    positive=True,
    scale=0.1,
    fit=False,
)
EXPOSURE = Parameter(
    "s", "Time over which a camera averages each localisation", lower=0.0, scale=0.01, fit=False
)


@dataclass(frozen=True)
class Detector(Component):
    """The detector, in object space. The default is ideal.

    Parameters
    ----------
    field : ``(xmin, xmax, ymin, ymax)`` in µm. Photons that land outside are lost.
    background : Photons per s and µm², even over the field.
    pixel_size : In µm. A position is then the centre of its pixel. Pixels are laid from the
        field's lower corner, or from the origin.
    exposure : In s. A localisation at `t` is then the mean position over ``[t, t + exposure]``.
    """

    field: tuple[float, float, float, float] | None = None
    background: float = declare(0.0, BACKGROUND)
    pixel_size: float | None = declare(None, PIXEL)
    exposure: float = declare(0.0, EXPOSURE)

    def __post_init__(self) -> None:
        if self.exposure is None:
            object.__setattr__(self, "exposure", 0.0)
        super().__post_init__()
        if self.field is not None:
            object.__setattr__(self, "field", _checked_field(self.field))
        elif self.background > 0:
            raise PhotonTrackError("Background needs a field: give (xmin, xmax, ymin, ymax) in µm.")

    @property
    def background_rate(self) -> float:
        """Background photons per s over the whole field."""
        return self.background * self.area if self.background else 0.0

    @property
    def area(self) -> float:
        """The field's area in µm²."""
        return float(np.prod(np.diff(self.corners, axis=0)))

    @property
    def corners(self) -> Array:
        """``[[xmin, ymin], [xmax, ymax]]``, infinite without a field."""
        return np.reshape(self.field or (-np.inf, np.inf) * 2, (2, 2)).T

    def sees(self, positions: Array) -> Array:
        """Which positions lie in the field."""
        low, high = self.corners
        return ((positions[:, :2] >= low) & (positions[:, :2] <= high)).all(axis=1)

    def record(self, positions: Array) -> Array:
        """Positions in the field as they are reported: at the centres of their pixels."""
        if self.pixel_size is None:
            return positions
        corner = self.corners[0] if self.field else 0.0
        index = np.floor((positions[:, :2] - corner) / self.pixel_size)
        centres = np.minimum(corner + (index + 0.5) * self.pixel_size, self.corners[1])
        return np.column_stack([centres, positions[:, 2:]])


def _checked_field(field: tuple[float, ...]) -> tuple[float, ...]:
    try:
        xmin, xmax, ymin, ymax = np.asarray_chkfinite(field, dtype=float).tolist()
        if xmin < xmax and ymin < ymax:
            return xmin, xmax, ymin, ymax
    except (TypeError, ValueError):
        pass
    raise PhotonTrackError(
        f"field must be (xmin, xmax, ymin, ymax), each pair rising, not {field}."
    )
