"""A fit's diagnostics. Points are the events; shaded bands are what the model expects."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import chdtri

from photontrack._types import Array
from photontrack.analysis.diagnostics.diagnosis import Diagnostics
from photontrack.plots.axes import ink, labelled, legend_above, logarithmic, ring


def panels(diagnostics: Diagnostics) -> dict[str, Callable[[Axes], None]]:
    """By title, the functions that each draw one of the diagnostics on an axes.

    Examples
    --------
    >>> import photontrack as pt
    >>> from matplotlib.figure import Figure
    >>> model = pt.Model(rate=5000.0)
    >>> found = panels(pt.diagnose(pt.fit(pt.simulate(model, count=500, seed=1).events, model)))
    >>> found["Autocorrelation"](Figure().subplots())
    """
    plots: dict[str, Callable[..., None]] = {
        "Autocorrelation": _autocorrelation,
        "Quantiles": _quantiles,
        "Mean squared displacement": _displacements,
    }
    if diagnostics.strides is not None:
        plots[f"{diagnostics.strides.name} against stride"] = _strides
    plots |= {f"Profile of {name}": partial(_profile, name=name) for name in diagnostics.profiles}
    return {title: partial(plot, diagnostics=diagnostics) for title, plot in plots.items()}


def draw_diagnostics(figure: Figure, diagnostics: Diagnostics) -> None:
    """The first four `panels`: all but the profiles, unless there is room for one."""
    for ax, plot in zip(figure.subplots(2, 2).flat, panels(diagnostics).values(), strict=False):
        plot(ax)


def _band(ax: Axes, x: Array, low: Array, high: Array, *, label: str) -> None:
    ax.fill_between(x, low, high, color=ink(ax), alpha=0.2, lw=0, label=label)


def _too_few(ax: Axes) -> None:
    ax.text(0.5, 0.5, "too few events", ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def _autocorrelation(ax: Axes, diagnostics: Diagnostics) -> None:
    found = diagnostics.autocorrelation
    ax.set(xlabel="lag (events)", ylabel="correlation")
    if not len(found.lags):
        return _too_few(ax)
    edges = (found.lags[:, None] + [-0.5, 0.5]).ravel()
    _band(ax, edges, -found.band.repeat(2), found.band.repeat(2), label="95% expected")
    ax.vlines(found.lags, 0, found.values, color="C0", lw=1)
    ax.plot(found.lags, found.values, "o", color="C0", ms=4, label="residuals")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(ax)


def _quantiles(ax: Axes, diagnostics: Diagnostics) -> None:
    found = diagnostics.quantiles
    ax.set(xlabel="normal quantile", ylabel="residual")
    if not len(found.expected):
        return _too_few(ax)
    _band(ax, found.expected, found.low, found.high, label="95% expected")
    ax.plot(found.expected, found.expected, color=ink(ax), lw=0.8)
    ax.plot(found.expected, found.observed, ".", color="C0", ms=4, label="residuals")
    legend_above(ax)


def _displacements(ax: Axes, diagnostics: Diagnostics) -> None:
    found = diagnostics.msd
    ax.set(xlabel="lag (s)", ylabel="MSD (µm²)")
    if not len(found.lags):
        return _too_few(ax)
    _band(ax, found.lags, found.low, found.high, label="90% expected")
    ax.plot(found.lags, found.expected, color="C1", lw=1.2, label="model")
    label = "medians" if found.from_medians else "events"
    ax.plot(found.lags, found.measured, "o", color="C0", ms=3, label=label)
    logarithmic(ax, "xy" if (found.measured > 0).all() else "x")
    legend_above(ax)


def _strides(ax: Axes, diagnostics: Diagnostics) -> None:
    scan = diagnostics.strides
    assert scan is not None
    ax.errorbar(
        scan.strides, scan.estimates, scan.errors, fmt="o-", ms=3, lw=1, label="fit ± error"
    )
    if scan.suggested is None:
        ax.plot([], [], " ", label="does not level off")
    else:
        level = scan.estimates[scan.strides == scan.suggested][0]
        ax.hlines(level, scan.suggested, scan.strides[-1], color="C1", ls="--", lw=1)
        ring(ax, scan.suggested, level, f"levels off at {scan.suggested}")
    ax.set(xlabel="stride", ylabel=labelled(scan.name, diagnostics.fit.units[scan.name]))
    logarithmic(ax, "x")
    ax.set_xticks(scan.strides)
    legend_above(ax)


def _profile(ax: Axes, diagnostics: Diagnostics, name: str) -> None:
    fit = diagnostics.fit
    ax.plot(*diagnostics.profiles[name], color="C0", label="profile")
    ax.plot([fit.estimates[name]], [0.0], "o", color="C0", ms=4)
    ax.axhline(-chdtri(1, 0.05) / 2, color=ink(ax), ls="--", lw=0.8, label="95% interval")
    ax.set(xlabel=labelled(name, fit.units[name]), ylabel="log-likelihood", ylim=(-6, 0.5))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    legend_above(ax)
