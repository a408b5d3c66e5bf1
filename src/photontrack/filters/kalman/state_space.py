"""Events and a Gaussian model as one linear system, and the filter's pass over it.

A track's first step has ``phi = 0``, so that it forgets the track before and many tracks make one
pass. With an unknown start that step also takes in the first event, which is then not `used`.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters.kalman.matrix_kernel import run_filter
from photontrack.filters.tangents import with_tangents
from photontrack.model import Model
from photontrack.model.motions.base import anchors, apply, frame_readout, frame_steps


class System(NamedTuple):
    """The transition up to each event, and the covariance `R` of the event's error."""

    phi: Array
    a: Array
    Q: Array
    R: Array


class Pass(NamedTuple):
    """A system, its predicted states, and the innovation of each axis given those before it."""

    system: System
    mean: Array
    covariance: Array
    innovations: Array
    variances: Array

    def gains(self, H: Array, used: Array) -> tuple[Array, Array, Array]:
        """The covariance `S` of each event's prediction, its inverse, and the gain `K`."""
        S = H @ self.covariance @ H.T + self.system.R
        regular = (used & (self.variances.real > 0).all(axis=1))[:, None, None]
        precision = regular * np.linalg.inv(np.where(regular, S, np.eye(len(H))))
        return S, precision, self.covariance @ H.T @ precision


class Chunk(NamedTuple):
    """The pass over some `rows`, and one more with the derivatives of each free parameter."""

    rows: Array
    used: Array
    plain: Pass
    moved: list[Pass]


def track_numbers(events: Events, rows: Array) -> Array:
    """The number of the track that each row belongs to."""
    return np.searchsorted(events.offsets, rows, "right") - 1


def observed(events: Events, model: Model) -> Array:
    """The read-out of the axes that the events have."""
    return frame_readout(model.motion, model.detector.exposure)[: events.ndim]


def sweep(
    events: Events, model: Model, rows: Array, free: Sequence[str], length: int
) -> Iterator[Chunk]:
    """Filter the rows of whole tracks, `length` at a time so that memory stays bounded."""
    H = observed(events, model)
    k = H.shape[1]
    kinds = [float] + [complex] * len(free)
    states = [(np.zeros(k, kind), np.zeros((k, k), kind)) for kind in kinds]
    for begin in range(0, len(rows), length):
        some = rows[begin : begin + length]
        used = model.motion.start_is_known | (some > events.offsets[track_numbers(events, some)])
        build = partial(_system, events, some)
        with np.errstate(over="ignore", invalid="ignore"):
            plain = build(model)
            systems = [plain, *with_tangents(build, model, free, plain)]
        y = events.positions[some]
        passes = [
            Pass(system, *run_filter(*system, H, y, used, *state))
            for system, state in zip(systems, states, strict=True)
        ]
        yield Chunk(some, used, passes[0], passes[1:])


def propagate(phi: Array, a: Array, Q: Array, m: Array, P: Array) -> tuple[Array, Array]:
    """The means and covariances of ``x[i] = phi[i] x[i − 1] + a[i] + noise``: a blind filter."""
    n, k = a.shape
    steps = (np.ascontiguousarray(part) for part in (phi, a, Q))
    blind = np.empty((n, 0, 0)), np.empty((0, k)), np.empty((n, 0)), np.zeros(n, bool)
    return run_filter(*steps, *blind, m, P)[:2]


def _system(events: Events, rows: Array, model: Model) -> System:
    motion, exposure = model.motion, model.detector.exposure
    tracks = track_numbers(events, rows)
    first, origin = rows == events.offsets[tracks], events.starts[tracks]
    t = events.t[rows] - origin
    before = np.where(first, 0.0, events.t[rows - 1] - origin + exposure)
    phi, a, Q = (np.ascontiguousarray(part) for part in frame_steps(motion, before, t, exposure))
    R = _errors(events, rows, model)
    start = motion.start()
    entry = phi[first][:, :, : len(start.mean)]
    mean, covariance = a[first] + entry @ start.mean, Q[first] + entry @ start.covariance @ entry.mT
    if not start.known and first.any():
        H = observed(events, model)
        K = _flat_gain(model, H, t[first])
        rest = np.eye(H.shape[1]) - K @ H
        mean = apply(rest, mean) + apply(K, events.positions[rows[first]])
        covariance = rest @ covariance @ rest.mT + K @ R[first] @ K.mT
    phi[first], a[first], Q[first] = 0.0, mean, covariance
    return System(phi, a, Q, R)


def _errors(events: Events, rows: Array, model: Model) -> Array:
    if events.sigma is None:
        return np.tile(model.psf.gaussian_covariance(events.ndim), (len(rows), 1, 1))  # type: ignore[arg-type]
    return events.sigma[rows].reshape(len(rows), -1, 1) ** 2 * np.eye(events.ndim)


def _flat_gain(model: Model, H: Array, t: Array) -> Array:
    """The limit of the gain as the position's variance at `t` grows without bound."""
    motion, exposure = model.motion, model.detector.exposure
    carried = motion.exposures(t, exposure).phi if exposure else np.eye(H.shape[1])[None]
    flat = carried[:, :, anchors(motion.readout()[: len(H)])]
    return flat @ np.linalg.inv(H @ flat)
