"""The grid filter: the exact likelihood under any image and detector, to a stated tolerance.

It holds the distribution of the molecule's position on a small grid that follows it. That is
cheap because the distribution is narrow and the image has no fine detail. The grid's place, size
and spacing are chosen anew at each photon (`layout`). The mass is carried from grid to grid
(`transport`) and weighed by what was seen (`evidence`). Derivatives by the parameters are carried
along with it, and give each photon's score.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack._work import thread_map
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.base import Filter, PathKind, Terms
from photontrack.filters.grid.course import Course, course_of
from photontrack.filters.grid.forward import TAPE_LENGTH, Record, State, forward
from photontrack.filters.grid.lag import worst_lag
from photontrack.filters.grid.layout import Accuracy
from photontrack.filters.grid.start import is_pointlike, known_start, unknown_start
from photontrack.filters.grid.tape import rewind
from photontrack.model import Model

#: In the log-likelihood of 500 photons. It grows as the root of their number.
TOLERANCE = 0.02

_USUAL = Accuracy(tail=1e-6, sharpness=4.0, overlap=0.3)
# A chance cluster of background photons magnifies whatever is left in the cloud's tails. So do
# the rings of a defocused image, which is one whose width times its band exceeds `_DEFOCUSED`.
_WARY = Accuracy(tail=1e-7, sharpness=5.0, overlap=0.6)
_DEFOCUSED = 3.0
# Each is tried if the pass before is in doubt.
_STRICT = (Accuracy(1e-11, sharpness=7.0, overlap=1.5), Accuracy(1e-14, sharpness=8.5, overlap=2.0))
_CONFIRMED = 3.0  # tolerances: a pass this close to the one before is itself within one
_LAGGING = 5.0  # of `worst_lag`, in 500 photons
_NEGATIVE = 0.02  # of the cloud's mass: its errors have then been magnified too far
_LOST = 25.0  # the sum of `Record.doubts` over a run of photons
_MOST_CROPPED = 100.0  # times the tolerance

_SHORT = "The grid filter cannot meet its tolerance, so the likelihood may be wrong: "
_WHY_LOST = (
    "for a while the photons were not where the model put the molecule. It may have jumped or "
    "gone dark. Check the start, D, the image and the rate, or fit a shorter time."
)
_WHY_WIDE = (
    "at times the molecule could be anywhere in an area too large for the grid. Fit a smaller "
    "region or a time in which it is seen, or use the method 'particle'."
)
_WHY_PULLED = "the photons pull the molecule faster than the model allows. Raise or free D."


class _Pass(NamedTuple):
    """A pass that has ended, with the state before each of its stretches and after the last."""

    course: Course
    accuracy: Accuracy
    record: Record
    states: list[State]
    doubtful: bool
    reasons: list[str]

    @property
    def warnings(self) -> tuple[Caution, ...]:
        return tuple(Caution("grid-tolerance", _SHORT + reason) for reason in self.reasons[:1])


class GridFilter(Filter):
    """For diffusion in the plane, under any image and detector."""

    name = "grid"
    exact = False

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if model.motion.plain_axes is None or model.motion.ndim != 2:
            return "it needs a plain Motion in 2-D"
        if model.detector.exposure:
            return "it cannot take an exposure"
        if model.psf.gaussian_covariance(2) is not None and events.sigma is not None:
            return "it cannot take a sigma for each row"
        return None if model.psf.outline.detail else "it needs a sigma above 0"

    def _filter(self, model: Model, track: int, free: Sequence[str], *, paths: bool) -> _Pass:
        if reason := self.objection(self.events, model):
            raise PhotonTrackError(f"The grid filter cannot serve this model: {reason}.")
        course = course_of(self.events, model, track, free, self.given_times)
        defocused = course.tail_weight and course.width * course.band > _DEFOCUSED
        before, first = math.nan, _WARY if model.detector.background or defocused else _USUAL
        for accuracy in _STRICT if is_pointlike(course, model) else (first, *_STRICT):
            done = self._pass(course, model, track, free, accuracy, paths)
            height = float(done.record.terms[:, 0].sum())
            hopeless = _WHY_LOST in done.reasons and math.isfinite(height)
            confirmed = abs(height - before) < _CONFIRMED * _tolerance(course)
            if confirmed or hopeless or not done.doubtful:
                return done
            before = height
        return done if _WHY_LOST in done.reasons else done._replace(reasons=[_WHY_PULLED])

    def _pass(
        self,
        course: Course,
        model: Model,
        track: int,
        free: Sequence[str],
        accuracy: Accuracy,
        paths: bool,
    ) -> _Pass:
        if model.motion.start().known:
            cloud, whole = known_start(course, model, free, accuracy), True
        else:
            # The prior must not move with a free sigma, so it goes by the filter's own model.
            cloud, whole = unknown_start(course, model, self.model.psf.outline.detail)
        # Single precision would drown the far slopes of an image that has no tail.
        if accuracy not in _STRICT and course.tail_weight:
            cloud = cloud._replace(layers=cloud.layers.astype(np.float32))
        stops, tolerance = len(course.gaps), _tolerance(course)
        record = _blank_record(stops, len(free), paths)
        states = [state := State(cloud, 0, 1.0, 0.0)]
        while state.stop < stops and record.terms[state.stop, 0] > -np.inf:
            self._report(track, state.stop, "Filtering")
            state, _ = forward(course, accuracy, state, record, np.empty(0))
            states = [*states, state] if paths else [state]
            if state.cropped > _MOST_CROPPED * tolerance and state.stop < stops:
                record.terms[state.stop, 0] = -np.inf
        doubt = np.cumsum(record.doubts)
        reasons = {
            _WHY_LOST: (doubt - np.minimum.accumulate(np.minimum(doubt, 0.0)) > _LOST).any(),
            _WHY_WIDE: state.cropped > tolerance or not whole,
        }
        lag = worst_lag(course.motion, course.gaps, record.clouds[: state.stop])
        lagging = not lag < _LAGGING + math.log(max(stops / 500, 1.0))
        # An image with a tail makes no photon impossible, so the cloud itself must have failed.
        failed = state.stop < stops and course.tail_weight and course.rates[state.stop, 0] > 0
        unsound = (failed or record.negative.max(initial=0) > _NEGATIVE) and not reasons[_WHY_WIDE]
        doubtful = bool(lagging or unsound)
        return _Pass(course, accuracy, record, states, doubtful, [*filter(reasons.get, reasons)])

    def _report(self, track: int, stop: int, message: str) -> None:
        self.progress((self.events.offsets[track] + stop) / (len(self.events) + 1), message)

    @cached_property
    def _conditional(self) -> bool:
        """Whether the likelihood is given the first photon."""
        return not (self.model.motion.start().known or self.model.detector.field)

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        if not (len(self.events) or model.detector.field):
            return Terms(np.zeros(0), np.zeros((0, len(free))))
        done = self._filter(model, track, free, paths=False)
        terms = done.record.terms
        if self._conditional:
            # The first term is the image's mass on the grid. What it lacks, the next make up.
            terms[1:2] += terms[:1]
            terms[:1] = 0.0
        return Terms(terms[:, 0], terms[:, 1:], warnings=done.warnings)

    def _moments(self, track: int, *, smooth: bool) -> Array:
        """For each event: predicted and filtered moments, or smoothed ones and the signal."""
        done = self._filter(self.model, track, (), paths=True)
        course, accuracy, record, states, *_ = done
        if not np.isfinite(record.terms).all():
            raise PhotonTrackError(" ".join(["There is no path under this model.", *done.warnings]))
        count = len(course.photons)
        if not smooth:
            return np.stack([record.predicted, record.filtered], axis=1)[:count]
        # Each stretch is filtered again, onto a tape that is never longer than one of them.
        tape, smoothed = np.empty(TAPE_LENGTH), np.empty((count, 6))
        later, spare = np.ones(states[-1].cloud.layers.shape[1:]), _blank_record(len(course.gaps))
        for state in reversed(states[:-1]):
            self._report(track, len(course.gaps) - state.stop, "Smoothing")
            later = rewind(tape, forward(course, accuracy, state, spare, tape)[1], later, smoothed)
        return smoothed

    def _of_all_tracks(self, *, smooth: bool) -> Array:
        tracks = range(self.events.n_tracks)
        return np.concatenate(thread_map(lambda track: self._moments(track, smooth=smooth), tracks))

    @cached_property
    def _smoothed(self) -> Array:
        return self._of_all_tracks(smooth=True)

    @cached_property
    def _running(self) -> Array:
        return self._of_all_tracks(smooth=False)

    def path(self, kind: PathKind) -> Path:
        events = self.events
        found = self._smoothed if kind == "smoothed" else self._running[:, int(kind == "filtered")]
        means, covariance = found[:, :2].copy(), found[:, [[2, 3], [3, 4]]]
        if kind == "predicted" and not self.model.motion.start().known and len(events):
            firsts = events.offsets[:-1]
            means[firsts], covariance[firsts] = events.positions[firsts], np.diag([np.inf] * 2)
        return Path(events.t, means, covariance, events.track)

    def signal_probability(self) -> Array:
        if not self.model.detector.background:
            return super().signal_probability()
        return np.clip(self._smoothed[:, 5], 0.0, 1.0)

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array | None:
        events, model, detector = self.events, self.model, self.model.detector
        if len(events) != 1 or self._conditional or detector.field or detector.pixel_size:
            return None
        from photontrack.filters.grid.single import one_photon_information  # loads much of scipy

        matrix = one_photon_information(model, free, events.t[0] - events.start)
        return None if matrix is None else matrix[None]


def _tolerance(course: Course) -> float:
    return TOLERANCE * max(len(course.gaps) / 500, 1.0) ** 0.5


def _blank_record(stops: int, parameters: int = 0, paths: bool = False) -> Record:
    predicted, filtered = np.zeros((2, stops if paths else 0, 5))
    terms, clouds = np.zeros((stops, 1 + parameters)), np.empty((stops, 2, 2))
    return Record(terms, np.zeros(stops), clouds, np.zeros(stops), predicted, filtered)
