"""How the states' clouds trade mass, in the grid filter for a switching motion."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.space import AREA
from photontrack.filters.lanes import TILE, entry, fetch_tile, put, zeros_like
from photontrack.filters.switching.base import layers_of, motion_of
from photontrack.model import Model

_POWERS = 12


class States(NamedTuple):
    """The motion, and small arrays to work in.

    Attributes
    ----------
    motions : (states, layers, 3), as `fill_step` takes them. The states may be in any order.
    slow, fast : The states with the least and the greatest `D`.
    pace : The greatest rate of leaving a state.
    series : (powers, layers, states, states): ``(K/pace)ⁿ/n!``, for the generator `K`.
    steps : (states, 2, layers, 3).
    mixing : (2, layers, states, states): the transition matrix over half a move, and a spare.
    """

    motions: Array
    slow: int
    fast: int
    pace: float
    series: Array
    steps: Array
    mixing: Array


def states_of(model: Model, free: Sequence[str]) -> States:
    """The model's motion, with a layer for each of `free`."""
    motion, layers = motion_of(model), 1 + len(free)
    count, pace = motion.n_states, float(np.sum(motion.k, axis=1).max()) or 1e-9
    motions = np.zeros((count, layers, 3))
    motions[:, 0, 0] = motion.D
    motions[:, 1:, 0] = [[name == f"D_{state + 1}" for name in free] for state in range(count)]
    generator = layers_of(lambda changed: changed.generator, model, free) / pace
    series = np.zeros((_POWERS, layers, count, count))
    series[0, 0] = np.eye(count)
    for n in range(1, _POWERS):
        series[n] = series[n - 1] @ generator[0] / n
        series[n, 1:] += series[n - 1, 0] @ generator[1:] / n
    slow, fast = int(np.argmin(motion.D)), int(np.argmax(motion.D))
    steps, mixing = np.zeros((count, 2, layers, 3)), np.zeros((2, layers, count, count))
    return States(motions, slow, fast, pace, series, steps, mixing)


@bare
def fill_mixing(states: States, time: float) -> None:
    """``exp(K · time)``, by a series and squaring."""
    series, mixing, x, squarings = states.series, states.mixing, states.pace * time, 0
    while x > 0.5:
        x, squarings = x / 2, squarings + 1
    now, spare = mixing[0], mixing[1]
    layers, count, _ = now.shape
    for turn in range(squarings + 1):
        for k in range(layers):
            for r in range(count):
                for s in range(count):
                    total = 0.0
                    for n in range(len(series) - 1 if turn == 0 else -1, -1, -1):
                        total = total * x + series[n, k, r, s]
                    for q in range(count if turn else 0):
                        total += now[k, r, q] * now[0, q, s]
                        total += now[0, r, q] * now[k, q, s] if k else 0.0
                    spare[k, r, s] = total
        for i in range(now.size):
            now.flat[i] = entry(spare, i)


@bare
def mix(source: Array, target: Array, area: int, mixing: Array) -> None:
    """Fill `target` with the clouds of `source`, after the switches of `mixing`."""
    layers, count, _ = mixing.shape
    for i in range(0, area, TILE):
        for k in range(layers):
            for s in range(count):
                total = zeros_like(fetch_tile(source, 0))
                for r in range(count):
                    at, cell = r * layers * AREA + i, r * count + s
                    total += entry(mixing, cell) * fetch_tile(source, at + k * AREA)
                    slope = entry(mixing, k * count * count + cell) if k else 0.0
                    if slope:
                        total += slope * fetch_tile(source, at)
                put(target, (s * layers + k) * AREA + i, total)
