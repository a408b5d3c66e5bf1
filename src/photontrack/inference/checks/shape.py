"""Whether the residuals have the spread and the tails that the PSF gives."""

import math
from collections.abc import Iterator

from photontrack.errors import Caution
from photontrack.inference.checks.statistics import (
    SIGNIFICANT,
    free_fields,
    standard_score,
)
from photontrack.inference.fitted import Fitted

# The least misfit of the spread that matters, as a share.
_SPREAD = 0.10

# Geary's ratio, mean |z| over rms z: of a normal, with its error times √n, and of heavier tails.
NORMAL_RATIO, _RATIO_ERROR = math.sqrt(2 / math.pi), 0.2123
_HEAVY_RATIO, GROSS_RATIO = 0.74, 0.62


def shape_misfits(fit: Fitted, spread: float, ratio: float, count: int) -> Iterator[Caution]:
    """The axes of an event count as one, since they need not be independent."""
    heavy = ratio < min(_HEAVY_RATIO, NORMAL_RATIO - SIGNIFICANT * _RATIO_ERROR / count**0.5)
    off = abs(standard_score(spread**2, 2 / count)) > SIGNIFICANT and abs(spread - 1) > _SPREAD
    if not (heavy or off):
        return
    gaussian = fit.model.psf.gaussian_covariance(2) is not None
    background = (
        "free the background" if fit.model.detector.field else "give a field and background"
    )
    if heavy and gaussian:
        harm = "estimates may be far off" if ratio < GROSS_RATIO else "errors may be too small"
        yield Caution(
            "heavy-tails",
            f"The residuals have a heavier tail than a Gaussian PSF gives, so the {harm}. For "
            f"photons, use the Airy PSF; for stray ones, {background}. For localisations, look "
            "for wrong links, uneven errors, and molecules that differ or change their speed.",
        )
    elif gaussian:
        remedy = "Free D too" if "sigma" in free_fields(fit) else "Free sigma, and check the units"
        yield Caution(
            "residual-spread",
            f"The residuals' spread is {spread:.3g} times what the model predicts. {remedy}.",
        )
    elif heavy or spread > 1:
        yield Caution(
            "residual-spread",
            f"The residuals' spread is wider than the PSF allows ({spread:.3g} times). "
            f"For stray photons, {background}. Else check the NA, the wavelength and the units, "
            "or use the Born–Wolf PSF with z0 free.",
        )
    else:
        yield Caution(
            "residual-spread",
            f"The residuals' spread is narrower than the PSF gives ({spread:.3g} times). "
            "If the photons were cropped, give the field. Else check the NA, the wavelength and "
            "the units. For localisations, use the Gaussian PSF.",
        )
