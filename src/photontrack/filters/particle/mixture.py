"""Particles that are Kalman filters: a Gaussian PSF with background, under a linear motion.

Given which photons are the molecule's, the state is Gaussian. So each particle need only be one
answer to that, with a Kalman filter of its own. Each photon splits it in two, and those that come
to hold nearly the same state are merged again. Nothing is drawn at random, and a handful is enough.
Plain particles fail here if the motion has little noise, as they then never spread out again.

The share of the light in the field is averaged over each particle, but does not reshape it. That
is right only away from the edge, so this filter leaves a molecule near the edge to the other.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.base import IMPOSSIBLE, Filter, PathKind, Terms
from photontrack.filters.particle.hypotheses import (
    Hypotheses,
    Stage,
    Track,
    View,
    moments,
    smoothed,
    stages,
)
from photontrack.filters.particle.plan import steps_from_start
from photontrack.filters.sensor import blinking_objection, rates_at
from photontrack.filters.tangents import TINY, with_tangents
from photontrack.model import Model
from photontrack.model.motions.base import anchors

_EDGE = 3.0  # widths of the PSF
_VAGUE = 30  # fields: the standard deviation that stands for an unknown start
_MOST_DOUBT = 0.05  # in the log-likelihood


class MixtureFilter(Filter):
    """For a motion that the grid cannot hold, as long as the molecule keeps off the edge."""

    name = "particle"
    exact = False

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        motion, detector = model.motion, model.detector
        if motion.plain_axes is not None or not motion.is_gaussian or motion.ndim != 2:
            return "it is for a linear motion in 2-D"
        if model.psf.gaussian_covariance(2) is None or not model.psf.outline.detail:
            return "it needs a Gaussian PSF"
        if detector.pixel_size or detector.exposure or events.sigma is not None:
            return "it cannot take pixels, an exposure or a sigma for each row"
        if not detector.background:
            return "it is for a field with background"
        if reason := blinking_objection(model):
            return reason
        return "the molecule nears the edge" if _crowd_at_edge(events, model) else None

    def _track(self, model: Model, track: int) -> Track:
        events, detector = self.events, model.detector
        t = events.t[events.track_rows(track)] - events.starts[track]
        if not self.given_times:
            t = np.append(t, events.stops[track] - events.starts[track])
        assert model.photon_rate is not None
        waits = np.diff([model.photon_rate.expected(t), detector.background_rate * t], prepend=0.0)
        errors = model.psf.gaussian_covariance(2)
        assert errors is not None
        light = np.array([detector.background, detector.background_rate])
        return Track(*steps_from_start(t, model), errors, rates_at(model, t), waits, light)

    def _stages(self, model: Model, track: int, free: Sequence[str]) -> Iterator[Stage]:
        events, H, corners = self.events, model.motion.readout(), model.detector.corners
        plain = self._track(model, track)
        layers = with_tangents(lambda changed: self._track(changed, track), model, free, plain)
        layered = Track(*map(np.array, zip(*(layers or [plain]), strict=True)))
        mean, covariance = np.zeros(H.shape[1]), np.zeros((H.shape[1],) * 2)
        unknown, scale = not model.motion.start_is_known, 1.0
        if unknown:
            # A very wide Gaussian is flat over the field, but too low by a known factor.
            placing = np.zeros(H.T.shape)
            placing[anchors(H)] = np.linalg.inv(H[:, anchors(H)])
            variance = _VAGUE**2 * model.detector.area
            mean = placing @ (corners.mean(axis=0) - H @ model.motion.start().mean)
            covariance, scale = variance * placing @ placing.T, 2 * np.pi * _VAGUE**2
        size = len(layered.light)
        logs, means, spreads = (np.array([[part]] * size) for part in (0.0, mean, covariance))
        first = Hypotheses(logs, means, spreads, np.array([unknown]))
        photons, done = events.positions[events.track_rows(track)], events.offsets[track]
        holes = model.detector.holes.reshape(-1, 2, 2).mT
        view = View(np.array([corners, *holes]), model.detector.pattern_at(photons), scale)
        run = stages(first, layered, photons, H, view, self.given_times)
        for number, stage in enumerate(run):
            if number % 256 == 0:
                self.progress((done + number) / (len(events) + 1), "Filtering")
            yield stage

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        count = int(np.diff(self.events.offsets)[track]) + (not self.given_times)
        terms, doubt = np.full((count, max(len(free), 1)), -np.inf, complex), 0.0
        with np.errstate(all="ignore"):
            for row, stage in zip(terms, self._stages(model, track, free), strict=False):
                row[:], doubt = stage.term, doubt + stage.doubt
        if not np.isfinite(terms).all():
            return Terms(np.full(count, -np.inf), np.zeros((count, len(free))))
        warnings = (_DOUBT,) if doubt > _MOST_DOUBT * max(count / 500, 1.0) else ()
        return Terms(terms[:, 0].real, terms.imag[:, : len(free)] / TINY, warnings=warnings)

    @cached_property
    def _moments(self) -> dict[str, list[tuple[Array, ...]]]:
        """For each kind of path and each event: the mean, the covariance and the signal."""
        found: dict[str, list[tuple[Array, ...]]] = {
            "predicted": [],
            "filtered": [],
            "smoothed": [],
        }
        H, field = self.model.motion.readout(), self.model.detector.corners
        for track, count in enumerate(np.diff(self.events.offsets).tolist()):
            with np.errstate(all="ignore"):
                run = list(self._stages(self.model, track, ()))[:count]
            if len(run) < count:
                raise PhotonTrackError(IMPOSSIBLE)
            found["predicted"] += [moments(stage.predicted, H, field) for stage in run]
            found["filtered"] += [moments(stage.filtered, H, field) for stage in run]
            found["smoothed"] += smoothed(run, self._track(self.model, track).phi, H, field)
        return found

    def path(self, kind: PathKind) -> Path:
        means = np.reshape([each[0] for each in self._moments[kind]], (-1, 2))
        covariance = np.reshape([each[1] for each in self._moments[kind]], (-1, 2, 2))
        return Path(self.events.t, means, covariance, self.events.track)

    def signal_probability(self) -> Array:
        return np.clip([each[2] for each in self._moments["smoothed"]], 0.0, 1.0)


_DOUBT = Caution(
    "mixture-tolerance",
    "The likelihood may be wrong: at times the molecule could be near a hot pixel or the field's "
    "edge, or in more places than the filter can follow. Widen the field, or fit a time in which "
    "it is seen.",
)


def _crowd_at_edge(events: Events, model: Model) -> bool:
    """Whether three events that follow one another closely lie together near the edge."""
    (low, high), reach = model.detector.corners, _EDGE * model.psf.width
    near = np.minimum(events.positions - low, high - events.positions).min(axis=1) < reach
    rows = np.flatnonzero(near)
    points = events.positions[rows] @ [1, 1j]
    pairs = (np.diff(rows) <= 8) & (np.abs(np.diff(points)) < reach)
    return bool((pairs[1:] & pairs[:-1]).any())
