"""One track and its model, as the plain arrays that the kernels take."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters.tables import PSFTable, ShareTable, psf_table, share_table
from photontrack.model import Model
from photontrack.model.derivatives import axis_masks, differentiate
from photontrack.model.rates import Rate


class Course(NamedTuple):
    """A *stop* is an event, or the end of the recording if the wait for that counts.

    An axis of *layers* holds a value, and then its derivative by each free parameter.

    Attributes
    ----------
    gaps : The time before each stop.
    motion : (2, layers, 3): `D`, `F` and `V` along each axis.
    moving : (layers, 2): whether the parameter changes the motion along an axis.
    rates, emitted : (stops, layers): `Λ` at each stop, and its integral over the gap before.
    background, dark_rate : (layers,): `b` and ``b |C|``.
    slopes : (layers,): which layer of the tables belongs to each parameter; 0 for none.
    waits : Whether the time without a photon counts as evidence.
    band : The image's highest frequency, in rad/µm.
    tail_weight : The share of the image that lies beyond a large radius, times that radius.
    settling : The stops that a vague start needs to narrow to the image's detail.
    """

    gaps: Array
    photons: Array
    motion: Array
    moving: Array
    rates: Array
    emitted: Array
    background: Array
    dark_rate: Array
    slopes: Array
    image: PSFTable
    share: ShareTable
    in_field: bool
    waits: bool
    band: float
    width: float
    tail_weight: float
    settling: int


def course_of(
    events: Events, model: Model, track: int, free: Sequence[str], given_times: bool
) -> Course:
    """The course of track number `track`."""
    axes, detector, outline = model.motion.per_axis(), model.detector, model.psf.outline
    assert axes is not None
    rows, in_field = events.track_rows(track), detector.field is not None
    waits = in_field and not given_times
    t = events.t[rows] - events.starts[track]
    if waits:
        t = np.append(t, events.stops[track] - events.starts[track])
    gaps = np.diff(t, prepend=0.0)
    if not (axes.known_start or in_field):
        gaps[:1] = 0.0

    values = np.column_stack([axes.D, axes.F, axes.V])
    motion = np.concatenate([values[None], axis_masks(model, free)[:, :, :3]])
    rates = np.zeros((len(t), 1 + len(free)))
    rates[:, 0], emitted = 1.0, rates[:0]
    if in_field and model.rate is not None:
        rates = _rate_layers(model, free, lambda rate: rate.at(t))
    if waits:
        emitted = _rate_layers(model, free, lambda rate: np.diff(rate.expected(t), prepend=0.0))
    background = np.array([detector.background, *(name == "background" for name in free)], float)
    of_image = np.array([False, *(model.owners[name] == "psf" for name in free)])
    band, width = 2 / outline.detail, model.psf.width
    vague = not axes.known_start or axes.P0.max() * band**2 > 1
    return Course(
        gaps=gaps,
        photons=np.array(events.positions[rows], order="C"),
        motion=np.ascontiguousarray(motion.swapaxes(0, 1)),
        moving=np.abs(motion).sum(axis=2) > 0,
        rates=rates,
        emitted=emitted,
        background=background,
        dark_rate=background * (detector.area if in_field else 0.0),
        slopes=np.cumsum(of_image) * of_image,
        image=psf_table(model, free),
        share=share_table(model, free),
        in_field=in_field,
        waits=waits,
        band=band,
        width=width,
        tail_weight=4 / (np.pi * outline.ring_frequency) if outline.ring_frequency else 0.0,
        # With background the cloud is as wide as the field, and has no nodes to spare.
        settling=int(8 + (width * band) ** 2 / 2) if vague and not detector.background else 0,
    )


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
