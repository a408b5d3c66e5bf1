"""Camera tracks whose localisation errors are moving averages, made without the simulator."""

import numpy as np

import photontrack as pt

D, FRAME, SIGMA = 0.4, 0.04, 0.1
CAMERA = pt.Model(detector=pt.Detector(exposure=FRAME))


def tracks(weights, seed, count=100, length=50, kept=1.0):
    """Diffusion, exposed throughout. Each error sums white noises with these `weights`."""
    rng, weights = np.random.default_rng(seed), np.divide(weights, np.linalg.norm(weights))
    steps, wiggles = np.sqrt(2 * D * FRAME) * rng.standard_normal((2, count, length, 2))
    # A Brownian path's mean over a frame is the middle of its ends, plus that of a bridge.
    positions = np.cumsum(steps, axis=1) - steps / 2 + wiggles / np.sqrt(12)
    white = rng.normal(0, SIGMA, (count, length + len(weights), 2))
    positions += sum(weight * white[:, j : j + length] for j, weight in enumerate(weights))
    track, frame = np.nonzero(rng.random((count, length)) < kept)
    return pt.Events(FRAME * frame, positions[track, frame], track=track)
