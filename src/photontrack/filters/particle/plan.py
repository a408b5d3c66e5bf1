"""What a run of the particle filter needs that does not depend on the particles."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.filters.particle.kernels import outlook
from photontrack.filters.sensor import Sensor, rates_at
from photontrack.filters.tangents import tangents, with_tangents
from photontrack.model import Model
from photontrack.model.motions.base import Steps
from photontrack.model.motions.linear import roots
from photontrack.model.psfs.base import LEAST_BLUR

_AHEAD = 8  # stops
_MOST_PAUSES = 200_000


class Plan:
    """The times at which the particles of one track stop, and the steps between them.

    Whatever has layers holds the model's value first, and then one for each free parameter: the
    derivative for a step's matrices, and otherwise the value under a `nudges` change.

    Attributes
    ----------
    t, rows : Each stop's time from the start, and its event's row, or −1 for a mere pause.
    waits : Whether the time without a photon counts as evidence, as it does in a field.
    photons : (stops, ndim): the event at each stop, or NaN.
    jumps : (2, layers): their rate and size; or None.
    phi, a, root : (stops, layers, …), where ``root @ root.T`` is the covariance of the noise.
    rates, emitted, dark : `Λ` at each stop; ``∫Λ`` and ``∫b|C|`` since the stop before.
    """

    def __init__(
        self, events: Events, model: Model, track: int, free: Sequence[str], given_times: bool
    ) -> None:
        self.events, self.model, self.H = events, model, model.motion.readout()
        self.waits = bool(model.detector.field) and not given_times
        self.t, self.rows = self._stops(track)
        self.gaps = np.diff(self.t, prepend=0.0)
        self.photons = np.full((len(self.t), events.ndim), np.nan)
        self.photons[self.rows >= 0] = events.positions[events.track_rows(track)]
        self.nudges = np.array([0.0, *(_nudge(model, name) for name in free)])
        self.models = [model] + [
            _nudged(model, name, nudge) for name, nudge in zip(free, self.nudges[1:], strict=True)
        ]
        self.sensors = [Sensor(events, each) for each in self.models]
        #: Where a molecule that moves along z can be followed; None for anywhere.
        self.z_range = model.psf.z_range if self.sensors[0].layered else None
        self.rates = np.array([rates_at(each, self.t) for each in self.models])
        jumps = [each.motion.jumps() for each in self.models]
        self.jumps = np.array(jumps).T if jumps[0] else None
        #: Whether `error_of` is all there is to an event's offset.
        self.is_normal = self.sensors[0].covariance is not None and not model.detector.background
        if self.waits:
            self.emitted = np.array([_emitted(each, self.t) for each in self.models])
            self.dark = np.outer([each.detector.background_rate for each in self.models], self.gaps)

        with np.errstate(over="ignore", invalid="ignore"):
            plain = steps_from_start(self.t, model)
            moved = with_tangents(partial(steps_from_start, self.t), model, free, plain)
            self.phi = _layered(plain.phi, [each.phi for each in moved])
            self.a = _layered(plain.a, [each.a for each in moved])
            self.root = _layered(roots(plain.Q), [roots(each.Q) for each in moved])
        self.is_finite = all(np.isfinite(part).all() for part in (*plain, self.root))
        #: The parameters that would set a still entry of the state moving. No tangent sees that.
        self.unseen = [
            name
            for name, each in zip(free, moved, strict=True)
            if ((plain.Q == 0) & (each.Q.imag > 0) & np.eye(self.H.shape[1], dtype=bool)).any()
            and not model.parameters[name].even
        ]
        self.feedback = self._feedback() if free and self.is_finite else np.zeros_like(plain.Q)

    @cached_property
    def width(self) -> float:
        """The width of the PSF where the molecule starts."""
        z = (self.H @ self.model.motion.start().mean)[2:].sum()
        return self.model.psf.at_z(z).width

    def error_of(self, row: int) -> Array:
        """The covariance of a normal that resembles an event's offset from the molecule."""
        exact, pixel = self.sensors[0].error_covariance(row), self.model.detector.pixel_size or 0
        core = self.width**2 * np.eye(2) if exact is None else exact
        return core + pixel**2 / 12 * np.eye(len(core))

    def ahead(self, stop: int) -> slice:
        """The few stops from `stop` on that the particles look ahead to."""
        return slice(stop, stop + _AHEAD)

    def outlook(self, particles: Array, stop: int) -> Array:
        """How promising (k, m) particles are, as they set out for `stop`. See `kernels.outlook`."""
        steps = (part[self.ahead(stop)] for part in (self.phi, self.a, self.root))
        return outlook(particles, *steps, self.H, self.photons[self.ahead(stop)], self.width)

    def _stops(self, track: int) -> tuple[Array, Array]:
        events, motion = self.events, self.model.motion
        rows = np.arange(*events.offsets[track : track + 2])
        t = events.t[rows] - events.starts[track]
        if not self.model.detector.field:
            return t, rows
        t, rows = np.append(0.0, t), np.append(-1, rows)
        if not self.waits:
            return t, rows
        t, rows = np.append(t, events.stops[track] - events.starts[track]), np.append(rows, -1)
        # The trapezoid rule for ∫ΛA needs steps that are short against the PSF, or hold little.
        with np.errstate(over="ignore", invalid="ignore"):
            spread = np.trace(self.H @ motion.steps(t[:-1], t[1:]).Q @ self.H.T, axis1=1, axis2=2)
        emitted = _emitted(self.model, t)[1:]
        pieces = np.fmax(np.fmin(8 * spread / self.width**2, 4 * emitted), emitted / 2)
        if pieces.sum() > 5 * len(t) + _MOST_PAUSES:
            raise PhotonTrackError(
                f"At this rate the molecule gives {emitted.sum():.3g} photons, far more than were "
                "seen. Lower the rate, or shorten the recording."
            )
        ends = np.append(0, np.cumsum(np.maximum(np.ceil(pieces), 1).astype(int)))
        all_rows = np.full(ends[-1] + 1, -1)
        all_rows[ends] = rows
        return np.interp(np.arange(len(all_rows)), ends, t), all_rows

    def _feedback(self) -> Array:
        """The shift of each step's noise, per unit of tangent, that gives the least noisy scores.

        A tangent `v` costs ``vᵀ J v`` at each event, where `J` is the event's information on the
        state, and a shift `c` costs ``cᵀ c``. This is the regulator that minimises their sum.
        """
        H, model = self.H, self.model
        seen, k = H[: self.events.ndim], H.shape[1]
        axial = 0.1 / model.psf.depth_of_focus**2 * H[2:].T @ H[2:]
        glare = 8 * np.pi * self.width**2 * model.detector.background
        feedback, cost = np.empty((len(self.t), k, k)), np.zeros((k, k))
        for i in reversed(range(len(self.t))):
            if self.rows[i] >= 0:
                signal = self.rates[0, i] / (self.rates[0, i] + glare + 1e-100)
                sideways = seen.T @ np.linalg.solve(self.error_of(self.rows[i]), seen)
                cost = cost + signal * (sideways + axial)
            phi, root = self.phi[i, 0], self.root[i, 0]
            feedback[i] = np.linalg.solve(np.eye(k) + root.T @ cost @ root, root.T @ cost)
            cost = phi.T @ (cost - cost @ root @ feedback[i]) @ phi
            cost = (cost + cost.T) / 2
        return feedback


def _nudge(model: Model, name: str) -> float:
    """A change in a parameter that is small enough for a one-sided difference."""
    parameter, value = model.parameters[name], model.value(name)
    if name == "psf_blur" and value < 0.1 * parameter.scale:
        return 1e-7 * parameter.scale**2 / max(value, LEAST_BLUR)
    nudge = 1e-6 * (value if parameter.positive else max(abs(value), 0.1 * parameter.scale))
    return nudge if value + nudge <= parameter.upper else -nudge


def _nudged(model: Model, name: str, nudge: float) -> Model:
    value = model.value(name)
    if name == "psf_blur":  # only its square shows, so that is what must change in proportion
        return model.with_values({name: np.sqrt(value**2 + 2 * max(value, LEAST_BLUR) * nudge)})
    return model.with_values({name: value + nudge})


def _emitted(model: Model, t: Array) -> Array:
    assert model.photon_rate is not None
    return np.diff(model.photon_rate.expected(t), prepend=0.0)


def steps_from_start(t: Array, model: Model) -> Steps:
    """The motion's steps, with the Gaussian part of the start inside the first."""
    phi, a, Q = model.motion.steps(np.append(0.0, t)[:-1], t)
    mean, covariance, _ = model.motion.start()
    a[:1] += phi[:1] @ mean
    Q[:1] += phi[:1] @ covariance @ phi[:1].mT
    return Steps(phi, a, Q)


def _layered(plain: Array, moved: list[Array]) -> Array:
    return np.ascontiguousarray(np.concatenate([plain[:, None], tangents(moved, plain)], axis=1))
