"""A Gaussian model's events as one multivariate normal. It shares no code with the package.

A case maps parameter values to a description in plain numpy. The moments of the state, and of
the running integral of the position, come from scipy's ODE solver.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import photontrack as pt


@dataclass
class Linear:
    """`coefficients(t)` gives F, V and G; `R` is the covariance of an event's error."""

    coefficients: Any
    H: Any
    mean: Any
    P0: Any
    R: Any
    exposure: float = 0.0


def _transition(system, begin, end):
    """phi, a and Q of the state and the integral of the position."""
    H = np.asarray(system.H, float)
    d, k = H.shape
    m = k + d

    def slope(t, flat):
        F, V, G = (np.asarray(part, float) for part in system.coefficients(t))
        A = np.block([[F, np.zeros((k, d))], [H, np.zeros((d, d))]])
        phi, Q, a = flat[: m * m].reshape(m, m), flat[m * m : -m].reshape(m, m), flat[-m:]
        dQ = A @ Q + Q @ A.T + block_diag(G @ G.T, np.zeros((d, d)))
        return np.r_[(A @ phi).ravel(), dQ.ravel(), A @ a + np.r_[V, np.zeros(d)]]

    flat = np.r_[np.eye(m).ravel(), np.zeros(m * m + m)]
    if end > begin:
        flat = solve_ivp(slope, (begin, end), flat, "DOP853", rtol=1e-12, atol=1e-16).y[:, -1]
    return flat[: m * m].reshape(m, m), flat[-m:], flat[m * m : -m].reshape(m, m)


def path_moments(system, t):
    """The mean and covariance of the positions at `t`, stacked."""
    H = np.asarray(system.H, float)
    d, k = H.shape
    nodes = np.column_stack([t, t + system.exposure]).ravel() if system.exposure else t
    mean = np.r_[system.mean, np.zeros(d)]
    variance = block_diag(system.P0, np.zeros((d, d)))
    means, blocks, row = [], {}, []
    for i, (begin, end) in enumerate(pairwise(np.r_[0.0, nodes])):
        phi, a, Q = _transition(system, begin, end)
        mean, variance = phi @ mean + a, phi @ variance @ phi.T + Q
        row = [phi @ block for block in row] + [variance]
        means.append(mean)
        for j, block in enumerate(row):
            blocks[i, j], blocks[j, i] = block, block.T
    joint = np.block([[blocks[i, j] for j in range(len(nodes))] for i in range(len(nodes))])
    integral = np.eye(d, k + d, k) / (system.exposure or 1)
    pick = np.hstack([-integral, integral] if system.exposure else [H, np.zeros((d, d))])
    pick = np.kron(np.eye(len(t)), pick)
    return pick @ np.concatenate(means), pick @ joint @ pick.T


def event_moments(system, t):
    """As `path_moments`, for the events; and which of the path's entries they see."""
    mean, covariance = path_moments(system, t)
    seen = np.arange(len(mean)) % len(system.H) < len(system.R)
    return mean[seen], covariance[np.ix_(seen, seen)] + np.kron(np.eye(len(t)), system.R), seen


def log_likelihood(system, events):
    mean, covariance, _ = event_moments(system, events.t)
    return multivariate_normal(mean, covariance).logpdf(events.positions.ravel())


def smoothed(system, events):
    """The mean and standard deviation of the path, given the events."""
    mean, covariance = path_moments(system, events.t)
    centre, spread, seen = event_moments(system, events.t)
    gain = np.linalg.solve(spread, covariance[seen]).T
    variance = np.diag(covariance - gain @ covariance[seen])
    mean = mean + gain @ (events.positions.ravel() - centre)
    return mean.reshape(len(events), -1), np.sqrt(abs(variance)).reshape(len(events), -1)


def fisher(describe, values, t):
    """The formula of Slepian and Bangs."""
    precision = np.linalg.inv(event_moments(describe(**values), t)[1])
    shifts, stretches = [], []
    for name, value in values.items():
        step = 2e-4 * abs(value)
        up, down = (
            event_moments(describe(**{**values, name: value + h}), t) for h in (step, -step)
        )
        shifts.append((up[0] - down[0]) / (2 * step))
        stretches.append(precision @ (up[1] - down[1]) / (2 * step))
    shifts = np.array(shifts)
    return shifts @ precision @ shifts.T + np.einsum("iab,jba->ij", stretches, stretches) / 2


EYE, NOTHING = np.eye(2), np.zeros((2, 2))
TILTED = np.array([[0.004, 0.0015], [0.0015, 0.002]])
COUPLED = np.array([[-10.0, 4.0, 30.0], [0.0, -5.0, -20.0], [2.0, 1.0, -8.0]])
INTERLEAVED = np.eye(4)[[0, 2]]


def _swirl(spin):
    return [[-10, -spin], [spin, -20]]


def _shear(D):
    return np.sqrt(2 * D) * np.array([[1.0, 0.0], [0.5, 0.7]])


def _wave(t, spin):
    return [[-10, -spin * np.cos(90 * t)], [spin, -300 * t]]


def _spring(stiffness):
    return np.kron(EYE, [[0, 1], [-stiffness, -20]])


def _persistent(speed, persistence_time, D, sigma, exposure=0.0):
    F = np.block([[NOTHING, EYE], [NOTHING, -EYE / persistence_time]])
    G = np.diag(np.repeat([np.sqrt(2 * D), speed * np.sqrt(2 / persistence_time)], 2))
    P0, R = np.diag([0, 0, speed**2, speed**2]), sigma**2 * EYE
    return Linear(lambda t: (F, np.zeros(4), G), np.eye(2, 4), [1, 2, 0, 0], P0, R, exposure)


def _circle(xc, radius, frequency, phase):
    """A circle is also the solution of a linear equation."""
    F = 2 * np.pi * frequency * np.array([[0, -1], [1, 0]])
    start = [xc + radius * np.cos(phase), 2 + radius * np.sin(phase)]
    return Linear(lambda t: (F, -F @ [xc, 2], NOTHING), EYE, start, NOTHING, TILTED, 5e-4)


def _three_axes(D, z0, R):
    G = np.sqrt(2 * D) * np.eye(3)
    return Linear(lambda t: (COUPLED, [1, 2, 3], G), np.eye(3), [0, 1, z0], 0.01 * np.eye(3), R)


_THREE_AXES = pt.LinearMotion(
    COUPLED, lambda D: np.sqrt(2 * D), (1, 2, 3), x0=(0, 1, 0.5), P0=0.01, values={"D": 1.0}
)
_VARYING = pt.LinearMotion(
    _wave,
    lambda t, D: _shear(D * (1 + 30 * t)),
    lambda t, push: [push * np.sin(200 * t), 3],
    x0=(1, 2),
    values={"spin": 60.0, "D": 1.0, "push": 40.0},
)


def _varying(spin, D, push, exposure=0.0):
    def coefficients(t):
        return _wave(t, spin), [push * np.sin(200 * t), 3], _shear(D * (1 + 30 * t))

    return Linear(coefficients, EYE, [1, 2], NOTHING, 0.07**2 * EYE, exposure)


_PERSISTENT = pt.PersistentMotion(speed=20.0, persistence_time=0.01, D=0.1, x0=(1, 2))

#: Name to the package's model, and the same in plain numpy as a function of the free parameters.
CASES = {
    "rotation, anisotropy, full image covariance": (
        pt.Model(
            pt.LinearMotion(
                _swirl, _shear, (30, -5), x0=(1, 2), P0=TILTED, values={"spin": 60.0, "D": 1.0}
            ),
            pt.Gaussian(covariance=TILTED),
        ),
        lambda spin, D, x0: Linear(
            lambda t: (_swirl(spin), [30, -5], _shear(D)), EYE, [x0, 2], TILTED, TILTED
        ),
    ),
    "F, G and V vary in time": (pt.Model(_VARYING), lambda spin, D, push: _varying(spin, D, push)),
    "the same with an exposure": (
        pt.Model(_VARYING, detector=pt.Detector(exposure=5e-4)),
        lambda spin, D: _varying(spin, D, 40.0, 5e-4),
    ),
    "3-D": (
        pt.Model(_THREE_AXES, pt.Gaussian((0.05, 0.05, 0.1))),
        lambda D, z0, sigma_z: _three_axes(D, z0, np.diag([0.05, 0.05, sigma_z]) ** 2),
    ),
    "3-D seen in 2-D": (
        pt.Model(_THREE_AXES, pt.Gaussian((0.05, 0.05))),
        lambda D, z0: _three_axes(D, z0, 0.05**2 * EYE),
    ),
    "expanded state of a user's own": (
        pt.Model(
            pt.LinearMotion(
                _spring,
                lambda kick: [[0], [kick], [0], [kick / 2]],
                H=INTERLEAVED,
                x0=(1, 5, 2, 0),
                values={"stiffness": 4000.0, "kick": 100.0},
            )
        ),
        lambda stiffness, kick, y0: Linear(
            lambda t: (_spring(stiffness), np.zeros(4), [[0], [kick], [0], [kick / 2]]),
            INTERLEAVED,
            [1, 5, y0, 0],
            np.zeros((4, 4)),
            0.07**2 * EYE,
        ),
    ),
    "persistent velocity": (
        pt.Model(_PERSISTENT),
        lambda speed, persistence_time, D, sigma: _persistent(speed, persistence_time, D, sigma),
    ),
    "persistent velocity with an exposure": (
        pt.Model(_PERSISTENT, detector=pt.Detector(exposure=5e-4)),
        lambda speed, persistence_time: _persistent(speed, persistence_time, 0.1, 0.07, 5e-4),
    ),
    "diffusion with an exposure and a full image covariance": (
        pt.Model(
            pt.Motion(D=1.0, F=-10.0, V=(30, 0), x0=(1, 2)),
            pt.Gaussian(covariance=TILTED),
            detector=pt.Detector(exposure=5e-4),
        ),
        lambda D, F, Vx: Linear(
            lambda t: (F * EYE, [Vx, 0], np.sqrt(2 * D) * EYE), EYE, [1, 2], NOTHING, TILTED, 5e-4
        ),
    ),
    "circular path with an exposure": (
        pt.Model(
            pt.CircularPath((1, 2), 0.5, 30.0, 1.0),
            pt.Gaussian(covariance=TILTED),
            detector=pt.Detector(exposure=5e-4),
        ),
        _circle,
    ),
}


def case(name, count):
    """A case's model, its description, the free parameters' values, and simulated events."""
    model, describe = CASES[name]
    free = describe.__code__.co_varnames[: describe.__code__.co_argcount]
    t = np.cumsum(5e-4 + np.random.default_rng(1).exponential(2e-3, count))
    events = pt.simulate(model, times=t, seed=2).events
    return model, describe, {name: model.value(name) for name in free}, events


def relative_error(ours, theirs):
    """The largest error of a Fisher matrix, against the scale of its row and column."""
    scale = np.sqrt(np.diag(theirs))
    return abs((ours - theirs) / np.outer(scale, scale)).max()
