"""Recordings simulated from a fitted model, as like the fitted one as may be."""

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.filters.increments import IncrementFilter
from photontrack.inference.fitting.result import Fit
from photontrack.model.psfs import Gaussian
from photontrack.model.simulation import Acquisition, record, seed_sequence


class Replicas:
    """They keep a fit's tracks, starts and errors, and its times unless those hold information."""

    def __init__(self, fit: Fit) -> None:
        self.events, self.model = events, model = fit.events, fit.model
        self.lengths, heads = np.diff(events.offsets), events.offsets[:-1]
        self.sigma = None if model.psf.gaussian_covariance(2) is None else events.sigma
        if self.sigma is not None:
            self.model = model.replace(psf=Gaussian((0.0,) * events.ndim))
        self.new_times = model.rate is not None and bool(
            model.detector.field or "rate" in map(model.owners.get, fit.free)
        )
        # Its filter draws all tracks at once, each row with its own error and their memory.
        direct = not self.new_times and IncrementFilter.objection(events, model) is None
        self.increments = IncrementFilter(events, model) if direct else None
        start = [name for name in model.owners if model.locate(name)[0] == "x0"]
        self.unknown = [name for name in start if not model.has_value(name)]
        self.firsts = fit.path.positions[heads] if self.unknown else np.empty((len(heads), 0))
        self.axes = model.motion.plain_axes
        timeless = bool(self.unknown) and self.axes is not None and not self.new_times
        self.origins = events.t[heads] if timeless else events.starts
        self.in_one_go = (
            timeless
            and model.motion.ndim == events.ndim
            and not (model.detector.field or model.detector.pixel_size)
        )

    def draw(self, seed: np.random.SeedSequence) -> Events:
        """One simulated recording."""
        if self.increments is not None:
            return self.events.replace(positions=self.increments.draw(np.random.default_rng(seed)))
        motion, noise = seed_sequence(seed).spawn(2)
        if self.in_one_go and self.axes is not None and self.axes.F.max() <= 0:
            events = self.events.replace(positions=self._end_to_end(self.axes.F, motion))
        else:
            events = self._track_by_track(motion)
        if self.sigma is None:
            return events
        rng = np.random.default_rng(noise)
        sigma = rng.choice(self.sigma, len(events)) if self.new_times else self.sigma
        errors = sigma.reshape(len(events), -1) * rng.standard_normal(events.positions.shape)
        return events.replace(positions=events.positions + errors, sigma=sigma)

    def _end_to_end(self, F: Array, seed: np.random.SeedSequence) -> Array:
        """All tracks as one, which is far quicker. The motion is linear, so each is then moved
        to its own start by a shift that decays as ``exp(F t)``."""
        events = self.events
        t = events.t - np.repeat(self.origins, self.lengths)
        spans = t[events.offsets[1:] - 1] + self.model.detector.exposure
        joined = np.maximum.accumulate(t + np.repeat(np.cumsum(spans) - spans, self.lengths))
        run = record(self.model, Acquisition(times=joined), seed)
        shifts = self.firsts - run.path.positions[events.offsets[:-1]]
        return run.events.positions + np.repeat(shifts, self.lengths, 0) * np.exp(F * t[:, None])

    def _track_by_track(self, seed: np.random.SeedSequence) -> Events:
        events, times, positions = self.events, [], []
        for track, child in enumerate(seed.spawn(events.n_tracks)):
            source = self.model.with_values(
                dict(zip(self.unknown, self.firsts[track], strict=False))
            )
            t, origin, stop = (
                events.t[events.track_rows(track)],
                self.origins[track],
                events.stops[track],
            )
            if self.new_times:
                run = record(source, Acquisition(duration=float(stop - origin)), child)
                t = np.minimum(run.events.t + origin, stop)
            else:
                run = record(source, Acquisition(times=t - origin), child)
            times.append(t)
            positions.append(run.events.positions)
        ids = np.repeat(events.track_ids, [len(t) for t in times])
        return events.replace(
            t=np.concatenate(times),
            positions=np.concatenate(positions),
            sigma=None,
            track=None if events.track is None else ids,
        )
