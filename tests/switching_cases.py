"""Switching diffusion on a fine lattice of times. It shares no code with the package's."""

import itertools

import numpy as np
from scipy.linalg import expm, null_space
from scipy.special import logsumexp

import photontrack as pt

TWO = {"D": (0.01, 0.5), "k": ((0, 5), (10, 0))}
THREE = {"D": (0.01, 0.3, 3.0), "k": ((0, 3, 1), (4, 0, 3), (2, 5, 0))}


def model_of(motion, sigma=0.025, exposure=0.02, **more):
    detector = pt.Detector(exposure=exposure)
    return pt.Model(pt.SwitchingMotion(**motion, **more), pt.Gaussian(sigma), detector=detector)


def chain(k, step):
    """The stationary shares, and the transition matrix over `step`."""
    generator = np.array(k, float) - np.diag(np.sum(k, axis=1))
    shares = null_space(generator.T)[:, 0]
    return shares / shares.sum(), expm(generator * step)


def walk_states(k, step, shape, rng):
    """(walkers, steps) states."""
    shares, transition = chain(k, step)
    bounds, states = transition.cumsum(axis=1)[:, :-1], np.empty(shape, np.int8)
    states[:, 0] = rng.choice(len(shares), shape[0], p=shares)
    for i in range(1, shape[1]):
        states[:, i] = (rng.random((shape[0], 1)) > bounds[states[:, i - 1]]).sum(axis=1)
    return states


def movie(
    D, k, *, walkers, frames, seed, frame_time=0.02, sigma=0.025, blur=True, ndim=2, parts=20
):
    """(walkers, frames, ndim) localisations, and the state that fills most of each exposure."""
    rng, step = np.random.default_rng(seed), frame_time / parts
    states = walk_states(k, step, (walkers, frames * parts), rng)
    sd = np.sqrt(2 * step * np.array(D))[states][..., None]
    moves = sd * rng.standard_normal((*states.shape, ndim))
    path = np.cumsum(moves, axis=1) - moves
    if blur:
        path += moves / 2 + sd * rng.standard_normal(moves.shape) / np.sqrt(12)
    lit = slice(parts if blur else 1)
    seen = path.reshape(walkers, frames, parts, ndim)[:, :, lit].mean(axis=2)
    shares = np.eye(len(D))[states.reshape(walkers, frames, parts)[:, :, lit]].mean(axis=2)
    return seen + sigma * rng.standard_normal(seen.shape), shares.argmax(axis=2)


def tracks(D, k, *, count, length=15, seed=0, frame_time=0.02, lengths=None, **options):
    """Events, and the true state of each."""
    lengths = np.full(count, length) if lengths is None else lengths
    seen, states = movie(
        D, k, walkers=count, frames=lengths.max(), seed=seed, frame_time=frame_time, **options
    )
    track, frame = np.nonzero(np.arange(lengths.max()) < lengths[:, None])
    events = pt.Events(frame * frame_time, seen[track, frame], track=track, frame_time=frame_time)
    return events, states[track, frame]


def sliced_tracks(D, k, *, walkers, frames, depth, seed, frame_time=0.01, **options):
    """Molecules in a cell 3 µm thick, seen while in a slice. Each return starts a new track."""
    seen, _ = movie(
        D, k, walkers=walkers, frames=frames, seed=seed, frame_time=frame_time, ndim=3, **options
    )
    z = seen[..., 2] + np.random.default_rng([seed, 1]).uniform(0, 3, (walkers, 1))
    inside = z % 3 < depth
    ids = np.cumsum(inside & ~np.pad(inside, ((0, 0), (1, 0)))[:, :-1]).reshape(inside.shape)
    t = frame_time * np.nonzero(inside)[1]
    return pt.Events(t, seen[inside][:, :2], track=ids[inside], frame_time=frame_time)


def log_density_given(states, D, step, t, positions, sigma, exposure):
    """The log density of a track's steps, for each row of states that last `step` each."""
    nodes = (np.arange(states.shape[1])[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)) * step
    # How much of a move at each instant shows in each row, and so in each step.
    shown = np.clip((t[:, None, None] + exposure - nodes) / max(exposure, 1e-12), 0, 1)
    shown = np.diff(shown, axis=0)
    pieces = np.einsum("isn,jsn->sij", shown, shown) * step
    differences = np.diff(np.eye(len(t)), axis=0)
    noise = differences * np.square(sigma) @ differences.T
    covariance = np.tensordot(np.array(D)[states], pieces, 1) + noise
    steps = np.diff(positions, axis=0)
    squares = (np.linalg.inv(covariance) * (steps @ steps.T)).sum(axis=(1, 2))
    return -(squares + steps.shape[1] * np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def enumerated(D, k, t, positions, sigma, exposure, step):
    """The log-likelihood, as a sum over every sequence of states that last `step` each."""
    count = round((t[-1] + exposure) / step)
    states = np.array(list(itertools.product(range(len(D)), repeat=count)))
    shares, transition = chain(k, step)
    prior = np.log(shares[states[:, 0]]) + np.log(transition)[states[:, :-1], states[:, 1:]].sum(1)
    return logsumexp(prior + log_density_given(states, D, step, t, positions, sigma, exposure))
