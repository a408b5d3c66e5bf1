"""Photons that a file records by the number of their detector, not by position."""

import numpy as np

from photontrack._types import Array
from photontrack.io.calibration import Options
from photontrack.io.table import ImportOptionsError, option


def placed(
    detector: Array, options: Options, stated: tuple[Array, Array] | None
) -> dict[str, Array]:
    """Each photon's x and y, from the user's map, or else from the file's ids and positions.

    They are NaN for a detector that has no place, such as one that records markers.
    """
    if (positions := options.detector_positions) is not None:
        ids = np.arange(len(positions))
    elif stated:
        ids, positions = stated
    else:
        raise ImportOptionsError(
            "Its photons have the number of a detector, but no position. If an array recorded "
            "them, give the x and y of detector 0, 1 and so on, as in "
            f"{option('detector_positions', '0,0;1,0;0,1')}. One point detector cannot follow a "
            "molecule.",
            ["detector_positions"],
        )
    order = np.argsort(ids)
    index = order[np.searchsorted(ids, detector, sorter=order).clip(max=len(ids) - 1)]
    known = ids[index] == detector
    return {axis: np.where(known, positions[index, i], np.nan) for i, axis in enumerate("xy")}
