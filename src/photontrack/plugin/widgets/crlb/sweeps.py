"""What the *CRLB* widget computes, free of Qt. Each view is a job that yields `Picture`s."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import photontrack as pt
from photontrack._types import Progress
from photontrack.errors import Cancelled, PhotonTrackError
from photontrack.model import Model
from photontrack.model.psfs import Gaussian
from photontrack.plugin.controls.choices import Ending

_PRECISION = 0.015
_REPEATS = 200
# In s: how long the first picture may wait for more points, and later ones for each other.
_FIRST_WAIT, _LATER_WAIT = 0.025, 0.25


@dataclass(frozen=True, kw_only=True)
class Question:
    """The bound on `name`, one of the `free` parameters, and the settings of the views."""

    model: Model
    free: tuple[str, ...]
    name: str
    ending: Ending
    against: str
    second: str
    precision: float
    approximate: bool = False
    check: bool = False
    camera: dict[str, Any] = field(default_factory=dict)
    psfs: dict[str, Any] = field(default_factory=dict)

    def value(self, setting: str) -> float:
        """The present value of a parameter, of ``count`` or of ``duration``."""
        if setting in ("count", "duration"):
            return self.ending.as_kind(setting, self.model).size
        return self.model.value(setting)

    def at(self, setting: str, value: float) -> "Question":
        """The same with one setting changed."""
        if setting not in ("count", "duration"):
            return dataclasses.replace(self, model=self.model.with_values({setting: value}))
        if value == self.value(setting):
            return self
        ending = Ending(setting, value)
        ending = ending.as_kind("equal", self.model) if self.ending.kind == "equal" else ending
        return dataclasses.replace(self, ending=ending)

    def span(self, setting: str) -> list[float]:
        """Values around a setting's present one, which comes first."""
        value = self.value(setting)
        if setting == "count":
            return list(dict.fromkeys(max(round(value * f), 2) for f in (1, 0.05, 0.15, 0.4, 2)))
        if setting == "duration":
            return [value * factor for factor in (1, 0.05, 0.15, 0.4, 2)]
        parameter = self.model.parameters[setting]
        if (value > 0 and parameter.lower >= 0) or parameter.positive:
            factors = (1, 0.25, 0.5, 1.5, 2) if parameter.even else (1, 0.1, 0.3, 3, 10)
            return [value * factor for factor in factors]
        unit = value or parameter.scale * (1 if parameter.lower >= 0 else -1)
        return list(dict.fromkeys([value, *(unit * factor for factor in (0, 0.5, 1, 2, 4))]))

    def label(self, setting: str) -> str:
        """A setting and its unit, for an axis."""
        if setting in ("count", "duration"):
            return "photons" if setting == "count" else "duration (s)"
        unit = self.model.parameters[setting].unit
        return f"{setting} ({unit})" if unit else setting

    def arguments(self) -> dict[str, Any]:
        """Those of `fisher` and `study`."""
        return {"model": self.model, "free": self.free, **self.ending.arguments(self.model)}

    def as_gaussian(self) -> "Question | None":
        """The same with the Gaussian that resembles the PSF, if it has the parameter."""
        model = self.model.replace(psf=Gaussian(self.model.psf.width))
        free = tuple(name for name in self.free if name in model.owners)
        return dataclasses.replace(self, model=model, free=free) if self.name in free else None


class Picture(NamedTuple):
    """What to draw, the bound at the present settings, and an answer in words."""

    draw: Callable[[Any], None]
    bound: Any
    answer: str = ""
    warnings: tuple[str, ...] = ()


@dataclass
class Curves:
    """The points that are known so far, by the value of the setting."""

    question: Question
    bounds: dict[float, Any] = field(default_factory=dict)
    approximate: dict[float, Any] = field(default_factory=dict)
    studies: dict[float, Any] = field(default_factory=dict)

    def picture(self) -> Picture:
        """As things stand. The job goes on, so the picture holds copies."""
        frozen = Curves(
            self.question, dict(self.bounds), dict(self.approximate), dict(self.studies)
        )
        warnings = dict.fromkeys(text for s in self.studies.values() for text in s.warnings)
        return Picture(frozen._draw, next(iter(self.bounds.values())), warnings=tuple(warnings))

    def _draw(self, ax: Any) -> None:
        from photontrack.plots.bounds import plot_bound_curve, plot_spread

        name, xlabel = self.question.name, self.question.label(self.question.against)
        if self.approximate:
            style = {"color": "C2", "fmt": ".--", "label": "Gaussian approximation"}
            plot_bound_curve(ax, self.approximate, name, **style)
        plot_bound_curve(ax, self.bounds, name, xlabel=xlabel, color="C0", label="bound")
        here, bound = next(iter(self.bounds.items()))
        ax.plot([here], [bound.sd[name]], "o", color="C0", ms=10, mfc="none")
        if self.studies:
            rows = {x: study.table.loc[name] for x, study in self.studies.items()}
            fits = min(len(study.estimates) for study in self.studies.values())
            spreads = {x: (row["spread"], row["spread_error"]) for x, row in rows.items()}
            plot_spread(ax, spreads, color="C1", label=f"spread of {fits} fits")
        if self.approximate or self.studies:
            ax.legend(frameon=False)


def curve(question: Question, progress: Progress) -> Iterator[Picture]:
    """The bound against a setting: rough at once, then sharper, then beside simulated fits."""
    progress(0.0, "Computing the bound (the first run also compiles)")
    curves, due = Curves(question), time.perf_counter() + _FIRST_WAIT
    for complete in _fill(curves, progress):
        if complete or time.perf_counter() > due:
            yield curves.picture()
            due = time.perf_counter() + _LATER_WAIT
    yield curves.picture()


def _fill(curves: Curves, progress: Progress) -> Iterator[bool]:
    """Improve one point at a time. Yields True when the curve is first whole."""
    import photontrack.plots.bounds  # noqa: F401  (here, so that the GUI thread need not)
    from photontrack.inference.bounds.information import sharpening_bounds

    question, state = curves.question, [0.0, "Computing the bound"]

    def tick(fraction: float, message: str) -> None:
        progress(*state)  # type: ignore[arg-type]

    setting, points = question.against, []
    for x in question.span(setting):
        try:
            asked = question.at(setting, x)
            for store, one in _variants(curves, asked):
                store[x] = pt.fisher(**one.arguments(), runs=2, progress=tick)
                points.append((store, x, one))
        except PhotonTrackError as error:
            # Only the present settings must work. Beyond them, the molecule may bleach too soon.
            if not curves.bounds or isinstance(error, Cancelled):
                raise
        yield False
    yield True
    state[:] = 0.3, "Sharpening the bound"
    yield from _in_turn(points, sharpening_bounds, precision=_PRECISION, progress=tick)
    if question.check:
        from photontrack.analysis.planning.studies import growing_studies

        points = [(curves.studies, x, one) for store, x, one in points if store is curves.bounds]
        options = {"repeats": _REPEATS, "intervals": "normal", "progress": tick}
        state[1] = "Simulating and fitting"
        for complete in _in_turn(points, growing_studies, **options):
            done = sum(len(study.estimates) for study in curves.studies.values())
            state[0] = 0.3 + 0.7 * done / (_REPEATS * len(points))
            yield complete


def _variants(curves: Curves, asked: Question) -> Iterator[tuple[dict[float, Any], Question]]:
    yield curves.bounds, asked
    if asked.approximate and (simple := asked.as_gaussian()) is not None:
        yield curves.approximate, simple


def _in_turn(points: list[Any], improve: Callable[..., Any], **options: Any) -> Iterator[bool]:
    queue = [(store, x, improve(**one.arguments(), **options)) for store, x, one in points]
    while queue:
        store, x, better = queue.pop(0)
        if (found := next(better, None)) is not None:
            store[x] = found
            queue.append((store, x, better))
            yield False


def increments(question: Question, progress: Progress) -> Iterator[Picture]:
    """What each photon adds, at Poisson times and at equal times."""
    from photontrack.inference.bounds.information import sharpening_bounds
    from photontrack.plots.bounds import plot_increments

    def drawing(bounds: dict[str, Any]) -> Callable[[Any], None]:
        return lambda ax: plot_increments(ax, bounds, question.name)

    bounds: dict[str, Any] = {}
    points = []
    for label, kind in (("Poisson times", "count"), ("equal times", "equal")):
        ending = question.ending.as_kind(kind, question.model)
        points.append((bounds, label, dataclasses.replace(question, ending=ending)))
    here = _present(question, progress)
    for _ in _in_turn(points, sharpening_bounds, runs=200, progress=progress):
        if len(bounds) == len(points):
            yield Picture(drawing(dict(bounds)), here)


def plan(question: Question, progress: Progress) -> Iterator[Picture]:
    """How many photons a precision takes."""
    from photontrack.plots.planning import plot_plan

    name, precision = question.name, question.precision
    found = pt.plan(
        question.model, question.free, parameter=name, precision=precision, progress=progress
    )
    answer = (
        f"{name} to {100 * precision:g}% takes {found.count:,} photons, {found.duration:.3g} s."
    )
    here = _present(question, progress)
    yield Picture(lambda ax: plot_plan(ax, found), here, answer, found.warnings)


def chart(question: Question, progress: Progress) -> Iterator[Picture]:
    """The bound over two settings."""
    from photontrack.plots.planning import plot_bound_map

    settings = (question.against, question.second)
    over = {setting: sorted(question.span(setting)) for setting in settings}
    ending = {} if {"count", "duration"} & set(over) else _poisson(question)
    found = pt.bound_map(
        question.model,
        question.free,
        over=over,
        parameter=question.name,
        **ending,
        progress=progress,
    )
    best = " and ".join(f"{question.label(key)} {value:g}" for key, value in found.best.items())
    here = _present(question, progress)
    yield Picture(lambda ax: plot_bound_map(ax, found), here, f"Best: {best}.", found.warnings)


def binning(question: Question, progress: Progress) -> Iterator[Picture]:
    """What a camera's frames would lose."""
    from photontrack.plots.planning import plot_binning

    found = pt.binning_loss(question.model, **_poisson(question), progress=progress)
    answer = (
        f"At the best frame time, {found.best_frame_time:.3g} s, the error of D is "
        f"{found.loss:.2f} times that from single photons."
    )
    here = _present(question, progress)
    yield Picture(lambda ax: plot_binning(ax, found), here, answer, found.warnings)


def frames(question: Question, progress: Progress) -> Iterator[Picture]:
    """The frame time and exposure with which a camera measures the parameter best."""
    from photontrack.plots.planning import plot_camera_plan

    settings = {**_poisson(question), **question.camera, "parameter": question.name}
    found = pt.plan_camera(question.model, question.free, **settings, progress=progress)
    here = _present(question, progress)
    yield Picture(lambda ax: plot_camera_plan(ax, found), here, found.title, found.warnings)


def by_psf(question: Question, progress: Progress) -> Iterator[Picture]:
    """Which of the user's PSFs measures the parameter best."""
    from photontrack.plots.bounds import plot_by_name

    if len(question.psfs) < 2:
        raise PhotonTrackError("There is only one PSF to compare. Add yours with Measure PSF.")
    here, bounds = _present(question, progress), {}
    for label, psf in question.psfs.items():
        model = question.model.replace(psf=psf)
        free = tuple(name for name in question.free if name in model.owners)
        if question.name in free:
            bounds[label] = _present(
                dataclasses.replace(question, model=model, free=free), progress
            )
    best = min(bounds, key=lambda label: bounds[label].sd[question.name])
    answer = f"{question.name} is measured best with {best}."
    yield Picture(lambda ax: plot_by_name(ax, bounds, question.name), here, answer)


def _poisson(question: Question) -> dict[str, Any]:
    kind = "duration" if question.ending.kind == "duration" else "count"
    return question.ending.as_kind(kind, question.model).arguments(question.model)


def _present(question: Question, progress: Progress) -> Any:
    return pt.fisher(**question.arguments(), precision=2 * _PRECISION, progress=progress)


#: The views, by their names in the widget.
VIEWS = {
    "bound against a setting": curve,
    "information per photon": increments,
    "photons needed": plan,
    "map over two settings": chart,
    "loss by binning into frames": binning,
    "a camera's best frame time": frames,
    "my PSFs compared": by_psf,
}
