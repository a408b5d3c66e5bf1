"""The evidence behind a fit's warnings, as numbers that can be drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri

from photontrack._text import measured, table
from photontrack._types import Array, Progress
from photontrack._work import part, silent
from photontrack.analysis.common import check_fit
from photontrack.analysis.diagnostics.displacements import Displacements, displacements
from photontrack.analysis.diagnostics.strides import StrideScan, scan_strides
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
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
class Diagnostics:
    """How a `fit` compares with its events.

    Attributes
    ----------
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

    @property
    def suggested_stride(self) -> int | None:
        """Where `D` levels off; None if it does not, or if there are no `strides`."""
        return None if self.strides is None else self.strides.suggested

    @property
    def warnings(self) -> tuple[str, ...]:
        """The fit's, and what the strides add to them."""
        scan = self.strides
        if scan is None or scan.suggested == scan.strides[0]:
            return self.fit.warnings
        if scan.suggested is None:
            text = f"{scan.name} does not level off at any stride. Compare the motions."
        elif scan.suggested > self.fit.stride:
            text = f"{scan.name} levels off only at a stride of {scan.suggested}. Refit there."
        else:
            return self.fit.warnings
        return (*self.fit.warnings, text)

    def __repr__(self) -> str:
        correlation, scan = self.autocorrelation, self.strides
        outside = np.count_nonzero(np.abs(correlation.values) > correlation.band)
        title = (
            f"Diagnostics: the residuals' correlation leaves its 95% band at {outside} of "
            f"{len(correlation.lags)} lags"
        )
        if scan is None:
            return "\n".join([title, *(f"Warning: {text}" for text in self.warnings)])
        rows = [
            (str(stride), *measured(value, error), "suggested" * int(stride == scan.suggested))
            for stride, value, error in zip(scan.strides, scan.estimates, scan.errors, strict=True)
        ]
        header = ("stride", f"{scan.name} ({self.fit.units[scan.name]})", "error", "")
        return table(title, header, rows, self.warnings)


def diagnose(
    fit: Fit, *, events: Events | None = None, progress: Progress | None = None
) -> Diagnostics:
    """Residuals, displacements, `D` against the stride, and profiles: all that shows a misfit.

    Parameters
    ----------
    events : For a fit with a stride, the events before they were thinned. Without them only
        multiples of its stride are tried.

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
