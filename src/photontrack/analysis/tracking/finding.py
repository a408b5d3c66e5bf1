"""Find, follow and fit the molecules in a recording of photons.

Each rough trail gets a rectangle around it, which serves as a detector's field: the fit inside
models the background and the photons lost at the edge exactly, so that the crop biases nothing.
Only the cores of other molecules are cut out of it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import part, thread_map
from photontrack.analysis.tracking.following import CORE, Trail, find_trails
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.fitting.estimation import fit
from photontrack.inference.fitting.likelihood import check_inputs
from photontrack.inference.fitting.result import Fit
from photontrack.inference.fitting.tracks import TrackFits
from photontrack.model import Model

# In widths of the PSF: the margin of a trail's rectangle, and the closest safe approach.
_MARGIN = 10.0
_CLOSE = 3 * CORE


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Molecules(Result):
    """The outcome of `find_molecules`. Molecules are numbered from 0, in order of appearance.

    Attributes
    ----------
    fits : Each molecule's estimates and path. Its status is ``close encounter`` if it met another.
    assignment : For each event of the input, the molecule that more likely than not emitted it,
        or −1.
    encounters : One row for each two that came close: ``first``, ``second``, and the ``time`` and
        ``distance`` of their closest approach.
    """

    fits: TrackFits
    assignment: Array
    encounters: pd.DataFrame

    _drawn_by = "molecules:draw_molecules"

    @property
    def events(self) -> Events:
        """The assigned photons, with their molecules as tracks. They lack the PSF's far tail."""
        return self.fits.events

    @property
    def warnings(self) -> tuple[Caution, ...]:
        """Close encounters, and the warnings of each molecule's fit."""
        return self.fits.warnings

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def title(self) -> str:
        """How many were found, and the units of their estimates."""
        units = ", ".join(f"{name} in {unit}" for name, unit in self.fits.units.items())
        return f"Fits to {len(self):,} molecule(s); {units}"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each molecule, as in `TrackFits`."""
        return self.fits.table

    def _figures(self) -> dict[str, Any]:
        tables = {"molecules": self.table, "encounters": self.encounters}
        return {name: t.to_dict("list") for name, t in tables.items()} | {"units": self.fits.units}


def find_molecules(
    events: Events,
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    method: str = "auto",
    seed: int = 0,
    progress: Progress | None = None,
) -> Molecules:
    """Detect the molecules in a photon list, follow each, fit it and assign its photons.

    The PSF of `model` sets the scale of the search. Each molecule's `rate` and local
    `background` are fitted beside the `free` parameters. A molecule needs about 30 photons to be
    found, and one that blinks comes back under a new number.

    Parameters
    ----------
    events : 2-D photons without tracks. For a camera's grey levels, see `find_in_movie`.
    model : The fixed parameters, with an unknown start.
    free : What to estimate for each molecule.
    method : The filter, as in `fit`.
    seed : For the particle filter and the checks.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    Each molecule's fit and path, the molecule of each photon, and the close encounters.

    Raises
    ------
    PhotonTrackError
        If the events are not such photons, or no molecule stands out from the background.
    """
    check_inputs(events, model)
    if events.n_tracks > 1 or events.ndim != 2:
        raise PhotonTrackError(
            "Finding molecules needs 2-D photons without tracks. Use fit_tracks."
        )
    if len(events) < 30 or events.t[0] == events.t[-1] or not model.psf.width:
        raise PhotonTrackError("Finding molecules needs 30 photons over time, and sigma above 0.")
    if model.motion.start_is_known:
        raise PhotonTrackError("Each molecule has its own start. Leave x0 unknown.")
    names = [*(free.split(",") if isinstance(free, str) else free), "rate", "background"]
    events = events.replace(sigma=None)
    trails = find_trails(events, model, part(progress, 0.0, 0.2))
    if not trails:
        raise PhotonTrackError(
            "No molecule stands out from the background. Check the units and the PSF."
        )
    finished: list[Trail] = []

    def tick(fraction: float, message: str) -> None:
        part(progress, 0.2, 1.0)(len(finished) / len(trails), f"Fitting {len(trails)} molecule(s)")

    def fit_trail(trail: Trail) -> tuple[Array, Fit]:
        rows, local = _surroundings(events, model, trail, trails)
        own = events.select(rows, start=trail.start, stop=trail.stop, track=None)
        result = fit(own, local, names, method=method, seed=seed, progress=tick)
        result.smooth(progress=tick)
        finished.append(trail)
        return rows, result

    fitted = thread_map(fit_trail, trails)
    return _gather(events, model, fitted, close_encounters(trails, _CLOSE * model.psf.width))


def _surroundings(
    events: Events, model: Model, trail: Trail, trails: list[Trail]
) -> tuple[Array, Model]:
    """The rows that a trail is fitted to, and the model with their rectangle as its field."""
    detector, width = model.detector, model.psf.width
    points = np.column_stack([trail.places.real, trail.places.imag])
    box = np.array([points.min(axis=0) - _MARGIN * width, points.max(axis=0) + _MARGIN * width])
    if detector.pixel_size:
        corner = detector.corners[0] if detector.field else 0.0
        cells = (box - corner) / detector.pixel_size
        box = corner + detector.pixel_size * np.array([np.floor(cells[0]), np.ceil(cells[1])])
    local = detector.within(tuple(np.clip(box, *detector.corners).T.ravel()))

    rows = np.arange(len(events))[trail.rows(events.t)]
    rows = rows[local.sees(events.positions[rows])]
    t, places = events.t[rows], events.positions[rows] @ [1, 1j]
    reach = np.minimum(np.abs(places - trail.at(t)), 2 * CORE * width)
    keep = np.ones(len(rows), bool)
    for other in trails:
        if other is not trail:
            span = other.rows(t)
            keep[span] &= np.abs(places[span] - other.at(t[span])) >= reach[span]
    return rows[keep], model.replace(detector=local)


def close_encounters(trails: list[Trail], close: float) -> pd.DataFrame:
    """A row for each two trails that come within `close` of each other."""
    found = []
    for (i, first), (j, second) in combinations(enumerate(trails), 2):
        start, stop = max(first.start, second.start), min(first.stop, second.stop)
        if start <= stop:
            t = np.clip(np.concatenate([first.t, second.t]), start, stop)
            distance = np.abs(first.at(t) - second.at(t))
            if distance.min() < close:
                found.append((i, j, t[np.argmin(distance)], distance.min()))
    return pd.DataFrame(found, columns=["first", "second", "time", "distance"])


def _gather(
    events: Events, model: Model, fitted: list[tuple[Array, Fit]], encounters: pd.DataFrame
) -> Molecules:
    assignment, best = np.full(len(events), -1), np.full(len(events), 0.5)
    positions, covariance = np.zeros((len(events), 2)), np.zeros((len(events), 2, 2))
    for number, (rows, result) in enumerate(fitted):
        won = result.signal_probability > best[rows]
        assignment[rows[won]], best[rows[won]] = number, result.signal_probability[won]
        positions[rows[won]] = result.path.positions[won, :2]
        if result.path.covariance is not None:
            covariance[rows[won]] = result.path.covariance[won, :2, :2]
    taken = np.flatnonzero(assignment >= 0)
    assigned = events.select(taken, track=assignment[taken])
    taken = taken[assigned.rows]

    warnings = [
        Caution(
            "close-encounter",
            f"Molecules {row.first} and {row.second} come within {row.distance:.2f} µm at "
            f"{row.time:.4g} s, where their photons may be mixed or swapped. Fit a time window "
            "that leaves it out.",
        )
        for row in encounters.itertuples()
    ]
    met, table = {*encounters["first"], *encounters["second"]}, []
    for number in assigned.track_ids:
        result = fitted[number][1]
        # A dark field is ordinary, and nobody asked for the background.
        own = [text for text in result.warnings if not text.startswith("background is at")]
        warnings += [Caution(text.code, f"Molecule {number}: {text}") for text in own]
        row = {"track": number, "n_events": np.count_nonzero(assignment == number)}
        for name, value in result.estimates.items():
            row |= {name: value, f"{name}_error": result.errors[name]}
        status = "close encounter" if number in met else "see warnings" if own else "ok"
        table.append(row | {"log_likelihood": result.log_likelihood, "status": status})
    first = fitted[0][1]
    fits = TrackFits(
        events=assigned,
        model=model,
        free=first.free,
        table=pd.DataFrame(table),
        method=first.method,
        warnings=tuple(warnings),
        seed=first.seed,
    )
    # The fits saw the background too, so their paths cannot be remade from the assigned photons.
    vars(fits)["path"] = Path(assigned.t, positions[taken], covariance[taken], assigned.track)
    return Molecules(fits=fits, assignment=assignment, encounters=encounters)
