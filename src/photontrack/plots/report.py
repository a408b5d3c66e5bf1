"""A fit as one HTML file that needs nothing else: no script, no network, no other file."""

import base64
import dataclasses
import io
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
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
from photontrack.plots.answer import checks, views
from photontrack.plots.view import paint
from photontrack.workflow.answer import Answer
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.settings import as_toml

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
    fit: Fit | Answer,
    *,
    diagnostics: Diagnostics | None = None,
    source: str = "",
    progress: Progress | None = None,
) -> None:
    """Write estimates, warnings, plots, settings and versions as one HTML file.

    Parameters
    ----------
    path : The file.
    fit : A `Fit`; or an `Answer`, whose recipe and other results are reported too.
    diagnostics : Those of this fit, if `diagnose` has been run already.
    source : The name of the data, for the title.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = pt.Model(rate=5000.0)
    >>> fit = pt.fit(pt.simulate(model, count=500, seed=1).events, model)
    >>> write_report("report.html", fit, source="simulated photons")
    """
    answer = fit if isinstance(fit, Answer) else _as_answer(fit)
    if diagnostics is not None and getattr(diagnostics, "fit", None) is not answer.fit:
        raise PhotonTrackError("diagnostics must be those of this fit. Leave them out.")
    with atomic(path) as temporary:
        if diagnostics is None and answer.fit is not None:
            diagnostics = diagnose(
                answer.fit, events=answer.events, progress=part(progress, 0, 0.6)
            )
        title = escape(f"Fit of {source}" if source else "Fit")
        page = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            *_body(answer, diagnostics, part(progress, 0.6, 1.0)),
            "</body></html>\n",
        ]
        # A file's name may hold bytes that are no text.
        temporary.write_text("\n".join(page), encoding="utf-8", errors="replace")


def _as_answer(fit: Fit) -> Answer:
    check_fit(fit)
    recipe = Recipe(model=fit.model, free=fit.free, stride=fit.stride, seed=fit.seed)
    return Answer(
        recipe=recipe, events=fit.events, fit=fit, warnings=fit.warnings, notes=fit.events.notes
    )


def _body(answer: Answer, diagnostics: Diagnostics | None, progress: Progress) -> Iterator[str]:
    warnings = answer.warnings
    if diagnostics is not None:
        warnings += tuple(
            text for text in diagnostics.warnings if text not in diagnostics.fit.warnings
        )
    yield f"<p><b>{escape(dataclasses.replace(answer, warnings=warnings).title)}</b></p>"
    yield from (f'<p class="warning">{escape(text)}</p>' for text in warnings)
    if not warnings:
        yield "<p>The fit has no warnings.</p>"
    yield from (f"<p>Note: {escape(text)}</p>" for text in answer.notes)
    if answer.fit is not None:
        yield "<h2>Estimates</h2>"
        header = ("", "estimate", "standard error", "95% interval", "unit")
        yield _table(_estimates(answer.fit, part(progress, 0.0, 0.6)), header)
    if answer.parts is not None:
        yield _frame(answer.parts)
    yield "<h2>Results</h2>"
    yield from (_figure(title, *view) for title, view in views(answer).items())
    if diagnostics is not None:
        yield "<h2>Diagnostics</h2><p>Shaded bands show what the fitted model expects.</p>"
        plots = checks(diagnostics)
        for done, (title, view) in enumerate(plots.items()):
            progress(0.6 + 0.4 * done / len(plots), "Drawing the report")
            yield _figure(title, *view)
    if answer.fits is not None:
        yield f"<h2>Each track</h2><p>{escape(answer.fits.title)}</p>"
        yield _figure("The tracks' estimates", answer.fits.plot, 0)
        yield _frame(answer.fits.table)
    with suppress(PhotonTrackError):  # A model with Python code has no recipe to write.
        yield f"<h2>Recipe</h2><pre>{escape(as_toml(answer.recipe)[0])}</pre>"
    if answer.fit is not None:
        yield "<h2>Settings</h2>"
        yield _table(_settings(answer.fit))
    yield "<h2>Versions</h2>"
    yield _table(_versions())


def _frame(frame: Any) -> str:
    rows = frame.itertuples(index=False)
    return _table(([_value(cell) for cell in row] for row in rows), list(frame))


def _table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    lines = [*([line("th", header)] if header else []), *(line("td", row) for row in rows)]
    return "\n".join(["<table>", *lines, "</table>"])


def _figure(title: str, draw: Callable[[Any], Any], rows: int) -> str:
    figure, image = Figure(figsize=(4.8, 3.2), layout="constrained"), io.BytesIO()
    paint(figure, draw, rows)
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
    yield "PSF", _part(model.psf)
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
    if isinstance(value, tuple | np.ndarray):
        return f"an array of shape {np.shape(value)}"
    if callable(value):
        return getattr(value, "__name__", "a function")
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)


def _versions() -> Iterator[tuple[str, str]]:
    yield "photontrack", __version__
    yield "Python", platform.python_version()
    yield from ((name, version(name)) for name in ("numpy", "scipy", "numba", "matplotlib"))
    yield "written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
