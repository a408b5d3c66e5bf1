"""A fit as one HTML file that needs nothing else: no script, no network, no other file."""

import base64
import dataclasses
import io
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from photontrack import __version__
from photontrack._text import measured
from photontrack._types import Progress
from photontrack._work import part
from photontrack.analysis.common import check_fit
from photontrack.analysis.diagnostics.diagnosis import Diagnostics, diagnose
from photontrack.errors import PhotonTrackError
from photontrack.inference.fitting.result import Fit
from photontrack.io.files import FilePath, atomic
from photontrack.model.parameters import declared
from photontrack.plots.diagnostics import panels

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em;
       color: #111; background: #fff; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2em 1.5em .2em 0;
         border-bottom: 1px solid #ddd; overflow-wrap: break-word }
.warning { background: #fff3d6; border-left: 4px solid #d98500; padding: .5em .8em }
figure { display: inline-block; width: 30em; max-width: 100%; margin: 0 .5em 1em 0 }
figcaption { font-weight: 600 }
img { width: 100% }
"""


def write_report(
    path: FilePath,
    fit: Fit,
    *,
    diagnostics: Diagnostics | None = None,
    source: str = "",
    progress: Progress | None = None,
) -> None:
    """Write a fit's estimates, warnings, plots, settings and versions as one HTML file.

    Parameters
    ----------
    diagnostics : Those of this fit, if `diagnose` has been run already.
    source : The name of the data, for the title.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = pt.Model(rate=5000.0)
    >>> fit = pt.fit(pt.simulate(model, count=500, seed=1).events, model)
    >>> write_report("report.html", fit, source="simulated photons")
    """
    check_fit(fit)
    if diagnostics is not None and getattr(diagnostics, "fit", None) is not fit:
        raise PhotonTrackError("diagnostics must be those of this fit. Leave them out.")
    with atomic(path) as temporary:
        diagnostics = diagnostics or diagnose(fit, progress=part(progress, 0.0, 0.6))
        title = escape(f"Fit of {source}" if source else "Fit")
        page = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            *_body(diagnostics, part(progress, 0.6, 1.0)),
            "</body></html>\n",
        ]
        # A file's name may hold bytes that are no text.
        temporary.write_text("\n".join(page), encoding="utf-8", errors="replace")


def _body(diagnostics: Diagnostics, progress: Progress) -> Iterator[str]:
    fit = diagnostics.fit
    yield from (f'<p class="warning">{escape(text)}</p>' for text in diagnostics.warnings)
    if not diagnostics.warnings:
        yield "<p>The fit has no warnings.</p>"
    yield from (f"<p>Note: {escape(text)}</p>" for text in fit.events.notes)
    yield "<h2>Estimates</h2>"
    header = ("", "estimate", "standard error", "95% interval", "unit")
    yield _table(_estimates(fit, part(progress, 0.0, 0.6)), header)
    yield "<h2>Diagnostics</h2><p>Shaded bands show what the fitted model expects.</p>"
    plots = panels(diagnostics)
    for done, (title, draw) in enumerate(plots.items()):
        progress(0.6 + 0.4 * done / len(plots), "Drawing the report")
        yield _figure(title, draw)
    yield "<h2>Settings</h2>"
    yield _table(_settings(fit))
    yield "<h2>Versions</h2>"
    yield _table(_versions())


def _table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    lines = [*([line("th", header)] if header else []), *(line("td", row) for row in rows)]
    return "\n".join(["<table>", *lines, "</table>"])


def _figure(title: str, draw: Callable[[Axes], None]) -> str:
    figure, image = Figure(figsize=(4.8, 3.2), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(image, format="png", dpi=150)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    title = escape(title)
    return f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>'


def _estimates(fit: Fit, progress: Progress) -> Iterator[Sequence[str]]:
    for done, (name, value) in enumerate(fit.estimates.items()):

        def tick(fraction: float, message: str, done: int = done) -> None:
            progress(done / len(fit.free), "Finding the intervals")

        error = fit.errors[name]
        ends = (measured(end, error)[0] for end in fit.interval(name, progress=tick))
        yield name, *measured(value, error), " to ".join(ends), fit.units[name]


def _settings(fit: Fit) -> Iterator[tuple[str, object]]:
    events, model = fit.events, fit.model
    yield "events", f"{len(events):,} in {events.n_tracks:,} track(s), {events.ndim}-D"
    yield "times", f"{events.t.min():g} to {events.t.max():g} s"
    for name, unit in (("pixel_size", "µm"), ("frame_time", "s")):
        if value := getattr(events, name):
            yield f"source's {name.replace('_', ' ')}", f"{value:g} {unit}"
    if events.sigma is not None:
        yield "errors", f"given for each event, median {np.median(events.sigma):.3g} µm"
    yield "free", ", ".join(fit.free)
    yield "motion", _part(model.motion)
    yield "image", _part(model.psf)
    yield "rate", _part(model.photon_rate) if model.photon_rate else "none: times taken as given"
    yield "detector", _part(model.detector)
    yield "filter", fit.method
    yield "stride", fit.stride
    yield "seed", fit.seed
    yield "log-likelihood", f"{fit.log_likelihood:.3f}"


def _part(component: Any) -> str:
    """Its kind, and each of its settings with the unit."""
    kind: type = type(component)
    units = {name: parameter.unit for name, (parameter, _) in declared(kind).items()}
    settings = []
    for name in (field.name for field in dataclasses.fields(component) if field.repr):
        value = getattr(component, name)
        unit = "" if value is None else units.get(name, "")
        settings.append(f"{name} = {_value(value)} {unit}".strip())
    return f"{kind.__name__}: {'; '.join(settings)}"


def _value(value: Any) -> str:
    if isinstance(value, tuple | np.ndarray) and np.size(value) <= 36:
        return f"({', '.join(map(_value, value))})"
    if callable(value):
        return getattr(value, "__name__", "a function")
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)


def _versions() -> Iterator[tuple[str, str]]:
    yield "photontrack", __version__
    yield "Python", platform.python_version()
    yield from ((name, version(name)) for name in ("numpy", "scipy", "numba", "matplotlib"))
    yield "written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
