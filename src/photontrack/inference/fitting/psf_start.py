"""Start values for a PSF's scale and blur, from the photons' offsets around a rough path."""

from collections.abc import Mapping

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters import make_filter
from photontrack.inference.checks.offsets import Offsets, calibrated, roughly_calibrated
from photontrack.model import Model
from photontrack.model.psfs.diffraction import RoundPupil

_FEWEST = 50  # photons
_DEFOCUSES = 3  # that are offered, if z0 is free too


def psf_offers(
    events: Events, is_core: Array, rough: Model, model: Model, values: Mapping[str, float]
) -> list[dict[str, float]]:
    """Likely values of the PSF's parameters, given start `values` of all free ones.

    `rough` is a model with a Gaussian PSF that describes the events that are `is_core`.
    """
    model = model.with_values(values)
    psf, detector = model.psf, model.detector
    if not isinstance(psf, RoundPupil) or np.count_nonzero(is_core) < _FEWEST:
        return []
    radii, variance = _offsets(events, is_core, rough)
    rate = model.photon_rate
    glare = 0.0 if rate is None else detector.background / max(rate.at(np.zeros(1))[0], 1e-9)
    offsets = Offsets(radii, variance + (detector.pixel_size or 0.0) ** 2 / 12, glare)
    defocuses: list[dict[str, float]] = [{}]
    if "z0" in values and model.owners["z0"] == "psf":
        # Only a defocus whose PSF is not far wider than the photons' spread is worth a look.
        defocuses = [
            guess
            for guess in psf.guesses(events)  # type: ignore[attr-defined]
            if psf.with_values(guess, 2).width < 3 * max(rough.psf.width, psf.width)
        ]
        defocuses.sort(key=lambda z: -roughly_calibrated(psf.with_values(z, 2), offsets)[0])
    return [z | calibrated(psf.with_values(z, 2), offsets) for z in defocuses[:_DEFOCUSES]]


def _offsets(events: Events, is_core: Array, rough: Model) -> tuple[Array, float]:
    """Each event's distance from the path that the others give, and that path's variance."""
    core = events.select(is_core).replace(sigma=None)
    path = make_filter(core, rough).path("smoothed")
    variance = (path.sd[:, :2] ** 2).mean(axis=1)
    # A smoothed position leans toward its own event, by the share that this has in it.
    others = np.maximum(1 - variance / rough.psf.width**2, 0.1)
    # An event that took no part is set against the position at the next one that did.
    nearest = np.minimum(np.cumsum(is_core) - is_core, len(core) - 1)
    radii = np.linalg.norm(events.positions[:, :2] - path.positions[nearest, :2], axis=1)
    radii[is_core] /= others
    return radii, float(np.median(variance / others))
