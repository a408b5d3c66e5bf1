"""Whether the PSF is as modelled, and what a wrong one does to `D`.

Photons that scatter more than the PSF allows are explained by motion. The fit's own residuals
then look nearly right, so the test frees the PSF and sees how much the likelihood gains. As that
costs passes of the filter, it is done only if the photons' offsets raise a suspicion.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.errors import Cancelled, Caution, PhotonTrackError
from photontrack.filters.base import Filter
from photontrack.inference.checks.offsets import Offsets, calibrated, ripple_error, suspicion
from photontrack.inference.checks.statistics import free_fields, standard_score
from photontrack.inference.fitted import Fitted
from photontrack.inference.matrices import whitening
from photontrack.model import Model
from photontrack.model.psfs import Gaussian
from photontrack.model.psfs.diffraction import RoundPupil

_SUSPECT = 5.0  # χ² of the offsets, which one right model in twelve exceeds
_GAIN = 4.0  # in log-likelihood, which about one right model in a hundred exceeds
# The least misfits that matter, as shares: of D, and else of the PSF's width.
_BIAS, _WIDTH = 0.10, 0.05
_MOST_PASSES = 10
_FEWEST = 200  # of the molecule's photons, to calibrate a PSF
_MOST_RIPPLED = 16_000  # events; with more, the ripples that are in doubt lie too close to matter


class PSFMisfit(NamedTuple):
    """The `warning`, and the `model` with its PSF calibrated."""

    warning: Caution
    model: Model


def psf_misfit(fit: Fitted, engine: Filter, spread: float) -> PSFMisfit | None:
    """Test a fixed PSF on the events of `engine`, whose residuals have this `spread`."""
    fixed = _fixed(fit)
    if not fixed or (guess := _guess(fit, engine, spread)) is None:
        return None
    timed = not engine.given_times
    own = [
        name
        for name, error in fit.errors.items()
        if np.isfinite(error) and (timed or fit.model.owners[name] in ("motion", "psf"))
    ]
    search = _Search(engine, [*own, *fixed])
    before = search.at(np.array([fit.model.value(name) for name in search.names]))
    if before is None:
        return None
    # On a sample of the events, the fit's own parameters have something to gain too.
    kept, least = search.top(before, held=np.isin(search.names, fixed))
    least += _GAIN + 3 * engine.error
    after = search.climb(before, {name: guess[name] for name in fixed if name in guess}, least)
    values, best = search.top(after)
    if not best > least or (engine.exact and not after.log_likelihood > before.log_likelihood):
        return None
    old, new = (search.model(each) for each in (kept, values))
    text = _harm(fit, old, new)
    return None if text is None else PSFMisfit(Caution("psf-misfit", text), new)


def calibration_warnings(fit: Fitted) -> Iterator[Caution]:
    """Whether there were photons enough for the PSF that was fitted."""
    events, detector = fit.events, fit.model.detector
    count = len(events) - detector.background_rate * float((events.stops - events.starts).sum())
    if count < _FEWEST and free_fields(fit) & {"psf_scale", "psf_blur"}:
        yield Caution(
            "psf-few-photons",
            f"About {max(count, 0):.0f} photons are too few to calibrate the PSF, so the estimates "
            "may be further off than their errors say. Fit the PSF on a longer recording or on "
            "several molecules together, and keep it fixed here.",
        )


def ripple_covariance(fit: Fitted) -> Array:
    """What must be added to the covariance, if `psf_scale` is on one of several like maxima.

    Each far photon lies on a ring. The curvature then tells only the width of one ripple.
    """
    psf, way = fit.model.psf, np.zeros(len(fit.free))
    rippled = "psf_scale" in fit.free and len(fit.events) <= _MOST_RIPPLED
    if rippled and isinstance(psf, RoundPupil) and fit.model.motion.ndim == 2:
        offsets = _offsets(fit.events, fit.model, fit.predicted)
        scale, square = ripple_error(psf, offsets) if offsets else (0.0, 0.0)
        if scale > 3 * fit.errors["psf_scale"]:
            blur = square / max(2 * psf.psf_blur, np.sqrt(abs(square)), 1e-12)
            way[:] = [{"psf_scale": scale, "psf_blur": blur}.get(name, 0.0) for name in fit.free]
    return np.outer(way, way)


def _fixed(fit: Fitted) -> list[str]:
    """The parameters of the PSF's shape that were not fitted."""
    psf, events = fit.model.psf, fit.events
    localised = events.frame_time or events.sigma is not None or events.n_tracks > 1
    if isinstance(psf, Gaussian) and (localised or "sigma" in free_fields(fit)):
        return []  # the other tests speak for localisations
    return [name for name in psf.groups()["psf"] if name not in fit.free]


def _guess(fit: Fitted, engine: Filter, spread: float) -> dict[str, float] | None:
    """Better values, as far as they are known; None if nothing is suspect."""
    model, events = fit.model, engine.events
    if isinstance(model.psf, Gaussian):
        return {} if abs(standard_score(spread**2, 1 / len(events))) ** 2 > _SUSPECT else None
    if not isinstance(model.psf, RoundPupil) or model.motion.ndim == 3:
        return {}
    predicted = fit.predicted if events is fit.events else engine.path("predicted")
    offsets = _offsets(events, engine.model, predicted)
    if offsets is None or suspicion(model.psf, offsets) < _SUSPECT:
        return None
    return calibrated(model.psf, offsets)


def _offsets(events: Events, model: Model, predicted: Path) -> Offsets | None:
    variances = (predicted.sd**2).mean(axis=1)
    known = np.isfinite(variances)
    if not known.any():
        return None
    known &= variances <= 4 * np.median(variances[known])
    radii = np.linalg.norm(events.positions - predicted.positions, axis=1)[known]
    glare = 0.0
    if model.detector.background and model.photon_rate is not None:
        t = events.t - np.repeat(events.starts, np.diff(events.offsets))
        glare = model.detector.background / max(float(model.photon_rate.at(t).mean()), 1e-9)
    pixel = (model.detector.pixel_size or 0.0) ** 2 / 12
    return Offsets(radii, float(variances[known].mean()) + pixel, glare)


class _Point(NamedTuple):
    """The score and the information are by the square of an even parameter."""

    values: Array
    log_likelihood: float
    score: Array
    information: Array


class _Search:
    """A few steps of Fisher scoring. A warning needs the top only to half a standard error."""

    def __init__(self, engine: Filter, names: Sequence[str]) -> None:
        self.engine, self.names = engine, list(names)
        parameters = [engine.model.parameters[name] for name in names]
        self.power = np.array([2 if p.even else 1 for p in parameters])
        self.lower = np.array(
            [max(p.lower, 1e-4 * p.scale) if p.even or p.positive else p.lower for p in parameters]
        )
        self.upper = np.array([p.upper for p in parameters])

    def model(self, values: Array) -> Model:
        return self.engine.model.with_values(dict(zip(self.names, values, strict=True)))

    def at(self, values: Array) -> _Point | None:
        count, values = self.engine.events.n_tracks, np.clip(values, self.lower, self.upper)
        try:
            totals = self.engine.totals(self.names, np.tile(values, (count, 1)), np.arange(count))
        except Cancelled:
            raise
        except PhotonTrackError:
            return None
        total, score, information = (part.sum(axis=0) for part in totals)
        slope = self.power * values ** (self.power - 1)
        point = _Point(values, float(total), score / slope, information / np.outer(slope, slope))
        return point if np.isfinite(total + score.sum() + information.sum()) else None

    def top(self, point: _Point, held: Array | None = None) -> tuple[Array, float]:
        """The values after one step, and the log-likelihood that it promises."""
        here, step = point.values**self.power, np.zeros(len(self.names))
        held = np.zeros(len(here), bool) if held is None else held.copy()
        # Only a blur may go all the way to its bound in one step.
        room = np.where(np.array(self.names) == "psf_blur", 1.0, 0.75)
        limits = room * (self.lower**self.power - here), self.upper**self.power - here
        while not held.all():
            root = whitening(point.information[np.ix_(~held, ~held)])
            step[~held] = root @ root.T @ (point.score - point.information @ (step * held))[~held]
            allowed = np.clip(step, *limits)
            if (allowed == step).all():
                break
            step, held = allowed, held | (allowed != step)
        gain = step @ point.score - step @ point.information @ step / 2
        values = np.where(self.power == 2, np.sqrt(np.abs(here + step)), here + step)
        return values, point.log_likelihood + float(gain)

    def climb(self, point: _Point, guess: dict[str, float], least: float) -> _Point:
        """Climb from `point` or its `guess`, for as long as `least` seems within reach."""
        start = np.array([guess.get(n, v) for n, v in zip(self.names, point.values, strict=True)])
        if guess and (other := self.at(start)) and self.top(other)[1] > self.top(point)[1]:
            point = other
        stride = 1.0
        for _ in range(2 if self.engine.noisy else _MOST_PASSES):
            values, promised = self.top(point)
            if promised < least - 1 or stride * (promised - point.log_likelihood) < 0.3:
                break
            other = self.at(point.values + stride * (values - point.values))
            if other and other.log_likelihood > point.log_likelihood - 2 * self.engine.error:
                point, stride = other, 1.0
            else:
                stride /= 3
        return point


def _harm(fit: Fitted, old: Model, new: Model) -> str | None:
    """What the difference between two models means, if it is large enough to matter."""
    names = [name for name in fit.free if fit.model.locate(name)[0] == "D"]
    pairs = [(old.value(name), new.value(name), name) for name in names]
    ratios = {name: (was + 1e-12) / (now + 1e-12) for was, now, name in pairs if max(was, now) > 0}
    name = max(ratios, key=lambda each: abs(np.log(ratios[each])), default=None)
    ratio, wider = ratios[name] if name else 1.0, new.psf.width / max(old.psf.width, 1e-12)
    if name and max(ratio, 1 / ratio) > 1 + _BIAS:
        size = max(ratio, 1 / ratio)
        factor = "far" if size > 50 else f"about {size:.2g} times"
        harm = f"{name} is likely {factor} too {'high' if ratio > 1 else 'low'}"
    elif abs(wider - 1) > _WIDTH:
        harm = "the estimates and their errors are biased"
    else:
        return None
    shape = ", ".join(
        f"{each} = {new.value(each):.3f} {new.parameters[each].unit}".strip()
        for each in _fixed(fit)
    )
    # A jittering molecule looks like a blurred one, so a fixed D leaves both in doubt.
    also = ", and D too" if "D" in fit.model.owners and not names else ""
    return (
        f"The photons do not follow the PSF, so {harm}. They fit {shape}. "
        f'Refit with "psf" free{also}.'
    )
