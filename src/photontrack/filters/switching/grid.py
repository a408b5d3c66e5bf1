"""The grid filter for a switching motion: photons under any PSF, with background.

It is the plain grid filter with other kernels (`clouds`). The grid is laid out, and a pass is
judged, as for a molecule that is always in its fastest state.
"""

from collections.abc import Sequence

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters.grid import GridFilter, Pass
from photontrack.filters.grid.course import Course
from photontrack.filters.grid.forward import Place, Record
from photontrack.filters.grid.layout import Accuracy
from photontrack.filters.grid.space import AREA, Space, grids, make_space
from photontrack.filters.grid.start import Prior
from photontrack.filters.grid.state import Setting, blank_record
from photontrack.filters.grid.waiting import Field
from photontrack.filters.sensor import blinking_objection
from photontrack.filters.switching.base import StateFilter, layers_of, motion_of
from photontrack.filters.switching.clouds import TAPE_LENGTH, forward, rewind
from photontrack.filters.switching.mixing import States, states_of
from photontrack.model import Model
from photontrack.model.motions import Motion
from photontrack.model.motions.switching import SwitchingMotion

_NEGATIVE = 0.005  # of the clouds' mass


def _stretch(
    course: Course,
    field: Field | None,
    states: States,
    accuracy: Accuracy,
    space: Space,
    place: Place,
    record: Record,
    tape: Array,
) -> tuple[Place, int]:
    """`forward`, and once more on a finer grid if its errors were magnified.

    A molecule that bolts after a long rest does that now and then, so most long recordings would
    otherwise need a strict pass over all their photons.
    """
    clouds = grids(space.cloud, len(space.cloud) // AREA, place.x.size, place.y.size)
    saved, term = clouds.copy(), record.terms[place.stop].copy()
    end, taped = forward(course, field, states, accuracy, space, place, record, tape)
    if record.negative[place.stop + 1 : end.stop].max(initial=0.0) < _NEGATIVE:
        return end, taped
    clouds[:], record.terms[place.stop], record.terms[place.stop + 1 : end.stop + 1] = (
        saved,
        term,
        0,
    )
    finer = accuracy._replace(sharpness=accuracy.sharpness + 2, tail=accuracy.tail / 10)
    end, taped = forward(course, field, states, finer, space, place, record, tape)
    # What is left costs less than its mass in log-likelihood, whose tolerance grows as this root.
    record.negative[place.stop : end.stop] /= max(len(course.gaps) / 500, 1.0) ** 0.5
    return end, taped


class SwitchingGrid(GridFilter, StateFilter):
    """For `SwitchingMotion` in the plane. With equal `D`s it is the plain grid filter."""

    _forward = staticmethod(_stretch)

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if not isinstance(model.motion, SwitchingMotion):
            return super().objection(events, model)
        if model.motion.depth is not None:
            return "it cannot take a depth, which is for tracks"
        return blinking_objection(model) or super().objection(events, _fastest(model))

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> None:
        return None

    def state_probabilities(self) -> Array:
        found = np.maximum(self._smoothed[:, 6:], 0.0)
        return found / found.sum(axis=1, keepdims=True)

    def _split(self, model: Model, free: Sequence[str]) -> tuple[Model, Sequence[str], States]:
        plain = _fastest(model)
        # F stands in for the states' names: like them, it changes no start, rate or PSF.
        return plain, [n if n in plain.owners else "F" for n in free], states_of(model, free)

    def _begin(
        self, setting: Setting, model: Model, free: Sequence[str]
    ) -> tuple[Space, Place, Prior]:
        plain, names, _ = self._split(model, free)
        one, place, prior = super()._begin(setting._replace(hidden=None), plain, names)
        cloud = grids(one.cloud, 1 + len(free), place.x.size, place.y.size)
        shares = layers_of(lambda motion: motion.first_shares, model, free).T[..., None, None]
        clouds = shares[:, :1] * cloud
        clouds[:, 1:] += shares[:, 1:] * cloud[0]
        clouds = np.concatenate(clouds)
        space = make_space(len(clouds), cloud.dtype, setting.accuracy.reach)
        grids(space.cloud, *clouds.shape)[:] = clouds
        return space, place, prior

    def _smooth(self, done: Pass, track: int) -> Array:
        """As the plain grid's, followed by the states' probabilities."""
        assert done.space is not None
        course, count = done.setting.course, motion_of(self.model).n_states
        tape, unused = np.empty(TAPE_LENGTH), blank_record(len(course.gaps))
        later, spare = np.ones(count * AREA), np.empty((4 + count) * AREA)
        mixing, smoothed = np.empty((1, count, count)), np.zeros((len(course.photons), 6 + count))
        for snapshot in reversed(done.snapshots[:-1]):
            place = snapshot.restore(done.space)
            self._report(track, len(course.gaps) - place.stop, "Smoothing")
            _, taped = _stretch(*done.setting, done.space, place, unused, tape)
            rewind(tape, taped, later, spare, mixing, smoothed)
        return smoothed


def _fastest(model: Model) -> Model:
    """The model with plain diffusion at the greatest `D`."""
    motion = motion_of(model)
    return model.replace(motion=Motion(D=max(motion.D), x0=motion.x0, P0=motion.P0))
