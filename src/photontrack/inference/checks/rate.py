"""Whether the photons come at the rate of the model."""

from collections.abc import Iterator

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.filters.base import Filter
from photontrack.inference.checks.statistics import SIGNIFICANT, standard_score, window_variances
from photontrack.inference.fitted import Fitted

# The least misfits that matter, as shares.
_RATE = 0.10
_FLICKER = 0.15


def rate_misfits(fit: Fitted, rows: Array, engine: Filter) -> Iterator[Caution]:
    events, rate = fit.events, fit.model.photon_rate
    if rate is None or fit.stride > 1 or (share := _share_in_field(fit, engine)) is None:
        return

    def photons_by(t: Array) -> Array:
        return share * rate.expected(t) + fit.model.detector.background_rate * t

    expected = float(photons_by(events.stops - events.starts).sum())
    if abs(len(events) - expected) > max(SIGNIFICANT * expected**0.5, _RATE * expected):
        yield Caution(
            "rate-misfit",
            f"The rate is not as modelled: {len(events):,} events came where {expected:,.0f} were "
            "expected. Free the rate, check the start and stop, or give no rate.",
        )
        return
    starts = events.starts[0]
    rows = rows[1:]
    if events.track is not None:
        rows = rows[events.track[rows] == events.track[rows - 1]]
        starts = events.starts[np.searchsorted(events.offsets, rows, "right") - 1]
    before, after = photons_by(np.stack([events.t[rows - 1], events.t[rows]]) - starts)
    if _flickers(after - before):
        yield Caution(
            "rate-misfit",
            "The rate is not as modelled: it changes over time, as with bleaching or blinking. "
            "Use a rate that varies, or give no rate, so that the times are taken as they are.",
        )


def _flickers(gaps: Array) -> bool:
    if not gaps.any():
        return False
    # Frames tie photons' times together, which a window of many frames does not feel.
    tied = len(gaps) / np.count_nonzero(gaps)
    widths = [round(width * tied) for width in (8, 32, 128)]
    return any(
        standard_score(ratio, variance + 8 / len(gaps)) > SIGNIFICANT + 0.5
        and ratio - tied > width * _FLICKER**2
        for width, ratio, variance in window_variances(gaps / gaps.mean() - 1, widths)
    )


def _share_in_field(fit: Fitted, engine: Filter) -> float | None:
    """The share of the molecule's photons that are seen; None if it comes near the edge."""
    model = fit.model
    if model.detector.field is None:
        return 1.0
    path = fit.predicted if engine.events is fit.events else engine.path("predicted")
    places = path.positions[(path.sd[:, :2] < 2 * model.psf.width).all(axis=1)]
    low, high = model.detector.corners
    room = np.minimum(places[:, :2] - low, high - places[:, :2])
    if len(places) < 0.8 * len(path) or room.min() < 3 * model.psf.width:
        return None
    chosen = places[np.linspace(0, len(places) - 1, 2000).astype(int)]
    return float(model.detector.sees(model.psf.sample(chosen, np.random.default_rng(0))).mean())
