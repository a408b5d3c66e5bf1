"""Simulation of a camera's movie, photon by photon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.data import Path
from photontrack.errors import PhotonTrackError
from photontrack.model.camera import PIXEL_BACKGROUND, Camera, checked_timing
from photontrack.model.model import Model
from photontrack.model.simulation import seed_sequence

# An exposure is cut into this many instants, which leaves the blur 0.4% short.
_INSTANTS = 16
_MOST_PIXELS = 500_000_000
_PIXELS_AT_ONCE = 1 << 21


@dataclass(frozen=True, eq=False)
class SimulatedMovie:
    """A simulated movie and its truth.

    Attributes
    ----------
    movie : (frames, y, x) grey levels, of 16 bits.
    path : Each molecule's mean position during each exposure, with the molecules as tracks.
    """

    movie: Array
    path: Path


def simulate_movie(
    model: Model,
    shape: tuple[int, int, int],
    *,
    pixel_size: float,
    frame_time: float,
    molecules: int | ArrayLike = 1,
    background: float = 0.0,
    camera: Camera | None = None,
    seed: Any = None,
    progress: Progress | None = None,
) -> SimulatedMovie:
    """Simulate molecules that move during each exposure, as a camera records them.

    The pixel in row `j` and column `i` lies at ``(x, y) = (i, j) · pixel_size``.

    Parameters
    ----------
    model : The motion, PSF and rate of each molecule, and the detector's exposure. With an
        exposure of 0 the photons of a whole frame arrive in one flash, without blur.
    shape : Frames, rows and columns.
    pixel_size, frame_time : In µm and s.
    molecules : How many, which start evenly spread; or their (n, 2) starts in µm, x first.
    background : Photons in each pixel and frame, added to any that the detector has.
    camera : By default one that counts photons without noise.
    seed : A whole number. None gives a new movie each time.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The ``movie`` and the true ``path``.

    Examples
    --------
    >>> run = simulate_movie(Model(rate=1e4), (5, 16, 16), pixel_size=0.1, frame_time=0.01)
    >>> run.movie.shape, len(run.path)
    ((5, 16, 16), 5)
    """
    if not isinstance(model, Model) or model.photon_rate is None:
        raise PhotonTrackError("Give a Model with a rate, in photons per s.")
    exposure, camera = model.detector.exposure, camera or Camera()
    pixel_size, frame_time = checked_timing(pixel_size, frame_time, exposure)
    sizes = np.asarray(shape)
    if sizes.shape != (3,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise PhotonTrackError(f"shape must be three whole numbers (frames, y, x), not {shape}.")
    if sizes.prod(dtype=float) > _MOST_PIXELS:
        raise PhotonTrackError(f"The limit is {_MOST_PIXELS:,} pixels. Simulate fewer frames.")
    camera.check_shape(shape[1:])
    lit = exposure or frame_time
    level = PIXEL_BACKGROUND.checked("background", background)
    level += model.detector.background * lit * pixel_size**2

    starts = _starts(molecules, sizes[:0:-1], pixel_size)
    t = frame_time * np.arange(shape[0])
    edges = t[:, None] + lit * np.linspace(0, 1, _INSTANTS + 1 if exposure else 2)
    instants = (edges[:, 1:] + edges[:, :-1]) / 2 if exposure else t[:, None]
    expected = np.diff(model.photon_rate.expected(edges.ravel()).reshape(edges.shape))
    rng, *movers = map(np.random.default_rng, seed_sequence(seed).spawn(len(starts) + 1))
    origin = (model.motion.readout() @ model.motion.start().mean)[:2]
    paths = np.empty((len(starts), *instants.shape, model.motion.ndim))
    for path, start, mover in zip(paths, starts, movers, strict=True):
        path[:] = model.motion.sample(instants.ravel(), mover).reshape(path.shape)
        path[..., :2] += start - origin

    movie, step = np.empty(shape, np.uint16), max(1, _PIXELS_AT_ONCE // (shape[1] * shape[2]))
    for first in range(0, shape[0], step):
        (progress or silent)(first / shape[0], "Simulating frames")
        span = slice(first, first + step)
        photons = rng.poisson(level, movie[span].shape)
        for path in paths:
            counts = rng.poisson(expected[span])
            sources = np.repeat(path[span].reshape(counts.size, -1), counts.ravel(), axis=0)
            x, y = np.rint(model.psf.sample(sources, rng)[:, :2] / pixel_size).T
            frame = np.repeat(np.arange(len(counts)), counts.sum(axis=1))
            seen = (x >= 0) & (x < shape[2]) & (y >= 0) & (y < shape[1])
            np.add.at(photons, (frame[seen], y[seen].astype(int), x[seen].astype(int)), 1)
        movie[span] = camera.record(photons, rng)
    means, track = paths.mean(axis=2), np.repeat(np.arange(len(starts)), len(t))
    truth = Path(np.tile(t, len(starts)), means.reshape(-1, means.shape[-1]), track=track)
    return SimulatedMovie(movie, truth)


def _starts(molecules: Any, pixels: Array, pixel_size: float) -> Array:
    """The given starts, or the middles of equal cells."""
    if isinstance(molecules, int | np.integer) and molecules >= 0:
        across = max(int(np.ceil(np.sqrt(molecules * pixels[0] / pixels[1]))), 1)
        row, column = np.divmod(np.arange(molecules), across)
        cells = pixels / [across, row.max(initial=0) + 1]
        return ((np.column_stack([column, row]) + 0.5) * cells - 0.5) * pixel_size
    starts = np.asarray(molecules)
    if starts.shape[1:] != (2,) or starts.dtype.kind not in "uif" or not np.isfinite(starts).all():
        raise PhotonTrackError("molecules must be a whole number, or (n, 2) starts in µm.")
    return starts
