"""How far a molecule goes in a given time, roughly, for start values."""

import numpy as np

from photontrack.data import Events

_MEDIAN_DISTANCE = np.sqrt(2 * np.log(2))  # of a standard normal in the plane


def typical_moves(events: Events) -> list[tuple[float, float]]:
    """(lag in s, sd of the move along an axis in µm), from medians over 1, 4, 16, … events."""
    moves, apart = [], 1
    while apart <= np.diff(events.offsets).max() / 2:
        same = (
            slice(None) if events.track is None else events.track[apart:] == events.track[:-apart]
        )
        lag = np.median((events.t[apart:] - events.t[:-apart])[same])
        shifts = (events.positions[apart:, :2] - events.positions[:-apart, :2])[same]
        move = np.median(np.linalg.norm(shifts, axis=1)) / _MEDIAN_DISTANCE
        if lag > 0 and move > 0:
            moves.append((float(lag), float(move)))
        apart *= 4
    return moves
