"""Whether the photons come at the rate of the model."""

from collections.abc import Iterator

import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.errors import Caution
from photontrack.filters.base import Filter
from photontrack.inference.checks.statistics import SIGNIFICANT, standard_score, window_variances
from photontrack.inference.fitted import Fitted
from photontrack.model import Model
from photontrack.model.rates import Blinking

# The least misfits that matter, as shares.
_RATE = 0.10
_FLICKER = 0.15
_DARK = 0.05
_BURSTS = 0.25  # of the gaps' variance
_BLOCK = 32  # gaps, over which bleaching hardly changes the rate
_RARE = 5e-4


def rate_misfits(fit: Fitted, rows: Array, engine: Filter) -> Iterator[Caution]:
    """`engine` filters the events at `rows`."""
    events, model, rate = fit.events, fit.model, fit.model.photon_rate
    if rate is None or fit.stride > 1:
        return
    path = None
    if model.detector.field:
        path = fit.predicted if engine.events is events else engine.path("predicted")
    if not isinstance(rate, Blinking) and _blinks(events, model, rows, path):
        yield Caution(
            "blinking",
            "The rate is not as modelled: the molecule goes dark at times, as with blinking. That "
            "lowers the fitted rate and, in a field, can lose the molecule. Use the rate "
            "Blinking, and free rate and blinking.",
        )
        return
    if (share := _share_in_field(model, path)) is None:
        return

    def photons_by(t: Array) -> Array:
        return share * rate.expected(t) + model.detector.background_rate * t

    expected = variance = float(photons_by(events.stops - events.starts).sum())
    if isinstance(rate, Blinking):
        variance *= 1 + 2 * rate.rate * (1 - rate.duty) / (rate.k_on + rate.k_off)
    if abs(len(events) - expected) > max(SIGNIFICANT * variance**0.5, _RATE * expected):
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
    if not isinstance(rate, Blinking) and _flickers(after - before):
        yield Caution(
            "rate-misfit",
            "The rate is not as modelled: it changes over time, as with bleaching or blinking. "
            "Use a rate that varies, or give no rate, so that the times are taken as they are.",
        )


def _blinks(events: Events, model: Model, rows: Array, path: Path | None) -> bool:
    """Whether some waits for the molecule's photons are far longer than those around them.

    In a block of Poisson gaps, the shares of the block's length are spread evenly over a simplex,
    whatever the rate. Fisher's test looks at the largest, and Greenwood's at their squares.
    """
    t, track = events.t[rows], np.searchsorted(events.offsets, rows, "right") - 1
    stretch = track + np.append(0, np.cumsum(np.diff(rows) > 1))
    t, gaps = t - events.starts[track], np.diff(t)[np.diff(stretch) == 0]
    if not gaps.any():
        return False
    if not gaps.all():  # Photons of one frame came at any time within it.
        t = t + gaps[gaps > 0].min() * np.random.default_rng(0).random(len(t))
        t = t[np.lexsort((t, stretch))]
    if path is not None:
        near, inner = _near_and_inner(model, events.positions[rows], path)
        t, stretch = t[near], (stretch + np.cumsum(~inner))[near]
    assert model.photon_rate is not None
    # Where the model's rate is 0, only the background is left, in a patch around the molecule.
    patch = model.detector.background * np.pi * (3 * model.psf.width) ** 2
    gaps = np.diff(model.photon_rate.expected(t) + patch * t)[np.diff(stretch) == 0]
    blocks = gaps[: len(gaps) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    blocks = blocks[blocks.any(axis=1)]
    if not len(blocks):
        return False
    m, shares = _BLOCK, blocks / blocks.sum(axis=1, keepdims=True)
    chances = m * (1 - shares) ** (m - 1)
    if len(blocks) * chances.min() < _RARE and blocks[chances < 0.01].sum() > _DARK * blocks.sum():
        return True
    excess = (m + 1) * (shares**2).sum(axis=1).mean() - 2
    error = 2 * np.sqrt((m - 1) / ((m + 2) * (m + 3) * len(blocks)))
    return bool(excess > max(_BURSTS, (SIGNIFICANT + 4 / len(blocks) ** 0.5) * error))


def _near_and_inner(model: Model, positions: Array, path: Path) -> tuple[Array, Array]:
    """Which events lie where the molecule was predicted; and for which it was not about to leave.

    A molecule that leaves the field is not dark, so a wait near the edge is no evidence.
    """
    detector, places, width = model.detector, path.positions[:, :2], model.psf.width
    sd, low, high = path.sd[:, :2].max(axis=1), *detector.corners
    reach = 3 * np.hypot(width, sd) + (detector.pixel_size or 0.0)
    near = np.linalg.norm(positions[:, :2] - places, axis=1) < reach
    inner = np.minimum(places - low, high - places).min(axis=1) > 2 * width
    return near | (not detector.background), np.append(True, inner[:-1]) & inner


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


def _share_in_field(model: Model, path: Path | None) -> float | None:
    """The share of the molecule's photons that are seen; None if that varies along the path."""
    if path is None:
        return 1.0
    places = path.positions[(path.sd[:, :2] < 2 * model.psf.width).all(axis=1)]
    low, high = model.detector.corners
    room = np.minimum(places[:, :2] - low, high - places[:, :2])
    if len(places) < 0.8 * len(path) or room.min() < 3 * model.psf.width:
        return None
    chosen = places[np.linspace(0, len(places) - 1, 2000).astype(int)]
    photons = model.psf.sample(chosen, np.random.default_rng(0))
    seen = model.detector.sees(photons).mean()
    inside = ((photons[:, :2] >= low) & (photons[:, :2] <= high)).all(axis=1).mean()
    return float(seen) if inside - seen < 0.02 else None
