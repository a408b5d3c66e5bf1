"""One track and its model, as the plain arrays that the kernels take."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters.grid.waiting import Field
from photontrack.filters.tables import PSFTable, psf_table, share_table
from photontrack.model import Model
from photontrack.model.derivatives import axis_masks, differentiate
from photontrack.model.rates import Blinking, Rate


class Course(NamedTuple):
    """A *stop* is an event, or the end of the recording if the wait for that counts.

    An axis of *layers* holds a value, and then its derivative by each free parameter.

    Attributes
    ----------
    gaps : The time before each stop.
    motion : (2, layers, 3): `D`, `F` and `V` along each axis.
    slopes : (layers,): which layer of the tables belongs to each parameter; 0 for none.
    rates, backgrounds : (stops, layers): `Λ` while the molecule is bright, and `b` at the photon.
    band : The PSF's highest frequency, in rad/µm.
    tail_weight : The share of the PSF that lies beyond a large radius, times that radius.
    settling : The stops that a vague start needs to narrow to the PSF's detail.
    """

    gaps: Array
    photons: Array
    motion: Array
    slopes: Array
    rates: Array
    backgrounds: Array
    psf: PSFTable
    band: float
    width: float
    tail_weight: float
    settling: int

    @property
    def scatter(self) -> float:
        """The variance of a photon around the molecule, from the PSF's core and the pixels."""
        return self.width**2 + self.psf.pixel**2 / 12


def course_of(
    events: Events, model: Model, track: int, free: Sequence[str], given_times: bool
) -> tuple[Course, Field | None]:
    """The course of track number `track`, and its field."""
    axes, detector, outline = model.motion.plain_axes, model.detector, model.psf.outline
    assert axes is not None
    rows, in_field = events.track_rows(track), detector.field is not None
    waits = in_field and not given_times
    t = events.t[rows] - events.starts[track]
    if waits:
        t = np.append(t, events.stops[track] - events.starts[track])
    gaps = _rises(t)
    if not (axes.known_start or in_field):
        gaps[:1] = 0.0

    count, photons = 1 + len(free), np.array(events.positions[rows], order="C")
    motion = np.empty((2, count, 3))
    motion[:, 0].T[:] = axes[:3]
    if free:
        motion[:, 1:] = axis_masks(model, free)[:, :, :3].swapaxes(0, 1)
    rates, backgrounds = np.zeros((len(t), count)), np.zeros((len(t), count))
    rates[:, 0], field = 1.0, None
    if in_field:
        if model.rate is not None:
            rates = _rate_layers(model, free, lambda rate: rate.while_on.at(t))
        background = np.array([detector.background, *(name == "background" for name in free)])
        backgrounds[: len(photons)] = np.outer(detector.pattern_at(photons), background)
        light, stray = rates, np.outer(gaps if waits else np.ones(len(t)), background)
        pace = np.full(len(t), gaps.sum() / max(len(t), 1))
        if waits:
            light = _rate_layers(model, free, lambda rate: _emitted(rate.while_on, t))
            pace = 1 / np.maximum(rates[:, 0], 1e-100)
        mass, scale, outer = share_table(model, free)
        edges = np.vstack([outer, detector.holes])
        field = Field(mass, scale, edges, waits, light, stray * detector.lit_area, pace)
    of_psf = [False, *(model.owners[name] == "psf" for name in free)]
    band, width = 2 / outline.detail, model.psf.width
    vague = not axes.known_start or max(axes.P0.tolist()) * band**2 > 1
    course = Course(
        gaps=gaps,
        photons=photons,
        motion=motion,
        slopes=np.array([own * sum(of_psf[: k + 1]) for k, own in enumerate(of_psf)]),
        rates=rates,
        backgrounds=backgrounds,
        psf=psf_table(model, free),
        band=band,
        width=width,
        tail_weight=4 / (np.pi * outline.ring_frequency) if outline.ring_frequency else 0.0,
        # With background the cloud is as wide as the field, and has no nodes to spare.
        settling=int(8 + (width * band) ** 2 / 2) if vague and not detector.background else 0,
    )
    return course, field


def blinks_of(model: Model, free: Sequence[str], given_times: bool) -> Array | None:
    """(layers, 2): `k_on` and `k_off`; None unless the positions depend on them."""
    rate, detector = model.rate, model.detector
    if not (isinstance(rate, Blinking) and detector.field):
        return None
    if given_times and not detector.background:
        return None
    return np.array([(rate.k_on, rate.k_off), *((n == "k_on", n == "k_off") for n in free)], float)


def _emitted(rate: Rate, t: Array) -> Array:
    return _rises(rate.expected(t))


def _rises(values: Array) -> Array:
    """From 0 to the first, and from each to the next. `numpy.diff` takes ten times as long."""
    rises = values.astype(float)
    rises[1:] -= values[:-1]
    return rises


def _rate_layers(model: Model, free: Sequence[str], function: Callable[[Rate], Array]) -> Array:
    def of_model(changed: Model) -> Array:
        assert changed.photon_rate is not None
        return function(changed.photon_rate)

    value = of_model(model)
    slopes = (
        differentiate(of_model, model, name) if model.owners[name] == "rate" else 0 * value
        for name in free
    )
    return np.column_stack([value, *slopes])
