"""The tabs of *Estimate* that question a fit: *Diagnostics* and *Motion*."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import photontrack as pt
from photontrack._types import Progress
from photontrack.plots.view import View, on_axes
from photontrack.plugin.controls.canvas import Plot
from photontrack.plugin.controls.fields import Message, choice, offer, stack
from photontrack.plugin.controls.panel import Panel
from photontrack.plugin.controls.tables import Table
from photontrack.plugin.layers.records import Outcome

Panels = dict[str, View]


class _Tab:
    """Buttons that compute something about the pooled fit, and its warnings and plots."""

    def __init__(self, owner: Panel, tall: int) -> None:
        self.owner = owner
        self.outcome: Any = None
        self.warnings, self.plot = Message(alarming=True), Plot(owner, tall)
        self.picker = choice({})
        self._panels: Panels = {}
        self.picker.changed.connect(self._draw)

    def reset(self, outcome: Outcome) -> None:
        """Forget what was computed for the last fit."""
        self.outcome = outcome
        self.warnings.say()
        self._offer({})

    def _start(self, compute: Callable[..., Any], show: Callable[[Any], None]) -> None:
        outcome = self.outcome

        def work(progress: Progress) -> Iterator[Any]:
            yield compute(outcome, progress)

        def receive(found: tuple[Any, Panels]) -> None:
            if outcome is self.outcome:
                result, panels = found
                self.warnings.say(*(w for w in result.warnings if w not in outcome.answer.warnings))
                self._offer(panels)
                show(result)
                self.owner.reveal(self.plot)

        self.owner.jobs.start(work, receive)

    def _offer(self, panels: Panels) -> None:
        self._panels = panels
        offer(self.picker, {title: title for title in panels})
        self.picker.native.setHidden(len(panels) < 2)
        self._draw()

    def _draw(self) -> None:
        if view := self._panels.get(self.picker.value):
            self.plot.present(*view)
        else:
            self.plot.clear()


class DiagnosticsTab(_Tab):
    """Residuals, displacements, `D` against the stride, and profiles."""

    def __init__(self, owner: Panel, refit: Callable[[int], None]) -> None:
        super().__init__(owner, 140)
        self.stride = 1
        tip = "Plot the residuals, the displacements, D against the stride, and the profiles"
        check = partial(self._start, _diagnose, self._show)
        self.check_button = owner.button("Check the fit", tip, check)
        tip = "Fit again where D levels off"
        self.refit_button = owner.button("Refit", tip, lambda: refit(self.stride))
        self.buttons = stack(self.check_button, self.picker, self.refit_button, across=True)
        self.native = stack(self.buttons, self.warnings, self.plot)
        self.native.layout().setStretchFactor(self.plot, 1)

    def reset(self, outcome: Outcome) -> None:
        super().reset(outcome)
        self.check_button.native.show()
        self.refit_button.native.hide()

    def _show(self, diagnostics: Any) -> None:
        self.stride = diagnostics.suggested_stride or diagnostics.fit.stride
        self.check_button.native.hide()
        self.refit_button.text = f"Refit at stride {self.stride}"
        if self.stride != diagnostics.fit.stride:
            self.refit_button.native.show()
            self.picker.value = next(title for title in self._panels if "stride" in title.lower())


class MotionTab(_Tab):
    """Which motion suits the events, the size of a trap, and the bootstrap."""

    def __init__(self, owner: Panel) -> None:
        super().__init__(owner, 110)
        self.table = Table()
        self.compare_button, self.confinement_button, self.bootstrap_button = buttons = [
            owner.button(text, tip, partial(self._start, compute, self._show))
            for text, tip, compute in (
                (
                    "Compare motions",
                    "Weigh static, free, directed, confined and anomalous motion",
                    _compare,
                ),
                ("Confinement", "A trap's centre, radius and relaxation time", _confine),
                ("Bootstrap", "Bias and intervals, from 200 simulated fits", _bootstrap),
            )
        ]
        self.buttons = stack(*buttons, across=True)
        self.native = stack(self.buttons, self.warnings, self.table, self.picker, self.plot)
        self.native.layout().setStretchFactor(self.plot, 1)

    def reset(self, outcome: Outcome) -> None:
        super().reset(outcome)
        self.table.fill({})

    def _show(self, result: Any) -> None:
        table = result.table
        self.table.fill({name.replace("_", " "): table[name].to_numpy() for name in table})


# These run in the worker, imports included: the plots' modules load the filters.


def _diagnose(outcome: Any, progress: Progress) -> tuple[Any, Panels]:
    from photontrack.plots.answer import checks

    diagnostics = pt.diagnose(outcome.fit, events=outcome.answer.events, progress=progress)
    return diagnostics, checks(diagnostics)


def _compare(outcome: Any, progress: Progress) -> tuple[Any, Panels]:
    from photontrack.plots.choice import plot_weights

    fit = outcome.fit
    found = pt.compare_motions(
        outcome.answer.events,
        fit.model,
        fit.free,
        stride=fit.stride,
        seed=fit.seed,
        progress=progress,
    )
    return found, {"Weights": on_axes(plot_weights, found)}


def _confine(outcome: Any, progress: Progress) -> tuple[Any, Panels]:
    return pt.confinement(outcome.fit, progress=progress), {}


def _bootstrap(outcome: Any, progress: Progress) -> tuple[Any, Panels]:
    from photontrack.plots.choice import plot_bootstrap

    found = pt.bootstrap(outcome.fit, seed=outcome.fit.seed, progress=progress)
    names = outcome.fit.free
    return found, {name: on_axes(plot_bootstrap, found, name) for name in names}
