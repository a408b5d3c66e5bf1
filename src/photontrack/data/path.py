"""A trajectory, true or estimated."""

from dataclasses import dataclass

import numpy as np

from photontrack._types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """Positions at the times of a list of events, in the same order.

    Attributes
    ----------
    t : (n,) times in s.
    positions : (n, 2) or (n, 3) positions in µm, x first.
    covariance : (n, d, d) in µm², or None for a true path. Where nothing is known yet, as in
        the prediction of an unknown start, the variance is infinite.
    track : (n,) track ids, or None for a single molecule.
    """

    t: Array
    positions: Array
    covariance: Array | None = None
    track: Array | None = None

    @property
    def sd(self) -> Array:
        """The standard deviation along each axis, in µm; 0 for a true path."""
        if self.covariance is None:
            return np.zeros_like(self.positions)
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0.0))

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"<Path of {len(self):,} points in {self.positions.shape[1]}-D>"
