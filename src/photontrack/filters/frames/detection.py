"""Find spots in a frame at a stated rate of false alarms.

Each pixel gets the score test for a spot centred on it, against a floor that is even over a small
window. That is one separable filter. Where there is no spot the score is standard normal, once
the skewness of the noise is taken off, and the number of its peaks above a threshold is known.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from photontrack._jit import inline, kernel
from photontrack._types import Array


def threshold(profile: Array, false_alarms: float, pixels: int) -> float:
    """The score that noise alone exceeds at `false_alarms` peaks in a frame of so many pixels."""
    weights = _weights(profile)
    neighbours = np.sum(weights[1:] * weights[:-1]) / np.sum(weights**2)
    roughness = np.sqrt((1 - neighbours) / (1 + neighbours))

    def surplus(score: float) -> float:
        # A pixel above the threshold must also top its neighbours along both axes.
        highest = (2 * ndtr(roughness * (score + 1 / score)) - 1) ** 2
        return float(pixels * ndtr(-score) * highest - false_alarms)

    return float(brentq(surplus, 2.0, 40.0)) if surplus(2.0) > 0 else 2.0


def skew_allowance(profile: Array, skew: float, score: float) -> float:
    """How far noise with ``κ₃/κ₂ = skew`` lifts the filter's tail at `score` (Cornish–Fisher)."""
    weights = _weights(profile)
    return float(skew * np.sum(weights**3) / np.sum(weights**2) * (score**2 - 1) / 6)


def detection_chance(profile: Array, photons: float, floor: float) -> float:
    """The chance to find a spot, at one false alarm in ten frames of 256 × 256 pixels."""
    weights, shares = _weights(profile), np.outer(profile, profile)
    score, norm = threshold(profile, 0.1, 256**2), np.sum(weights**2)
    needed = score * np.sqrt(norm * (floor + photons / weights.size))
    spread = np.sqrt(floor * norm + photons * np.sum(weights**2 * shares))
    return float(ndtr((photons * norm - needed - skew_allowance(profile, 1.0, score)) / spread))


def _weights(profile: Array) -> Array:
    weights = np.outer(profile, profile).astype(float)
    return weights - weights.mean()


@kernel
def filtered(frames: Array, taps: Array) -> Array:
    """Each frame correlated with `taps` along y and x, where they fit inside it."""
    count, height, width = frames.shape
    cut = len(taps) - 1
    found = np.zeros((count, height - cut, width - cut), np.float32)
    row = np.empty(width, np.float32)
    for k in range(count):
        for y in range(height - cut):
            for x in range(width):
                row[x] = 0
            for tap in range(len(taps)):
                _add(row, taps[tap], frames[k, y + tap])
            for tap in range(len(taps)):
                _add(found[k, y], taps[tap], row[tap:])
    return found


@inline
def _add(total: Array, weight: float, values: Array) -> None:
    for x in range(len(total)):
        total[x] += weight * values[x]


@kernel
def score_map(image: Array, profile: Array, sign: float, allowance: float) -> tuple[Array, Array]:
    """The score of a spot on each pixel, and its photons by least squares. Dark ones: sign −1."""
    height, width = image.shape
    reach = len(profile) // 2
    score, photons = np.empty_like(image), np.empty_like(image)
    # The frame's edge cuts the window, and with it these sums over each axis.
    across, down = _window_sums(profile, width), _window_sums(profile, height)
    padded = np.zeros((2, width + 2 * reach), np.float32)
    weighted, plain = np.empty(width, np.float32), np.empty(width, np.float32)
    direction, lift, least = np.float32(sign), np.float32(allowance), np.float32(1e-2)
    for y in range(height):
        first, second = padded[0, reach : reach + width], padded[1, reach : reach + width]
        for x in range(width):
            first[x] = second[x] = weighted[x] = plain[x] = 0
        for row in range(max(y - reach, 0), min(y + reach + 1, height)):
            weight, line = profile[row - y + reach], image[row]
            for x in range(width):
                first[x] += weight * line[x]
                second[x] += line[x]
        for tap in range(len(profile)):
            weight, first, second = profile[tap], padded[0, tap:], padded[1, tap:]
            for x in range(width):
                weighted[x] += weight * first[x]
                plain[x] += second[x]
        rows, share, square = down[0, y], down[1, y], down[2, y]
        for x in range(width):
            count, total = rows * across[0, x], share * across[1, x]
            floor, norm = plain[x] / count, square * across[2, x] - total * total / count
            excess = weighted[x] - total * floor
            photons[y, x] = excess / norm
            score[y, x] = direction * (excess - lift) / np.sqrt(norm * max(floor, least))
    return score, photons


@kernel
def _window_sums(profile: Array, size: int) -> Array:
    sums, reach = np.zeros((3, size), np.float32), len(profile) // 2
    for at in range(size):
        for tap in range(max(reach - at, 0), min(size + reach - at, len(profile))):
            sums[0, at] += 1
            sums[1, at] += profile[tap]
            sums[2, at] += profile[tap] * profile[tap]
    return sums


@kernel
def peaks(score: Array, photons: Array, least: float, apart: int) -> Array:
    """Rows of x, y, photons and score, in order of y, for pixels that top all within `apart`."""
    height, width = score.shape
    found = np.empty(((height // (apart + 1) + 1) * (width // (apart + 1) + 1), 4))
    count = 0
    for y in range(height):
        for x in range(width):
            value = score[y, x]
            if value > least:
                top = True
                for j in range(max(y - apart, 0), min(y + apart + 1, height)):
                    for i in range(max(x - apart, 0), min(x + apart + 1, width)):
                        earlier = j < y or (j == y and i < x)
                        top &= score[j, i] < value or (score[j, i] == value and not earlier)
                if top:
                    found[count, 0], found[count, 1] = x, y
                    found[count, 2], found[count, 3] = photons[y, x], value
                    count += 1
    return found[:count].copy()
