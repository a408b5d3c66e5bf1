"""Models that only the particle filter serves, each with its likelihood from `general_filters`."""

import general_filters as plain
import numpy as np
from scipy.special import logsumexp

import photontrack as pt

EYE, NOTHING = np.eye(2), np.zeros((2, 2))
SITES = np.array([[0.0, 0.0], [0.15, 0.0], [0.0, -0.2]])


def _moving_z(events, rng, particles, Dx, Vz):
    return plain.bootstrap(
        events,
        np.tile([[0.0], [0.0], [0.4]], particles),
        plain.linear_step(np.diag([0.0, 0.0, -20.0]), np.diag([2 * Dx, 2.0, 1.0]), [0, 0, Vz]),
        lambda x, y, states: plain.born_wolf(x, y, states[2]),
        rng,
    )


def _persistent(events, rng, particles, speed, persistence_time):
    F = np.block([[NOTHING, EYE], [NOTHING, -EYE / persistence_time]])
    kick = speed**2 / persistence_time
    return plain.bootstrap(
        events,
        np.c_[[0, 0, speed, speed]] * rng.standard_normal((4, particles)),
        plain.linear_step(F, 2 * np.diag([0.05, 0.05, kick, kick]), np.zeros(4)),
        lambda x, y, states: plain.airy(x, y),
        rng,
    )


def _jumping(image):
    def likelihood(events, rng, particles, **motion):
        plane = plain.Plane(np.median(events.positions, axis=0), 0.025, 160)
        start = plane.normal((0, 0), 2e-3)
        return plane.log_likelihood(events, start, image, D=0.5, **motion)

    return likelihood


def _three_sites(events, rng, particles, D, sigma):
    """A mixture of three multivariate normals."""
    covariance = 2 * D * np.minimum.outer(events.t, events.t) + sigma**2 * np.eye(len(events))
    misses = events.positions - SITES[:, None]
    forms = (misses * np.linalg.solve(covariance, misses)).sum(axis=(1, 2))
    return logsumexp(-forms / 2, b=1 / 3) - np.linalg.slogdet(2 * np.pi * covariance)[1]


_DEEP = pt.Motion(D=(1, 1, 0.5), F=(0, 0, -20), V=(0, 0, 8), x0=(0, 0, 0.4))
_JUMPS = pt.JumpDiffusion(D=0.5, jump_rate=150.0, jump_size=0.3, x0=(0, 0), P0=2e-3)
_SITES = pt.LinearMotion(
    G=lambda D: np.sqrt(2 * D),
    draw_start=lambda rng, n: SITES[rng.integers(3, size=n)],
    values={"D": 0.1},
)

#: Name to the model, its free parameters, and ``likelihood(events, rng, particles, **values)``.
CASES = {
    "moving z under Born–Wolf": (pt.Model(_DEEP, pt.BornWolf()), ("Dx", "Vz"), _moving_z),
    "persistent velocity under Airy": (
        pt.Model(pt.PersistentMotion(20.0, 0.01, D=0.05, x0=(0, 0)), pt.Airy()),
        ("speed", "persistence_time"),
        _persistent,
    ),
    "jump diffusion": (pt.Model(_JUMPS), ("jump_rate", "jump_size"), _jumping(plain.gaussian)),
    "jump diffusion under Airy": (
        pt.Model(_JUMPS, pt.Airy()),
        ("jump_rate", "jump_size"),
        _jumping(plain.airy),
    ),
    "start at one of three sites": (pt.Model(_SITES), ("D", "sigma"), _three_sites),
}


def log_likelihood(name, events, particles):
    """The mean of four runs, and its error."""
    model, free, likelihood = CASES[name]
    rng, values = np.random.default_rng(0), {each: model.value(each) for each in free}
    runs = [likelihood(events, rng, particles, **values) for _ in range(4)]
    return np.mean(runs), np.std(runs, ddof=1) / 2


def score(name, events, particles, seed):
    """By central differences. They are wide, so that a particle filter's noise matters little."""
    model, free, likelihood = CASES[name]
    values, slopes = {each: model.value(each) for each in free}, []
    for each, value in values.items():
        up, down = (
            likelihood(events, np.random.default_rng(seed), particles, **values | {each: value * f})
            for f in (np.exp(0.15), np.exp(-0.15))
        )
        slopes.append((up - down) / (0.3 * value))
    return np.array(slopes)
