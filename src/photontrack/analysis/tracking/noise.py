"""A camera's noise, measured in the movie itself.

Optics pass no detail as fine as a chequerboard of pixels, so a high difference along both axes
leaves only noise, even on a moving spot. Its variance rises in a line with the grey level. The
slope is ``gain · excess_noise``, and the line meets 0 at the offset less the read noise's share.
The movie cannot tell those apart, and the likelihood of a spot needs only the line.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.analysis.tracking.frames import checked_movie, sample_pairs
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.frames.detection import filtered
from photontrack.model.camera import Camera

_SIXTH = np.array([1, -6, 15, -20, 15, -6, 1]) / np.sqrt(924)
_SECOND = np.array([1, -2, 1]) / np.sqrt(6)
_FIRST = np.array([1, -1]) / np.sqrt(2)

# Ratios of variances: measured over stated, and coarse detail over the finest.
_MISMATCH = 1.25
_SMOOTHED = 1.5
# A square this many times the mean is no noise.
_OUTLIER = 36
# The noise is measured on at most this many pixels along each side, around the brightest.
_WIDEST = 512
# The pixels that are read if the usual sample leaves the gain in doubt.
_LARGE_SAMPLE = 4_000_000


@dataclass(frozen=True)
class Noise:
    """The `camera` to use, and what else the frames say of their noise.

    Attributes
    ----------
    skew : Its third cumulant over its second, on the scale where a Poisson count has 1.
    level : The typical pixel, in photons over the excess noise.
    white : Whether neighbouring pixels are independent, as a camera's are.
    hot : (y, x): which pixels stand alone above their neighbours.
    """

    camera: Camera
    skew: float
    level: float
    white: bool
    hot: Array
    notes: tuple[str, ...]


def estimate_camera(movie: Any) -> Camera:
    """Estimate a camera from how a movie's noise grows with its brightness.

    The result predicts the noise at every grey level, which is all that `localise` needs. Its
    gain includes an EMCCD's excess noise, and the read noise lowers its offset by
    ``gain · read_noise²``, so it does not count photons as a calibrated camera does.

    Parameters
    ----------
    movie : (frames, y, x) grey levels. Only a sample of the frames is read.

    Returns
    -------
    A `Camera` with that gain and offset.

    Raises
    ------
    PhotonTrackError
        If the movie is too even in brightness to show the gain.

    Examples
    --------
    >>> ramp = np.random.default_rng(0).poisson(np.linspace(5, 200, 64), (40, 64, 64))
    >>> round(estimate_camera(100 + 3 * ramp).gain)
    3
    """
    pairs = sample_pairs(checked_movie(movie), _LARGE_SAMPLE)
    camera, error = _estimate(pairs, _ceiling(pairs))
    if not np.isfinite(error):
        raise PhotonTrackError(
            "The movie's noise does not grow measurably with its brightness, so it does not show "
            "the gain. Take the gain and offset from the camera's data sheet."
        )
    return camera


def measure_noise(movie: Any, pairs: Array, camera: Camera | None) -> Noise:
    """Check a camera against a movie's `sample_pairs`, or estimate one."""
    if not isinstance(camera, Camera | None):
        raise PhotonTrackError(f"camera must be like Camera(gain=2.2, offset=100), not {camera!r}.")
    if pairs.min() == pairs.max():
        raise PhotonTrackError(
            f"The movie is blank: its pixels all read {pairs.max():g}. Choose another channel."
        )
    ceiling, notes = (camera and camera.saturation) or _ceiling(pairs), list[str]()
    if camera is not None:
        camera.check_shape(pairs.shape[2:])
        camera = dataclasses.replace(camera, saturation=ceiling)
        found = _Background.of(pairs, camera)
        if found.ratio > _MISMATCH:
            notes.append(_too_noisy(found.ratio))
            camera = None
        elif found.ratio < 1 / _MISMATCH and found.white:
            text = (
                f"The movie has only {found.ratio:.2g} times the variance that the camera's "
                "settings predict, so each sigma is too large and dim spots are missed. Check "
                "gain, offset and read_noise, or leave the camera out to have it estimated."
            )
            notes.append(Caution("camera-mismatch", text))
    if camera is None:
        camera, error = _estimate(pairs, ceiling)
        if error > 0.2 and 2 * len(pairs) < movie.shape[0] - 1:
            camera, error = _estimate(sample_pairs(movie, _LARGE_SAMPLE), ceiling)
        found = _Background.of(pairs, camera)
        notes += [_estimated(camera, error)] if found.white else []
    notes += _processed(pairs, camera, found.white)
    mean = scaled(pairs.mean(axis=(0, 1), dtype=np.float32), camera)
    hot = hot_pixels(mean, read_variance(camera), len(pairs) * pairs.shape[1]) & found.white
    return Noise(camera, found.skew, found.level, found.white, hot, tuple(notes))


def hot_pixels(mean: Array, variance: Any, frames: int) -> Array:
    """Where the `mean` of so many `scaled` frames has a peak that is sharper than any PSF."""
    padded, (height, width) = np.pad(mean, 2, "reflect"), mean.shape

    def ring(reach: int) -> Array:
        corners = [(2 - reach, 2), (2 + reach, 2), (2, 2 - reach), (2, 2 + reach)]
        return np.add.reduce([padded[y : y + height, x : x + width] for y, x in corners]) / 4

    near = ring(1)
    noise = np.sqrt(np.maximum(near + variance, 1.0)) * max(7 / np.sqrt(frames), 1.0)
    return mean - near > np.maximum(noise, 4 * np.abs(near - ring(2)))


def read_variance(camera: Camera) -> Any:
    """The read noise's variance, on the scale of `scaled`."""
    return (camera.read_noise / camera.excess_noise) ** 2


def scaled(counts: Array, camera: Camera) -> Array:
    """Photons over the excess noise. With `read_variance` added, their variance is their mean."""
    photons = np.subtract(counts, camera.offset, dtype=np.float32, order="C")
    photons *= np.float32(1) / np.asarray(camera.gain * camera.excess_noise, np.float32)
    return photons


def _filtered(frames: Array, taps: Array) -> Array:
    """The same filter along y and x, where it fits inside the frames."""
    flat = np.ascontiguousarray(frames, np.float32).reshape(-1, *frames.shape[-2:])
    found = filtered(flat, taps.astype(np.float32))
    return found.reshape(*frames.shape[:-2], *found.shape[1:])


def _cropped(frames: Array) -> Array:
    top = np.array(np.unravel_index(frames[0, 0].argmax(), frames.shape[2:]))
    last = np.maximum(np.subtract(frames.shape[2:], _WIDEST), 0)
    y, x = np.clip(top - _WIDEST // 2, 0, last)
    return frames[..., y : y + _WIDEST, x : x + _WIDEST]


def _thinned(values: Array) -> Array:
    """Enough of them for a median."""
    return values.ravel()[:: values.size // 8000 | 1]


def _ceiling(pairs: Array) -> float | None:
    """The grey level at which pixels pile up, or else the highest that their type holds."""
    top = pairs.max()
    near = pairs[pairs >= top - 0.02 * (float(top) - float(pairs.min()))]
    below = np.unique(near[near < top], return_counts=True)[1].max(initial=0)
    lead = float(top) - float(np.median(_thinned(pairs)))
    if np.count_nonzero(near == top) > 4 + 4 * below and (lead > 50 or pairs.dtype.kind == "f"):
        return float(top)
    return float(np.iinfo(pairs.dtype).max) if pairs.dtype.kind in "iu" else None


def _estimate(pairs: Array, ceiling: float | None) -> tuple[Camera, float]:
    """The camera, and its gain's relative error: infinite if the line has no clear slope."""
    frames = _cropped(pairs).astype(np.float32)
    if ceiling is not None:
        frames[frames >= ceiling] = np.nan
    detail, level = _filtered(frames, _SIXTH), _filtered(frames, _SIXTH**2)
    square = detail**2
    usable = np.isfinite(square)
    if len(pairs) >= 3:  # a hot pixel shows the same detail in every frame
        usable &= ~(detail.mean(axis=(0, 1)) ** 2 > 0.8 * square.mean(axis=(0, 1)))
    if usable.sum() < 9 or not square[usable].any():
        raise PhotonTrackError(
            "The movie shows no noise: it is saturated, or drawn without any. Choose a "
            "camera's raw movie, or give the camera."
        )
    middle = np.nanmedian(_thinned(level))
    noise = np.sqrt(_trimmed_mean(_thinned(square[usable])) or square[usable].mean())
    # Sorting pixels by their own level would sort their noise too, so the other frame of the
    # pair sorts them, unless they stand far above the noise.
    own = (level > middle + 3 * noise) | ~usable[:, ::-1]
    guide = np.where(own, level, level[:, ::-1] if pairs.shape[1] == 2 else middle)[usable]
    groups = np.rint(2 * np.arcsinh((guide - middle) / noise)).astype(np.intp)
    levels, variances, counts = _by_group(groups - groups.min(), level[usable], square[usable])
    gain, error = _slope(levels, variances, counts)
    # The line is pinned to the commonest level, as the rate of false alarms hangs on it.
    common = counts >= 0.1 * counts.max(initial=0)
    if common.any():
        middle, variance = (
            np.average(v[common], weights=counts[common]) for v in (levels, variances)
        )
    else:
        variance = noise**2
    if not error < 0.3 * gain:
        # An offset of 0 gives the least gain, and the noise's skewness a rough one.
        least = variance / max(middle, 3 * np.sqrt(variance))
        even = Camera(float(least), float(middle - variance / least))
        found = _Background.of(pairs, even)
        gain, error = least * max(found.skew * found.white, 1.0), np.inf
    camera = Camera(float(gain), float(middle - variance / gain), saturation=ceiling)
    return camera, float(error / gain)


def _by_group(groups: Array, level: Array, square: Array) -> tuple[Array, Array, Array]:
    """The mean level, the `_trimmed_mean` square and the size of each group that is not tiny."""
    counts = np.bincount(groups)
    size = np.maximum(counts, 1)
    variances = np.bincount(groups, square) / size
    for _ in range(2):
        kept = square <= (_OUTLIER * variances).astype(np.float32)[groups]
        variances = np.bincount(groups, square * kept) / size
    good = (counts >= 30) & (variances > 0)
    return (np.bincount(groups, level) / size)[good], variances[good], counts[good]


def _trimmed_mean(squares: Array) -> float:
    """The mean without cosmic rays. A median would fail on coarse grey levels."""
    mean = squares.mean()
    for _ in range(3):
        mean = np.mean(squares * (squares <= _OUTLIER * mean))
    return float(mean)


def _slope(levels: Array, variances: Array, counts: Array) -> tuple[float, float]:
    if len(levels) < 2:
        return 0.0, np.inf
    # Neighbouring differences share pixels, so about ten count as one. A spot's own detail
    # leaks into the brightest groups, so none is trusted to better than 1%.
    expected = variances
    for _ in range(2):
        weights = 1 / (expected * np.sqrt(20 / counts + 1e-4))
        line, covariance = np.polyfit(levels - levels[0], variances, 1, w=weights, cov="unscaled")
        expected = np.maximum(np.polyval(line, levels - levels[0]), variances.min())
    return float(line[0]), float(np.sqrt(covariance[0, 0]))


class _Background(NamedTuple):
    """The noise away from bright spots. `ratio` is its variance over the camera's."""

    ratio: float
    skew: float
    level: float
    white: bool

    @classmethod
    def of(cls, pairs: Array, camera: Camera) -> "_Background":
        photons = scaled(pairs[:: max(pairs.size // 150_000, 1)], camera)
        level = float(_thinned(photons).clip(max=np.quantile(_thinned(photons), 0.9) + 3).mean())
        frames = _cropped(evened(photons, camera, level))
        mean, detail = _filtered(frames, _SIXTH**2), _filtered(frames, _SIXTH)
        noise = np.sqrt(_trimmed_mean(_thinned(detail) ** 2))
        dim = mean <= np.median(_thinned(mean)) + 2.5 * noise
        variance, expected = _trimmed_mean(detail[dim] ** 2), float(mean[dim].mean())
        coarse = _filtered(frames[..., 3:-2, 3:-2], _FIRST)[dim]
        second = _filtered(frames[..., 2:-2, 2:-2], _SECOND)[dim]
        second = second[np.abs(second) <= 8 * noise]
        # The measured skew is drawn toward a Poisson count's, as far as it is uncertain.
        skew = np.mean(second * second * second) * 6 / max(variance, 1e-12)
        doubt = 500 * variance / max(len(second), 1)
        return cls(
            variance / expected if expected > 0 else np.inf,
            float(max((skew + doubt) / (1 + doubt), 0.0)),
            level,
            bool(_trimmed_mean(coarse**2) <= _SMOOTHED * variance * (1 + 10 / np.sqrt(dim.sum()))),
        )


def evened(photons: Array, camera: Camera, level: float) -> Array:
    """`scaled` readings plus their read variance, with noisy pixels damped to match the rest."""
    variance = read_variance(camera)
    if not np.ndim(variance):
        return photons + np.float32(variance)
    level = max(level, 0.1)
    usual = level + np.median(_thinned(variance))
    damping = np.sqrt(usual / (level + variance)).astype(np.float32)
    return (photons - np.float32(level)) * damping + np.float32(usual)


def _too_noisy(ratio: float) -> Caution:
    found = f"has {ratio:.2g} times the variance that the camera's settings predict"
    cause = "For an EMCCD set excess_noise to 2; otherwise check gain, offset and read_noise."
    if ratio > 2.5:
        cause = "Check gain and offset, and that no background was subtracted."
    if np.isinf(ratio):
        found = "is darker than the camera's offset"
    return Caution("camera-mismatch", f"The movie {found}, so they were not used. {cause}")


def _estimated(camera: Camera, error: float) -> str:
    if np.isfinite(error):
        return (
            f"The camera was estimated from the movie's noise: gain {camera.gain:.3g} ± "
            f"{camera.gain * error:.2g} counts a photon (any excess noise included), and offset "
            f"{camera.offset:.4g} counts (less the read noise's share)."
        )
    return Caution(
        "camera-unknown",
        "The camera was estimated from the movie, which shows the noise of its background but "
        "hardly the gain. The spots' own noise may be underrated, which raises D: give the gain "
        "and offset.",
    )


def _processed(pairs: Array, camera: Camera, white: bool) -> list[Caution]:
    """Signs that these are not the camera's own numbers."""
    values, found = _thinned(pairs), []
    clipped = np.mean(values == 0) > 0.2 and (np.mean(camera.gain) > 1.5 or _flat_tail(values))
    if clipped or np.mean(values < 0) > 0.2:
        text = (
            f"{np.mean(values <= 0):.0%} of the pixels are 0 or less, so a background seems to "
            "have been subtracted. That hides the noise on which the false alarms and each sigma "
            "rest. Use the raw movie: the background is fitted around each spot."
        )
        found.append(Caution("background-subtracted", text))
    if not white:
        text = (
            "Neighbouring pixels share their noise, so the movie was compressed, smoothed or "
            "resampled. The noise was estimated from the movie at the scale of a spot, and the "
            "false alarms and each sigma are rough. Use the raw movie, or fit with sigma free."
        )
        found.append(Caution("compressed-movie", text))
    return found


def _flat_tail(values: Array) -> bool:
    """Whether the lit pixels are brighter than photon counts with so many zeros would be."""
    return bool(np.median(values[values > 0]) > 2.5) if (values > 0).any() else False
