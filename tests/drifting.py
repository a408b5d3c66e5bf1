"""Tracks on a wandering stage, simulated without the package's own simulator."""

from typing import NamedTuple

import numpy as np

import photontrack as pt

FRAME = 0.05


class Scene(NamedTuple):
    events: pt.Events
    at_rest: pt.Events
    stage: pt.Path


def drifting(
    in_view,
    seed,
    *,
    frames=400,
    length=20,
    D=0.01,
    sigma=0.02,
    stage_D=0.005,
    missed=0.0,
    irregular=False,
    ndim=2,
):
    """About `in_view` molecules at a time, for `length` frames on average, or else throughout.

    The stage makes a random walk and a slow swing. Tracks take turns at the values of `D`.
    """
    rng = np.random.default_rng(seed)
    fine = np.arange(16 * frames) * FRAME / 16
    stage = np.cumsum(rng.normal(0, np.sqrt(2 * stage_D * fine[1]), (len(fine), ndim)), axis=0)
    stage += 10 * np.sqrt(stage_D) * np.sin(fine[:, None] / 3 + np.arange(ndim))
    stage -= stage[0]
    if length is None:
        begins, ends = np.zeros(in_view, int), np.full(in_view, frames)
    else:
        begins = rng.integers(-5 * length, frames, round(in_view * (frames / length + 5)))
        ends = begins + 1 + rng.geometric(1 / (length - 1), len(begins))
    lengths = (ends.clip(0, frames) - begins.clip(0)).clip(0)
    track = np.repeat(np.arange(len(lengths)), lengths)
    frame = np.arange(len(track)) - (np.cumsum(lengths) - lengths - begins.clip(0))[track]
    seen = rng.random(len(track)) >= missed
    track, t = track[seen], frame[seen] * FRAME
    if irregular:
        t = (begins.clip(0)[track] + lengths[track] * rng.random(len(track))) * FRAME
        t = t[np.lexsort((t, track))]
    variances = 2 * np.resize(D, len(lengths))[track] * np.abs(np.diff(t, prepend=0.0))
    own = np.cumsum(rng.normal(size=(len(t), ndim)) * np.sqrt(variances)[:, None], axis=0)
    own += rng.uniform(0, 30, (len(lengths), ndim))[track] + rng.normal(0, sigma, own.shape)
    shift = np.column_stack([np.interp(t, fine, column) for column in stage.T])
    events = pt.Events(t, own + shift, track=track)
    return Scene(events, events.replace(positions=own), pt.Path(fine, stage))
