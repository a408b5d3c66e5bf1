"""A fit for each track."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import silent, thread_map
from photontrack.data import Events, Path
from photontrack.errors import Caution
from photontrack.filters import make_filter
from photontrack.inference.fitting.estimation import Solution, prepare, solve
from photontrack.model import Model

# Fixed, so that the results do not depend on the number of cores.
_EVENTS_IN_A_BLOCK = 125_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrackFits(Result):
    """The estimates of each track.

    Attributes
    ----------
    events : The events that were used: those of tracks that are long enough, after any stride.
    model : The model, whose `free` parameters each track sets for itself.
    free, method, stride, seed : As for `Fit`.
    table : One row a track, with the columns ``track``, ``n_events``, each free parameter and its
        ``<name>_error``, ``log_likelihood`` and ``status``. The status is ``ok``, ``at boundary``,
        ``undetermined``, ``not converged`` or ``impossible``.
    warnings : What was left out, and how many tracks are not ``ok``.
    """

    events: Events
    model: Model
    free: tuple[str, ...]
    table: pd.DataFrame
    method: str
    warnings: tuple[Caution, ...] = ()
    stride: int = 1
    seed: int = 0

    _drawn_by = "histogram:draw_track_fits"

    @property
    def units(self) -> dict[str, str]:
        """The unit of each estimate."""
        return {name: self.model.parameters[name].unit for name in self.free}

    @cached_property
    def path(self) -> Path:
        """The smoothed trajectories, each under its own estimates."""
        return self.smooth()

    def smooth(self, *, progress: Progress | None = None) -> Path:
        """Compute `path` now, not on first use.

        Parameters
        ----------
        progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

        Returns
        -------
        The path.
        """
        if "path" not in vars(self):
            options = {"seed": self.seed, "progress": progress}
            engine = make_filter(self.events, self.model, self.method, **options)
            values = self.table.sort_values("track")[list(self.free)].to_numpy()
            vars(self)["path"] = engine.track_paths(self.free, values)
        return self.path

    def __len__(self) -> int:
        return len(self.table)

    @property
    def title(self) -> str:
        """One line on what was fitted, with the units."""
        units = ", ".join(f"{name} in {unit}" for name, unit in self.units.items() if unit)
        return f"Fits to {len(self):,} track(s); {units}"

    def determined(self, name: str) -> Array:
        """Which tracks tell something of a parameter.

        Parameters
        ----------
        name : One of `free`.

        Returns
        -------
        For each row of `table`, whether its fit is sound and, for a parameter that cannot be
        negative, its error is below half of its estimate.
        """
        values, errors = (self.table[column].to_numpy() for column in (name, f"{name}_error"))
        sound = ~self.table["status"].isin(["impossible", "not converged"]).to_numpy()
        parameter = self.model.parameters[name]
        scale = parameter.lower >= 0 or parameter.positive
        return sound & (errors < (values / 2 if scale else np.inf))

    def _figures(self) -> dict[str, Any]:
        return {
            "estimates": {name: self.table[name].to_numpy() for name in self.free},
            "errors": {name: self.table[f"{name}_error"].to_numpy() for name in self.free},
            "tracks": self.table.to_dict("records"),
            "units": self.units,
            "method": self.method,
            "n_events": len(self.events),
            "n_tracks": self.events.n_tracks,
        }


def fit_tracks(
    events: Events,
    model: Model,
    free: str | Iterable[str] = ("D",),
    *,
    method: str = "auto",
    stride: int = 1,
    seed: int = 0,
    progress: Progress | None = None,
) -> TrackFits:
    """`fit` each track on its own. Tracks of one event are left out, and counted in a warning.

    Short tracks determine little: fix `sigma` at its pooled estimate, and free only `D`.

    Parameters
    ----------
    events : Tracks, by their ids.
    model, free, method, stride, seed, progress : As for `fit`.

    Returns
    -------
    A table with a row a track, and each track's path.

    Examples
    --------
    >>> events = Events([0, 1, 0, 1], [[0, 0], [2, 2], [0, 0], [4, 4]], track=[7, 7, 9, 9])
    >>> import photontrack as pt
    >>> fit_tracks(events, Model(psf=pt.Gaussian(0.0))).table[["track", "D"]].round(3)
       track    D
    0      7  2.0
    1      9  8.0
    """
    events, model, names = prepare(events, model, free, stride)
    lengths, warnings = np.diff(events.offsets), []
    if single := np.count_nonzero(lengths < 2):
        events = events.select(np.repeat(lengths > 1, lengths))
        warnings.append(
            Caution(
                "single-events",
                f"{single:,} track(s) of one event hold no motion, and were left out.",
            )
        )
    found, said = _solve_blocks(events, model, names, progress or silent, method=method, seed=seed)
    errors = np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))
    troubles = {
        "impossible": ~np.isfinite(found.log_likelihood),
        "not converged": ~found.converged,
        "undetermined": np.isinf(errors).any(axis=1),
        "at boundary": found.at_bound.any(axis=1),
    }
    status = np.select(list(troubles.values()), list(troubles), "ok")
    if counts := [f"{n:,} {word}" for word in troubles if (n := np.count_nonzero(status == word))]:
        text = f"Of {len(status):,} track(s): {', '.join(counts)}. See the column status."
        warnings.append(Caution("track-status", text))

    columns: dict[str, Any] = {"track": events.track_ids, "n_events": np.diff(events.offsets)}
    for i, name in enumerate(names):
        columns |= {name: found.values[:, i], f"{name}_error": errors[:, i]}
    columns |= {"log_likelihood": found.log_likelihood, "status": status}
    return TrackFits(
        events=events,
        model=found.engine.model,
        free=names,
        table=pd.DataFrame(columns),
        method=found.engine.name,
        warnings=(*warnings, *said),
        stride=stride,
        seed=seed,
    )


def _solve_blocks(
    events: Events, model: Model, free: tuple[str, ...], progress: Progress, **options: Any
) -> tuple[Solution, list[Caution]]:
    """Each track's solution, and the filters' warnings. A core takes a block from start to end."""
    cuts = np.linspace(0, len(events), -(-len(events) // _EVENTS_IN_A_BLOCK) + 1)
    blocks = list(pairwise(np.unique(events.offsets[np.searchsorted(events.offsets, cuts)])))
    done: Array = np.zeros(len(blocks))

    def solve_block(index: int) -> Solution:
        def report(fraction: float, message: str) -> None:
            done[index] = fraction
            progress(float(done.mean()), message)

        block = events.select(slice(*blocks[index])) if len(blocks) > 1 else events
        return solve(block, model, free, pooled=False, progress=report, **options)

    engines, *columns = zip(*thread_map(solve_block, range(len(blocks))), strict=True)
    warnings = dict.fromkeys(text for engine in engines for text in engine.warnings)
    return Solution(engines[0], *map(np.concatenate, columns)), list(warnings)
