"""Simulated recordings of several tracks, for the tests and studies of pooled fits."""

import numpy as np

import photontrack as pt


def pool(models, seed, **ending):
    """One track for each model. `ending` is the duration, count or times of `simulate`."""
    runs = [pt.simulate(model, seed=[seed, i], **ending).events for i, model in enumerate(models)]
    return pt.Events(
        np.concatenate([run.t for run in runs]),
        np.concatenate([run.positions for run in runs]),
        track=np.repeat(np.arange(len(runs)), [len(run) for run in runs]),
        start=0.0,
        stop=ending.get("duration"),
    )


def scattered(events, seed, reach=20.0):
    """The same tracks, each moved to a place of its own."""
    shifts = np.random.default_rng(seed).uniform(0, reach, (events.n_tracks, events.ndim))
    return events.replace(positions=events.positions + shifts.repeat(np.diff(events.offsets), 0))
