"""Whether the detector is as modelled: hot pixels, and a background that is not even."""

from collections.abc import Iterator, Sequence

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution
from photontrack.inference.checks.hot_spots import hot_spots
from photontrack.inference.checks.statistics import SIGNIFICANT, standard_score
from photontrack.inference.fitted import Fitted
from photontrack.model import Model
from photontrack.model.psfs import PSF, Airy
from photontrack.model.simulation import seed_sequence

# The least misfits that matter: a share of the events, and of the background.
_HOT, _UNEVEN = 0.005, 0.25
_MOST_EVENTS = 20_000
_GLOW = 0.1  # of the background: where the molecule gives less, an event counts as background
_DRAWS = 20
_NARROWEST = 0.04  # µm: a narrower Gaussian is a localisation's error


def detector_warnings(fit: Fitted) -> Iterator[Caution]:
    """A hot pixel also makes the background uneven, so only the first cause is named."""
    # The search would outlast a Kalman fit, whose other tests see whatever does not repeat exactly.
    if fit.method == "kalman" and np.diff(np.sort(fit.events.positions[:_MOST_EVENTS, 0])).all():
        return
    if warning := _hot_pixels(fit.events, fit.model, fit.free) or _uneven_background(fit):
        yield warning


def with_likely_flaw(reason: str, events: Events, model: Model, free: Sequence[str]) -> str:
    """Why a fit has failed: a filter's `reason` cannot know of what the model leaves out."""
    hot = _hot_pixels(events, model, free)
    return f"The fit failed. {hot}" if hot else reason


def _hot_pixels(events: Events, model: Model, free: Sequence[str]) -> Caution | None:
    if not _are_photons(events, model):
        return None
    positions = events.positions[:: len(events) // _MOST_EVENTS + 1]
    squares, counts, light, *_ = hot_spots(positions, _sharpest_psf(model, free))
    # Beside a square that was left out, light looks sharper than it is.
    known = np.reshape(model.detector.hot_pixels, (-1, 3))
    apart = np.abs(squares[:, None, :2] - known[:, :2]).max(axis=2)
    new = (apart > squares[:, 2:] + known[:, 2] / 2).all(axis=1)
    if (share := (counts - light)[new].sum() / max(len(positions), 1)) < _HOT:
        return None
    x, y, _ = squares[new][0]
    return Caution(
        "hot-pixels",
        f"{np.count_nonzero(new):,} hot pixel(s) give {share:.1%} of the events, the hottest at "
        f"({x:.4g}, {y:.4g}) µm. That can falsify every estimate, and explain other warnings. "
        "Leave out the hot pixels.",
    )


def _are_photons(events: Events, model: Model) -> bool:
    detector = model.detector
    if events.sigma is not None or events.ndim == 3 or detector.exposure:
        return False
    if model.psf.gaussian_covariance(2) is None or detector.field or detector.pixel_size:
        return True
    return events.track is None and not events.frame_time and model.psf.width > _NARROWEST


def _sharpest_psf(model: Model, free: Sequence[str]) -> PSF:
    """A hot pixel may have widened a fitted PSF, beside which a molecule would look hot."""
    if model.psf.gaussian_covariance(2) is None and "psf" not in map(model.owners.get, free):
        return model.psf
    return min(model.psf, Airy(), key=lambda each: each.width)


def _uneven_background(fit: Fitted) -> Caution | None:
    """Set the events far from the molecule against imagined background that is as far from it."""
    events, detector = fit.events, fit.model.detector
    if not detector.background or fit.model.rate is None or len(events) < 100:
        return None
    rows = slice(None, None, len(events) // _MOST_EVENTS + 1)
    places, positions = fit.predicted.positions[rows, :2], events.positions[rows, :2]
    # While the molecule is lost, nothing is known to be far from it.
    reach = _glow_radius(fit) + 3 * fit.predicted.sd[rows, :2].max(axis=1)
    far = np.linalg.norm(positions - places, axis=1) > reach
    rng = np.random.default_rng(seed_sequence(fit.seed).generate_state(4))
    imagined = detector.draw_background(_DRAWS * np.count_nonzero(far), rng)
    offsets = detector.record(imagined).reshape(-1, _DRAWS, 2) - places[far, None]
    kept = np.linalg.norm(offsets, axis=2) > reach[far, None]
    kept &= detector.sees(imagined).reshape(kept.shape)
    weights = (kept / np.maximum(kept.sum(axis=1, keepdims=True), 1)).ravel()
    seen, imagined = positions[far][kept.any(axis=1)], detector.record(imagined)
    box = detector.corners.T.tolist()
    for cells in (8, 4, 2):
        observed = np.histogramdd(seen, cells, box)[0]
        expected = np.histogramdd(imagined, cells, box, weights=weights)[0]
        if unevenness := _unevenness(observed, expected):
            what = "departs from its map" if detector.background_map else "is not even: it varies"
            return Caution(
                "uneven-background",
                f"The background {what} by {unevenness:.0%} over the field. Give a background map "
                "from a recording without the molecule, or crop to a smaller field. Another "
                "molecule in the field does this too.",
            )
    return None


def _glow_radius(fit: Fitted) -> float:
    """How far from the molecule its light is still felt against the background."""
    model, detector = fit.model, fit.model.detector
    assert model.photon_rate is not None
    rate = model.photon_rate.while_on.at(np.zeros(1))[0]
    radii = model.psf.width * np.geomspace(3, 100, 200)
    light = rate * np.maximum(model.psf.density(radii, 0.0), model.psf.density(0.0, radii))
    radius = radii[light > _GLOW * detector.background].max(initial=radii[0])
    return float(radius) + (detector.pixel_size or 0.0)


def _unevenness(observed: Array, expected: Array) -> float:
    """The root mean square of the relative excess beyond chance; 0 unless it is sure and large."""
    full = expected >= 5
    observed, expected, freedom = observed[full], expected[full], np.count_nonzero(full) - 1
    if freedom < 2:
        return 0.0
    ratio = ((observed - expected) ** 2 / expected).sum() / (1 + 1 / _DRAWS) / freedom
    size = float(np.sqrt(max(ratio - 1, 0.0) * freedom / expected.sum()))
    return size if size > _UNEVEN and standard_score(ratio, 2 / freedom) > SIGNIFICANT else 0.0
