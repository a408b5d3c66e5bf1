"""A fit for each track."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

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
class TrackFits:
    """The estimates of each track.

    Attributes
    ----------
    events : The events that were used: those of tracks that are long enough, after any stride.
    model : The model, whose `free` parameters each track sets for itself.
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

    @property
    def units(self) -> dict[str, str]:
        """The unit of each estimate."""
        return {name: self.model.parameters[name].unit for name in self.free}

    @cached_property
    def path(self) -> Path:
        """The smoothed trajectories, each under its own estimates."""
        return self.smooth()

    def smooth(self, *, progress: Progress | None = None) -> Path:
        """`path`, computed now and with progress, not on first use."""
        if "path" not in vars(self):
            options = {"seed": self.seed, "progress": progress}
            engine = make_filter(self.events, self.model, self.method, **options)
            values = self.table.sort_values("track")[list(self.free)].to_numpy()
            vars(self)["path"] = engine.track_paths(self.free, values)
        return self.path

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        units = ", ".join(f"{name} in {unit}" for name, unit in self.units.items())
        lines = [f"Fits to {len(self):,} track(s); {units}", repr(self.table)]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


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
