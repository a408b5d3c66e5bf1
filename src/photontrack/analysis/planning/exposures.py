"""Which frame time and exposure measure a motion best with a given camera.

A longer exposure gathers more photons, but blurs the spot and the steps. For each setting the
localisation precision is the Cramér–Rao bound of the blurred spot on the camera's pixels, and the
bound on the motion is that of a track with this precision and exposure.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.analysis.planning.plans import target
from photontrack.analysis.tracking.noise import read_variance
from photontrack.analysis.tracking.spots import first_spot
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.frames.detection import detection_chance
from photontrack.inference.bounds.information import fisher
from photontrack.model import Model
from photontrack.model.camera import FRAME_TIME, PIXEL_SIZE, Camera
from photontrack.model.detector import Detector
from photontrack.model.parameters import Parameter
from photontrack.model.psfs import Gaussian
from photontrack.model.rates import Bleaching
from photontrack.model.simulation import COUNT, DURATION, seed_sequence

READOUT = Parameter("s", "Part of each frame that cannot be exposed", lower=0.0, fit=False)
BACKGROUND_RATE = Parameter("1/s", "Background photons in a pixel", lower=0.0, fit=False)

_SHARES = (1.0, 0.5, 0.25, 0.1)
_FEWEST_FRAMES, _MOST_FRAMES = 4, 2000
# A setting is usable if this share of the spots is found, and they are at most this much wider
# than the PSF. Beyond that they are streaks, which no fit of a round spot follows.
_FOUND, _BLURRED = 0.9, 2.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CameraPlan(Result):
    """The best possible error (root CRLB) of a parameter at each setting of a camera.

    Attributes
    ----------
    parameter, unit : What was planned for.
    table : A row for each usable setting: ``frame_time`` and ``exposure`` in s, the ``share`` of
        the longest exposure that this is, the ``frames`` of one molecule, the ``photons`` of a
        spot, its localisation precision ``sigma`` in µm, and the bound ``sd`` in `unit`.
    warnings : Doubts about the best setting.
    """

    parameter: str
    unit: str
    table: pd.DataFrame
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "planning:draw_camera_plan"

    @property
    def sd(self) -> float:
        """The least bound, from one molecule."""
        return float(self.table["sd"].min())

    @property
    def frame_time(self) -> float:
        """The frame time that gives it, in s."""
        return float(self.table["frame_time"][self.table["sd"].idxmin()])

    @property
    def exposure(self) -> float:
        """The exposure that gives it, in s."""
        return float(self.table["exposure"][self.table["sd"].idxmin()])

    @property
    def title(self) -> str:
        """The best setting."""
        error = f"{self.sd:.3g} {self.unit}".strip()
        return (
            f"Frames of {self.frame_time:.3g} s, exposed for {self.exposure:.3g} s, measure "
            f"{self.parameter} best: to {error} from one molecule (times in s, sigma in µm)"
        )

    def _figures(self) -> dict[str, Any]:
        names = ("parameter", "unit", "frame_time", "exposure", "sd")
        return {name: getattr(self, name) for name in names} | {"settings": super()._figures()}


def plan_camera(
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    pixel_size: float,
    duration: float | None = None,
    count: int | None = None,
    camera: Camera | None = None,
    background: float = 0.0,
    frame_times: ArrayLike | None = None,
    readout: float = 0.0,
    parameter: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> CameraPlan:
    """The frame time and exposure at which localised tracks measure a parameter best.

    The light is taken to be on only during the exposure. Settings at which over a tenth of the
    spots would be missed, or motion would double their width, are left out.

    Parameters
    ----------
    model : Any motion that tracks take, the PSF, and the photons per s while the light is on.
    free : All that will be estimated from the tracks; `sigma` is their localisation precision.
    pixel_size : In µm.
    duration, count : How long a molecule stays in view, in s; the photons that it gives before
        it bleaches; or both. A `Bleaching` rate sets the count.
    camera : Its read noise and excess noise matter. By default it has neither.
    background : Photons per s in a pixel, added to any that the model's detector has.
    frame_times : Those that the camera can do, in s. By default 1, 2, 5, 10 ms and so on.
    readout : The time in each frame that cannot be exposed, in s.
    parameter : The one to plan for; by default the first of `free`.
    seed : For the simulated paths.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The best ``frame_time`` and ``exposure``, the bound ``sd`` there, and a table of all settings.

    Raises
    ------
    PhotonTrackError
        If no setting gives spots that can be localised.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=0.5), pt.Gaussian(0.12), rate=20_000.0)
    >>> plan_camera(model, pixel_size=0.1, duration=1.0, background=500).frame_time
    0.002
    """
    names, parameter = _motion_target(model, free, parameter)
    rate, duration, budget = _light(model, duration, count)
    spot = first_spot(model.psf, PIXEL_SIZE.checked("pixel_size", pixel_size), 64)
    camera, readout = camera or Camera(), READOUT.checked("readout", readout)
    glow = BACKGROUND_RATE.checked("background", background)
    glow += model.detector.background * pixel_size**2
    times = _frame_times(frame_times, readout + 5 / rate, min(duration, 10 * budget / rate))
    settings = [(t, share) for t in times for share in _SHARES if t > readout]

    rows, doubts = [], []
    for number, (frame_time, share) in enumerate(settings):
        step = part(progress, number / len(settings), (number + 1) / len(settings))
        step(0.0, "Trying frame times")
        exposure = share * (frame_time - readout)
        frames = int(min(duration / frame_time, budget / (rate * exposure)) + 1e-9)
        if frames < _FEWEST_FRAMES:
            continue
        width = np.sqrt(spot.width**2 + _blur(model, exposure, seed) / pixel_size**2)
        photons = rate * exposure / camera.excess_noise
        floor = glow * exposure / camera.excess_noise + np.median(read_variance(camera))
        blurred = spot.resized(min(width, _BLURRED * spot.width))
        if width > blurred.width or detection_chance(blurred.profile, photons, floor) < _FOUND:
            continue
        sigma = pixel_size * blurred.precision(photons, floor)
        tracks = Model(model.motion, Gaussian(sigma), None, Detector(exposure=exposure))
        # Past so many frames, information keeps its pace.
        t = frame_time * np.arange(min(frames, _MOST_FRAMES))
        runs = int(np.clip(8000 / len(t), 4, 64))
        bound = fisher(tracks, names, times=t, runs=runs, seed=seed, progress=step)
        sd = bound.sd[parameter] * np.sqrt(len(t) / frames)
        rows.append((frame_time, exposure, share, frames, rate * exposure, sigma, sd))
        doubts.append(bound.warnings)
    if not rows:
        raise PhotonTrackError(
            "At every frame time the spots are too dim, too blurred or too few to be localised and "
            "linked. Raise the rate or the duration, or lower the background."
        )
    columns = ["frame_time", "exposure", "share", "frames", "photons", "sigma", "sd"]
    table = pd.DataFrame(rows, columns=columns)
    best = int(table["sd"].argmin())
    warnings = list(doubts[best])
    if table["frames"][best] < 20:
        text = "With so few frames, estimates spread more widely than the bound. Pool molecules."
        warnings.append(Caution("few-events", text))
    unit = tracks.parameters[parameter].unit
    return CameraPlan(parameter=parameter, unit=unit, table=table, warnings=tuple(warnings))


def _motion_target(model: Model, free: Any, parameter: str | None) -> tuple[list[str], str]:
    """`target` in the tracks' model. The light and the PSF are fitted anew in each movie."""
    if isinstance(model, Model):
        given = [name.strip() for name in (free.split(",") if isinstance(free, str) else free)]
        light = {"psf", "background"} | {n for n, p in model.owners.items() if p != "motion"}
        free = [name for name in given if name == "sigma" or name not in light]
        model = Model(model.motion, Gaussian((1.0, 1.0)))
    return target(model, free, parameter)


def _light(model: Model, duration: float | None, count: int | None) -> tuple[float, float, float]:
    """The photons per s, and the time and the photons that there are."""
    budget = np.inf if count is None else COUNT.checked("count", count)
    if isinstance(model.rate, Bleaching):
        rate = float(model.rate.at(np.zeros(1))[0])
        budget = min(budget, float(model.rate.expected(np.array(np.inf))))
    elif isinstance(model.rate, float):
        rate = model.rate
    else:
        raise PhotonTrackError("Give the model a rate in photons per s, or a Bleaching one.")
    if duration is None and np.isinf(budget):
        raise PhotonTrackError("Give the duration of a track, its count of photons, or both.")
    return rate, np.inf if duration is None else DURATION.checked("duration", duration), budget


def _frame_times(given: ArrayLike | None, shortest: float, longest: float) -> Array:
    if given is not None:
        return np.unique([FRAME_TIME.checked("frame_times", time) for time in np.ravel(given)])
    usual = np.array([float(f"{digit}e{power}") for power in range(-5, 3) for digit in (1, 2, 5)])
    return usual[(usual >= shortest) & (usual <= longest / _FEWEST_FRAMES)][:12]


def _blur(model: Model, exposure: float, seed: int) -> float:
    """The variance of x or y within an exposure, in µm²."""
    instants, rng = 8, np.random.default_rng(seed_sequence(seed))
    t = exposure * np.arange(64 * instants) / instants
    paths = [model.motion.sample(t, rng)[:, :2].reshape(-1, instants, 2) for _ in range(4)]
    return float(np.var(paths, axis=2).mean())
