"""The way from one file to its estimates, as a value that can be sent to another process."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from photontrack._types import Progress
from photontrack._work import part
from photontrack.analysis.tracking.finding import find_molecules
from photontrack.analysis.tracking.linking import link
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.inference.fitting.estimation import fit
from photontrack.inference.fitting.result import Fit
from photontrack.inference.fitting.tracks import TrackFits, fit_tracks
from photontrack.io.files import FilePath
from photontrack.io.movie import movie_detector
from photontrack.io.reading import preview, read
from photontrack.model import Model


@dataclass(frozen=True)
class Analysis:
    """What to do with a file.

    Attributes
    ----------
    reading : Arguments of `read`.
    window : Keep the events from ``window[0]`` to ``window[1]``, in s. Events outside the
        detector's field are set aside too.
    link : Link localisations that lie at most this far apart in successive frames, in µm.
    find, per_track : Call `find_molecules` or `fit_tracks` in place of `fit`.
    """

    model: Model
    free: tuple[str, ...]
    reading: dict[str, Any] = field(default_factory=dict)
    window: tuple[float, float] | None = None
    link: float | None = None
    find: bool = False
    per_track: bool = False
    method: str = "auto"
    stride: int = 1
    seed: int = 0

    def run(
        self, path: FilePath, progress: Progress | None = None
    ) -> tuple[Events, Fit | TrackFits]:
        """The events that were chosen, before any stride, and their fit."""
        events = read(path, **self.reading, progress=part(progress, 0.0, 0.2))
        model = self._for_source(path, events)
        options: dict[str, Any] = {"method": self.method, "seed": self.seed}
        options["progress"] = part(progress, 0.2, 1.0)
        try:
            events = self._cropped(events, model)
            if self.link is not None:
                events = link(events, search_range=self.link)
            if self.find:
                return events, find_molecules(events, model, self.free, **options).fits
            fitter = fit_tracks if self.per_track else fit
            return events, fitter(events, model, self.free, stride=self.stride, **options)
        except PhotonTrackError as error:
            error.args = (f"{path}: {error}",)
            raise

    def _for_source(self, path: FilePath, events: Events) -> Model:
        """A movie knows its own pixels and field."""
        shape = events.pixel_size and preview(path, **self.reading).movie_shape
        if not shape or not events.pixel_size:
            return self.model
        own, given = movie_detector(shape, pixel_size=events.pixel_size), self.model.detector
        box = own.corners
        if given.field:
            pixels = np.round((np.clip(given.corners, *box) - box[0]) / events.pixel_size)
            box = box[0] + pixels * events.pixel_size
        detector = dataclasses.replace(given, pixel_size=own.pixel_size, field=tuple(box.T.ravel()))
        return self.model.replace(detector=detector)

    def _cropped(self, events: Events, model: Model) -> Events:
        keep, changes = model.detector.sees(events.positions), {}
        if self.window:
            start = max(self.window[0], events.start)
            stop = min(self.window[1], events.stops.max())
            keep &= (events.t >= start) & (events.t <= stop)
            changes = {"start": start, "stop": stop} if events.n_tracks == 1 else {}
        if not keep.any():
            raise PhotonTrackError("No event lies in the field and the time window. Widen them.")
        if keep.all() and not changes:
            return events
        note = f"{np.count_nonzero(~keep):,} event(s) outside the field or window were set aside."
        return events.select(keep, notes=(*events.notes, note), **changes)
