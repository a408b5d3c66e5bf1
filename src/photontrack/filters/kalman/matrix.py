"""The Kalman filter with full matrices: any Gaussian motion under a Gaussian PSF.

Each axis of each event has an innovation `e` of variance `v`, given all that came before it. Its
term is ``−(log 2πv + e²/v)/2``, and its information is ``∂v ∂vᵀ/2v² + ∂e ∂eᵀ/v``.

The Fisher matrix is the mean of that information. Only ``∂e = −H ∂m`` is random, and the
predicted mean `m` and its derivatives together obey a linear recursion that the innovations
drive. So their mean, drift included, and their covariance can be carried along exactly.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.errors import PhotonTrackError
from photontrack.filters.base import Filter, PathKind, Terms, Totals
from photontrack.filters.kalman.state_space import (
    Chunk,
    Pass,
    observed,
    propagate,
    sweep,
    track_numbers,
)
from photontrack.filters.tangents import tangents
from photontrack.model import Model
from photontrack.model.motions.base import Steps, apply, frame_readout


class MatrixKalman(Filter):
    """Exact, and linear in the number of events."""

    name = "kalman"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if model.psf.gaussian_covariance(events.ndim) is None:
            return "it needs a Gaussian PSF"
        if model.detector.field or model.detector.pixel_size:
            return "it cannot take a field, background or pixels"
        if not model.motion.is_linear:
            return f"it does not implement {type(model.motion).__name__}"
        return None if model.motion.is_gaussian else "it needs a Gaussian motion"

    def _sweep(
        self, model: Model, tracks: Array, free: Sequence[str] = (), length: int = 4096
    ) -> Iterator[Chunk]:
        offsets = self.events.offsets
        rows = np.concatenate([np.arange(offsets[k], offsets[k + 1]) for k in tracks])
        for number, chunk in enumerate(sweep(self.events, model, rows, free, length)):
            self.progress(number * length / len(rows), "Filtering")
            yield chunk

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        p = len(free)
        parts = [(np.empty(0), np.empty((0, p)), np.empty((0, p, p)))]
        parts += map(_terms, self._sweep(model, np.array([track]), free))
        log_densities, scores, information = map(np.concatenate, zip(*parts, strict=True))
        return Terms(log_densities, scores, information.sum(axis=0))

    def filter_totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        if len(np.unique(tracks)) < len(tracks) or (values != values[0]).any():
            return super().filter_totals(free, values, tracks)
        model = self.model.with_values(dict(zip(free, values[0], strict=True)))
        sums = [np.zeros((self.events.n_tracks, *[len(free)] * rank)) for rank in range(3)]
        for chunk in self._sweep(model, tracks, free):
            for total, part in zip(sums, _terms(chunk), strict=True):
                np.add.at(total, track_numbers(self.events, chunk.rows), part)
        return Totals(*(total[tracks] for total in sums))

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array:
        events, p = self.events, len(free)
        H = observed(events, self.model)
        size = (p + 1) * H.shape[1]
        moments = np.zeros(size), np.zeros((size, size))
        information = np.zeros((len(events) if per_event else events.n_tracks, p, p))
        length = 1_000_000 // size**2 + 1
        for chunk in self._sweep(self.model, np.arange(events.n_tracks), free, length):
            where = chunk.rows if per_event else track_numbers(events, chunk.rows)
            np.add.at(information, where, _expected_information(chunk, H, *moments))
        return information

    def _chunks(self) -> list[Chunk]:
        chunks = list(self._sweep(self.model, np.arange(self.events.n_tracks)))
        if not all(np.isfinite(chunk.plain.covariance).all() for chunk in chunks):
            raise PhotonTrackError("F drives the molecule to infinity. Lower F.")
        return chunks

    def residuals(self) -> Array:
        residuals = np.full(self.events.positions.shape, np.nan)
        for rows, used, plain, _ in self._chunks():
            good = used & (plain.variances > 0).all(axis=1)
            residuals[rows[good]] = plain.innovations[good] / np.sqrt(plain.variances[good])
        return residuals

    def path(self, kind: PathKind) -> Path:
        events, motion = self.events, self.model.motion
        H = observed(events, self.model)
        # Photons say nothing of where an unseen z began.
        shown = frame_readout(motion, self.model.detector.exposure) if motion.start_is_known else H
        d, k = shown.shape
        positions, covariance = np.empty((len(events), d)), np.empty((len(events), d, d))
        later = np.zeros((1, k, k)), np.zeros(k), np.zeros((k, k))
        for rows, used, plain, _ in reversed(self._chunks()):
            m, P = plain.mean, plain.covariance
            if kind != "predicted":
                _, precision, K = plain.gains(H, used)
                slope = apply(H.T @ precision, events.positions[rows] - m @ H.T)
                curvature = H.T @ precision @ H
                if kind == "smoothed":
                    slope, curvature = _hindsight(
                        plain, np.eye(k) - K @ H, slope, curvature, *later
                    )
                m, P = m + apply(P, slope), P - P @ curvature @ P
            positions[rows], covariance[rows] = m @ shown.T, shown @ P @ shown.T
            if kind == "predicted":
                covariance[rows[~used]] = np.diag(np.full(d, np.inf))
        return Path(events.t, positions, covariance, events.track)


def _terms(chunk: Chunk) -> tuple[Array, Array, Array]:
    """Each event's log density, score and information."""
    e, v = chunk.plain.innovations, chunk.plain.variances
    de = tangents([moved.innovations for moved in chunk.moved], e)
    dv = tangents([moved.variances for moved in chunk.moved], v)
    with np.errstate(all="ignore"):
        log_densities = chunk.used * -(np.log(2 * np.pi * v) + e**2 / v).sum(axis=1) / 2
        sd = np.sqrt(v)
        z, shift, stretch = e / sd, de / sd[:, None], dv / v[:, None]
        scores = apply(stretch, (z**2 - 1) / 2) - apply(shift, z)
        information = stretch @ stretch.mT / 2 + shift @ shift.mT
    impossible = ~np.isfinite(log_densities)
    log_densities[impossible], scores[impossible], information[impossible] = -np.inf, 0.0, 0.0
    return log_densities, scores, information


def _hindsight(
    plain: Pass, rest: Array, slope: Array, curvature: Array, next_phi: Array, m: Array, P: Array
) -> tuple[Array, Array]:
    """Add the later events to the log-likelihood's `slope` in each state (Bryson and Frazier).

    `next_phi`, `m` and `P` come from the chunk after this one, and are left for the one before.
    """
    back = (np.concatenate([plain.system.phi[1:], next_phi]) @ rest).mT
    next_phi[0] = plain.system.phi[0]
    slope, curvature = propagate(back[::-1], slope[::-1], curvature[::-1], m, P)
    return slope[::-1], curvature[::-1]


def _expected_information(chunk: Chunk, H: Array, mean: Array, covariance: Array) -> Array:
    """Each event's Fisher matrix. The moments of the filtered ``(m, ∂₁m, …)`` are carried along."""
    _, used, plain, moved = chunk
    phi, a = plain.system.phi, plain.system.a
    (n, k), p = a.shape, len(moved)
    S, precision, K = plain.gains(H, used)
    gains = [one.gains(H, used) for one in moved]
    dS, dK = tangents([gain[0] for gain in gains], S), tangents([gain[2] for gain in gains], K)

    # Prediction takes (m, ∂m) to (φ m + a, ∂φ m + φ ∂m + ∂a).
    predict = np.einsum("ij,nrc->nirjc", np.eye(p + 1), phi)
    predict[:, 1:, :, 0] = tangents([one.system.phi for one in moved], phi)
    predict = predict.reshape(n, p + 1, k, -1)
    drift = np.concatenate([a[:, None], tangents([one.system.a for one in moved], a)], axis=1)
    sees, seen_drift = H @ predict[:, 1:], drift[:, 1:] @ H.T

    # An innovation e then takes it to (m + K e, ∂m − K H ∂m + ∂K e).
    predict[:, 1:] -= K[:, None] @ sees
    drift[:, 1:] -= seen_drift @ K.mT
    drive = np.concatenate([K[:, None], dK], axis=1).reshape(n, len(mean), -1)
    earlier = mean[None].copy(), covariance[None].copy()
    steps = Steps(predict.reshape(n, len(mean), -1), drift.reshape(n, -1), drive @ S @ drive.mT)
    means, covariances = (
        np.concatenate([first, rest[:-1]])
        for first, rest in zip(earlier, propagate(*steps, mean, covariance), strict=True)
    )

    shift = apply(sees, means[:, None]) + seen_drift
    scatter = (precision[:, None] @ sees @ covariances[:, None]).reshape(n, p, -1)
    stretch = precision[:, None] @ dS
    return (
        np.einsum("nirc,njcr->nij", stretch, stretch) / 2
        + shift @ precision @ shift.mT
        + scatter @ sees.reshape(n, p, -1).mT
    )
