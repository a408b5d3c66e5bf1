"""The likelihood of a path without noise, which needs no filtering.

Each photon has the density ``q(r − X(t))``, whatever the others did. Its information is that of
the PSF, ``∫ ∂q ∂qᵀ/q``, carried to the parameters by the chain rule. For a round PSF the
position and the shape do not mix, and each is an integral over the radius. Airy's comes to `α²`
along each axis.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.filters.base import Filter, PathKind, Terms
from photontrack.filters.blinks import blinking_terms, chance_of_bright
from photontrack.filters.sensor import Reading, Sensor, rates_at
from photontrack.model import Model
from photontrack.model.derivatives import differentiate
from photontrack.model.motions.paths import BasePath
from photontrack.model.psfs import PSF
from photontrack.model.psfs.base import CALIBRATION
from photontrack.model.psfs.diffraction import RoundPupil
from photontrack.model.rates import Blinking

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class DirectFilter(Filter):
    """Exact for a static molecule or a known path, under any PSF and detector."""

    name = "direct"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if not model.motion.is_deterministic:
            return "it needs a static molecule or a known path"
        return Sensor.objection(events, model)

    def _times(self) -> Array:
        return self.events.t - np.repeat(self.events.starts, np.diff(self.events.offsets))

    def _read(self, model: Model, rows: slice, t: Array) -> Reading:
        sensor, positions = Sensor(self.events, model), _positions(model, t).T
        share = sensor.share(positions) if self.given_times and model.detector.field else None
        return sensor.read(positions, rows, rates_at(_bright(model), t), share)

    def _chain(self, model: Model, track: int, edges: Array) -> tuple[Array, Array, Array]:
        """The arguments of `blinking_terms`, for steps of time between these `edges`."""
        events, rows, detector = self.events, self.events.track_rows(track), model.detector
        t, widths = events.t[rows] - events.starts[track], np.diff(edges)
        dark = detector.background * detector.pattern_at(events.positions[rows])
        if self.given_times:
            dark, photons = dark / detector.background_rate, 0 * widths
        else:
            photons = _detections(Sensor(events, _bright(model)), edges)
            photons -= detector.background_rate * widths
        densities = np.column_stack([self._read(model, rows, t).density, dark])
        return np.column_stack([widths, photons]), np.searchsorted(edges, t), densities

    def _blinking(self, model: Model) -> Blinking | None:
        """The rate, if it blinks and the positions depend on that."""
        detector = model.detector
        matters = detector.background or (detector.field and not self.given_times)
        return model.rate if matters and isinstance(model.rate, Blinking) else None

    def _edges(self, model: Model, track: int) -> Array:
        t = self.events.t[self.events.track_rows(track)] - self.events.starts[track]
        if model.detector.field is None or self.given_times:
            return np.append(0.0, t)
        return _panels(model, t, self.events.stops[track] - self.events.starts[track])

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        events, rows = self.events, self.events.track_rows(track)
        t = events.t[rows] - events.starts[track]
        waits = bool(model.detector.field) and not self.given_times
        edges = self._edges(model, track)

        def log_densities(changed: Model) -> Array:
            self.progress(track / events.n_tracks, "Filtering")
            if law := self._blinking(changed):
                logs = blinking_terms(law, *self._chain(changed, track, edges))
                stray = np.diff([0.0, *t, edges[-1]]) * changed.detector.background_rate
                return logs - stray if waits else logs[:-1]
            logs = np.log(self._read(changed, rows, t).density)
            if not waits:
                return logs
            expected = np.append(0.0, np.cumsum(_detections(Sensor(events, changed), edges)))
            ends = expected[np.append(np.searchsorted(edges, t), -1)]
            return np.append(logs, 0.0) - np.diff(ends, prepend=0.0)

        logs = log_densities(model)
        scores = [differentiate(log_densities, model, name) for name in free]
        return Terms(logs, np.reshape(scores, (len(free), len(logs))).T)

    def path(self, kind: PathKind) -> Path:
        positions = _positions(self.model, self._times())
        covariance = np.zeros((*positions.shape, positions.shape[1]))
        return Path(self.events.t, positions, covariance, self.events.track)

    def signal_probability(self) -> Array:
        model, tracks = self.model, range(self.events.n_tracks)
        signal = self._read(model, slice(None), self._times()).signal * np.ones(len(self.events))
        if law := self._blinking(model):
            chains = (self._chain(model, track, self._edges(model, track)) for track in tracks)
            signal *= np.concatenate([chance_of_bright(law, *chain) for chain in chains])
        return signal

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array | None:
        model, t, psf = self.model, self._times(), self.model.psf
        sharp = isinstance(psf, RoundPupil) and not (psf.psf_blur or set(free) & set(CALIBRATION))
        if model.detector.field or model.detector.pixel_size or not sharp:
            return None
        depths = _positions(model, t)[:, 2] if Sensor(self.events, model).layered else np.zeros(1)
        if len(np.unique(depths)) != 1:
            return None
        sideways, axial = _psf_information(psf.at_z(depths[0]))
        slopes = np.zeros((len(t), len(free), 3))
        for i, name in enumerate(free):
            moved = differentiate(lambda changed: _positions(changed, t), model, name)
            slopes[:, i, : moved.shape[1]] = moved
            # The one parameter of the PSF that is left is its defocus.
            slopes[:, i, 2] += model.owners[name] == "psf"
        information = (slopes * [sideways, sideways, axial]) @ slopes.mT
        if per_event:
            return information
        return np.add.reduceat(information, self.events.offsets[:-1]) if len(t) else None


def _bright(model: Model) -> Model:
    return model.replace(rate=model.rate.while_on) if isinstance(model.rate, Blinking) else model


def _positions(model: Model, t: Array) -> Array:
    assert isinstance(model.motion, BasePath)
    return model.motion.averaged(t, model.detector.exposure)


def _panels(model: Model, t: Array, end: float) -> Array:
    """Times from 0 to `end`, with the events', between which the PSF barely moves."""
    moves = np.diff(_positions(model, np.sort(np.append(t, np.linspace(0, end, 1001)))), axis=0)
    count = np.linalg.norm(moves, axis=1).sum() / model.psf.outline.detail
    return np.union1d(t, np.linspace(0, end, int(np.clip(count, 64, 1e6))))


def _detections(sensor: Sensor, edges: Array) -> Array:
    """``∫(Λ A + b |C|) dt`` over each panel."""
    model, widths = sensor.model, np.diff(edges)
    assert model.photon_rate is not None
    t = edges[:-1, None] + widths[:, None] * (_NODES + 1) / 2
    share = sensor.share(_positions(model, t.ravel()).T).reshape(t.shape)
    mean = np.average(share, axis=1, weights=_WEIGHTS * model.photon_rate.at(t) + 1e-100)
    emitted = np.diff(model.photon_rate.expected(edges))
    return emitted * mean + model.detector.background_rate * widths


@lru_cache(maxsize=32)
def _psf_information(psf: PSF) -> tuple[float, float]:
    """One photon's information on `x` and on `z`, as ``4∫(∂√q)²``: dark rings need no care."""
    detail, reach, ring_frequency, _ = psf.outline
    step, nudge = detail / 25, 1e-5 * detail
    r = np.arange(step / 2, 10 * reach, step)

    def information(before: Array, after: Array) -> float:
        return float(((np.sqrt(after) - np.sqrt(before)) / nudge) ** 2 @ (2 * np.pi * r * step))

    radial = information(psf.density(r - nudge, 0.0), psf.density(r + nudge, 0.0))
    # Further out the rings are a squared sine, which gives its frequency squared for each photon.
    radial += ring_frequency**2 * float(1 - psf.density(r, 0.0) @ (2 * np.pi * r * step))
    below, above = (psf.at_z(z).density(r, 0.0) for z in (-nudge, nudge))
    return float(radial / 2), information(below, above)
