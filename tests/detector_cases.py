"""Recordings from detectors with flaws, made without the package's model of those flaws."""

import numpy as np

import photontrack as pt

FIELD = (-2.0, 2.0, -2.0, 2.0)


def with_hot_pixels(events, places, rate, seed, spread=0.0):
    """Add Poisson events at each place, or evenly within a square of side `spread` around it."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate * events.stop, len(places))
    t = np.append(events.t, rng.uniform(0, events.stop, counts.sum()))
    extra = np.repeat(places, counts, axis=0) + spread * rng.uniform(-0.5, 0.5, (counts.sum(), 2))
    order = np.argsort(t)
    positions = np.vstack([events.positions, extra])[order]
    return pt.Events(t[order], positions, start=0.0, stop=events.stop)
