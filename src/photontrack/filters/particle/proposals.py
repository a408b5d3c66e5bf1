"""Where the particles are sent.

Particles that move blindly miss a photon that follows a long gap, a jump or an unknown start. So
some are drawn toward the photon, as if the PSF were Gaussian. Their weights make up for that
exactly, and the others stay blind so that no weight can grow large. Arrays change in place.
"""

import numpy as np
from numpy.random import Generator

from photontrack._types import Array
from photontrack.filters.particle.plan import Plan
from photontrack.filters.sensor import FLOOR, normal_density
from photontrack.model.motions.base import anchors


def guide(
    plan: Plan, stop: int, particles: Array, weights: Array, noise: Array, rng: Generator
) -> None:
    """Condition some of a step's `noise` on its event, if the step is long against the PSF."""
    R = plan.error_of(plan.rows[stop])
    H = plan.H[: len(R)]
    B = H @ plan.root[stop, 0]
    if ((B**2).sum(axis=1) < R.diagonal() / 3).all():
        return
    share, S = 0.95 if plan.is_normal else 0.6, B @ B.T + R
    needed = (plan.photons[stop] - H @ plan.a[stop, 0])[:, None] - H @ plan.phi[stop, 0] @ particles
    blur = np.linalg.cholesky(R) @ rng.standard_normal(needed.shape)
    toward = np.linalg.solve(S, B).T @ (needed - B @ noise - blur)
    noise += toward * (rng.random(noise.shape[1]) < share)
    weights /= 1 - share + share * _density_ratio(needed - B @ noise, R, needed, S)


def jump(plan: Plan, stop: int, particles: Array, weights: Array, rng: Generator) -> None:
    """Make the jumps of a gap, for a motion whose state is its position."""
    assert plan.jumps is not None
    (rate, size), gap = plan.jumps[:, 0], plan.gaps[stop]
    prior = -np.expm1(-rate * gap)
    chance, targets = np.full(particles.shape[1], max(prior, 0.03)), None
    if plan.rows[stop] >= 0:
        R = plan.error_of(plan.rows[stop])
        R = R + np.sum(plan.root[stop, 0, 0] ** 2) * np.eye(len(R))
        suspicion, targets = _suspicion(plan, stop, particles, R, prior, size)
        chance = np.maximum(chance, suspicion)
    chosen = np.flatnonzero(rng.random(len(chance)) < chance)
    factors = (1 - prior) / np.maximum(1 - chance, FLOOR)
    factors[chosen] = prior / chance[chosen]

    # After the first jump, the rest of the gap holds a Poisson number more.
    left = np.maximum(rate * gap + np.log1p(-prior * rng.random(len(chosen))), 0.0)
    counts = 1 + rng.poisson(left)
    variance = counts * size**2
    jumps = np.sqrt(variance) * rng.standard_normal((len(particles), len(chosen)))
    if targets is not None:
        needed = targets[:, :, None] - particles[: len(R), chosen]
        factors[chosen] *= _aim(jumps[: len(R)], variance, needed, R.diagonal()[:, None], rng)
    particles[:, chosen] += jumps
    weights *= factors

    d_rate, d_size = (plan.jumps[:, 1:] - plan.jumps[:, :1]) / plan.nudges[1:]
    stretch = ((jumps**2).sum(axis=0) / variance - len(jumps)) / size
    scores = np.outer(d_rate, counts / rate) + np.outer(d_size, stretch)
    weights[1:, chosen] += weights[0, chosen] * scores
    weights[1:] -= np.outer(d_rate * gap, weights[0])


def _suspicion(
    plan: Plan, stop: int, particles: Array, R: Array, prior: float, size: float
) -> tuple[Array, Array]:
    """How often each particle should try a jump, and the two places that it may aim at."""
    needed = plan.photons[stop, :, None] - particles[: len(R)]
    against = _density_ratio(needed, R, needed, R + size**2 * np.eye(len(R))) * (1 - prior)
    by_this = (0.9 if plan.is_normal else 0.2) * prior / (prior + against)
    # One photon may be a stray, so ask the next few too.
    places = plan.photons[plan.ahead(stop)]
    places = places[~np.isnan(places[:, 0])]
    places = np.vstack([places, np.median(places, axis=0)])
    tried = np.zeros((len(particles), len(places)))
    tried[: len(R)] = places.T
    promise = plan.outlook(tried, stop)
    support = prior * R[0, 0] / (R[0, 0] + size**2) * promise.max()
    by_next = 0.5 * support / (support + plan.outlook(particles, stop))
    return np.maximum(by_this, by_next), places[[0, int(promise.argmax())]]


def _aim(jumps: Array, variance: Array, needed: Array, blur: Array, rng: Generator) -> Array:
    """Condition most `jumps` on one of the two that are `needed`; return the weights' factors."""
    share, count = 0.75, len(variance)
    aim = np.where(rng.random(count) < 0.5, needed[0], needed[1])
    miss = aim - jumps - np.sqrt(blur) * rng.standard_normal(jumps.shape)
    jumps += variance / (variance + blur) * miss * (rng.random(count) < share)
    exponents = needed**2 / (variance + blur) - (needed - jumps) ** 2 / blur
    log_ratios = (exponents + np.log1p(variance / blur)).sum(axis=1) / 2
    return 1 / (1 - share + share * np.exp(np.minimum(log_ratios, 300.0)).mean(axis=0))


def scatter(plan: Plan, state: Array, weights: Array, rng: Generator) -> None:
    """Draw an unknown start: anywhere in the field, or else flat around the first event.

    Its `z` is anywhere that a measured PSF is known.
    """
    H, row = plan.H[: plan.events.ndim], plan.rows[0]
    if plan.z_range:
        up = np.linalg.inv(plan.H[:, anchors(plan.H)])[:, 2:]
        rise = -plan.H[2:] @ state
        rise[0] += rng.uniform(*plan.z_range, rise.shape[1:])
        state[:, anchors(plan.H)] += up @ rise
    shift = -H @ state
    shift[0] += _in_field(plan, weights, rng) if row < 0 else _around(plan, plan.H @ state[0], rng)
    state[:, anchors(H)] += np.linalg.inv(H[:, anchors(H)]) @ shift
    if row >= 0:
        weights /= plan.sensors[0].image(plan.H @ state[0], slice(row, row + 1))


def _around(plan: Plan, positions: Array, rng: Generator) -> Array:
    """Places from which the first event's offset follows the PSF."""
    covariance = plan.sensors[0].error_covariance(plan.rows[0])
    if covariance is None:
        offsets = plan.model.psf.sample(positions.T, rng).T - positions[:2]
    else:
        shape = len(covariance), positions.shape[1]
        offsets = np.linalg.cholesky(covariance) @ rng.standard_normal(shape)
    within = (plan.model.detector.pixel_size or 0.0) * (rng.random(offsets.shape) - 0.5)
    return plan.photons[0, :, None] - offsets - within


def _in_field(plan: Plan, weights: Array, rng: Generator) -> Array:
    """Places that are even over the field by weight, but mostly near the first events."""
    detector, count = plan.model.detector, weights.shape[1]
    low, high = detector.corners
    places = rng.uniform(low, high, (count, 2))
    centres = plan.photons[plan.rows >= 0][:32]
    if not len(centres):
        return places.T
    share, R = 0.85, 2 * plan.error_of(0)
    near = rng.choice(centres, count) + rng.multivariate_normal([0, 0], R, count)
    places = np.where(rng.random((count, 1)) < share, near, places)
    crowd = np.mean([normal_density((places - centre).T, R) for centre in centres], axis=0)
    inside = ((places >= low) & (places <= high)).all(axis=1)
    weights *= inside / (1 - share + share * crowd * detector.area)
    return places.T


def _density_ratio(above: Array, top: Array, below: Array, bottom: Array) -> Array:
    """The density of `above` under the covariance `top`, over that of `below` under `bottom`."""
    forms = [(np.linalg.inv(C) @ x * x).sum(axis=0) for x, C in ((above, top), (below, bottom))]
    peak = np.sqrt(np.linalg.det(bottom) / np.linalg.det(top))
    return peak * np.exp(np.clip((forms[1] - forms[0]) / 2, -300.0, 300.0))
