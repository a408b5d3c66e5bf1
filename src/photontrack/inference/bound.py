"""The Cramér–Rao bound."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from photontrack._types import Array
from photontrack.inference.matrices import covariance_of
from photontrack.inference.text import table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bound:
    """A Fisher matrix, and the least spread that it allows any unbiased estimator.

    Attributes
    ----------
    free : The parameters, in the order of the matrices' rows.
    matrix : The (p, p) Fisher matrix.
    matrix_error : Its Monte Carlo standard error; 0 where it is exact.
    increments : (n, p, p): the mean information that the n-th photon adds. The bound of a fit
        has none.
    sd_error : The Monte Carlo standard error of each `sd`.
    units : The unit of each `sd`.
    runs : How many simulated recordings were averaged.
    warnings : Which parameters are undetermined, or where the computation fell short.
    """

    free: tuple[str, ...]
    matrix: Array
    matrix_error: Array
    increments: Array
    sd_error: dict[str, float]
    units: dict[str, str]
    runs: int
    warnings: tuple[str, ...] = ()

    @cached_property
    def covariance(self) -> Array:
        """The bound itself: the inverse of `matrix`."""
        return covariance_of(self.matrix)

    @property
    def sd(self) -> dict[str, float]:
        """The root of the bound of each parameter; infinite if it is not determined."""
        return dict(zip(self.free, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def __repr__(self) -> str:
        rows = [
            (name, f"{sd:.4g}", f"{self.sd_error[name]:.2g}", self.units[name])
            for name, sd in self.sd.items()
        ]
        header = ("", "root CRLB", "Monte Carlo error", "unit")
        return table("Cramér–Rao bound", header, rows, self.warnings)
