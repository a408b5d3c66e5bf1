"""The recursions of `mixture`.

Arrays have a first axis of layers, one for each free parameter, whose derivative rides in the
imaginary part. Choices go by the real part, which is the same in all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from photontrack._types import Array
from photontrack.model.motions.base import apply

_ALIKE = 0.2  # the squared distance, in standard deviations, within which states are merged
_NEGLIGIBLE = 1e-10
_MOST = 48
_FAINT = 1e-25  # stands for no background, and is still far above a derivative's imaginary part


class Track(NamedTuple):
    """A model at one track's events, and at its end if the wait for that counts.

    `waits` holds the molecule's and the background's expected photons in each gap, `light` the
    background per area and in all, and `errors` the covariance of the PSF.
    """

    phi: Array
    a: Array
    Q: Array
    errors: Array
    rates: Array
    waits: Array
    light: Array


class View(NamedTuple):
    """What no parameter changes.

    `boxes` holds the corners of the field and then of each hot pixel, and `pattern` the background
    at each photon over its mean. `scale` lifts the density of an unseen hypothesis.
    """

    boxes: Array
    pattern: Array
    scale: float


class Hypotheses(NamedTuple):
    """Gaussian states: (layers, m), (layers, m, k), (layers, m, k, k), and (m,).

    One is `unseen` if its start is unknown and no photon has yet been the molecule's.
    """

    log_weights: Array
    means: Array
    covariances: Array
    unseen: Array


class Stage(NamedTuple):
    """What one event does.

    Attributes
    ----------
    term : Its log density in each layer.
    doubt : Roughly the error of that, from the edge and from what was dropped.
    makeup : (new, 2, old): each new hypothesis's shares of old ones, as background and as signal.
    """

    term: Array
    doubt: float
    predicted: Hypotheses
    filtered: Hypotheses
    makeup: Array


def stages(
    now: Hypotheses,
    track: Track,
    photons: Array,
    H: Array,
    view: View,
    given_times: bool,
) -> Iterator[Stage]:
    """Filter from `now`, until an event is impossible."""
    background, dark = track.light.T[:, :, None]
    for stop in range(track.rates.shape[1]):
        phi, a, Q = (part[:, stop, None] for part in track[:3])
        now = now._replace(
            means=apply(phi, now.means) + a, covariances=phi @ now.covariances @ phi.mT + Q
        )
        cross, places = now.covariances @ H.T, now.means @ H.T
        S, rate = H @ cross + track.errors[:, None], track.rates[:, stop, None]
        ends = ndtr((view.boxes[:, :, None, None] - places) / np.sqrt(S.diagonal(axis1=2, axis2=3)))
        within = (ends[:, 1] - ends[:, 0]).prod(axis=3)
        share = np.where(now.unseen, 1.0, within[0] - within[1:].sum(axis=0))
        if given_times:
            logs, emitted = now.log_weights - np.log(rate * share + dark), 1.0
        else:
            emitted, stray = track.waits[:, :, stop].T[:, :, None]
            logs = now.log_weights - emitted * share - stray
        lost = (emitted * share * (1 - share))[0].real
        if stop == len(photons):
            yield Stage(_log_sum(logs), 0.0, now, now, np.empty(0))
            return

        determinant = S[..., 0, 0] * S[..., 1, 1] - S[..., 0, 1] ** 2
        inverse = S[..., ::-1, ::-1] * [[1, -1], [-1, 1]] / determinant[..., None, None]
        miss, gain = photons[stop] - places, cross @ inverse
        signal = np.log(
            rate * np.where(now.unseen, view.scale, 1.0) / (2 * np.pi * np.sqrt(determinant))
        )
        signal = signal - (apply(inverse, miss) * miss).sum(axis=2) / 2
        logs = np.hstack([logs + np.log(background * view.pattern[stop] + _FAINT), logs + signal])
        term, updated = _log_sum(logs), now.covariances - gain @ cross.mT
        if not np.isfinite(term).all():
            return
        split = Hypotheses(
            logs - term[:, None],
            np.hstack([now.means, now.means + apply(gain, miss)]),
            np.hstack([now.covariances, (updated + updated.mT) / 2]),
            np.append(now.unseen, np.zeros_like(now.unseen)),
        )
        merged, makeup = _merged(split)
        kept = np.exp(merged.log_weights[0].real)
        doubt = 1 - kept.sum() + (kept @ makeup).reshape(2, -1).sum(axis=0) @ lost
        yield Stage(term, float(doubt), now, merged, makeup.reshape(len(kept), 2, -1))
        now = merged


def _log_sum(logs: Array) -> Array:
    top = logs.real.max()
    return top + np.log(np.exp(logs - top).sum(axis=1))


def _merged(split: Hypotheses) -> tuple[Hypotheses, Array]:
    """Each of the heaviest takes in those that are like it. Also returns their shares in it."""
    weights, means = np.exp(split.log_weights), split.means[0].real
    variances = split.covariances[0].real.diagonal(axis1=1, axis2=2) + 1e-300
    distances = (means - means[:, None]) ** 2 / variances[:, None]
    distances += (variances / variances[:, None] - 1) ** 2 / 2
    alike, left = distances.sum(axis=2) < _ALIKE, weights[0].real > _NEGLIGIBLE
    groups: list[Array] = []
    np.fill_diagonal(alike, True)
    for leader in np.argsort(-weights[0].real).tolist():
        if left[leader] and len(groups) < _MOST:
            groups.append(alike[leader] & left)
            left &= ~groups[-1]
    members = np.array(groups)
    totals = weights @ members.T
    shares = weights[:, None] * members / totals[..., None]
    centres, covariances = _mixed(shares, split.means, split.covariances)
    return Hypotheses(np.log(totals), centres, covariances, members @ split.unseen), shares[0].real


def _mixed(shares: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and covariance of the mixture that each row of `shares` gives."""
    centres = shares @ means
    offsets = means[..., None, :, :] - centres[..., None, :]
    within = shares @ covariances.reshape(*means.shape[:-1], -1)
    between = (shares[..., None] * offsets).mT @ offsets
    return centres, within.reshape(between.shape) + between


def moments(now: Hypotheses, H: Array, corners: Array) -> tuple[Array, Array]:
    """The mean and covariance of the position. An unseen molecule is anywhere in the field."""
    weights, even = np.exp(now.log_weights), np.diag(np.diff(corners, axis=0)[0] ** 2 / 12)
    covariances = np.where(now.unseen[:, None, None], even, H @ now.covariances[0] @ H.T)
    mean, covariance = _mixed(weights / weights.sum(), now.means[0] @ H.T, covariances)
    return mean[0], covariance[0]


def smoothed(run: list[Stage], phi: Array, H: Array, corners: Array) -> list[tuple[Array, ...]]:
    """At each event, given all: the position's mean and covariance, and the signal's chance.

    It is Rauch, Tung and Striebel's smoother, along the ways by which the hypotheses descend.
    """
    found: list[tuple[Array, ...]] = []
    later = run[-1].filtered if run else None
    for stop in reversed(range(len(run))):
        assert later is not None
        flows = np.exp(later.log_weights[0, :, None, None]) * run[stop].makeup
        found.append((*moments(later, H, corners), flows[:, 1].sum() / flows.sum()))
        if not stop:
            break
        before, predicted = run[stop - 1].filtered, run[stop].predicted
        flows = flows.sum(axis=1).T + 1e-300
        weights = flows.sum(axis=1, keepdims=True)
        means, covariances = _mixed(flows / weights, later.means[0], later.covariances[0])
        P, ahead = before.covariances[0], predicted.covariances[0]
        sd = np.sqrt(ahead.diagonal(axis1=1, axis2=2))[..., None] + 1e-150
        inverse = np.linalg.pinv(ahead / sd / sd.mT, hermitian=True) / sd / sd.mT
        gain = P @ phi[stop].T @ inverse
        means = before.means + apply(gain, means - predicted.means[0])
        covariances = before.covariances + gain @ (covariances - ahead) @ gain.mT
        later = Hypotheses(np.log(weights.T), means, covariances, np.zeros(len(P), bool))
    return found[::-1]
