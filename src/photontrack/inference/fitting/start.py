"""Start values for a fit, from the events alone.

Diffraction and background put photons arbitrarily far away, so that means and variances say
nothing. Those are set aside first. Moments of the rest give rough values, a quick Gaussian fit
sharpens them, and the likelihood chooses among any guesses that the model's parts offer.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters import make_filter
from photontrack.inference.fitting.likelihood import Objective
from photontrack.inference.fitting.optimise import maximise
from photontrack.inference.fitting.psf_start import psf_offers
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.model.motions import Motion
from photontrack.model.psfs import Gaussian
from photontrack.model.psfs.base import CALIBRATION

_EVENTS_FOR_MOMENTS = 10_000
_EVENTS_FOR_GUESSES = 400
_NEIGHBOURS = 32
# About this share of a molecule's photons survives `_crowded`.
_CORE_SHARE = 0.85
_IDEAL = {"psf_scale": 1.0, "psf_blur": 0.0}


def start_values(
    events: Events, model: Model, free: Sequence[str], *, pooled: bool, **options: Any
) -> Array:
    """One row of values for `free` if `pooled`, else one for each track.

    The `options` are those of `make_filter`.
    """
    head = _head(events, _EVENTS_FOR_MOMENTS) if pooled else events
    tailed = model.psf.gaussian_covariance(2) is None or model.detector.field is not None
    is_core = _crowded(head, model.detector) if tailed else np.ones(len(head), bool)
    core = head.select(is_core) if tailed else head
    moments = _Moments(core, model, pooled)
    known = moments.motion(free)
    if any(model.owners[name] in ("rate", "detector") for name in free):
        known |= _rates(head, core, model, pooled)
    values = np.empty((moments.count, len(free)))
    for column, name in zip(values.T, free, strict=True):
        field, axis = model.locate(name)
        guess = known.get(field) if _is_usual(model, name) else None
        if name in CALIBRATION:
            column[:] = _IDEAL[name]
        elif guess is None:
            column[:] = model.value(name)
        else:
            column[:] = guess.mean(axis=1) if axis is None else guess[:, axis]
    sigmas = None
    if model.motion.ndim == events.ndim and _has_quick_filter(core, model, tailed):
        sigmas = _refine_as_gaussian(core, model, free, values, moments, fully=tailed)
    parts = dict.fromkeys(model.owners[name] for name in free)
    # The guesses of a motion that was refined have been judged already, and far more cheaply.
    guessers = [p for p in parts if hasattr(model.component(p), "guesses")]
    guessers = [p for p in guessers if p != "motion" or sigmas is None]
    calibrating = not set(free).isdisjoint(CALIBRATION)
    for group, row in enumerate(values if guessers or calibrating else ()):
        rows = slice(None) if pooled else events.track_rows(group)
        own, found = events if pooled else events.select(rows), dict(zip(free, row, strict=True))
        # The PSF shows in a few hundred photons; a motion or a rate needs the whole time.
        few, offers = _head(own, _EVENTS_FOR_GUESSES), []
        if calibrating:
            rough = _rough_model(model, found, moments, group, sigmas)
            offers = psf_offers(head if pooled else own, is_core[rows], rough, model, found)
        for part in guessers:
            guesses = model.component(part).guesses(own)  # type: ignore[attr-defined]
            if part != "psf" or "z0" in found:
                found = _likeliest(few if part == "psf" else own, model, found, guesses, options)
        row[:] = list(_likeliest(few, model, found, offers, options).values())
    return values


def _has_quick_filter(core: Events, model: Model, tailed: bool) -> bool:
    """Whether a Gaussian PSF would make the fit far quicker, or the motion is plain."""
    motion = model.motion
    if motion.plain_axes is not None:
        return True
    if not (tailed and motion.is_gaussian) or motion.is_deterministic:
        return False
    return not make_filter(core.replace(sigma=None), _gaussian_model(model, 0.07)).noisy


def _rough_model(
    model: Model, values: dict[str, float], moments: "_Moments", group: int, sigmas: Array | None
) -> Model:
    """A model with a Gaussian PSF that can follow the molecule."""
    if sigmas is not None and sigmas[group] > 1e-3 * model.psf.width:
        return _gaussian_model(model.with_values(values), sigmas[group])
    return Model(Motion(moments.D[group].mean()), Gaussian(np.sqrt(moments.noise[group].mean())))


def _is_usual(model: Model, name: str) -> bool:
    """False for an axis that the events do not show."""
    axis = model.locate(name)[1]
    return axis is None or axis < model.event_ndim


def _head(events: Events, count: int) -> Events:
    return events if len(events) <= count else events.select(slice(count), stop=None)


def _crowded(events: Events, detector: Detector) -> Array:
    """Which events have company, nearby in both space and time."""
    keep = np.ones(len(events), bool)
    for track in np.flatnonzero(np.diff(events.offsets) > 8).tolist():
        rows = events.track_rows(track)
        share = _own_share(events.positions[rows, :2], detector)
        points = events.positions[rows, 0] + 1j * events.positions[rows, 1]
        reach = _fourth_nearest(points, round(_NEIGHBOURS / min(2 * share, 1.0)))
        # On a coarse pixel grid, many distances are 0.
        least = reach[reach > 0].min(initial=reach.max()) / 2
        usual = max(np.quantile(reach, min(share / 5, 0.1)), least)
        keep[rows] = reach <= min(4 * usual, np.quantile(reach, share if share < 0.5 else 1.0))
    return keep


def _own_share(positions: Array, detector: Detector) -> float:
    """Roughly the share of events that are no background: most cells of a field hold only that."""
    if detector.field is None:
        return 1.0
    cells = int(np.clip(np.sqrt(len(positions) / 20), 3, 16))
    counts = np.histogramdd(positions, cells, detector.corners.T.tolist())[0]
    # A molecule may sweep most cells. Two events in a row are then still closer than by chance.
    steps = np.sort((np.diff(positions, axis=0) ** 2).sum(axis=1))
    close = np.arange(len(steps)) / len(steps) - np.pi * steps / detector.area
    in_pairs = np.sqrt(max(close.max() - 2 / np.sqrt(len(steps)), 0.0))
    return float(max(1 - np.median(counts) / counts.mean(), in_pairs, 0.02))


def _fourth_nearest(points: Array, neighbours: int) -> Array:
    """The distance to it, among so many events on either side in time."""
    padded = np.pad(points, neighbours, constant_values=np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * neighbours + 1)
    chunks = (slice(i, i + 1024) for i in range(0, len(points), 1024))
    return np.concatenate(
        [np.partition(np.abs(windows[rows] - points[rows, None]), 4)[:, 4] for rows in chunks]
    )


class _Moments:
    """Means over all events, or over each track's. Each has one column for each axis."""

    def __init__(self, events: Events, model: Model, pooled: bool) -> None:
        self.events, self.model, self.pooled = events, model, pooled
        self.count = 1 if pooled else events.n_tracks
        self.track = np.repeat(np.arange(events.n_tracks), np.diff(events.offsets))
        self.group = np.zeros_like(self.track) if pooled else self.track
        self.centre = self.mean(events.positions, self.group)
        self.D, self.noise = self._diffusion()

    def mean(self, values: Array, group: Array) -> Array:
        if self.pooled:
            return np.array([[column.sum() for column in values.T]]) / max(len(values), 1)
        sums = [np.bincount(group, column, self.count) for column in values.T]
        return np.column_stack(sums) / np.maximum(np.bincount(group, None, self.count), 1)[:, None]

    def _lagged(self, lag: int) -> tuple[Array, Array]:
        """Half the mean squared displacement over `lag` events, and the mean time it took."""
        t, positions = self.events.t, self.events.positions
        steps = np.empty((self.events.ndim + 1, max(len(t) - lag, 0)))
        np.subtract(positions[lag:].T, positions[:-lag].T, out=steps[:-1])
        np.subtract(t[lag:], t[:-lag], out=steps[-1])
        steps[:-1] *= steps[:-1]
        group = self.group[lag:]
        if self.events.n_tracks > 1:
            same = self.track[lag:] == self.track[:-lag]
            steps, group = np.compress(same, steps, axis=1), group[same]
        means = self.mean(steps.T, group)
        return means[:, :-1] / 2, means[:, -1:]

    def _diffusion(self) -> tuple[Array, Array]:
        """`D` and the noise's variance, from the first lag at which motion outgrows the noise."""
        first, gap = self._lagged(1)
        first = np.maximum(first, 1e-12)
        D = first / np.where(gap > 0, 2 * gap, 1.0)
        undecided, lag = np.ones_like(first, bool), 4
        while undecided.any() and 2 * lag < np.diff(self.events.offsets).max():
            later, time = self._lagged(lag)
            undecided &= time > gap
            rise = np.maximum(later - first, 0.05 * first)
            np.divide(rise, time - gap, out=D, where=undecided)
            undecided &= later < 2 * first
            lag *= 4
        return D, np.maximum(first - D * gap, 0.1 * first)

    def motion(self, free: Sequence[str]) -> dict[str, Array]:
        """Rough values by field, as for a molecule that is not confined."""
        events, axes = self.events, self.model.motion.per_axis()
        firsts = events.offsets[:-1]
        F = np.zeros_like(self.D)
        if axes is not None and not any(self.model.locate(name)[0] == "F" for name in free):
            F += axes.F[: events.ndim]
        found = {
            "D": self.D,
            "sigma": np.sqrt(self.noise),
            "F": F,
            "V": -F * self.centre,
            "x0": self.mean(events.positions[firsts], self.group[firsts]),
        }
        if self.model.motion.ndim == events.ndim:
            return found
        unseen = ((0, 0), (0, self.model.motion.ndim - events.ndim))
        return {field: np.pad(values, unseen, mode="mean") for field, values in found.items()}

    def confined(self) -> dict[str, Array]:
        """Rough values by field, as for a molecule that has explored all of its trap."""
        centres = self.centre if self.pooled else self.centre[self.group]
        spread = self.mean(np.subtract(self.events.positions, centres, order="F") ** 2, self.group)
        F = -self.D / np.maximum(spread - self.noise, 0.05 * self.noise)
        F = np.broadcast_to(F.mean(axis=1, keepdims=True), F.shape)
        return {"F": F, "V": -F * self.centre}


def _rates(events: Events, core: Events, model: Model, pooled: bool) -> dict[str, Array]:
    counts = np.column_stack(
        [np.diff(events.offsets), np.diff(core.offsets), events.stops - events.starts]
    )
    seen, kept, time = (counts.sum(axis=0, keepdims=True) if pooled else counts).T[:, :, None]
    time = np.where(time > 0, time, 1.0)
    if model.detector.field is None:
        return {"rate": seen / time}
    own = np.minimum(kept / _CORE_SHARE, 0.98 * seen)
    return {"rate": own / time, "background": (seen - own) / (time * model.detector.area)}


def _gaussian_model(model: Model, sigma: float) -> Model:
    return Model(model.motion, Gaussian(sigma), None, _unbounded(model.detector.exposure))


@lru_cache(4)
def _unbounded(exposure: float) -> Detector:
    return Detector(exposure=exposure)


def _refine_as_gaussian(
    core: Events, model: Model, free: Sequence[str], values: Array, moments: _Moments, fully: bool
) -> Array | None:
    """Improve the motion's `values` in place, as far as a Gaussian PSF can tell.

    If that was done `fully`, return the Gaussian's sigma for each row.
    """
    own = [i for i, name in enumerate(free) if model.owners[name] == "motion"]
    if not own or not (fully or any(model.locate(name)[0] == "F" for name in free)):
        return None
    names = [*(free[i] for i in own), "sigma"]
    core = core if core.sigma is None else core.replace(sigma=None)
    engine = make_filter(core, _gaussian_model(model, 0.07))
    objective = Objective(engine, names, pooled=moments.pooled)
    first = np.column_stack([values[:, own], np.sqrt(moments.noise.mean(axis=1))])
    offers = [first, first.copy()]
    trap = moments.confined() if model.motion.plain_axes is not None else {}
    for column, name in zip(offers[1].T, names, strict=True):
        field, axis = engine.model.locate(name)
        if field in trap:
            column[:] = trap[field][:, axis or 0]
    if (offers[1] == first).all():
        offers.pop()
    for guess in model.motion.guesses(core) if hasattr(model.motion, "guesses") else ():
        offers.append(
            np.where([n in guess for n in names], [guess.get(n, 0) for n in names], first)
        )
    points = objective.to_search(np.array(offers))
    which, best = np.arange(len(values)), points[0]
    if len(points) > 1:
        points = np.maximum(points, np.where(objective.even, objective.lower, -np.inf))
        levels = objective(points.reshape(-1, len(names)), np.tile(which, len(points)))[0]
        best = points[levels.reshape(len(points), -1).argmax(axis=0), which]
    if fully:
        # Staying off D = 0 spares the exact filter its hardest case.
        lower = np.where(objective.lower == 0, 0.01 * best, objective.lower)
        best = maximise(objective, best, lower, objective.upper).point
    best = objective.to_values(best)
    values[:, own] = best[:, :-1]
    return best[:, -1] if fully else None


def _likeliest(
    events: Events,
    model: Model,
    values: dict[str, float],
    offers: Sequence[dict[str, float]],
    options: dict[str, Any],
) -> dict[str, float]:
    """The likeliest of `values` and of what each of the `offers` makes of them."""
    rows = [[offer.get(name, value) for name, value in values.items()] for offer in [{}, *offers]]
    tried = [dict(zip(values, row, strict=True)) for row in np.unique(rows, axis=0)]
    if len(tried) == 1:
        return values
    totals = [make_filter(events, model.with_values(v), **options).log_likelihood() for v in tried]
    return tried[np.argmax(np.nan_to_num(totals, nan=-np.inf))]
