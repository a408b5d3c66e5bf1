"""Find the beads in an image or a z-stack, and average those that can be used."""

import os
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter

# Radii around a bead, in units of its full width at half maximum.
_LEAST_ROOM, _MOST_ROOM = 2.5, 24
_MOST_PIXELS = 128
_FULL_SCALES = 2 ** np.array([8, 10, 12, 14, 16]) - 1
_FAULTS = {
    "saturated": "saturated, which flattens the peak. Record again with less light",
    "overlapping": "overlapping or too close together. Dilute the beads, or crop to a single one",
    "cut": "cut by the edge of the image. Leave more room around a bead",
}


class Bead(NamedTuple):
    """The mean bead: centred `planes` without background, and the index of its `focus`.

    `size` is its full width at half maximum in pixels, and `noise` the error of a dark pixel.
    """

    planes: Array
    focus: int
    size: float
    noise: float


class _Spot(NamedTuple):
    centre: Array
    size: float
    light: float
    fault: str


def read_stack(stack: Any) -> Array:
    """(z, y, x) pixels from an array or a TIFF file."""
    if isinstance(stack, str | os.PathLike):
        import tifffile

        try:
            stack = tifffile.imread(stack)
        except (OSError, ValueError, tifffile.TiffFileError) as error:
            raise PhotonTrackError(f"{stack} cannot be read as a TIFF file: {error}") from None
    try:
        pixels = np.squeeze(np.array(stack, dtype=float))
    except (TypeError, ValueError):
        raise PhotonTrackError(
            "The bead stack must be an array of numbers or a TIFF file."
        ) from None
    if pixels.ndim not in (2, 3) or min(pixels.shape[-2:]) < 9 or not pixels.size:
        raise PhotonTrackError(
            f"The bead stack must be (z, y, x) or (y, x), at least 9 pixels wide, and not "
            f"{pixels.shape}. Choose one channel and one time."
        )
    if not np.isfinite(pixels).all():
        raise PhotonTrackError("The bead stack has pixels that are not finite. Crop or fill them.")
    return pixels.reshape(-1, *pixels.shape[-2:])


def average_bead(pixels: Array, background: float | None, focus: int | None) -> Bead:
    """The mean of the beads that have the most room. `pixels` lose their spikes."""
    for plane in pixels:
        _remove_spikes(plane)
    sharpest = _sharpest(pixels)
    if focus is not None and focus not in range(len(pixels)):
        raise PhotonTrackError(f"focus must be a plane from 0 to {len(pixels) - 1}, not {focus}.")
    centres, half, size = _usable(_spots(pixels, sharpest), pixels.shape[1:])
    crops = []
    for centre in centres:
        y, x = np.round(centre).astype(int)
        crops.append(pixels[:, y - half : y + half + 1, x - half : x + half + 1])
    noise = _noise(np.mean([crop[sharpest] for crop in crops], axis=0))
    spectra = (
        ndimage.fourier_shift(fft.fft2(crop), (0, *(np.round(centre) - centre)))
        for crop, centre in zip(crops, centres, strict=True)
    )
    planes = fft.ifft2(sum(spectra)).real / len(crops)
    if background is None:
        background = _background(planes[sharpest])
    planes -= Parameter().checked("background", background)

    light = planes.sum(axis=(1, 2))
    if light[sharpest] <= 0:
        raise PhotonTrackError(f"No light is left above a background of {background:g}. Lower it.")
    lost = np.flatnonzero(light < 0.6 * light[sharpest])
    first = lost[lost < sharpest].max(initial=-1) + 1
    last = lost[lost > sharpest].min(initial=len(light))
    if focus is not None and not first <= focus < last:
        raise PhotonTrackError(
            f"Plane {focus} holds too little of the bead's light to be the focus. The sharpest "
            f"is {sharpest}."
        )
    return Bead(
        planes[first:last], int((sharpest if focus is None else focus) - first), size, noise
    )


def _noise(image: Array) -> float:
    """From the differences along both axes at once, in which a smooth image hardly shows."""
    return float(np.median(np.abs(np.diff(np.diff(image, axis=0), axis=1)))) / (2 * 0.6745)


def _remove_spikes(plane: Array) -> None:
    """A hot pixel or a cosmic ray is far brighter than all of its neighbours; no bead is."""
    around = ndimage.maximum_filter(
        plane, footprint=[[1, 1, 1], [1, 0, 1], [1, 1, 1]], mode="mirror"
    )
    level = np.median(plane)
    spikes = plane - level > 8 * np.maximum(around - level, 0) + 8 * _noise(plane)
    plane[spikes] = around[spikes]


def _sharpest(pixels: Array) -> int:
    """The middle of the sharp planes, since an astigmatic PSF has two foci."""
    sharpness = pixels.var(axis=(1, 2))
    weights = np.maximum(sharpness - 0.75 * sharpness.max(), 0.0) + 1e-300
    return round(np.average(np.arange(len(pixels)), weights=weights))


def _spots(pixels: Array, sharpest: int) -> list[_Spot]:
    image = pixels[sharpest] - np.median(pixels[sharpest])
    smooth = ndimage.gaussian_filter(image, 1.0)
    # Smoothing leaves 0.28 of the noise, so this is ten standard deviations.
    least = max(2.8 * _noise(image), 1e-9 * np.abs(pixels).max())
    if not smooth.max() > least or np.mean(smooth > 0.5 * smooth.max()) > 0.1:
        raise PhotonTrackError(
            "There is no bead in the stack: no small spot stands out from the background. Give "
            "an image of bright beads on a dark background."
        )
    bright = smooth > max(least / 2, 0.15 * smooth.max())
    labels, spots = ndimage.label(ndimage.binary_fill_holes(bright))[0], []
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        own, raw = labels[box] == label, pixels[:, box[0], box[1]]
        if smooth[box][own].max() <= least:
            continue
        spot = np.where(own, image[box], 0.0)
        centre = np.array(ndimage.center_of_mass(np.maximum(spot - 0.15 * spot.max(), 0.0)))
        size = 2 * np.sqrt(ndimage.binary_fill_holes(spot > spot.max() / 2).sum() / np.pi)
        fault = "overlapping" if _is_cluster(spot, centre) else ""
        fault = "saturated" if _is_saturated(raw) else fault
        spots.append(_Spot(centre + [side.start for side in box], size, spot.sum(), fault))
    return spots


def _is_saturated(raw: Array) -> bool:
    """Whether the top is flat, over more pixels than the symmetry of a simulated bead explains."""
    top = raw == raw.max()
    if top.sum() > 1 and raw.max() in _FULL_SCALES:
        return True
    patches = ndimage.label(top[top.sum(axis=(1, 2)).argmax()])[0]
    return bool(np.bincount(patches.ravel())[1:].max() > 4)


def _is_cluster(spot: Array, centre: Array) -> bool:
    """Whether it has several peaks that are not just the rim of a ring."""
    smooth = ndimage.gaussian_filter(spot, 0.5, mode="constant")
    peaks = np.argwhere(
        (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > 0.3 * smooth.max())
    )
    radius = np.linalg.norm(peaks - centre, axis=1).max()
    if len(peaks) < 2 or np.ptp(peaks, axis=0).max() < 2:
        return False
    angles = np.linspace(0, 2 * np.pi, 24)
    circle = centre[:, None] + radius * np.array([np.cos(angles), np.sin(angles)])
    values = ndimage.map_coordinates(smooth, circle, order=1)
    return bool(values.min() < 0.6 * values.max())


def _usable(spots: list[_Spot], shape: tuple[int, ...]) -> tuple[Array, int, float]:
    """The centres of the beads to average, the radius that they all have, and their size."""
    from scipy.spatial import KDTree

    centres = np.array([spot.centre for spot in spots])
    sizes, light = np.array([(spot.size, spot.light) for spot in spots]).T
    size = float(np.median(sizes))
    to_edge = np.minimum(np.round(centres), np.subtract(shape, 1) - np.round(centres)).min(axis=1)
    to_next = KDTree(centres).query(centres, 2)[0][:, 1] / 2
    # A wide spot is a defocused one, whose light ends sooner in proportion.
    least = max(min(_LEAST_ROOM * size, 0.75 * size + 9), 4)
    faults = np.array([spot.fault for spot in spots], object)
    faults[(faults == "") & (to_next < least)] = "overlapping"
    faults[(faults == "") & (to_edge < least)] = "cut"
    good = faults == ""
    if not good.any():
        fault, count = Counter(faults).most_common(1)[0]
        others = f"; {len(spots) - count} more cannot be used either" if count < len(spots) else ""
        which = "bead is" if count == 1 and fault != "overlapping" else "beads are"
        raise PhotonTrackError(f"The {which} {_FAULTS[fault]}{others}.")
    # Beads that touch look like one that is wider, or twice as bright.
    for measure, most in ((sizes, 1.3), (light, 1.7)):
        good &= measure <= most * np.quantile(measure[good], 0.5, method="lower")
    room = np.minimum(np.minimum(to_edge, to_next), min(_MOST_ROOM * size, _MOST_PIXELS))
    good &= room >= 0.7 * room[good].max()
    return centres[good], int(room[good].min()), float(np.median(sizes[good]))


def _background(image: Array) -> float:
    """The level that the tail of a centred bead falls toward."""
    half = len(image) // 2
    r = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])
    outer = r > 0.6 * half
    slope, level = np.polyfit((half / r[outer]) ** 3, image[outer], 1)
    return float(level if slope > 0 else image[outer].mean())
