"""Fit the motion to a movie's pixels, without localising its frames."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from photontrack._text import measured
from photontrack._types import Array, Progress
from photontrack._work import part, silent, thread_map
from photontrack.analysis.tracking.bright import bright_sources
from photontrack.analysis.tracking.finding import Molecules, close_encounters
from photontrack.analysis.tracking.following import CORE, Trail
from photontrack.analysis.tracking.frames import checked_movie
from photontrack.analysis.tracking.scene import Scene, Source
from photontrack.analysis.tracking.sharpening import sharpened
from photontrack.analysis.tracking.spots import SpotFinder, survey
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.base import Totals
from photontrack.filters.frames.paths import PixelFilter, Walk
from photontrack.filters.frames.spot import Spot
from photontrack.inference.fitting.optimise import maximise, observed_information
from photontrack.inference.fitting.tracks import TrackFits
from photontrack.inference.matrices import covariance_of
from photontrack.model import Model
from photontrack.model.camera import Camera, checked_timing
from photontrack.model.psfs import Gaussian

_MOST_PIXELS = 150_000_000
_MOST_POSITIONS = 100_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MovieMolecules(Molecules):
    """The outcome of `find_in_movie`. Molecules are numbered from 0, in order of appearance.

    Its `events` are the smoothed positions, one a frame. Draw them, but do not fit them again.

    Attributes
    ----------
    fits : Each molecule's estimates and path.
    assignment : The molecule of each of the `events`.
    encounters : One row for each two that came close, as for `find_molecules`.
    model : The model at the estimates that all molecules share.
    errors : The standard error of each of those.
    log_likelihood : Its maximum, less that of a movie without the molecules.
    notes : What was estimated along the way.
    """

    model: Model
    errors: dict[str, float]
    log_likelihood: float
    notes: tuple[str, ...]

    @property
    def estimates(self) -> dict[str, float]:
        """The value of each free parameter that all molecules share, in µm and s."""
        return {name: self.model.value(name) for name in self.errors}

    @property
    def units(self) -> dict[str, str]:
        """The unit of each estimate."""
        return {name: self.model.parameters[name].unit for name in self.errors}

    @property
    def title(self) -> str:
        """The shared estimates."""
        answers = (
            f"{name} = {' ± '.join(measured(value, self.errors[name]))} {self.units[name]}"
            for name, value in self.estimates.items()
        )
        return f"{', '.join(answers)}, from the pixels of {len(self):,} molecule(s)"

    def _figures(self) -> dict[str, Any]:
        names = ("estimates", "errors", "units", "log_likelihood", "notes")
        return super()._figures() | {name: getattr(self, name) for name in names}


def find_in_movie(
    movie: Any,
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    pixel_size: float | None,
    frame_time: float | None,
    camera: Camera | None = None,
    progress: Progress | None = None,
) -> MovieMolecules:
    """Find the molecules of a camera's movie, and fit their motion to its pixels.

    The likelihood is the mean over all paths of ``Π p(frame | position)``, so a frame counts even
    if it is too dim to localise. Each molecule's rate and background, and the width of the spots,
    are fitted as well.

    Parameters
    ----------
    movie : (frames, y, x) grey levels with bright spots. It is held in memory, at 8 bytes a pixel.
    model : A 2-D `Motion` without confinement, the PSF, and the detector's exposure.
    free : Any of ``D, Dx, Dy, V, Vx, Vy``.
    pixel_size, frame_time : In µm and s.
    camera : By default it is estimated from the movie's noise.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    The ``estimates`` that the molecules share, with each one's own fit and path in ``fits``.

    Raises
    ------
    PhotonTrackError
        If the motion is of another kind, the movie is too large, or no molecule is found.
    """
    movie, report = checked_movie(movie), progress or silent
    names = _checked_names(model, free)
    pixel_size, frame_time = checked_timing(pixel_size, frame_time, model.detector.exposure)
    if np.prod(movie.shape, dtype=float) > _MOST_PIXELS or movie.shape[0] < 4:
        raise PhotonTrackError(
            f"A fit to the pixels takes from 4 frames to {_MOST_PIXELS:,} pixels, not "
            f"{tuple(movie.shape)}. Crop a large movie in space or time, or localise it."
        )
    report(0.0, "Measuring the noise and the spots (the first run also compiles)")
    scene = Scene(movie, _finder(movie, model, pixel_size, camera))
    bright = bright_sources(movie, scene, part(progress, 0.05, 0.1))
    sources = scene.find(bright, part(progress, 0.1, 0.3))
    if not sources:
        raise PhotonTrackError(
            "No molecule stands out from the background, even over many frames. Check that this "
            "is the right channel, and that the spots are bright; localise takes dark ones."
        )
    if (count := sum(len(source.guide) for source in sources)) > _MOST_POSITIONS:
        raise PhotonTrackError(
            f"The molecules have {count:,} positions, and a fit to the pixels takes at most "
            f"{_MOST_POSITIONS:,}. Crop the movie in space or time, or localise it."
        )
    problem = _Problem(model, names, pixel_size, frame_time)
    pairs = sharpened(scene, sources, problem.exposed, part(progress, 0.3, 0.7))
    finished: list[None] = []

    def fit_one(pair: tuple[Source, PixelFilter]) -> tuple[_Solution, Array, Array]:
        report(0.7 + 0.2 * len(finished) / len(pairs), f"Fitting {len(pairs)} molecule(s)")
        solution = problem.solve([pair[1]], pair[0].variance, silent)
        finished.append(None)
        return solution, *pair[1].smooth(problem.walk(solution.values))

    each = thread_map(fit_one, pairs)
    sources, engines = map(list, zip(*pairs, strict=True))
    lengths = [len(source.guide) for source in sources]
    variance = float(np.average([source.variance for source in sources], weights=lengths))
    pooled = problem.solve(engines, variance, part(progress, 0.9, 1.0))
    return _gather(problem, scene, sources, each, pooled)


def _checked_names(model: Model, free: str | Iterable[str]) -> tuple[str, ...]:
    if not isinstance(model, Model):
        raise PhotonTrackError(f"Give the movie and then a Model, not {type(model).__name__}.")
    axes = model.motion.plain_axes
    given = [name.strip() for name in (free.split(",") if isinstance(free, str) else free)]
    names = model.expand([n for n in given if n not in ("rate", "background", "sigma", "psf")])
    fields = {model.locate(name)[0] for name in names}
    if axes is None or len(axes.D) != 2 or axes.F.any() or not fields <= {"D", "V"}:
        raise PhotonTrackError(
            "A fit to the pixels takes diffusion and a constant velocity in 2-D, with D and V as "
            "the free parameters. For another motion, localise and link the movie."
        )
    if axes.known_start:
        raise PhotonTrackError("Each molecule has its own start. Leave x0 unknown.")
    return names


def _finder(movie: Any, model: Model, pixel_size: float, camera: Camera | None) -> SpotFinder:
    """The width of a round Gaussian is fitted, so the model's is only a start."""
    plain = isinstance(model.psf, Gaussian) and model.psf.outline.is_round
    psf = None if plain and model.psf.width < 1.2 * pixel_size else model.psf
    finder = survey(movie, pixel_size=pixel_size, camera=camera, psf=psf, dark=False)
    spot = Spot(finder.spot.width, None, pixel_size) if plain else finder.spot
    return SpotFinder(finder.noise, spot, 1.0, finder.shape)


class _Solution(NamedTuple):
    values: Array
    errors: Array
    log_likelihood: float
    status: str


@dataclass(frozen=True)
class _Problem:
    model: Model
    free: tuple[str, ...]
    pixel_size: float
    frame_time: float

    @property
    def exposed(self) -> float:
        return min(self.model.detector.exposure / self.frame_time, 1.0)

    def at(self, values: Array) -> Model:
        return self.model.with_values(dict(zip(self.free, values, strict=True)))

    def walk(self, values: Array) -> Walk:
        axes, scale = self.at(values).motion.plain_axes, self.frame_time / self.pixel_size
        assert axes is not None
        return Walk(axes.V * scale, 2 * axes.D * scale / self.pixel_size, self.exposed)

    def solve(
        self, engines: Sequence[PixelFilter], variance: float, progress: Progress
    ) -> _Solution:
        """The maximum, from steps of about this `variance`. The scores are differences."""
        spreads = np.array([self.model.locate(name)[0] == "D" for name in self.free])
        speed = np.sqrt(variance) * self.pixel_size / self.frame_time
        sizes = np.where(spreads, speed**2 * self.frame_time / 2, speed)

        def totals(point: Array) -> tuple[float, Array, Array]:
            nudges = 1e-4 * np.maximum(np.abs(point), 0.1 * sizes)
            walks = [self.walk(row) for row in (point, *(point + np.diag(nudges)))]

            def run(engine: PixelFilter) -> Array:
                stride = engine.stride(self.walk(start[0]))
                return np.array([engine.log_densities(walk, stride) for walk in walks])

            logs = np.hstack(thread_map(run, engines))
            scores = (logs[1:] - logs[0]) / nudges[:, None]
            return logs[0].sum(), scores.sum(axis=1), scores @ scores.T

        def function(points: Array, which: Array) -> Totals:
            return Totals(*map(np.array, zip(*map(totals, points), strict=True)))

        start = (sizes * spreads)[None]
        bounds = np.where(spreads, 0.0, -np.inf), np.full(len(sizes), np.inf)
        optimum = maximise(function, start, *bounds, progress)
        covariance = covariance_of(observed_information(function, optimum, *bounds, True))[0]
        status = "at boundary" if (optimum.point <= bounds[0]).any() else "ok"
        return _Solution(
            optimum.point[0],
            np.sqrt(np.diag(covariance)),
            float(optimum.totals.log_likelihood[0]),
            status if optimum.converged[0] else "not converged",
        )


def _gather(
    problem: _Problem,
    scene: Scene,
    sources: list[Source],
    each: list[tuple[_Solution, Array, Array]],
    pooled: _Solution,
) -> MovieMolecules:
    size, period, noise = problem.pixel_size, problem.frame_time, scene.finder.noise
    solutions, means, variances = zip(*each, strict=True)
    times = [period * source.frames for source in sources]
    width = sources[0].spot.width
    trails = [
        Trail(t, size * xy @ [1, 1j], t[0], t[-1]) for t, xy in zip(times, means, strict=True)
    ]
    encounters = close_encounters(trails, CORE * width * size)
    met = {*encounters["first"], *encounters["second"]}
    per_second = noise.camera.excess_noise / (problem.model.detector.exposure or period)
    rows = []
    for number, (source, solution) in enumerate(zip(sources, solutions, strict=True)):
        row: dict[str, Any] = {"track": number, "n_events": len(source.guide)}
        for name, value, error in zip(problem.free, *solution[:2], strict=True):
            row |= {name: value, f"{name}_error": error}
        row["rate"] = source.photons * per_second
        row["background"] = scene.background_at(source.guide) * per_second / size**2
        status = "close encounter" if number in met else solution.status
        rows.append(row | {"log_likelihood": solution.log_likelihood, "status": status})

    track = np.repeat(np.arange(len(sources)), list(map(len, times)))
    variance = size**2 * np.concatenate(variances)
    path = Path(
        np.concatenate(times), size * np.concatenate(means), variance[:, :, None] * np.eye(2), track
    )
    doubts = [note for note in noise.notes if isinstance(note, Caution)]
    fits = TrackFits(
        events=Events(path.t, path.positions, track=track, pixel_size=size, frame_time=period),
        model=problem.model,
        free=problem.free,
        table=pd.DataFrame(rows),
        method="grid",
        warnings=(*doubts, *_doubts(problem, scene, sources, solutions, pooled, len(met))),
    )
    vars(fits)["path"] = path
    return MovieMolecules(
        fits=fits,
        assignment=track,
        encounters=encounters,
        model=problem.at(pooled.values),
        errors=dict(zip(problem.free, pooled.errors.tolist(), strict=True)),
        log_likelihood=pooled.log_likelihood,
        notes=(
            *(note for note in noise.notes if not isinstance(note, Caution)),
            f"The spots have an sd of {width:.2f} pixels, motion blur included.",
        ),
    )


def _doubts(
    problem: _Problem,
    scene: Scene,
    sources: list[Source],
    solutions: Sequence[_Solution],
    pooled: _Solution,
    met: int,
) -> Iterator[Caution]:
    if pooled.status == "not converged":
        text = "The fit did not converge, so do not trust its estimates. Free fewer parameters."
        yield Caution("not-converged", text)
    if pooled.status == "at boundary":
        text = "D is at 0, where its standard error is only a guide. No motion shows in the noise."
        yield Caution("at-boundary", text)
    gain = sum(solution.log_likelihood for solution in solutions) - pooled.log_likelihood
    freedom = (len(sources) - 1) * len(problem.free)
    if freedom and chdtrc(freedom, max(2 * gain, 0.0)) < 1e-3:
        yield Caution(
            "tracks-differ",
            "The molecules do not share one motion, so the shared estimate is only a mean and its "
            "error is too small. Read each molecule's row. One that stays put may be a blemish.",
        )
    if met:
        yield Caution(
            "close-encounter",
            f"{met} molecules overlap another at times, where their light may be mixed and their "
            "paths swapped. See the encounters, and fit frames that leave them out.",
        )
    if not problem.model.detector.exposure:
        yield Caution(
            "no-exposure",
            "No exposure was given, so each frame was taken as a flash. If the shutter was open "
            "throughout, D is up to a third too low: give the exposure.",
        )
    if scene.saturated:
        text = (
            f"{scene.saturated:,} saturated pixels were left out. Record with less light or gain."
        )
        yield Caution("saturated", text)
    if (misfit := scene.misfit(sources)) > 1.5:
        yield Caution(
            "spot-misfit",
            f"The spots differ from a steady PSF by {misfit:.2g} times the noise's variance, which "
            "the fit may take for motion. Spots this bright can be localised: do that, and fit "
            "the tracks with sigma free.",
        )
