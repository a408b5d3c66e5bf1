"""The evidence behind a fit's warnings, as numbers that can be drawn."""

from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from photontrack._result import Result
from photontrack._text import measured
from photontrack._types import Array, Progress
from photontrack._work import part, silent
from photontrack.analysis.common import check_fit
from photontrack.analysis.diagnostics.displacements import Displacements, displacements
from photontrack.analysis.diagnostics.strides import StrideScan, scan_strides
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.fitting.result import Fit

_MOST_EVENTS = 1_000_000
_LAGS = 20
_QUANTILES = 200
_Z95 = 1.96


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """The residuals' correlation `values` at `lags` in events. 95% lie within ± `band`."""

    lags: Array
    values: Array
    band: Array


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Sorted residuals: where each is `expected`, is `observed`, and lies 95% of the time."""

    expected: Array
    observed: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnostics(Result):
    """How a `fit` compares with its events.

    Attributes
    ----------
    fit : The fit in question.
    autocorrelation, quantiles : Of the residuals, with the bands expected of the right model.
    msd : The mean squared displacement, and the model's.
    strides : `D` against the stride; None if no `D` is free, or the events cannot be thinned.
    profiles : For each parameter, values and the profile log-likelihood less its maximum.
    """

    fit: Fit
    autocorrelation: Autocorrelation
    quantiles: Quantiles
    msd: Displacements
    strides: StrideScan | None
    profiles: dict[str, tuple[Array, Array]]

    _drawn_by = "diagnostics:draw_diagnostics"

    @property
    def suggested_stride(self) -> int | None:
        """Where `D` levels off; None if it does not, or if there are no `strides`."""
        return None if self.strides is None else self.strides.suggested

    @property
    def warnings(self) -> tuple[Caution, ...]:
        """The fit's, and what the strides add to them."""
        scan = self.strides
        if scan is None or scan.suggested == scan.strides[0]:
            return self.fit.warnings
        if scan.suggested is None:
            code, text = "unsettled-stride", "does not level off at any stride. Compare the motions"
        elif scan.suggested > self.fit.stride:
            code = "longer-stride"
            text = f"levels off only at a stride of {scan.suggested}. Refit there"
        else:
            return self.fit.warnings
        return (*self.fit.warnings, Caution(code, f"{scan.name} {text}."))

    @property
    def title(self) -> str:
        """One line on the residuals."""
        correlation = self.autocorrelation
        outside = np.count_nonzero(np.abs(correlation.values) > correlation.band)
        return (
            f"Diagnostics: the residuals' correlation leaves its 95% band at {outside} of "
            f"{len(correlation.lags)} lags"
        )

    @property
    def table(self) -> pd.DataFrame:
        """`D` at each stride; or if there are no `strides`, the residuals' correlation."""
        if (scan := self.strides) is None:
            lags, values, band = astuple(self.autocorrelation)
            return pd.DataFrame({"lag (events)": lags, "correlation": values, "95% band": band})
        name = f"{scan.name} ({self.fit.units[scan.name]})"
        return pd.DataFrame({"stride": scan.strides, name: scan.estimates, "error": scan.errors})

    def _figures(self) -> dict[str, Any]:
        parts = {n: getattr(self, n) for n in ("autocorrelation", "quantiles", "msd", "strides")}
        return {n: x and asdict(x) for n, x in parts.items()} | {"profiles": self.profiles}

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        if self.strides is None:
            return super()._rows()
        table = self.table
        rows = [
            [f"{stride:.0f}", *measured(*pair), "suggested" * int(stride == self.suggested_stride)]
            for stride, *pair in table.values
        ]
        return [*table.columns, ""], rows


def diagnose(
    fit: Fit, *, events: Events | None = None, progress: Progress | None = None
) -> Diagnostics:
    """Residuals, displacements, `D` against the stride, and profiles: all that shows a misfit.

    Parameters
    ----------
    fit : Any pooled fit.
    events : For a fit with a stride, the events before they were thinned. Without them only
        multiples of its stride are tried.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The evidence, with a `plot` of it and the `suggested_stride`.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = pt.Model(pt.Motion(D=1.0), pt.Gaussian(0.07), rate=5000.0)
    >>> diagnose(pt.fit(pt.simulate(model, count=2000, seed=1).events, model)).suggested_stride
    1
    """
    check_fit(fit)
    if events is not None and not (
        isinstance(events, Events) and np.array_equal(events.every(fit.stride).t, fit.events.t)
    ):
        raise PhotonTrackError("events must be those that were given to the fit.")
    (progress or silent)(0.0, "Computing the residuals")
    residuals = fit.residuals[:_MOST_EVENTS]
    msd = displacements(fit, part(progress, 0.05, 0.2))
    strides = scan_strides(fit, events, part(progress, 0.2, 0.5))
    profiles = {}
    for i, name in enumerate(fit.free):

        def tick(fraction: float, message: str, i: int = i, name: str = name) -> None:
            part(progress, 0.5, 1.0)(i / len(fit.free), f"Profiling {name}")

        profiles[name] = fit.profile(name, progress=tick)
    return Diagnostics(
        fit=fit,
        autocorrelation=autocorrelation(residuals, fit.events.track),
        quantiles=quantiles(residuals),
        msd=msd,
        strides=strides,
        profiles=profiles,
    )


def autocorrelation(residuals: Array, track: Array | None) -> Autocorrelation:
    """Over all axes, from pairs within one track. A lag without pairs is left out."""
    ids = np.zeros(len(residuals)) if track is None else track[: len(residuals)]
    known = np.isfinite(residuals).all(axis=1)
    residuals, ids = residuals[known], ids[known]
    power = np.vdot(residuals, residuals) / max(residuals.size, 1)
    rows = []
    for lag in range(1, _LAGS + 1):
        same = ids[lag:] == ids[:-lag]
        if power and (count := np.count_nonzero(same) * residuals.shape[1]):
            total = np.einsum("ij,ij->i", residuals[lag:], residuals[:-lag]) @ same
            rows.append((lag, total / (count * power), _Z95 / np.sqrt(count)))
    lags, values, band = np.reshape(rows, (-1, 3)).T
    return Autocorrelation(lags.astype(int), values, band)


def quantiles(residuals: Array) -> Quantiles:
    """Of all axes together, at ranks that are even on the normal scale, both extremes included."""
    values = np.sort(residuals[np.isfinite(residuals)])
    count = len(values)
    expected = ndtri((np.arange(count) + 0.625) / (count + 0.25))
    even = np.linspace(expected.min(initial=0.0), expected.max(initial=0.0), _QUANTILES)
    ranks = np.unique(np.searchsorted(expected, even))
    ranks = ranks[ranks < count]
    # The k-th smallest of n uniform numbers has a beta distribution.
    low, high = (ndtri(betaincinv(ranks + 1, count - ranks, share)) for share in (0.025, 0.975))
    return Quantiles(expected[ranks], values[ranks], low, high)
