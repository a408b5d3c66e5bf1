"""The Cramér–Rao bound."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.inference.matrices import covariance_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bound(Result):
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
    warnings: tuple[Caution, ...] = ()

    title = "Cramér–Rao bound"
    _drawn_by = "bounds:draw_bound"

    @cached_property
    def covariance(self) -> Array:
        """The bound itself: the inverse of `matrix`."""
        return covariance_of(self.matrix)

    @property
    def sd(self) -> dict[str, float]:
        """The root of the bound of each parameter; infinite if it is not determined."""
        return dict(zip(self.free, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter: its best possible error (root CRLB), with its ``unit``."""
        columns = {"root CRLB": self.sd, "Monte Carlo error": self.sd_error, "unit": self.units}
        return pd.DataFrame(columns).rename_axis("parameter").reset_index()

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("sd", "sd_error", "units", "matrix", "runs")}
