"""What a movie's spots look like, and the spots of one frame."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from photontrack._types import Array
from photontrack.analysis.tracking.frames import checked_movie, read_frames, sample_pairs
from photontrack.analysis.tracking.noise import Noise, evened, measure_noise, read_variance, scaled
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.frames import detection
from photontrack.filters.frames import spot_fits as column
from photontrack.filters.frames.spot import Spot
from photontrack.model.camera import PIXEL_SIZE, Camera
from photontrack.model.parameters import Parameter
from photontrack.model.psfs import PSF

FALSE_ALARMS = Parameter(
    "1/frame", "Spots that noise alone makes", lower=1e-30, upper=1e4, scale=0.1, fit=False
)
USUAL_FALSE_ALARMS = 0.1

Dark = bool | Literal["auto"]

# The widths that are tried first, in pixels.
_WIDTHS = (0.8, 1.2, 1.8, 2.7, 4.0, 6.0)
# The spots, and the relative error, that settle the width. In dim spots D errs by twice as much.
_ENOUGH, _SETTLED = 200, 0.005


@dataclass(frozen=True)
class SpotFinder:
    """All that is settled once for a movie. `survey` makes one.

    Attributes
    ----------
    sign : 1 for bright spots, −1 for dark ones.
    notes : What was estimated, and doubts as `Caution` objects.
    """

    noise: Noise
    spot: Spot
    sign: float
    shape: tuple[int, int]
    notes: tuple[str, ...] = ()

    def table(self, frame: Any, false_alarms: float = USUAL_FALSE_ALARMS) -> pd.DataFrame:
        """The spots of a (y, x) frame: x, y and sigma in µm, photons and background."""
        counts = read_frames(np.asarray(frame)[None], 0, 1)[0]
        if counts.shape != self.shape:
            raise PhotonTrackError(f"Give one frame of the shape {self.shape}, not {counts.shape}.")
        fits = self.fit(counts, *self.limits(false_alarms))
        size, excess = self.spot.pixel_size, self.noise.camera.excess_noise
        variance = fits[:, [column.VARIANCE_X, column.VARIANCE_Y]].mean(axis=1)
        return pd.DataFrame(
            {
                "x": size * fits[:, column.X],
                "y": size * fits[:, column.Y],
                "sigma": size * np.sqrt(variance),
                "photons": excess * fits[:, column.PHOTONS],
                "background": excess * fits[:, column.FLOOR],
            }
        )

    def limits(self, false_alarms: float) -> tuple[float, float]:
        """The least score of a spot, and the allowance for the noise's skewness."""
        rate, profile = FALSE_ALARMS.checked("false_alarms", false_alarms), self.spot.profile
        least = detection.threshold(profile, rate, self.shape[0] * self.shape[1])
        return least, detection.skew_allowance(profile, self.noise.skew, least)

    def fit(self, counts: Array, least: float, allowance: float) -> Array:
        """The rows of `fit_spots` that are spots."""
        photons = scaled(counts, self.noise.camera)
        starts = self.peaks(photons, least, allowance)
        fits = self.refine(counts, photons, starts, self.spot.fit_table)
        # Beyond the outer pixels' centres, most of a spot is out of sight.
        places = fits[:, :2]
        inside = ((places >= 0) & (places <= np.subtract(self.shape[::-1], 1))).all(axis=1)
        return fits[inside & (fits[:, column.GOOD] > 0)]

    def scores(self, photons: Array, allowance: float = 0.0) -> tuple[Array, Array]:
        """`score_map` of a `scaled` frame."""
        image = evened(photons, self.noise.camera, self.noise.level)
        rows, columns = self._hot
        image[rows, columns] = image[rows, abs(columns - 1)]
        return detection.score_map(image, self.spot.profile, self.sign, allowance)

    def peaks(self, photons: Array, least: float, allowance: float) -> Array:
        """Where the fits start."""
        apart = max(round(1.2 * self.spot.width), 1)
        return detection.peaks(*self.scores(photons, allowance), least, apart)

    def refine(self, counts: Array, photons: Array, starts: Array, table: Array) -> Array:
        """`fit_spots` without the saturated pixels."""
        full = self.noise.camera.saturation
        if full is not None and counts.max() >= full:
            photons = np.where(counts >= full, np.float32(np.nan), photons)
        spot = self.spot
        return column.fit_spots(photons, self.variance, starts, table, spot.radius, spot.leeway)

    @cached_property
    def variance(self) -> Array:
        """Each pixel's read variance. That of a hot pixel leaves it no weight."""
        return np.where(self.noise.hot, 1e6, read_variance(self.noise.camera)).astype(np.float32)

    @cached_property
    def _hot(self) -> tuple[Array, ...]:
        return np.nonzero(self.noise.hot)

    def resized(self, width: float) -> "SpotFinder":
        """The same for spots of another width."""
        return dataclasses.replace(self, spot=self.spot.resized(width))


def survey(
    movie: Any,
    *,
    pixel_size: float = 1.0,
    camera: Camera | None = None,
    psf: PSF | None = None,
    dark: Dark = "auto",
) -> SpotFinder:
    """Settle the camera and the spots' sign and width from a sample of the frames.

    The arguments are those of `localise`. The result's `table` is quick enough for a preview.
    """
    movie = checked_movie(movie)
    pairs = sample_pairs(movie)
    pixel_size = PIXEL_SIZE.checked("pixel_size", pixel_size)
    if dark not in (True, False, "auto"):
        raise PhotonTrackError(f"dark must be True, False or 'auto', not {dark!r}.")
    spot = first_spot(psf, pixel_size, min(pairs.shape[2:]))
    finder = SpotFinder(measure_noise(movie, pairs, camera), spot, 1.0, pairs.shape[2:])
    frames = pairs.swapaxes(0, 1).reshape(-1, *finder.shape)
    finder = _roughly(finder, frames, (1.0, -1.0) if dark == "auto" else (1.0 - 2 * dark,))
    if not finder.noise.white and pairs.shape[1] == 2:
        finder = _with_coarse_noise(finder, pairs)
    for _ in range(5):
        before, finder = finder.spot.width, finder.resized(_width(finder, frames))
        if abs(np.log(finder.spot.width / before)) < 0.12:
            break
    notes = (*finder.noise.notes, *_remarks(finder), *_on_ridges(finder, frames))
    return dataclasses.replace(finder, notes=notes)


def first_spot(psf: PSF | None, pixel_size: float, side: int) -> Spot:
    """The spot of a molecule at rest, if frames with this shorter `side` can hold it."""
    if psf is None:
        return Spot(_WIDTHS[1], None, pixel_size)
    if not isinstance(psf, PSF):
        raise PhotonTrackError(f"psf must be an object like Gaussian(0.12) or None, not {psf!r}.")
    if not 0.25 <= (width := psf.width / pixel_size) <= min(side / 4, 16):
        raise PhotonTrackError(
            f"The PSF's sd is {width:.2g} pixels, which cannot be localised in these frames. Check "
            "the PSF and pixel_size, which are in µm, or leave the PSF out to have it measured."
        )
    return Spot(width, psf, pixel_size)


def _roughly(finder: SpotFinder, frames: Array, signs: tuple[float, ...]) -> SpotFinder:
    """The sign at which spots stand out most, and the least width at which they do so well."""
    some = frames[:: -(-frames.size // 100_000)]
    photons = scaled(some, finder.noise.camera)
    fitting = [width for width in _WIDTHS if width <= max(min(finder.shape) / 8, 1.2)]
    trials = list({trial.spot.width: trial for trial in map(finder.resized, fitting)}.values())
    trials.append(finder.resized(1.5 * trials[-1].spot.width))

    def score_maps(trial: SpotFinder) -> list[Array]:
        allowance = detection.skew_allowance(trial.spot.profile, finder.noise.skew, 5.0)
        return [trial.scores(frame, allowance)[0] for frame in photons]

    found: dict[float, list[float]] = {sign: [] for sign in signs}
    for trial, (maps, wider) in zip(trials, pairwise(map(score_maps, trials)), strict=False):
        for sign, strengths in found.items():
            pairs, width = zip(maps, wider, strict=True), trial.spot.width
            strengths += [float(np.mean([_typical(sign * a, sign * b, width) for a, b in pairs]))]
        sign = max(signs, key=lambda sign: max(found[sign]))
        # Past the first maximum lie clusters of spots.
        if found[sign][-1] < max(found[sign]) > 5.0:
            break
    if (most := max(found[sign])) <= 5.0:
        return dataclasses.replace(finder, sign=signs[0])
    first = int(np.argmax(np.greater(found[sign], max(5.0, 0.7 * most))))
    # Noise favours the narrowest, and `_width` finds its way down.
    return dataclasses.replace(trials[max(first, 1)], sign=sign)


def _typical(scores: Array, wider: Array, width: float) -> float:
    """The median score of the peaks that reach a third of the highest.

    A cell and its outline score at every width, so only peaks count that fall off on all sides,
    and that no `wider` spot matches better.
    """
    peaks = detection.peaks(scores, wider, 3.0, 2)
    own = peaks[(peaks[:, 3] > peaks[:, 2]) & _round(peaks, scores, width), 3]
    top = own.max(initial=0.0)
    return float(np.median(own[own >= max(top / 3, min(top, 5))])) if top else 3.0


def _round(peaks: Array, scores: Array, width: float) -> Array:
    """Which peaks of the scores fall off on all sides, as those along a ridge do not."""
    return _ring(peaks, scores, width).max(axis=1) < 0.5


def _ring(peaks: Array, scores: Array, width: float) -> Array:
    """The scores in 16 directions around each peak, as shares of its own."""
    around = peaks[:, :2] @ [[1], [1j]] + 2.5 * width * np.exp(2j * np.pi * np.arange(16) / 16)
    return ndimage.map_coordinates(scores, [around.imag, around.real], order=0) / peaks[:, 3:]


def _on_ridges(finder: SpotFinder, frames: Array) -> Iterator[Caution]:
    """Whether many peaks have high scores on two opposite sides."""
    (least, allowance), ridges = finder.limits(USUAL_FALSE_ALARMS), []
    for counts in frames[:: -(-frames.size // 200_000)]:
        photons = scaled(counts, finder.noise.camera)
        peaks, scores = finder.peaks(photons, least, allowance), finder.scores(photons, allowance)
        ring = _ring(peaks, scores[0], finder.spot.width)
        ridges += list(np.minimum(ring[:, :8], ring[:, 8:]).max(axis=1) > 0.4)
    if sum(ridges) > 3 + 0.2 * len(ridges):
        yield Caution(
            "uneven-background",
            f"About {np.mean(ridges):.0%} of the spots lie along ridges of light, such as a cell's "
            "outline, and may be false. Choose a region inside the cell, or find the molecules "
            "instead, which models the background.",
        )


def _with_coarse_noise(finder: SpotFinder, pairs: Array) -> SpotFinder:
    """Raise the gain until it explains how the scores change from one frame to the next."""
    camera = finder.noise.camera
    scores = np.array([[finder.scores(f)[0] for f in scaled(pair, camera)] for pair in pairs[:4]])
    factor = max(float(np.median(np.diff(scores, axis=1) ** 2)) / (2 * 0.455), 1.0)
    camera = dataclasses.replace(camera, excess_noise=camera.excess_noise * factor)
    noise = dataclasses.replace(finder.noise, camera=camera, level=finder.noise.level / factor)
    return dataclasses.replace(finder, noise=noise)


def _width(finder: SpotFinder, frames: Array) -> float:
    """The median of the spots' likeliest widths, from fits at three widths."""
    spot, limits = finder.spot, finder.limits(USUAL_FALSE_ALARMS)
    step = 0.15
    widths = max(spot.width, spot.least_width * np.exp(step)) * np.exp([-step, 0, step])
    tables = [spot.resized(width).table(spot.radius + spot.leeway + 1) for width in widths]
    shifts: list[float] = []
    for counts in frames:
        photons = scaled(counts, finder.noise.camera)
        starts = finder.peaks(photons, *limits)
        fits = np.array([finder.refine(counts, photons, starts, table) for table in tables])
        good = fits[:, :, column.GOOD].all(axis=0) & _brightest_nearby(starts, 3 * spot.radius)
        # Choosing the round ones would choose narrow ones, so they only vouch for the frame.
        round_ = _round(starts, finder.scores(photons, limits[1])[0], spot.width)
        good &= round_[good].sum() >= 0.25 * good.sum()
        # Integrate over the position: at its best value a dim spot looks too narrow. Laplace's
        # method gives 1/4, and simulations of spots near the threshold a little more.
        room = fits[:, good, column.VARIANCE_X] * fits[:, good, column.VARIANCE_Y]
        narrow, middle, wide = fits[:, good, column.LOG_LIKELIHOOD] + np.log(room) / 3
        shifts += list((wide - narrow) / (2 * np.maximum(2 * middle - narrow - wide, 1e-9)))
        if len(shifts) >= _ENOUGH and step * _spread(shifts) < _SETTLED * np.sqrt(len(shifts)):
            break
    if len(shifts) < 3 + 0.3 * len(frames) * (len(shifts) < _ENOUGH):
        return spot.width
    width = widths[1] * np.exp(step * np.clip(np.median(shifts), -2.5, 2.5))
    return float(min(width, max(min(finder.shape) / 6, spot.width)))


def _spread(values: list[float]) -> float:
    """The interquartile range: about the error of a median, times the root of the count."""
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))


def _brightest_nearby(starts: Array, reach: float) -> Array:
    """Which peaks are not in the halo of a far brighter one."""
    keep, photons = np.ones(len(starts), bool), np.abs(starts[:, 2])
    pairs = KDTree(starts[:, :2]).query_pairs(reach, output_type="ndarray")
    for one, other in (pairs.T, pairs.T[::-1]):
        keep[one[photons[one] < 0.2 * photons[other]]] = False
    return keep


def _remarks(finder: SpotFinder) -> list[str]:
    spot = finder.spot
    notes = [
        f"The spots {'' if finder.sign > 0 else 'are dark, and '}have an sd of "
        f"{spot.width:.2f} pixels, motion blur included."
    ]
    if hot := np.count_nonzero(finder.noise.hot):
        notes.append(f"{hot:,} hot pixel(s) were left out of the fits.")
    if spot.psf and spot.width > 1.5 * spot.least_width:
        text = (
            f"The spots are {spot.width / spot.least_width:.1f} times as wide as the PSF, which "
            "was blurred to match. Unless they move that far in an exposure, check the PSF, the "
            "focus and pixel_size."
        )
        notes.append(Caution("wide-spots", text))
    return notes
