"""The rough paths of the molecules that are bright enough to localise in every frame.

These are linked all together. Followed one at a time, a path would leap to any brighter neighbour,
whose light outweighs the cost of the longest step.
"""

from typing import Any

import numpy as np

from photontrack._types import Progress
from photontrack._work import part
from photontrack.analysis.tracking.frames import chunks
from photontrack.analysis.tracking.linking import track_ids
from photontrack.analysis.tracking.ranges import Neighbours
from photontrack.analysis.tracking.scene import Scene, Source
from photontrack.analysis.tracking.spots import USUAL_FALSE_ALARMS
from photontrack.errors import PhotonTrackError
from photontrack.filters.frames.spot_fits import FLOOR, PHOTONS, X, Y

# The signal-to-noise ratio from which a spot is hardly ever missed.
_BRIGHT = 9.0
_STILL_THERE = 3.0
_MEMORY = 1


def bright_sources(movie: Any, scene: Scene, progress: Progress) -> list[Source]:
    """The tracks that stand well above the noise. Some may last only one frame."""
    finder = scene.finder
    limits, spot, fits = finder.limits(USUAL_FALSE_ALARMS), finder.spot, []
    for first, chunk in chunks(movie):
        progress(0.5 * first / movie.shape[0], "Localising the bright molecules")
        for t, counts in enumerate(chunk, first):
            found = finder.fit(counts, *limits)
            # A cell's outline makes spots too, which are gone once the background is taken out.
            x, y = np.rint(found[:, [X, Y]]).astype(int).T
            fits.append(found[scene.scores(slice(t, t + 1))[0][y, x] > _STILL_THERE])
    frame, rows = np.repeat(np.arange(len(fits)), list(map(len, fits))), np.concatenate(fits)
    floor = np.maximum(rows[:, FLOOR] + np.median(finder.variance), 1.0)
    signal, places = rows[:, PHOTONS] * np.sum(spot.profile**2) / np.sqrt(floor), rows[:, [X, Y]]
    if not (signal > _BRIGHT).any() or not (reach := Neighbours(places, frame).suggestion(_MEMORY)):
        return []
    track = track_ids(places / reach, frame, _MEMORY, part(progress, 0.5, 1.0))
    if len(track) < len(frame):
        raise PhotonTrackError(
            f"In frame {frame[len(track)]} the molecules lie too close for their steps to be "
            "followed. Use later frames, when most have bleached, or crop the crowd away."
        )
    sources = []
    for own in np.split(np.argsort(track, kind="stable"), np.cumsum(np.bincount(track))[:-1]):
        if np.median(signal[own]) > _BRIGHT:
            frames = np.arange(frame[own[0]], frame[own[-1]] + 1)
            guide = np.column_stack([np.interp(frames, frame[own], x) for x in places[own].T])
            variance = np.sum(np.diff(guide, axis=0) ** 2) / guide.size + 0.01
            photons = float(np.median(rows[own, PHOTONS]))
            sources.append(Source(int(frames[0]), guide, spot, photons, float(variance), fine=2))
    return sources
