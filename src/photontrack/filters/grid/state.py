"""What a pass is given, where it stands, and what it has found."""

from typing import Any, NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.filters.grid.course import Course
from photontrack.filters.grid.forward import Place, Record
from photontrack.filters.grid.layout import Accuracy
from photontrack.filters.grid.space import AREA, Space
from photontrack.filters.grid.waiting import Field


class Setting(NamedTuple):
    """The first arguments of `forward`. What is `hidden` is its `blinks`, or a motion's states."""

    course: Course
    field: Field | None
    hidden: Any
    accuracy: Accuracy

    def between(self, first: int, end: int) -> "Setting":
        """The same for these stops alone. `forward` settles all its books at the last one."""
        course, field, rows = self.course, self.field, slice(first, end)
        course = course._replace(
            gaps=course.gaps[rows],
            photons=course.photons[rows],
            rates=course.rates[rows],
            backgrounds=course.backgrounds[rows],
            settling=max(course.settling - first, 0),
        )
        if field is not None:
            light, stray, pace = field.light[rows], field.stray[rows], field.pace[rows]
            field = field._replace(light=light, stray=stray, pace=pace)
        return Setting(course, field, self.hidden, self.accuracy)


class Snapshot(NamedTuple):
    """What it takes to go on from a place: the mass, bright and dark, and the books."""

    place: Place
    masses: Array
    books: Array

    @classmethod
    def of(cls, space: Space, place: Place) -> "Snapshot":
        return cls(place, np.array(_masses(space, place)), space.books.copy())

    def restore(self, space: Space) -> Place:
        cloud, dark = _masses(space, self.place)
        cloud[:], dark[:] = self.masses
        space.books[:] = self.books
        return self.place


def _masses(space: Space, place: Place) -> list[Array]:
    area = place.x.size * place.y.size
    return [part.reshape(-1, AREA)[:, :area] for part in (space.cloud, space.dark)]


def blank_record(stops: int, parameters: int = 0, paths: bool = False) -> Record:
    moments = np.zeros((2, stops if paths else 0, 6))
    terms, clouds = np.zeros((stops, 1 + parameters)), np.empty((stops, 4))
    return Record(terms, np.zeros(stops), clouds, np.zeros(stops), moments[0], moments[1])
