"""The plots of a recipe's answer."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from photontrack.analysis.diagnostics.diagnosis import Diagnostics
from photontrack.analysis.psf_offsets import psf_offsets
from photontrack.data import Path
from photontrack.errors import PhotonTrackError
from photontrack.model.psfs.base import CALIBRATION
from photontrack.plots.diagnostics import panels
from photontrack.plots.drift import draw_drift
from photontrack.plots.populations import plot_map, plot_spectrum, plot_step_lengths
from photontrack.plots.states import draw_states, plot_state_trace
from photontrack.plots.trajectory import plot_trajectory
from photontrack.plots.view import View, on_axes, paint
from photontrack.workflow.answer import Answer


def views(
    answer: Answer, *, track: int | None = None, truth: Path | None = None
) -> dict[str, View]:
    """Its plots by title, the most telling first. The last is of `track`, or of the longest."""
    fit, events, path = answer.fit, answer.finest.events, answer.finest.path
    if track is None:
        track = int(events.track_ids[np.diff(events.offsets).argmax()])
    found = {}
    if (populations := answer.populations) is not None:
        found["Spectrum of D"] = on_axes(plot_spectrum, populations)
        found["Step lengths"] = on_axes(plot_step_lengths, populations)
        found["Map of D"] = View(lambda f: plot_map(f.subplots(), populations.map()), 0)
    if fit is not None and answer.has_states:
        found["States and rates"] = View(partial(draw_states, fit=fit), 0)
    if answer.time_scales is not None:
        found["D against the time scale"] = View(answer.time_scales.plot, 0)
    if answer.drift is not None:
        found["Drift"] = View(partial(draw_drift, drift=answer.drift), 0)
    with_states = fit is not None and answer.has_states

    def draw_track(axes: list[Any]) -> None:
        own = truth if events.n_tracks == 1 else None
        plot_trajectory(
            axes[: path.positions.shape[1]], path, events=events, truth=own, track=track
        )
        if fit is not None and with_states:
            axes[-2].set_xlabel("")
            plot_state_trace(axes[-1], fit, track if events.track is not None else None)
        if events.n_tracks > 1:
            axes[-1].set_xlabel(f"time (s), track {track}")

    title = "Path" if events.n_tracks == 1 else "Path of one track"
    return found | {title: View(draw_track, path.positions.shape[1] + with_states)}


def checks(diagnostics: Diagnostics) -> dict[str, View]:
    """The plots that question a fit. Those of photons end with their offsets from the path."""
    found = {title: on_axes(plot) for title, plot in panels(diagnostics).items()}
    if diagnostics.fit.model.psf.groups()["psf"] == CALIBRATION:
        with suppress(PhotonTrackError):  # Too few photons.
            found["Offsets against the PSF"] = View(psf_offsets(diagnostics.fit).plot, 0)
    return found


def draw_answer(figure: Figure, answer: Answer) -> None:
    """The first of its `views`."""
    paint(figure, *next(iter(views(answer).values())))
