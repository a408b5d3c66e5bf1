"""Simulated tracks of several populations, and the Cramér–Rao bound of their fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.analysis.selection.populations.distinct import distinct_design
from photontrack.analysis.selection.populations.focus import Census
from photontrack.analysis.selection.populations.mixture import Mixture, length_classes
from photontrack.analysis.selection.populations.steps import Steps
from photontrack.data import Events
from photontrack.data.events import MAX_EVENTS
from photontrack.errors import PhotonTrackError
from photontrack.inference.bounds.bound import Bound
from photontrack.inference.matrices import covariance_of, undetermined_warning, whitening
from photontrack.model.detector import EXPOSURE
from photontrack.model.parameters import Parameter
from photontrack.model.psfs.gaussian import SIGMA
from photontrack.model.simulation import check_exposure, seed_sequence

DEPTH = Parameter("µm", "Thickness of the focal slice", positive=True, scale=0.7, fit=False)

_D = Parameter("µm²/s", lower=0.0, shape="list")
_SHARES = Parameter(lower=0.0, shape="list")
_FRAME_TIME = Parameter("s", positive=True)
_AT_LEAST_TWO = Parameter(lower=2, upper=MAX_EVENTS)
_FIELD = 10.0  # µm across
_THICKNESS = 6.0  # of the cell, in depths of the slice
_BATCH = 2000  # molecules
_RUNS, _TRACKS_PER_RUN = 8, 5000


@dataclass(frozen=True, eq=False)
class SimulatedPopulations:
    """Simulated tracks and their truth.

    Parameters
    ----------
    events : The tracks. Each has at least two rows.
    population : For each track, the index of its `D` among those given.
    """

    events: Events
    population: Array


def simulate_populations(
    D: Sequence[float],
    shares: Sequence[float],
    *,
    tracks: int = 2000,
    frame_time: float = 0.01,
    exposure: float = 0.0,
    sigma: float = 0.03,
    depth: float | None = None,
    lifetime: float = 10.0,
    seed: Any = None,
) -> SimulatedPopulations:
    """Simulate a camera's tracks of molecules that each keep one of several values of `D`.

    Molecules start anywhere in a cell, diffuse along all three axes and bleach. One is seen in a
    frame if its mean z over the exposure lies in the slice. Each return starts a new track.

    Parameters
    ----------
    D : Each population's diffusion coefficient in µm²/s.
    shares : Each population's share of the molecules. They are scaled to sum to 1.
    tracks : How many tracks to return.
    frame_time, exposure : In s.
    sigma : The localisation precision in µm.
    depth : The thickness of the focal slice in µm, or None if molecules are seen at any z.
    lifetime : The mean number of frames until a molecule bleaches.
    seed : A whole number. None gives a new run each time.

    Returns
    -------
    The ``events``, and the true ``population`` of each track.

    Examples
    --------
    >>> simulate_populations([0.02, 2.0], [0.3, 0.7], tracks=100, seed=1).events.n_tracks
    100
    """
    values, weights = np.array(_D.checked("D", D)), np.array(_SHARES.checked("shares", shares))
    if values.shape != weights.shape or not weights.any():
        raise PhotonTrackError("Give one share for each D, and at least one above 0.")
    tracks = int(_AT_LEAST_TWO.checked("tracks", tracks))
    _AT_LEAST_TWO.checked("lifetime", lifetime)
    SIGMA.checked("sigma", sigma)
    frame_time = _FRAME_TIME.checked("frame_time", frame_time)
    check_exposure(np.array([frame_time]), EXPOSURE.checked("exposure", exposure))
    depth = None if depth is None else DEPTH.checked("depth", depth)

    rng, batches, found = np.random.default_rng(seed_sequence(seed)), [], 0
    while found < tracks:
        kinds = rng.choice(len(values), _BATCH, p=weights / weights.sum())
        frames = rng.geometric(1 / lifetime, _BATCH)
        molecule = np.repeat(np.arange(_BATCH), frames)
        frame = np.arange(len(molecule)) - (np.cumsum(frames) - frames)[molecule]
        paths = _paths(values[kinds][molecule], frame, frame_time, exposure, rng)
        paths += rng.random((_BATCH, 3))[molecule] * [_FIELD, _FIELD, _THICKNESS * (depth or 0.0)]
        seen = paths[:, 2] % (_THICKNESS * depth) < depth if depth else np.ones(len(frame), bool)
        arrives = seen & np.roll(seen, 1) & (frame > 0)
        first = np.roll(arrives, -1) & ~arrives
        track = found + np.cumsum(first) - 1
        kept = (first | arrives) & (track < tracks)
        frame += rng.integers(1000, size=_BATCH)[molecule]
        batches.append((frame[kept], paths[kept, :2], track[kept], kinds[molecule[first & kept]]))
        found += int(first.sum())
    frame, positions, track, population = map(np.concatenate, zip(*batches, strict=True))
    positions += np.resize(sigma, 2) * rng.standard_normal(positions.shape)
    events = Events(frame * frame_time, positions, track=track, frame_time=frame_time)
    return SimulatedPopulations(events, population)


def _paths(D: Array, frame: Array, gap: float, exposure: float, rng: np.random.Generator) -> Array:
    """Mean positions over each exposure, of molecules that are at the origin at their frame 0."""
    times = np.array([exposure, max(gap - exposure, 0.0), exposure / 12])[:, None, None]
    lit, dark, bridge = np.sqrt(2 * D[:, None] * times) * rng.standard_normal((3, len(D), 3))
    opening = np.cumsum(lit + dark, axis=0) - lit - dark
    return opening - opening[np.arange(len(D)) - frame] + lit / 2 + bridge


def population_bound(
    D: Sequence[float],
    shares: Sequence[float],
    *,
    tracks: int = 2000,
    frame_time: float = 0.01,
    exposure: float = 0.0,
    sigma: float = 0.03,
    depth: float | None = None,
    lifetime: float = 10.0,
    fix_sigma: bool = False,
    seed: Any = 0,
) -> Bound:
    """The best possible errors (root CRLB) of distinct populations, to plan an experiment.

    It is the bound for tracks that are independent, and whose lengths may depend on the
    population in any way. In a slice, molecules that return make the shares scatter 10 to 20%
    more. The information is averaged over simulated tracks.

    Parameters
    ----------
    D, shares, tracks, frame_time, exposure, sigma, depth, lifetime : As in `simulate_populations`.
    fix_sigma : Whether the localisation precision is known.
    seed : For the simulated tracks.

    Returns
    -------
    The bound on ``D_1``, ``D_2``…, on each share but the last (``share_1``…), and on ``sigma``.

    Examples
    --------
    >>> bound = population_bound([0.02, 2.0], [0.3, 0.7], tracks=1000, depth=0.7)
    >>> round(bound.sd["share_1"], 2)
    0.02
    """
    tracks = int(_AT_LEAST_TWO.checked("tracks", tracks))
    camera: dict[str, Any] = {"frame_time": frame_time, "exposure": exposure, "sigma": sigma}
    matrices = []
    for child in seed_sequence(seed).spawn(_RUNS):
        run = simulate_populations(
            D, shares, tracks=_TRACKS_PER_RUN, depth=depth, lifetime=lifetime, seed=child, **camera
        )
        census = Census(Steps.of(run.events, exposure, np.zeros(2), own_errors=False), depth)
        matrices.append(_information(census, run.population, np.atleast_1d(D), sigma, fix_sigma))
    each = np.array(matrices) * tracks / _TRACKS_PER_RUN
    count = np.size(D)
    units = {f"share_{i + 1}": "" for i in range(count - 1)}
    units |= {f"D_{i + 1}": _D.unit for i in range(count)} | ({} if fix_sigma else {"sigma": "µm"})
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(np.einsum("rii->ri", covariance_of(each))).std(axis=0, ddof=1)
    return Bound(
        free=tuple(units),
        matrix=each.mean(axis=0),
        matrix_error=each.std(axis=0, ddof=1) / np.sqrt(_RUNS),
        increments=np.empty((0, len(units), len(units))),
        sd_error=dict(zip(units, (errors / np.sqrt(_RUNS)).tolist(), strict=True)),
        units=units,
        runs=_RUNS,
        warnings=tuple(undetermined_warning(tuple(units), covariance_of(each.mean(axis=0)))),
    )


def _information(census: Census, population: Array, D: Array, sigma: float, fixed: bool) -> Array:
    """On the shares but the last, each `D` and `sigma`, at the truth."""
    if len(D) < 2 or len(set(D)) < len(D) or len(set(population)) < len(D):
        raise PhotonTrackError("Give at least two populations, each with its own D and a share.")
    classes = length_classes(census.steps)
    design, _ = distinct_design(classes.max() + 1, len(D))
    members = np.full(design.shape[:2], 0.1)
    np.add.at(members, (classes, population), 1)
    coefficients = np.tensordot(np.log(members), design, 2)
    everything, variance = np.arange(len(classes)), sigma**2 if fixed else None
    mixture = Mixture(census.steps, classes, everything, design, None, variance)
    point = np.concatenate([coefficients, D, [] if fixed else [sigma**2]])
    root = whitening(mixture.totals(point)[2])
    joint = mixture.tally(point, root @ root.T, census, returns=False).covariance
    wanted = np.r_[: len(D) - 1, len(D) + len(coefficients) : len(joint)]
    # The point holds the square of sigma.
    slope = np.append(np.ones(2 * len(D) - 1), [] if fixed else [2 * sigma])
    return np.linalg.inv(joint[np.ix_(wanted, wanted)]) * np.outer(slope, slope)
