"""What is lost by binning photons into frames and localising each frame.

No bound answers that, since a frame of few photons cannot be localised as well as its bound
says. So it is simulated, and the frames are given every advantage. Each spot is fitted with a
Gaussian on a flat floor, starting from the true position, so that none is missed or mislinked.
The localisation error is calibrated against the truth. `D` is then estimated by maximum
likelihood, with the motion blur modelled.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import part, silent
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.bounds.information import fisher
from photontrack.inference.fitting.tracks import fit_tracks
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.model.motions import Motion
from photontrack.model.psfs import Gaussian
from photontrack.model.simulation import DURATION, Simulation, seed_sequence, simulate

_FEWEST_PHOTONS, _FEWEST_FRAMES = 3.0, 6
_MOST_PHOTONS = 2_000_000
_FEWEST_RUNS = 20
_FARTHEST = 4.0  # in the spot's standard deviations
_RINGS = 0.01  # the floor that takes the place of a PSF's rings, as a share of its peak


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinningLoss(Result):
    """The error in `D`, in µm²/s, from frames and from single photons.

    Attributes
    ----------
    frame_times : In s. The exposure is the whole frame.
    sd : The root mean square error of `D` at each, bias included.
    sd_error : Its Monte Carlo standard error.
    photon_sd : The root of the Cramér–Rao bound when each photon is used.
    warnings : Those of that bound, and which frame times were left out.
    """

    frame_times: Array
    sd: Array
    sd_error: Array
    photon_sd: float
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "planning:draw_binning"

    @property
    def best_frame_time(self) -> float:
        """The frame time with the least error."""
        return float(self.frame_times[self.sd.argmin()])

    @property
    def loss(self) -> float:
        """The error at the best frame time, over that from single photons."""
        return float(self.sd.min() / self.photon_sd)

    @property
    def table(self) -> pd.DataFrame:
        """One row a frame time."""
        columns = {"frame_time": self.frame_times, "sd": self.sd, "sd_error": self.sd_error}
        return pd.DataFrame(columns | {"loss": self.sd / self.photon_sd})

    @property
    def title(self) -> str:
        """The least loss."""
        return (
            f"Frames of {self.best_frame_time:.3g} s, the best, give {self.loss:.2f} times the "
            f"error in D that single photons allow ({self.photon_sd:.3g} µm²/s)"
        )

    def _figures(self) -> dict[str, Any]:
        names = ("frame_times", "sd", "sd_error", "photon_sd", "best_frame_time", "loss")
        return {name: getattr(self, name) for name in names}


def binning_loss(
    model: Model,
    *,
    duration: float | None = None,
    count: int | None = None,
    frame_times: ArrayLike | None = None,
    runs: int = 400,
    method: str = "auto",
    seed: int = 0,
    progress: Progress | None = None,
) -> BinningLoss:
    """The error in `D` from localised frames, against the bound from the same photons.

    On both sides only `D` is unknown, and the frames are treated as well as they can be, so the
    loss is the least that binning costs.

    Parameters
    ----------
    model : A 2-D `Motion` with one `D`, a PSF and a rate.
    duration, count : One of them: the recording's time in s, or its number of photons.
    frame_times : In s. By default they double from one that holds 3 of the molecule's photons.
    runs : Simulated recordings; fewer if they would hold over two million photons.
    method : The filter for the bound, as in `fit`.
    seed : For the simulated recordings.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The error ``sd`` at each frame time, the bound ``photon_sd``, and their least ratio ``loss``.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = Model(pt.Motion(D=1.0), pt.Gaussian(0.07), rate=5000.0)
    >>> binning_loss(model, duration=0.1, frame_times=[0.01], runs=50).loss > 1.5
    True
    """
    _check(model, runs)
    step = part(progress, 0.0, 0.3)
    bound = fisher(
        model, "D", duration=duration, count=count, method=method, seed=seed, progress=step
    )
    runs = min(runs, max(_MOST_PHOTONS // max(len(bound.increments), 1), _FEWEST_RUNS))
    recordings = []
    for run, child in enumerate(seed_sequence(seed).spawn(runs)):
        (progress or silent)(0.3 + 0.2 * run / runs, "Simulating photons")
        recordings.append(simulate(model, duration=duration, count=count, seed=child))
    times, rows = _frame_times(recordings, frame_times), []
    for i, frame_time in enumerate(times):
        (progress or silent)(0.5 + 0.5 * i / len(times), "Localising frames")
        squares = (_estimates(recordings, frame_time) - model.value("D")) ** 2
        if len(squares) >= 0.9 * runs:
            sd = np.sqrt(squares.mean())
            rows.append((frame_time, sd, squares.std() / np.sqrt(len(squares)) / (2 * sd)))
    if not rows:
        raise PhotonTrackError("These frames hold too few spots. Change them, or record more.")
    warnings = list(bound.warnings)
    if len(rows) < len(times):
        text = "Frame times that give too few spots for a fit were left out. Record for longer."
        warnings.append(Caution("few-spots", text))
    used, sd, sd_error = np.array(rows).T
    return BinningLoss(
        frame_times=used,
        sd=sd,
        sd_error=sd_error,
        photon_sd=bound.sd["D"],
        warnings=tuple(warnings),
    )


def _check(model: Model, runs: int) -> None:
    if not isinstance(model, Model):
        raise PhotonTrackError(f"Give a Model first, not {type(model).__name__}.")
    motion = model.motion
    if (
        not isinstance(motion, Motion)
        or motion.ndim != 2
        or np.ptp(motion.D)
        or not np.any(motion.D)
    ):
        raise PhotonTrackError("Binning is compared for a 2-D Motion with one D above 0. Give one.")
    if not model.psf.width:
        raise PhotonTrackError("A PSF with sigma = 0 makes no spot. Raise sigma.")
    if not isinstance(runs, int | np.integer) or runs < _FEWEST_RUNS:
        raise PhotonTrackError(f"runs must be a whole number from {_FEWEST_RUNS}, not {runs!r}.")


def _frame_times(recordings: Sequence[Simulation], given: ArrayLike | None) -> Array:
    if given is not None:
        return np.unique([DURATION.checked("frame_times", time) for time in np.ravel(given)])
    length = np.mean([run.events.stops[0] for run in recordings])
    frames = np.mean([run.from_molecule.sum() for run in recordings]) / _FEWEST_PHOTONS
    halvings = int(np.log2(max(frames / _FEWEST_FRAMES, 1.0)))
    return length / np.maximum(np.round(frames / 2.0 ** np.arange(halvings + 1)), 2)


def _estimates(recordings: Sequence[Simulation], frame_time: float) -> Array:
    """`D` of each recording that has frames enough."""
    spots = localise(recordings, frame_time)
    if len(spots) < 2 * len(recordings):
        return np.empty(0)
    motion = dataclasses.replace(recordings[0].model.motion, x0=None)  # type: ignore[call-arg]
    camera = Model(motion, Gaussian(), None, Detector(exposure=frame_time))
    return fit_tracks(spots, camera).table["D"].to_numpy()


def localise(recordings: Sequence[Simulation], frame_time: float) -> Events:
    """The spot in each whole frame, with its error, as one track for each recording."""
    model = recordings[0].model
    frames = [np.floor(run.events.t / frame_time).astype(np.int64) for run in recordings]
    wholes = [int(run.events.stops[0] / frame_time + 1e-6) for run in recordings]
    inside = np.concatenate([own < whole for own, whole in zip(frames, wholes, strict=True)])
    stride = max(wholes) + 1
    keys = np.concatenate([own + i * stride for i, own in enumerate(frames)])[inside]
    keys, spot = np.unique(keys, return_inverse=True)
    photons = np.concatenate([run.events.positions for run in recordings])[inside]
    path = np.concatenate([run.path.positions for run in recordings])[inside]

    def means(points: Array, weights: Array) -> tuple[Array, Array]:
        totals = np.bincount(spot, weights, len(keys))
        sums = [np.bincount(spot, weights * column, len(keys)) for column in points.T]
        return np.column_stack(sums) / np.maximum(totals, 1e-300)[:, None], totals

    truth, _ = means(path, np.ones(len(spot)))
    blur = model.value("D") * frame_time / 3
    variance = model.psf.width**2 + blur + (model.detector.pixel_size or 0.0) ** 2 / 12
    floor = _RINGS * (model.psf.gaussian_covariance(2) is None)
    if model.detector.background and model.photon_rate is not None:
        floor += (
            2 * np.pi * variance * model.detector.background / model.photon_rate.at(np.zeros(1))[0]
        )
    places = truth
    for _ in range(8 if floor else 1):  # expectation and maximisation
        moves = photons - places.take(spot, axis=0)
        shape = np.exp(-np.einsum("ij,ij->i", moves, moves) / (2 * variance)) + 1e-300
        places, own = means(photons, shape / (shape + floor))
    # In a dim frame the fit can run off to one stray photon. No tracker would link that spot.
    seen = (own >= 0.5) & (np.sum((places - truth) ** 2, axis=1) < _FARTHEST**2 * variance)
    # This truth is the mean at the photons' times, which scatters by the blur about the frame's.
    scatter = np.sum(own[seen, None] * (places - truth)[seen] ** 2) / max(2 * seen.sum(), 1) + blur
    track, frame = np.divmod(keys[seen], stride)
    return Events(frame * frame_time, places[seen], track=track, sigma=np.sqrt(scatter / own[seen]))
