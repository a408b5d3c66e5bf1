"""Tests of a fit's predictions. A misfit is reported if it is both significant and large.

Under the right model the residuals are standard normal and white, each track's score has the
variance that its information states, and the gaps between photons, measured in expected photons,
are exponential with mean 1. Every statistic here is close to a scaled χ² or to a normal, so that
nothing is simulated. A long list is judged on stretches that are spread evenly over it.
"""

import math
from collections.abc import Iterator

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters import make_filter
from photontrack.filters.base import Filter
from photontrack.inference.result import Fit

#: In standard errors. The dozen tests of one fit then raise about one false alarm in a hundred.
SIGNIFICANT = 3.3

_STRETCHES, _STRETCH = 16, 1024
_FEWEST = 20
_BRIEF = 8  # events

# The least misfits that matter, as shares.
_SPREAD = 0.10
_CORRELATION = 0.08
_TRACKS = 0.25
_RATE = 0.10
_FLICKER = 0.15

# Geary's ratio, mean |z| over rms z: of a normal, with its error times √n, and of heavier tails.
_NORMAL_RATIO, _RATIO_ERROR = math.sqrt(2 / math.pi), 0.2123
_HEAVY_RATIO, _GROSS_RATIO = 0.74, 0.62


def misfits(fit: Fit, *, widest: float = math.inf) -> list[str]:
    """What the events hold against the fitted model, each with its remedy.

    Correlations are sought over at most `widest` events.
    """
    rows = sample_rows(fit.events, _STRETCH)
    whole = len(rows) == len(fit.events)
    events = fit.events if whole else fit.events.select(rows)
    # Between the stretches the molecule was not dark, so their times must not count.
    engine = make_filter(events, fit.model, fit.method, given_times=not whole, seed=fit.seed)
    residuals = np.ascontiguousarray((fit.residuals if whole else engine.residuals()).T)
    residuals = np.compress(np.isfinite(residuals).all(axis=0), residuals, axis=1)
    if residuals.shape[1] < _FEWEST:
        return []
    spread = math.sqrt(np.vdot(residuals, residuals) / residuals.size)
    ratio = np.abs(residuals).mean() / spread if spread else _NORMAL_RATIO
    # A prediction across a jump is not normal, so neither are its residuals.
    found = (
        [*_shape(fit, spread, ratio, residuals.shape[1])] if fit.model.motion.is_gaussian else []
    )
    # Wild events upset the other tests, whose remedies would then mislead.
    if spread and not (found and ratio < _GROSS_RATIO):
        found = [*_correlation(fit, residuals / spread, widest), *_tracks(fit, engine), *found]
    return [*found, *_rate(fit, rows, engine)]


def sample_rows(events: Events, stretch: int) -> Array:
    """All rows of a short list; else even stretches, and the first row of each one's track."""
    if len(events) <= _STRETCHES * (stretch + 1):
        return np.arange(len(events))
    firsts = np.linspace(0, len(events) - stretch, _STRETCHES).astype(int)
    heads = events.offsets[np.searchsorted(events.offsets, firsts, "right") - 1]
    fresh = (heads < firsts) & (heads >= np.append(0, firsts[:-1] + stretch))
    rows = (firsts[:, None] + np.arange(stretch)).ravel()
    return np.insert(rows, stretch * np.flatnonzero(fresh), heads[fresh])


def _standard_score(ratio: float, variance: float) -> float:
    """Of a scaled χ² with mean 1 and this variance, whose cube root is nearly normal."""
    return (math.cbrt(ratio) - 1 + variance / 9) / math.sqrt(variance / 9)


def _fields(fit: Fit) -> set[str]:
    return {fit.model.locate(name)[0] for name in fit.free}


def _shape(fit: Fit, spread: float, ratio: float, count: int) -> Iterator[str]:
    """The axes of an event count as one, since they need not be independent."""
    heavy = ratio < min(_HEAVY_RATIO, _NORMAL_RATIO - SIGNIFICANT * _RATIO_ERROR / count**0.5)
    off = abs(_standard_score(spread**2, 2 / count)) > SIGNIFICANT and abs(spread - 1) > _SPREAD
    if not (heavy or off):
        return
    gaussian = fit.model.psf.gaussian_covariance(2) is not None
    background = (
        "free the background" if fit.model.detector.field else "give a field and background"
    )
    if heavy and gaussian:
        harm = "estimates may be far off" if ratio < _GROSS_RATIO else "errors may be too small"
        yield (
            f"The residuals have a heavier tail than a Gaussian image gives, so the {harm}. For "
            f"photons, use the Airy image; for stray ones, {background}. For localisations, look "
            "for wrong links, uneven errors, and molecules that differ or change their speed."
        )
    elif gaussian:
        remedy = "Free D too" if "sigma" in _fields(fit) else "Free sigma, and check the units"
        yield f"The residuals' spread is {spread:.3g} times what the model predicts. {remedy}."
    elif heavy or spread > 1:
        yield (
            f"The residuals' spread is wider than the image function allows ({spread:.3g} times). "
            f"For stray photons, {background}. Else check the NA, the wavelength and the units, "
            "or use the Born–Wolf image with z0 free."
        )
    else:
        yield (
            f"The residuals' spread is narrower than the image gives ({spread:.3g} times). "
            "If the photons were cropped, give the field. Else check the NA, the wavelength and "
            "the units. For localisations, use the Gaussian image."
        )


def _window_variances(values: Array, widths: list[int]) -> Iterator[tuple[int, float, float]]:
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


def _correlation(fit: Fit, residuals: Array, widest: float) -> Iterator[str]:
    # Clipped, so that a few wild neighbours do not pass for a correlation.
    residuals = np.clip(residuals, -2.0, 2.0, out=residuals)
    residuals /= math.sqrt(np.vdot(residuals, residuals) / residuals.size)
    widths = [width for width in (2, 4, 8, 32, 128) if width <= widest]
    departures = [
        (abs(_standard_score(ratio, variance)), width, ratio > 1)
        for width, ratio, variance in _window_variances(residuals, widths)
        # The longer the window, the less a departure in it bears on the estimates.
        if max(ratio, 1 / max(ratio, 1e-9)) > 1 + _CORRELATION * max(width / _BRIEF, 1) ** 0.5
    ]
    score, width, further = max(departures, default=(0.0, 0, False))
    if score > SIGNIFICANT:
        yield (
            f"The residuals are correlated: over {width} events the molecule goes "
            f"{'further' if further else 'less far'} than the model predicts, so the estimates "
            f"are biased and their errors too small. {_cures(fit, further, width <= _BRIEF)}"
        )


def _cures(fit: Fit, further: bool, brief: bool) -> str:
    """A stride gets past a `brief` correlation; a lasting one is the motion's."""
    fields, model = _fields(fit), fit.model
    cures = []
    if further and fit.events.frame_time and not model.detector.exposure:
        cures.append("give the camera's exposure")
    if "sigma" in model.owners and "sigma" not in fields:
        cures.append("free sigma")
    if "D" in model.owners and "D" not in fields:
        cures.append("free D")
    if brief and not model.detector.field:
        cures.append("refit at the stride that the diagnostics suggest")
    # Drift builds up over many events, but a tight trap shows at once.
    if ("V" if further else "F") not in fields and not (brief and further):
        cures.append(f"compare the motions, as it may be {'directed' if further else 'confined'}")
    text = "; or ".join(cures) or "try another motion"
    return f"{text[0].upper()}{text[1:]}."


def _tracks(fit: Fit, engine: Filter) -> Iterator[str]:
    """If log D varies by τ between tracks, a track's score has variance ``I + τ² I²``."""
    count, estimates = engine.events.n_tracks, fit.estimates
    names = [name for name in fit.free if fit.model.locate(name)[0] == "D"]
    names = [name for name in names if estimates[name] > 0 and 0 < fit.errors[name] < np.inf]
    if count < 2 or not names:
        return
    values = np.tile(list(estimates.values()), (count, 1))
    totals = engine.totals(fit.free, values, np.arange(count))
    weight = 1 / np.diff(engine.events.offsets)
    for name in names:
        # Along this direction the other parameters follow, so that theirs is not blamed on D.
        row = fit.covariance[fit.free.index(name)]
        direction = row * estimates[name] / fit.errors[name] ** 2
        score, information = totals.score @ direction, totals.information @ direction @ direction
        found, expected = weight @ score**2, weight @ information
        if not 0 < expected < np.inf:
            continue
        # A short track's score is far from normal: the second term is its fourth cumulant.
        variance = weight**2 @ (
            2 * information**2 + 6 * information * np.minimum(2 * information, 1)
        )
        spread = math.sqrt(max(found - expected, 0.0) / (weight @ information**2))
        if spread > _TRACKS and (
            _standard_score(found / expected, variance / expected**2) > SIGNIFICANT
        ):
            size = f"about {spread:.0%}" if spread < 1 else "more than its own size"
            yield (
                f"The tracks differ: they do not share one {name}, which varies between them by "
                f"{size}. The estimate is an average, and its error is too small. Fit each track."
            )
            return


def _rate(fit: Fit, rows: Array, engine: Filter) -> Iterator[str]:
    events, rate = fit.events, fit.model.photon_rate
    if rate is None or fit.stride > 1 or (share := _share_in_field(fit, engine)) is None:
        return

    def photons_by(t: Array) -> Array:
        return share * rate.expected(t) + fit.model.detector.background_rate * t

    expected = float(photons_by(events.stops - events.starts).sum())
    if abs(len(events) - expected) > max(SIGNIFICANT * expected**0.5, _RATE * expected):
        yield (
            f"The rate is not as modelled: {len(events):,} events came where {expected:,.0f} were "
            "expected. Free the rate, check the start and stop, or give no rate."
        )
        return
    starts = events.starts[0]
    rows = rows[1:]
    if events.track is not None:
        rows = rows[events.track[rows] == events.track[rows - 1]]
        starts = events.starts[np.searchsorted(events.offsets, rows, "right") - 1]
    before, after = photons_by(np.stack([events.t[rows - 1], events.t[rows]]) - starts)
    if _flickers(after - before):
        yield (
            "The rate is not as modelled: it changes over time, as with bleaching or blinking. "
            "Use a rate that varies, or give no rate, so that the times are taken as they are."
        )


def _flickers(gaps: Array) -> bool:
    if not gaps.any():
        return False
    # Frames tie photons' times together, which a window of many frames does not feel.
    tied = len(gaps) / np.count_nonzero(gaps)
    widths = [round(width * tied) for width in (8, 32, 128)]
    return any(
        _standard_score(ratio, variance + 8 / len(gaps)) > SIGNIFICANT + 0.5
        and ratio - tied > width * _FLICKER**2
        for width, ratio, variance in _window_variances(gaps / gaps.mean() - 1, widths)
    )


def _share_in_field(fit: Fit, engine: Filter) -> float | None:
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
