"""From a camera's movie to localisations, each with its Cramér–Rao precision."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import silent, thread_map
from photontrack.analysis.tracking.frames import checked_movie, chunks
from photontrack.analysis.tracking.spots import (
    FALSE_ALARMS,
    USUAL_FALSE_ALARMS,
    Dark,
    SpotFinder,
    survey,
)
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.frames import spot_fits as column
from photontrack.model.camera import Camera, checked_timing
from photontrack.model.psfs import PSF

_PIXELS_IN_A_TASK = 1 << 19
_KEPT = [column.X, column.Y, column.VARIANCE_X, column.VARIANCE_Y, column.MISFIT, column.SATURATED]


def localise(
    movie: Any,
    *,
    pixel_size: float | None,
    frame_time: float | None,
    camera: Camera | None = None,
    psf: PSF | None = None,
    false_alarms: float = USUAL_FALSE_ALARMS,
    dark: Dark = "auto",
    progress: Progress | None = None,
) -> Events:
    """Detect the spots of a camera's movie, and fit each by maximum likelihood.

    Around a spot at `r`, pixel `i` expects ``N · q(i − r) + b`` photons, where `q` is the PSF
    summed over a pixel. `r`, `N` and `b` are fitted, and overlapping spots are fitted together.

    Parameters
    ----------
    movie : (frames, y, x) grey levels. A lazy array is read a few frames at a time.
    pixel_size, frame_time : In µm and s.
    camera : By default it is estimated from the movie's noise.
    psf : By default a Gaussian. Either is widened to match the spots, which motion blurs.
    false_alarms : How many spots noise alone may make in a frame. More finds dimmer spots.
    dark : Whether the spots are darker than their background. "auto" looks at the movie.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    Localisations without tracks, for `link`. The pixel in row `j` and column `i` lies at
    ``(x, y) = (i, j) · pixel_size``, and frame `k` at ``k · frame_time``. Each `sigma` is the
    spot's best possible error (root CRLB), with the second-order term that dim spots need. The
    `notes` say what was estimated, and hold any doubts as `Caution` objects.

    Raises
    ------
    PhotonTrackError
        If the calibration is missing, or no more spots are found than noise would make.

    Examples
    --------
    >>> import photontrack as pt
    >>> from photontrack.model.movies import simulate_movie
    >>> model = pt.Model(pt.Motion(D=0.1), pt.Gaussian(0.12), rate=50_000.0)
    >>> scale = {"pixel_size": 0.1, "frame_time": 0.01}
    >>> movie = simulate_movie(model, (20, 32, 32), **scale, background=10, seed=1).movie
    >>> len(localise(movie, **scale, false_alarms=0.001))
    20
    """
    movie, report = checked_movie(movie), progress or silent
    pixel_size, frame_time = checked_timing(pixel_size, frame_time)
    false_alarms = FALSE_ALARMS.checked("false_alarms", false_alarms)
    report(0.0, "Measuring the noise and the spots (the first run also compiles)")
    finder = survey(movie, pixel_size=pixel_size, camera=camera, psf=psf, dark=dark)
    limits, frames = finder.limits(false_alarms), movie.shape[0]
    step = max(1, _PIXELS_IN_A_TASK // (movie.shape[1] * movie.shape[2]))

    def fit_some(counts: Array) -> tuple[list[int], Array]:
        fits = [finder.fit(frame, *limits) for frame in counts]
        return list(map(len, fits)), np.concatenate(fits)[:, _KEPT]

    numbers, pieces = [], []
    for first, chunk in chunks(movie):
        report(first / frames, f"Localising frame {first:,} of {frames:,}")
        tasks = [chunk[k : k + step] for k in range(0, len(chunk), step)]
        for counts, rows in thread_map(fit_some, tasks):
            numbers += counts
            pieces.append(rows)
    found = np.concatenate(pieces)
    pieces.clear()
    _check_count(finder, len(found), false_alarms * frames)
    variances = found[:, 2:4]
    if psf is None or psf.outline.is_round:
        variances = variances.mean(axis=1)
    summary = (
        f"Found {len(found):,} spots in {frames:,} frame(s), of which about "
        f"{false_alarms * frames:.3g} may be noise."
    )
    return Events(
        np.repeat(frame_time * np.arange(frames), numbers),
        pixel_size * found[:, :2],
        sigma=pixel_size * np.sqrt(variances),
        pixel_size=pixel_size,
        frame_time=frame_time,
        notes=(summary, *finder.notes, *_doubts(finder, found)),
    )


def _check_count(finder: SpotFinder, count: int, expected: float) -> None:
    if count <= expected + 3 * np.sqrt(expected) * (expected > 1):
        doubts = [
            note for note in finder.notes if getattr(note, "code", "") not in ("", "camera-unknown")
        ]
        raise PhotonTrackError(
            " ".join(
                [
                    f"No spots stand out from the noise: {count:,} were found, and noise alone "
                    f"makes about {expected:.2g}. Check that this is the right channel. For "
                    "molecules too dim to see in one frame, find the molecules instead.",
                    *doubts,
                ]
            )
        )


def _doubts(finder: SpotFinder, found: Array) -> Iterator[Caution]:
    *_, variance_x, variance_y, misfit, saturated = found.T
    if clipped := np.count_nonzero(saturated):
        yield Caution(
            "saturated",
            f"{clipped:,} of {len(found):,} spots hold saturated pixels, at "
            f"{finder.noise.camera.saturation:g} counts. Those pixels were left out of the fits, "
            "which costs precision. Record with less light or gain.",
        )
    if (typical := np.median(misfit)) > 1.5 and finder.noise.white:
        yield Caution(
            "spot-misfit",
            f"The spots differ from the PSF by {typical:.2g} times the noise's variance, so their "
            "errors exceed sigma. Fit the tracks with sigma free, or give a measured PSF.",
        )
    if np.median(variance_x + variance_y) / 2 > (0.27 * finder.spot.width) ** 2:
        yield Caution(
            "dim-spots",
            "Most spots are barely above the noise, so many are missed and their errors exceed "
            "sigma. Find the molecules instead, which uses every frame.",
        )
