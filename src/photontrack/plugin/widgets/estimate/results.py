"""The lower half of *Estimate*: warnings, the table of estimates, plots, and saving."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QMenu, QPushButton, QTabWidget

from photontrack._text import measured
from photontrack._types import Progress
from photontrack._work import part
from photontrack.plots.trajectory import plot_trajectory
from photontrack.plugin.controls import panel
from photontrack.plugin.controls.canvas import Plot
from photontrack.plugin.controls.fields import Message, stack
from photontrack.plugin.controls.tables import Table
from photontrack.plugin.layers import building, saving, scene
from photontrack.plugin.layers.records import Outcome
from photontrack.plugin.widgets.estimate.checks import DiagnosticsTab, MotionTab

_PATH, _TRACKS, _DIAGNOSTICS, _MOTION = range(4)


class ResultsView:
    """Shows an `Outcome`. `refit` is called with the stride that the diagnostics suggest."""

    def __init__(self, owner: panel.Panel, refit: Callable[[int], None]) -> None:
        self.owner = owner
        self.outcome: Outcome | None = None
        self.intervals: dict[str, tuple[float, float]] = {}
        self.warnings, self.notes = Message(alarming=True), Message()
        self.estimates, self.tracks = Table(), Table(4, sortable=True)
        self.path_plot, self.histogram = Plot(owner), Plot(owner, 115)
        self.diagnostics, self.motion = DiagnosticsTab(owner, refit), MotionTab(owner)
        self.tracks.setToolTip("Click a row to go to its track, and a heading to sort.")
        self.tracks.selectionModel().currentRowChanged.connect(lambda to, _: self._go_to(to.row()))
        tip = "Profile-likelihood intervals, which follow a skewed likelihood"
        self.interval_button = owner.button("95% intervals", tip, self._find_intervals)
        self.save_button = QPushButton("Save…")
        self.save_button.setMenu(self._save_menu())
        self.tabs = QTabWidget()
        self.tabs.addTab(stack(self.path_plot), "Path")
        self.tabs.addTab(stack(self.tracks, self.histogram), "Tracks")
        self.tabs.addTab(self.diagnostics.native, "Diagnostics")
        self.tabs.addTab(self.motion.native, "Motion")
        self.tabs.tabBarClicked.connect(lambda _: owner.reveal(self.tabs))
        buttons = stack(self.interval_button, self.save_button, across=True)
        self._shown = stack(self.warnings, self.estimates, self.tabs, buttons, self.notes)
        self._shown.layout().setStretchFactor(self.tabs, 1)
        self.native = stack(self._shown)
        owner.disable_while_busy(buttons, self.diagnostics.buttons, self.motion.buttons)
        self.present(None)

    def present(self, outcome: Outcome | None) -> None:
        """Show an outcome, or nothing. The same fit again only brings its bound."""
        old, self.outcome = self.outcome, outcome
        self._shown.setHidden(outcome is None)
        if outcome is None:
            return
        if old is None or old.finest is not outcome.finest:
            self.intervals = {}
            self._fill_tabs(outcome)
        self.warnings.say(*outcome.warnings)
        self.notes.say(_summary(outcome), *outcome.notes)
        self._fill_estimates(outcome)

    def _fill_tabs(self, outcome: Outcome) -> None:
        fits = outcome.fits
        self.tabs.setTabVisible(_TRACKS, fits is not None)
        for tab in (_DIAGNOSTICS, _MOTION):
            self.tabs.setTabVisible(tab, outcome.fit is not None)
        self.tabs.setCurrentIndex(_PATH if fits is None else _TRACKS)
        self.interval_button.native.setHidden(outcome.fit is None)
        self.diagnostics.reset(outcome)
        self.motion.reset(outcome)
        events = outcome.finest.events
        self._plot_track(outcome, int(np.diff(events.offsets).argmax()))
        if fits is not None:
            from photontrack.plots.histogram import plot_histogram  # The fit has loaded numba.

            self.tracks.fill(_track_columns(fits))
            name, colours = building.key_parameter(fits.free), building.ESTIMATE_COLORMAP
            self.histogram.present(lambda a: plot_histogram(a[0], fits, name, colormap=colours))

    def _fill_estimates(self, outcome: Outcome) -> None:
        fit, bound = outcome.fit, outcome.bound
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

    def _plot_track(self, outcome: Outcome, number: int) -> None:
        events, path = outcome.finest.events, outcome.finest.path
        track = int(events.track_ids[number])

        def draw(axes: list[Any]) -> None:
            truth = outcome.recording.truth if events.n_tracks == 1 else None
            plot_trajectory(axes, path, events=events, truth=truth, track=track)
            if events.n_tracks > 1:
                axes[-1].set_xlabel(f"time (s), track {track}")

        self.path_plot.present(draw, rows=path.positions.shape[1])

    def _go_to(self, row: int) -> None:
        if self.outcome is None or row < 0:
            return
        events, path = self.outcome.finest.events, self.outcome.finest.path
        number = int(np.searchsorted(events.track_ids, self.tracks.column("track")[row]))
        rows, placement = events.track_rows(number), self.outcome.recording.placement
        scene.look_at(self.owner.viewer, path.t[rows], path.positions[rows], placement)
        self._plot_track(self.outcome, number)

    def _find_intervals(self) -> None:
        outcome = self.outcome
        assert outcome is not None

        def receive(intervals: dict[str, tuple[float, float]]) -> None:
            if self.outcome is outcome:
                self.intervals = intervals
                self._fill_estimates(outcome)

        self.owner.jobs.start(partial(_intervals, outcome.fit), receive)

    def _save_menu(self) -> QMenu:
        menu = QMenu(self.save_button)
        for title in saving.EXPORTS:
            menu.addAction(title, partial(self.owner.attempt, partial(self._export, title)))
        menu.addAction("The plot in view", partial(self.owner.attempt, self._save_plot))
        return menu

    def _export(self, title: str) -> None:
        outcome, (suffix, ending, write) = self.outcome, saving.EXPORTS[title]
        assert outcome is not None
        name = outcome.recording.name + ending
        if path := panel.ask_path(self.native, title, name, suffix):

            def work(progress: Progress) -> Iterator[Any]:
                progress(0.0, "Saving")
                yield write(path, outcome, progress) or ()

            self.owner.jobs.start(work, lambda notes: scene.inform(f"Saved {path}.", *notes))

    def _save_plot(self) -> None:
        self.tabs.currentWidget().findChild(Plot).ask_to_save()


def _intervals(fit: Any, progress: Progress) -> Iterator[dict[str, tuple[float, float]]]:
    found = {}
    for number, name in enumerate(fit.free):
        step = part(progress, number / len(fit.free), (number + 1) / len(fit.free))
        step(0.0, f"Profiling {name}")
        found[name] = fit.interval(name, progress=step)
    yield found


def _summary(outcome: Outcome) -> str:
    result = outcome.results[0]
    count = result.events.n_tracks
    tracks = f" in {count:,} tracks" if count > 1 else ""
    stride = f", stride {result.stride}" if result.stride > 1 else ""
    return f"{len(result.events):,} events{tracks}{stride}, {result.method} filter."


def _track_columns(fits: Any) -> dict[str, Any]:
    headings = {"n_events": "events"}
    for name, unit in fits.units.items():
        headings |= {name: f"{name} ({unit})" if unit else name, f"{name}_error": f"± {name}"}
    table = fits.table.drop(columns="log_likelihood")
    return {headings.get(name, name): table[name].to_numpy() for name in table}
