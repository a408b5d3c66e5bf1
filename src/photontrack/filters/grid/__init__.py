"""The grid filter: the exact likelihood under any PSF and detector, to a stated tolerance.

It holds the distribution of the molecule's position on a small grid that follows it. That is
cheap because the distribution is narrow and the PSF has no fine detail. The grid's place, size
and spacing are chosen anew at each photon (`layout`). The mass is carried from grid to grid
(`transport`) and weighed by what was seen (`evidence`). Derivatives by the parameters are carried
along with it, and give each photon's score. A long track is shared between the cores (`stretches`).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack._work import thread_map
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.base import Filter, PathKind, Terms
from photontrack.filters.grid.blinking import bright_share
from photontrack.filters.grid.course import Course, blinks_of, course_of
from photontrack.filters.grid.forward import TAPE_LENGTH, Place, Record, forward
from photontrack.filters.grid.lag import worst_lag, worst_run
from photontrack.filters.grid.layout import Accuracy
from photontrack.filters.grid.space import AREA, OFF, ON, Space, give_back, grids, make_space
from photontrack.filters.grid.start import Prior, is_pointlike, known_start, unknown_start
from photontrack.filters.grid.state import Setting, Snapshot, blank_record
from photontrack.filters.grid.stretches import cuts_of, in_stretches
from photontrack.filters.grid.tape import rewind
from photontrack.filters.residuals import residuals_by_rank
from photontrack.model import Model
from photontrack.model.rates import Blinking, RateFunction

#: In the log-likelihood of 500 photons. It grows as the root of their number.
TOLERANCE = 0.02

_USUAL = Accuracy(tail=1e-6, sharpness=4.0, overlap=0.3, reach=6)
# A chance cluster of background photons magnifies whatever is left in the cloud's tails. So do
# the rings of a defocused PSF, which is one whose width times its band exceeds `_DEFOCUSED`.
_WARY = Accuracy(tail=1e-7, sharpness=5.0, overlap=0.6, reach=6, slip=1e-3)
_DEFOCUSED = 3.0
# A little mass below 0 can mean an error a hundred times as large, which this pass rules out.
_CLOSER = Accuracy(tail=1e-8, sharpness=6.0, overlap=1.5, reach=6, slip=3e-4)
# Each is tried if the pass before is in doubt.
_STRICT = (
    Accuracy(1e-11, sharpness=7.0, overlap=1.5, reach=15),
    Accuracy(1e-14, sharpness=8.5, overlap=2.0, reach=15),
)
_CONFIRMED = 3.0  # tolerances: a pass this close to the one before is itself within one
_LAGGING = 5.0  # of `worst_lag`, in 500 photons
_NEGATIVE = 0.02  # of the cloud's mass: its errors have then been magnified too far
_RUINED = 0.5  # of the same
_UNEASY = 0.02  # tolerances, of the same
_LOST = 25.0  # the sum of `Record.doubts` over a run of photons
_MOST_CROPPED = 100.0  # times the tolerance
_LONG_WAIT = 25.0  # photons that did not come, and nats
_NO_TAPE = np.empty(0)

_SHORT = "The grid filter cannot meet its tolerance, so the likelihood may be wrong: "
_WHY_LOST = (
    "for a while the photons were not where the model put the molecule. It may have jumped or "
    "gone dark. Check the start, D, the PSF and the rate, allow for blinking, or fit a shorter "
    "time."
)
_WHY_WIDE = (
    "at times the molecule could be anywhere in an area too large for the grid. Fit a smaller "
    "region or a time in which it is seen, or use the method 'particle'."
)
_WHY_SLOW = "the photons move faster than the model allows. Raise or free D."


class Pass(NamedTuple):
    """A pass that has ended. For the smoother, it keeps its space and snapshots along the way."""

    setting: Setting
    space: Space | None
    record: Record
    snapshots: list[Snapshot]
    negative: float
    doubtful: bool
    reasons: list[str]

    @property
    def warnings(self) -> tuple[Caution, ...]:
        return tuple(Caution("grid-tolerance", _SHORT + reason) for reason in self.reasons[:1])


class GridFilter(Filter):
    """For diffusion in the plane, under any PSF and detector."""

    name = "grid"
    exact = False
    #: Whether a doubtful pass is repeated more strictly. A search does without until its end.
    careful = True
    _forward = staticmethod(forward)

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if model.motion.plain_axes is None or model.motion.ndim != 2:
            return "it needs a plain Motion in 2-D"
        if model.detector.exposure:
            return "it cannot take an exposure"
        if model.psf.gaussian_covariance(2) is not None and events.sigma is not None:
            return "it cannot take a sigma for each row"
        return None if model.psf.outline.detail else "it needs a sigma above 0"

    def _split(self, model: Model, free: Sequence[str]) -> tuple[Model, Sequence[str], Any]:
        """The plain model and names that lay out the grid, and `Setting.hidden`."""
        return model, free, blinks_of(model, free, self.given_times)

    def _filter(
        self, model: Model, track: int, free: Sequence[str], *, paths: bool, smooth: bool = False
    ) -> Pass:
        if reason := self.objection(self.events, model):
            raise PhotonTrackError(f"The grid filter cannot serve this model: {reason}.")
        plain, names, hidden = self._split(model, free)
        course, field = course_of(self.events, plain, track, names, self.given_times)

        def run(accuracy: Accuracy) -> Pass:
            accuracy = accuracy._replace(slip=0.0) if paths else accuracy
            setting = Setting(course, field, hidden, accuracy)
            return self._pass(setting, model, track, free, paths, smooth)

        defocused = course.tail_weight and course.width * course.band > _DEFOCUSED
        before, first = math.nan, _WARY if model.detector.background or defocused else _USUAL
        for accuracy in _STRICT if is_pointlike(course, plain) else (first, *_STRICT):
            done = run(accuracy)
            if accuracy is first and self.careful and not self.averaged and _is_uneasy(done):
                done = run(_CLOSER)
            total = float(done.record.terms[:, 0].sum())
            hopeless = _WHY_LOST in done.reasons and math.isfinite(total)
            confirmed = abs(total - before) < _CONFIRMED * _tolerance(course)
            if confirmed or hopeless or not done.doubtful:
                return done
            if math.isfinite(total) and not self.careful:
                return done
            before = total
        return done if _WHY_LOST in done.reasons else done._replace(reasons=[_WHY_SLOW])

    def _begin(
        self, setting: Setting, model: Model, free: Sequence[str]
    ) -> tuple[Space, Place, Prior]:
        """The cloud at the start."""
        course, _, blinks, accuracy = setting
        if model.motion.start_is_known:
            cloud, prior = known_start(course, model, free, accuracy), Prior()
        else:
            # The prior must not move with a free sigma, so it goes by the filter's own model.
            cloud, prior = unknown_start(course, model, self.model.psf.outline.detail)
        # Single precision would drown the far slopes of a PSF that has no tail.
        single = accuracy.tail > 1e-9 and course.tail_weight
        space = make_space(1 + len(free), np.float32 if single else np.float64, accuracy.reach)
        grids(space.cloud, *cloud.layers.shape)[:] = cloud.layers
        if blinks is not None:
            grids(space.dark, *cloud.layers.shape)[:] = cloud.layers
            _start_blinking(blinks, space.books)
        return space, Place(cloud.x, cloud.y), prior

    def _pass(
        self,
        setting: Setting,
        model: Model,
        track: int,
        free: Sequence[str],
        paths: bool,
        smooth: bool,
    ) -> Pass:
        course, (space, place, prior) = setting.course, self._begin(setting, model, free)
        stops, tolerance = len(course.gaps), _tolerance(course)
        record = blank_record(stops, len(free), paths)
        record.terms[:1, 0] = prior.log_mass
        snapshots, done = [Snapshot.of(space, place)] if smooth else [], 0

        def advance(part: Setting, own: Space, at: Place, rows: Record) -> Place:
            nonlocal done
            while at.stop < len(rows.terms) and rows.terms[at.stop, 0] > -np.inf:
                self._report(track, min(done, stops), "Filtering")
                before, (at, _) = at.stop, self._forward(*part, own, at, rows, _NO_TAPE)
                done += at.stop - before
                if smooth:
                    snapshots.append(Snapshot.of(own, at))
                if at.cropped > _MOST_CROPPED * tolerance and at.stop < len(rows.terms):
                    rows.terms[at.stop, 0] = -np.inf
            return at

        # A molecule that is dark or still for a while is not forgotten in a known time.
        plain = setting.hidden is None and not smooth
        if plain and (cuts := cuts_of(course, model.detector.background_rate)):
            place = in_stretches(advance, cuts, setting, space, place, record)
        else:
            place = advance(setting, space, place, record)
        if not smooth:
            give_back(space)
        negative = float(record.negative.max(initial=0))
        # A molecule that comes back where the model had ruled it out leaves the cloud in ruins.
        ruined = negative > _RUINED and place.cropped > tolerance and model.detector.background
        left = not isinstance(model.rate, Blinking) and _may_have_left(setting, record, place.stop)
        reasons = {
            _WHY_LOST: ruined or left or worst_run(record.doubts) > _LOST,
            _WHY_WIDE: place.cropped > tolerance or not prior.whole,
        }
        lag = worst_lag(course.motion, course.gaps, record.clouds[: place.stop])
        lagging = not lag < _LAGGING + math.log(max(stops / 500, 1.0))
        # A PSF with a tail makes no photon impossible, so the cloud itself must have failed.
        failed = place.stop < stops and course.tail_weight and course.rates[place.stop, 0] > 0
        unsound = (failed or negative > _NEGATIVE) and not reasons[_WHY_WIDE]
        doubtful = bool(lagging or unsound)
        kept, found = space if smooth else None, [*filter(reasons.get, reasons)]
        return Pass(setting, kept, record, snapshots, negative, doubtful, found)

    def _report(self, track: int, stop: int, message: str) -> None:
        self.progress((self.events.offsets[track] + stop) / (len(self.events) + 1), message)

    @cached_property
    def _conditional(self) -> bool:
        """Whether the likelihood is given the first photon."""
        return not (self.model.motion.start_is_known or self.model.detector.field)

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        if not (len(self.events) or model.detector.field):
            return Terms(np.zeros(0), np.zeros((0, len(free))))
        done = self._filter(model, track, free, paths=False)
        terms = done.record.terms
        if self._conditional:
            # The first term is the PSF's mass on the grid. What it lacks, the next make up.
            terms[1:2] += terms[:1]
            terms[:1] = 0.0
        return Terms(terms[:, 0], terms[:, 1:], warnings=done.warnings)

    def _moments(self, track: int, *, smooth: bool) -> Array:
        """For each event: predicted and filtered moments, or smoothed ones and the signal."""
        done = self._filter(self.model, track, (), paths=True, smooth=smooth)
        record, count = done.record, len(done.setting.course.photons)
        if not np.isfinite(record.terms).all():
            raise PhotonTrackError(" ".join(["There is no path under this model.", *done.warnings]))
        if smooth:
            return self._smooth(done, track)
        return np.stack([record.predicted, record.filtered], axis=1)[:count]

    def _smooth(self, done: Pass, track: int) -> Array:
        setting, space, _, snapshots, *_ = done
        assert space is not None
        stops, count = len(setting.course.gaps), len(setting.course.photons)
        # Each stretch is filtered again, onto a tape that is never longer than one of them.
        tape, smoothed = np.empty(TAPE_LENGTH), np.empty((count, 6))
        later, spare, unused = np.empty((2, AREA)), np.empty(4 * AREA), blank_record(stops)
        states, last = 1 if setting.hidden is None else 2, snapshots[-1]
        bright = 1.0 if states == 1 else bright_share(last.books)
        later[:, : last.masses.shape[-1]] = [[bright], [1 - bright]]
        for snapshot in reversed(snapshots[:-1]):
            self._report(track, stops - snapshot.place.stop, "Smoothing")
            _, taped = forward(*setting, space, snapshot.restore(space), unused, tape)
            rewind(tape, taped, states, later.ravel(), spare, smoothed)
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
        if kind == "predicted" and not self.model.motion.start_is_known and len(events):
            firsts = events.offsets[:-1]
            means[firsts], covariance[firsts] = events.positions[firsts], np.diag([np.inf] * 2)
        return Path(events.t, means, covariance, events.track)

    def signal_probability(self) -> Array:
        if not self.model.detector.background:
            return super().signal_probability()
        return np.clip(self._smoothed[:, 5], 0.0, 1.0)

    def residuals(self) -> Array:
        """As the base's. A blinking molecule's rate is taken as the earlier events predict it."""
        events, model = self.events, self.model
        if blinks_of(model, (), self.given_times) is None or not model.detector.background:
            return super().residuals()
        rates = model.value("rate") * self._running[:, 0, 5]
        predicted, found = self.path("predicted"), []
        covariance = np.asarray(predicted.covariance)
        for track in range(events.n_tracks):
            rows = events.track_rows(track)
            alone = events.select(rows, start=events.starts[track])
            rate = _rate_through(alone.t - alone.start, rates[rows])
            path = Path(alone.t, predicted.positions[rows], covariance[rows])
            found.append(residuals_by_rank(alone, model.replace(rate=rate), path, self.seed))
        return np.concatenate(found)

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array | None:
        events, model, detector = self.events, self.model, self.model.detector
        if len(events) != 1 or self._conditional or detector.field or detector.pixel_size:
            return None
        from photontrack.filters.grid.single import one_photon_information  # loads much of scipy

        matrix = one_photon_information(model, free, events.t[0] - events.start)
        return None if matrix is None else matrix[None]


def _rate_through(times: Array, rates: Array) -> RateFunction:
    return RateFunction(lambda t: np.interp(t, times, rates))


def _start_blinking(blinks: Array, books: Array) -> None:
    """The molecule starts bright or dark in proportion to `k_on` and `k_off`."""
    rates, total = blinks[0], blinks[0].sum()
    books[[ON, OFF], 0] = np.log(rates / total)
    books[[ON, OFF], 1:] = (blinks[1:] / rates - blinks[1:].sum(axis=1, keepdims=True) / total).T


def _is_uneasy(done: Pass) -> bool:
    """Whether a pass that seems sound had enough negative mass to call for a closer one."""
    course, record = done.setting.course, done.record
    negative = done.negative / _tolerance(course)
    if done.doubtful or done.reasons or negative <= _UNEASY:
        return False
    # A cloud that diffusion renews within a few photons has no time to magnify its errors.
    step = 2 * course.motion[:, 0, 0].min() * course.gaps.mean()
    return bool(negative > 2 * _UNEASY or np.median(record.clouds[:, 1]) > 8 * step)


def _may_have_left(setting: Setting, record: Record, stops: int) -> bool:
    """Whether a wait was so long that the likeliest path left the field.

    That path lies far out in the cloud's tails, where even the strictest pass is nats off.
    """
    course, field = setting.course, setting.field
    if field is None or not field.waits:
        return False
    rows = np.flatnonzero(field.light[:stops, 0] > _LONG_WAIT)
    usual = np.log(course.rates[rows, 0] / course.width**2 + 1e-100)
    rows = rows[record.terms[rows, 0] < usual - _LONG_WAIT]
    means, spreads = record.clouds[rows, ::2], record.clouds[rows, 1::2]
    distances = np.abs(means[..., None] - field.edges[0].reshape(2, 2)).min(axis=2)
    variances = spreads + 2 * course.motion[:, 0, 0] * course.gaps[rows, None]
    return bool((distances**2 < 2 * variances * field.light[rows, :1]).any())


def _tolerance(course: Course) -> float:
    return TOLERANCE * max(len(course.gaps) / 500, 1.0) ** 0.5
