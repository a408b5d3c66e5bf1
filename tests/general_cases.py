"""Models that only the particle filter serves, each with its likelihood from `general_filters`."""

import general_filters as plain
import numpy as np
from scipy.special import logsumexp

import photontrack as pt

EYE, NOTHING = np.eye(2), np.zeros((2, 2))
SITES = np.array([[0.0, 0.0], [0.15, 0.0], [0.0, -0.2]])


def _repeated(events, start, step, image, particles):
    """The mean of four bootstrap filters, and its error."""
    rng = np.random.default_rng(0)
    runs = [plain.bootstrap(events, start(rng, particles), step, image, rng)[0] for _ in range(4)]
    return np.mean(runs), np.std(runs, ddof=1) / 2


def _moving_z(events, particles):
    return _repeated(
        events,
        lambda rng, n: np.tile([[0.0], [0.0], [0.4]], n),
        plain.linear_step(np.diag([0.0, 0.0, -20.0]), np.diag([2.0, 2.0, 1.0]), [0, 0, 8.0]),
        lambda x, y, states: plain.born_wolf(x, y, states[2]),
        particles,
    )


def _persistent(events, particles):
    F = np.block([[NOTHING, EYE], [NOTHING, -EYE / 0.01]])
    return _repeated(
        events,
        lambda rng, n: np.c_[[0, 0, 20.0, 20.0]] * rng.standard_normal((4, n)),
        plain.linear_step(F, 2 * np.diag([0.05, 0.05, 400 / 0.01, 400 / 0.01]), np.zeros(4)),
        lambda x, y, states: plain.airy(x, y),
        particles,
    )


def _jumping(image):
    def likelihood(events, particles):
        plane = plain.Plane(np.median(events.positions, axis=0), 0.016, 384)
        motion = {"D": 0.5, "jump_rate": 150.0, "jump_size": 0.3}
        return plane.terms(events, plane.normal((0, 0), 1e-3), image, **motion)[0].sum(), 0.0

    return likelihood


def _three_sites(events, particles):
    """A mixture of three multivariate normals."""
    covariance = 0.2 * np.minimum.outer(events.t, events.t) + 0.07**2 * np.eye(len(events))
    misses = events.positions - SITES[:, None]
    forms = (misses * np.linalg.solve(covariance, misses)).sum(axis=(1, 2))
    return logsumexp(-forms / 2, b=1 / 3) - np.linalg.slogdet(2 * np.pi * covariance)[1], 0.0


_JUMPS = pt.JumpDiffusion(D=0.5, jump_rate=150.0, jump_size=0.3, x0=(0, 0), P0=1e-3)
_SITES = pt.LinearMotion(
    G=lambda D: np.sqrt(2 * D),
    draw_start=lambda rng, n: SITES[rng.integers(3, size=n)],
    values={"D": 0.1},
)

#: Name to the model, its free parameters, and ``likelihood(events, particles)`` with its error.
CASES = {
    "moving z under Born–Wolf": (
        pt.Model(
            pt.Motion(D=(1, 1, 0.5), F=(0, 0, -20), V=(0, 0, 8), x0=(0, 0, 0.4)), pt.BornWolf()
        ),
        ("Dx", "Dz", "Vz"),
        _moving_z,
    ),
    "persistent velocity under Airy": (
        pt.Model(pt.PersistentMotion(20.0, 0.01, D=0.05, x0=(0, 0)), pt.Airy()),
        ("speed", "persistence_time"),
        _persistent,
    ),
    "jump diffusion": (pt.Model(_JUMPS), ("D", "jump_rate", "jump_size"), _jumping(plain.gaussian)),
    "jump diffusion under Airy": (
        pt.Model(_JUMPS, pt.Airy()),
        ("D", "jump_rate", "jump_size"),
        _jumping(plain.airy),
    ),
    "start at one of three sites": (pt.Model(_SITES), ("D", "sigma"), _three_sites),
}


def photons(model, count, seed):
    """Simulated photons at 5,000 per s."""
    return pt.simulate(model.replace(rate=5000.0), count=count, seed=seed).events
