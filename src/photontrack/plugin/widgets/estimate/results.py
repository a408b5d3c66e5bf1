"""The results of *Estimate*: the answer, warnings with their remedies, plots, and details."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QTabWidget

from photontrack._text import measured
from photontrack._types import Progress
from photontrack._work import part
from photontrack.errors import PhotonTrackError
from photontrack.plugin.controls import panel
from photontrack.plugin.controls.canvas import Plot
from photontrack.plugin.controls.fields import Message, choice, offer, stack
from photontrack.plugin.controls.tables import Table
from photontrack.plugin.layers import building, scene
from photontrack.plugin.layers.records import Outcome
from photontrack.plugin.widgets.estimate.checks import DiagnosticsTab, MotionTab
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.remedies import remedies

_PLOTS, _TRACKS, _DIAGNOSTICS, _MOTION = range(4)
_ANSWER = "font-weight: bold; padding: 3px; border-left: 4px solid {}; background: rgba({}, 45)"
_TRUSTED, _DOUBTED = ("#35c46a", "53, 196, 106"), ("#e3a117", "227, 161, 23")


class ResultsView:
    """Shows an `Outcome`. `answer` is its sentence, and `native` the rest.

    `refit` is called with the recipe that a remedy makes.
    """

    def __init__(self, owner: panel.Panel, refit: Callable[[Recipe], None]) -> None:
        self.owner, self._refit = owner, refit
        self.outcome: Outcome | None = None
        self.intervals: dict[str, tuple[float, float]] = {}
        self.answer, self.warnings, self.notes = Message(), Message(alarming=True), Message()
        self.remedy_buttons: list[Any] = []
        self._remedies, self._empty = stack(across=True), Message()
        self.estimates, self.parts, self.tracks = Table(), Table(), Table(9, sortable=True)
        self.picker, self.plot, self.histogram = choice({}), Plot(owner, 190), Plot(owner, 130)
        self.diagnostics, self.motion = DiagnosticsTab(owner, self._at_stride), MotionTab(owner)
        self._views: dict[str, Any] = {}
        self.picker.changed.connect(self._draw)
        self.tracks.setToolTip("Click a row to go to its track, and a heading to sort.")
        self.tracks.selectionModel().currentRowChanged.connect(lambda to, _: self._go_to(to.row()))
        tip = "Profile-likelihood intervals, which follow a skewed likelihood"
        self.interval_button = owner.button("95% intervals", tip, self._find_intervals)
        self.tabs = QTabWidget()
        self.tabs.addTab(stack(self.picker, self.plot), "Plots")
        self.tabs.addTab(stack(self.tracks, self.histogram), "Tracks")
        self.tabs.addTab(self.diagnostics.native, "Diagnostics")
        self.tabs.addTab(self.motion.native, "Motion")
        self.tabs.tabBarClicked.connect(lambda _: owner.reveal(self.tabs))
        details = (self.parts, self.estimates, self.interval_button, self.notes)
        self._shown = stack(self.warnings, self._remedies, self.tabs, *details)
        self._shown.layout().setStretchFactor(self.tabs, 1)
        self.native = stack(self._empty, self._shown)
        busy = (self._remedies, self.diagnostics.buttons, self.motion.buttons)
        owner.disable_while_busy(self.interval_button.native, *busy)
        self.present(None)

    def present(self, outcome: Outcome | None) -> None:
        """Show an outcome, or nothing. The same run again only brings its bound."""
        old, self.outcome = self.outcome, outcome
        self._shown.setHidden(outcome is None)
        self._empty.say("" if outcome else "Set up an analysis, and press Estimate.")
        if outcome is None:
            return self.answer.say()
        answer = outcome.answer
        if old is None or old.finished != outcome.finished:
            self.intervals = {}
            self._fill_tabs(outcome)
            self._offer_remedies(outcome)
        self.answer.setStyleSheet(_ANSWER.format(*(_TRUSTED if answer.trusted else _DOUBTED)))
        self.answer.say(answer.title)
        self.warnings.say(*answer.warnings)
        self.notes.say(_summary(outcome), *answer.notes)
        self._fill_estimates(outcome)

    def save_plot(self) -> None:
        """Save the plot in view, under a name that the user chooses."""
        if self.outcome is None:
            raise PhotonTrackError("There is no plot to save yet. Press Estimate first.")
        self.tabs.currentWidget().findChild(Plot).ask_to_save()

    def _offer_remedies(self, outcome: Outcome) -> None:
        for button in self.remedy_buttons:
            button.native.hide()
            button.native.deleteLater()
        answer = outcome.answer
        found = dict(remedy for warning in answer.warnings for remedy in remedies(answer, warning))
        self.remedy_buttons = [
            self.owner.button(
                label, "Change the set-up so, and fit again", partial(self._refit, recipe)
            )
            for label, recipe in list(found.items())[:2]
        ]
        for button in self.remedy_buttons:
            self._remedies.layout().addWidget(button.native)

    def _at_stride(self, stride: int) -> None:
        assert self.outcome is not None
        self._refit(self.outcome.answer.recipe.replace(stride=stride))

    def _fill_tabs(self, outcome: Outcome) -> None:
        from photontrack.plots.histogram import key_parameter, plot_histogram  # They load numba.

        fits, answer = outcome.fits, outcome.answer
        self.tabs.setTabVisible(_TRACKS, fits is not None or answer.events.n_tracks > 1)
        for tab in (_DIAGNOSTICS, _MOTION):
            self.tabs.setTabVisible(tab, outcome.fit is not None)
        self.tabs.setCurrentIndex(_PLOTS if fits is None else _TRACKS)
        self.interval_button.native.setHidden(outcome.fit is None)
        self.diagnostics.reset(outcome)
        self.motion.reset(outcome)
        self._offer_views(outcome, None)
        self.tracks.fill(_track_columns(answer))
        self.histogram.setHidden(fits is None)
        if fits is not None:
            name, colours = key_parameter(fits.free), building.ESTIMATE_COLORMAP
            self.histogram.present(lambda a: plot_histogram(a[0], fits, name, colormap=colours))
        parts = answer.parts
        self.parts.fill({} if parts is None else {name: parts[name].to_numpy() for name in parts})

    def _offer_views(self, outcome: Outcome, track: int | None) -> None:
        from photontrack.plots.answer import views

        self._views = views(outcome.answer, track=track, truth=outcome.recording.truth)
        first = next(iter(self._views)) if track is None else next(reversed(self._views))
        offer(self.picker, {title: title for title in self._views}, first)
        self.picker.native.setHidden(len(self._views) < 2)
        self._draw()

    def _draw(self) -> None:
        self.plot.present(*self._views[self.picker.value])

    def _fill_estimates(self, outcome: Outcome) -> None:
        fit, bound = outcome.fit, outcome.answer.bound
        if fit is None:
            return self.estimates.fill({})
        values, errors = zip(
            *map(measured, fit.estimates.values(), fit.errors.values()), strict=True
        )
        columns = {"pooled" if fit.events.n_tracks > 1 else "": fit.free}
        columns |= {"estimate": values, "error": errors}
        columns["root CRLB"] = tuple(f"{bound.sd[n]:.3g}" if bound else "…" for n in fit.free)
        if self.intervals:
            ends = (self.intervals[name] for name in fit.free)
            columns["95% interval"] = tuple(f"{low:.3g} to {high:.3g}" for low, high in ends)
        if any(fit.monte_carlo_errors.values()):
            columns["Monte Carlo"] = tuple(f"{e:.2g}" for e in fit.monte_carlo_errors.values())
        self.estimates.fill(columns | {"unit": tuple(fit.units.values())})

    def _go_to(self, row: int) -> None:
        if self.outcome is None or row < 0:
            return
        events, path = self.outcome.answer.finest.events, self.outcome.answer.finest.path
        number = int(np.searchsorted(events.track_ids, self.tracks.column("track")[row]))
        rows, placement = events.track_rows(number), self.outcome.recording.placement
        scene.look_at(self.owner.viewer, path.t[rows], path.positions[rows], placement)
        self._offer_views(self.outcome, int(events.track_ids[number]))
        if self.outcome.fits is None:
            self.tabs.setCurrentIndex(_PLOTS)

    def _find_intervals(self) -> None:
        outcome = self.outcome
        assert outcome is not None

        def receive(intervals: dict[str, tuple[float, float]]) -> None:
            if self.outcome is outcome:
                self.intervals = intervals
                self._fill_estimates(outcome)

        self.owner.jobs.start(partial(_intervals, outcome.fit), receive)


def _intervals(fit: Any, progress: Progress) -> Iterator[dict[str, tuple[float, float]]]:
    found = {}
    for number, name in enumerate(fit.free):
        step = part(progress, number / len(fit.free), (number + 1) / len(fit.free))
        step(0.0, f"Profiling {name}")
        found[name] = fit.interval(name, progress=step)
    yield found


def _summary(outcome: Outcome) -> str:
    result = outcome.answer.results[0]
    count = result.events.n_tracks
    tracks = f" in {count:,} tracks" if count > 1 else ""
    stride = f", stride {result.stride}" if result.stride > 1 else ""
    return f"{len(result.events):,} events{tracks}{stride}, {result.method} filter."


def _track_columns(answer: Any) -> dict[str, Any]:
    """The status comes before the estimates, so that a narrow table does not hide it."""
    fits, events = answer.fits, answer.finest.events
    if fits is None:
        return {"track": events.track_ids, "events": np.diff(events.offsets)}
    headings = {"track": "track", "status": "status", "n_events": "events"}
    for name, unit in fits.units.items():
        headings |= {name: f"{name} ({unit})" if unit else name, f"{name}_error": f"± {name}"}
    return {heading: fits.table[name].to_numpy() for name, heading in headings.items()}
