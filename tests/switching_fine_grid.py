"""Photons of a switching molecule on a fine, fixed grid. It shares no code with the package's.

At each spatial frequency, diffusion and switching together are one small matrix exponential, so
nothing is split but the wait in a field.
"""

import numpy as np
from fine_grid import _share, image_of
from scipy import fft
from switching_cases import chain


def fine_states(events, model, spacing, size, *, given_times=False, longest=2e-5):
    """The log-likelihood, and each event's smoothed states and position. The start is known."""
    motion, detector, q = model.motion, model.detector, image_of(model.psf)
    xs, ys = (middle + spacing * (np.arange(size) - size // 2) for middle in motion.x0)
    waves = 2 * np.pi * fft.fftfreq(size, spacing)[:, None], 2 * np.pi * fft.rfftfreq(size, spacing)
    generator = np.array(motion.k) - np.diag(np.sum(motion.k, axis=1))
    squares = (waves[0] ** 2 + waves[1] ** 2)[..., None, None]
    rates, vectors = np.linalg.eig(generator - squares * np.diag(motion.D))
    inverse = np.linalg.inv(vectors)

    rate, seen = 1.0, np.ones((size, size))
    if detector.field:
        rate = model.rate
        seen = rate * _share(q, detector.field, xs, ys) + detector.background * detector.area
    waits = bool(detector.field) and not given_times

    def waited(p, gap, rule):
        pieces = int(waits * gap / longest) + 1
        half = np.exp(-seen * waits * gap / pieces / 2)
        step = (vectors * np.exp(rates * gap / pieces)[..., None, :]) @ inverse
        for _ in range(pieces):
            p = half * fft.irfft2(np.einsum(rule, fft.rfft2(half * p), step), (size, size))
        return p

    start = np.exp(-((xs - motion.x0[0])[:, None] ** 2 + (ys - motion.x0[1]) ** 2) / 2 / motion.P0)
    p = chain(motion.k, 0)[0][:, None, None] * start / start.sum()
    gaps, total, history = np.diff(events.t, prepend=events.start), 0.0, []
    for gap, (u, v) in zip(gaps, events.positions, strict=True):
        factor = rate * q(np.hypot((u - xs)[:, None], v - ys)) + detector.background
        factor = factor if waits else factor / seen
        p = waited(p, gap, "rxy,xyrs->sxy") * factor
        total += np.log(p.sum())
        p /= p.sum()
        history.append((p, factor, gap))
    rest = events.stops[0] - events.t[-1] if waits else 0.0
    later, states, means = waited(np.ones_like(p), rest, "sxy,xyrs->rxy"), [], []
    total += np.log((p * later).sum())
    for p, factor, gap in reversed(history):
        later = later / (p * later).sum()
        both = p * later
        states.append(both.sum(axis=(1, 2)))
        means.append((both.sum(axis=(0, 2)) @ xs, both.sum(axis=(0, 1)) @ ys))
        later = waited(later * factor, gap, "sxy,xyrs->rxy")
    return total, np.array(states[::-1]), np.array(means[::-1])
