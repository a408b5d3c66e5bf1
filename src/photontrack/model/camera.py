"""How a camera turns photons into grey levels.

A pixel that expects `μ` photons reads ``offset + gain·μ`` on average, with the variance
``gain²·(excess_noise·μ + read_noise²)``. Scaled and shifted so that its variance equals its mean,
the reading is very nearly a Poisson count (Huang et al. 2013), which is how the fits treat it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Component, Parameter, declare

GAIN = Parameter("counts/photon", "Grey levels for each detected photon", positive=True, fit=False)
OFFSET = Parameter("counts", "Grey level in the dark", scale=100.0, fit=False)
READ_NOISE = Parameter("photons", "Noise of a pixel in the dark, rms", lower=0.0, fit=False)
EXCESS_NOISE = Parameter(
    "", "Variance of a photon count over its mean: 2 for an EMCCD", lower=1.0, fit=False
)
SATURATION = Parameter("counts", "Grey level at which a pixel is full", scale=1e4, fit=False)

PIXEL_SIZE = Parameter("µm", "Size of a pixel in the sample", positive=True, scale=0.1, fit=False)
FRAME_TIME = Parameter("s", "Time from frame to frame", positive=True, scale=0.01, fit=False)
PIXEL_BACKGROUND = Parameter("photons", "Background in a pixel and frame", lower=0.0, fit=False)

_MAPS = ("gain", "offset", "read_noise")


@dataclass(frozen=True, eq=False)
class Camera(Component):
    """An sCMOS, CCD or EMCCD camera: ``counts = offset + gain · (photons + noise)``.

    The noise has the variance ``excess_noise · photons + read_noise²``. Each of the first three
    arguments is a number, or a (y, x) map with a value for each pixel of the movie.

    Parameters
    ----------
    gain : Counts for each detected photon, any electron multiplication included.
    offset : The counts in the dark.
    read_noise : The standard deviation in the dark, in photons: that in counts over `gain`.
    excess_noise : 1 for sCMOS and CCD, and 2 for an EMCCD at high gain.
    saturation : The counts of a full pixel. By default it is recognised in the movie.

    Examples
    --------
    >>> Camera(gain=2.0, offset=100).photons([100, 120]).tolist()
    [0.0, 10.0]
    """

    gain: float | Array = declare(1.0, GAIN)
    offset: float | Array = declare(0.0, OFFSET)
    read_noise: float | Array = declare(0.0, READ_NOISE)
    excess_noise: float = declare(1.0, EXCESS_NOISE)
    saturation: float | None = declare(None, SATURATION)

    def __post_init__(self) -> None:
        for name, (parameter, default) in self._declared().items():
            value = getattr(self, name)
            if name in _MAPS and np.ndim(value):
                value = _checked_map(name, parameter, value)
            elif value is not None or default is not None:
                value = parameter.checked(name, value)
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Camera) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in self._declared()
        )

    def __hash__(self) -> int:
        return hash(tuple(float(np.mean(getattr(self, name))) for name in _MAPS))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse maps that do not fit frames of this shape."""
        for name in _MAPS:
            if (own := np.shape(getattr(self, name))) not in [(), tuple(shape)]:
                raise PhotonTrackError(
                    f"The camera's {name} map has the shape {own}, but the frames have "
                    f"{tuple(shape)}. Crop the map to the part of the chip that was read."
                )

    def photons(self, counts: Any) -> Array:
        """The photons that these grey levels stand for. Read noise can make them negative."""
        return (np.asarray(counts, float) - self.offset) / self.gain

    def record(self, photons: Array, rng: np.random.Generator) -> Array:
        """The 16-bit grey levels of whole numbers of photons, with the camera's noise."""
        spread = self.excess_noise - 1
        signal = rng.gamma(photons / spread, spread) if spread else photons
        signal = signal + self.read_noise * rng.standard_normal(photons.shape)
        full = min(self.saturation or np.inf, np.iinfo(np.uint16).max)
        return np.clip(np.rint(self.offset + self.gain * signal), 0, full).astype(np.uint16)


def _checked_map(name: str, parameter: Parameter, value: Any) -> Array:
    values = np.array(value)
    if values.ndim != 2 or not values.size or values.dtype.kind not in "uif":
        raise PhotonTrackError(f"{name} must be a number, or a (y, x) map of numbers.")
    values = values.astype(float)
    for extreme in (values.min(), values.max()):
        parameter.checked(f"Each pixel's {name}", extreme)
    values.flags.writeable = False
    return values


def checked_timing(pixel_size: Any, frame_time: Any, exposure: float = 0.0) -> tuple[float, float]:
    """A movie's pixel size and frame time, or an error that asks for all that is missing."""
    wanted = {"pixel_size (µm in the sample)": pixel_size, "frame_time (s)": frame_time}
    if missing := [name for name, value in wanted.items() if value is None]:
        raise PhotonTrackError(f"The movie's calibration is unknown. Give {' and '.join(missing)}.")
    period = FRAME_TIME.checked("frame_time", frame_time)
    if exposure > period * (1 + 1e-3):
        raise PhotonTrackError(
            f"The exposure ({exposure:g} s) is longer than frame_time ({period:g} s). Check both."
        )
    return PIXEL_SIZE.checked("pixel_size", pixel_size), period
