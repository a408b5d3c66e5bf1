"""What the tests of a fit share."""

import math
from collections.abc import Iterator

import numpy as np

from photontrack._types import Array
from photontrack.inference.fitted import Fitted

#: In standard errors. The dozen tests of one fit then raise about one false alarm in a hundred.
SIGNIFICANT = 3.3


def standard_score(ratio: float, variance: float) -> float:
    """Of a scaled χ² with mean 1 and this variance, whose cube root is nearly normal."""
    return (math.cbrt(ratio) - 1 + variance / 9) / math.sqrt(variance / 9)


def window_variances(values: Array, widths: list[int]) -> Iterator[tuple[int, float, float]]:
    """Each width, the mean square of the sums over such windows per term, and its variance.

    For white values of variance 1 that mean is 1. It is ``1 + 2Σ(1 − k/width) ρₖ`` in general,
    which is also the factor by which `D` over so many steps differs from the fitted one.
    """
    sums = np.cumsum(values, axis=-1)
    for width in widths:
        if 10 * width <= values.shape[-1]:
            step = max(width // 4, 1)
            windows = sums[..., width::step] - sums[..., :-width:step]
            variance = 2 * (2 * width - 1) * (width - 1) / (3 * width * values.size)
            yield width, float(np.vdot(windows, windows)) / (windows.size * width), variance


def free_fields(fit: Fitted) -> set[str]:
    return {fit.model.locate(name)[0] for name in fit.free}
