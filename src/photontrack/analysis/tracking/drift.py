"""The stage's drift: estimate it from what the tracks have in common, and remove it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.analysis.tracking.drift_axis import estimate_axis
from photontrack.analysis.tracking.drift_doubts import (
    NO_DRIFT,
    coverage_doubts,
    fiducial_doubts,
    path_doubts,
    shrinkage_doubts,
    subtracted,
    track_doubts,
)
from photontrack.analysis.tracking.drift_knots import place_knots
from photontrack.analysis.tracking.drift_layout import Layout
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.checks.together import (
    DRIFT_REMOVED,
    usual_step,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Drift(Result, Path):
    """The stage's path: a `Path` that starts at 0 and runs straight between its points.

    Attributes
    ----------
    t : (n,) ascending times in s.
    positions : (n, 2) or (n, 3) displacements in µm.
    covariance : (n, d, d) in µm²: roughly the error of each displacement since the first time.
        None for a single fiducial, whose own scatter cannot be told from the drift.
    track : None.
    events : The events that it was estimated from.
    given_back : For each of these, the part of the drift that is that track's own doing, in µm.
    fiducials : The ids of the tracks that were chosen, or None if all were used.
    warnings : Reasons to distrust it, each with its remedy.
    """

    events: Events
    given_back: Array
    fiducials: tuple[int, ...] | None = None
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "drift:draw_drift"

    @property
    def title(self) -> str:
        """One line on how far the stage went."""
        reach = 1000 * np.linalg.norm(self.positions, axis=1).max()
        kind = "track(s)" if self.fiducials is None else "fiducial(s)"
        return (
            f"Drift of up to {reach:,.0f} nm in {self.t[-1] - self.t[0]:.4g} s, "
            f"from {self.events.n_tracks:,} {kind}"
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each time, with the displacement and its error along each axis."""
        return pd.DataFrame(
            {f"{name} [{'s' if name == 't' else 'um'}]": v for name, v in self._figures().items()}
        )

    def _figures(self) -> dict[str, Any]:
        sd = self.sd * (np.nan if self.covariance is None else 1.0)
        errors = zip(("x_error", "y_error", "z_error"), sd.T, strict=False)
        return {"t": self.t} | dict(zip("xyz", self.positions.T, strict=False)) | dict(errors)


def estimate_drift(
    events: Events, *, fiducials: Iterable[int] | None = None, progress: Progress | None = None
) -> Drift:
    """The path of the stage, from the motion that the tracks have in common.

    Track `i` is taken as ``yᵢ(t) = drift(t) + xᵢ(t) + noise``, with `xᵢ` a random walk of its
    own. The drift is the generalised least-squares solution, in which steady tracks count most.
    It has a point for each frame, or for every few events if the times are irregular.

    Parameters
    ----------
    events : Localisations with track ids, all on one clock.
    fiducials : The ids of tracks that are fixed to the sample. By default all tracks are used.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

    Returns
    -------
    A `Path` with ``warnings``, a ``table`` and a ``plot``, to pass to `remove_drift`.

    Raises
    ------
    PhotonTrackError
        If there is only one track and it is no fiducial, or if a fiducial is not among the tracks.

    Examples
    --------
    >>> beads = [[0, 0], [0.1, 0], [0.3, 0], [5, 5], [5.1, 5], [5.3, 5]]
    >>> events = Events([0, 1, 2, 0, 1, 2], beads, track=[0, 0, 0, 1, 1, 1])
    >>> estimate_drift(events).positions[:, 0].round(3).tolist()
    [0.0, 0.1, 0.3]
    """
    chosen = None if fiducials is None else _fiducial_ids(events, fiducials)
    used = _usable(events, chosen)
    step = usual_step(used) or float(np.ptp(used.t))
    knots = place_knots(used, step, trusted=chosen is not None)
    layout, ndim = Layout(knots, used.offsets, step), used.ndim
    knots = knots._replace(readings=np.empty(0))  # as long as the recording, and no longer needed
    positions, covariance = np.empty((len(knots.t), ndim)), np.zeros((len(knots.t), ndim, ndim))
    given_back, converged, missed = np.empty_like(used.positions), True, 0.0
    for axis in range(ndim):
        sigma = used.sigma if used.sigma is None or used.sigma.ndim == 1 else used.sigma[:, axis]
        report = part(progress, axis / ndim, (axis + 1) / ndim)
        found = estimate_axis(layout, used.positions[:, axis], sigma, axis, report)
        positions[:, axis] = np.interp(knots.t_clock, knots.clock, found.positions)
        covariance[:, axis, axis] = np.interp(knots.t_clock, knots.clock, found.variances)
        given_back[:, axis], converged = found.given_back, converged and found.converged
        missed += found.missed / ndim
        del found
    doubts = [*path_doubts(knots, converged)]
    if chosen is None:
        doubts += track_doubts(used, knots, missed)
    else:
        doubts += fiducial_doubts(events, chosen, Path(knots.t, positions, covariance))
    return Drift(
        knots.t,
        positions,
        covariance if used.n_tracks > 1 else None,
        events=used,
        given_back=given_back,
        fiducials=chosen,
        warnings=tuple(doubts),
    )


def remove_drift(events: Events, drift: Path) -> Events:
    """The events as a stage at rest would have shown them.

    A drift that was estimated from `n` molecules holds ``1/n`` of each one's own motion, so that
    subtracting it would shrink `D` by as much. The result of `estimate_drift` knows that part,
    and leaves it in the tracks that it came from. Any other path is simply subtracted.

    Parameters
    ----------
    events : Photons or localisations, on the clock of the drift.
    drift : From `estimate_drift`, or any `Path` of displacements in µm, which is taken to run
        straight between its points. One in 2-D leaves `z` as it is.

    Returns
    -------
    The same rows, moved. Their ``notes`` record the removal and any doubt about it.

    Raises
    ------
    PhotonTrackError
        If `drift` is not one path with finite values, or covers none of the events' times.

    Examples
    --------
    >>> stage = Path(np.array([0.0, 2.0]), np.array([[0.0, 0.0], [1.0, 0.0]]))
    >>> remove_drift(Events([1.0], [[3.0, 4.0]]), stage).positions.tolist()
    [[2.5, 4.0]]
    """
    t, shifts = _checked_path(events, drift)
    positions = subtracted(events, t, shifts)
    note = f"{DRIFT_REMOVED}: up to {1000 * np.linalg.norm(shifts, axis=1).max():,.0f} nm."
    doubts = [*coverage_doubts(events, t)]
    if isinstance(drift, Drift):
        _give_back(positions, events, drift)
        doubts += [doubt for doubt in drift.warnings if doubt.code != NO_DRIFT]
        if drift.fiducials and np.isin(drift.fiducials, events.track_ids).any():
            note += " The fiducials are still among the tracks: leave them out of a pooled fit."
    moved = events.replace(positions=positions, notes=(*events.notes, note, *doubts))
    if not isinstance(drift, Drift) and (doubts := [*shrinkage_doubts(moved)]):
        return moved.replace(notes=(*moved.notes, *doubts))
    return moved


def _fiducial_ids(events: Events, fiducials: Iterable[int]) -> tuple[int, ...]:
    ids = np.ravel(list(fiducials) if isinstance(fiducials, Iterable) else fiducials)
    if not len(ids) or ids.dtype.kind not in "iuf":
        raise PhotonTrackError(
            f"fiducials must be one or more track ids, not {fiducials!r}. Leave it out to use "
            "all tracks."
        )
    if isinstance(events, Events) and len(missing := np.setdiff1d(ids, events.track_ids)):
        raise PhotonTrackError(
            f"There is no track {missing[0]} to serve as a fiducial. Choose among the ids, which "
            f"run from {events.track_ids[0]} to {events.track_ids[-1]}."
        )
    return tuple(np.unique(ids).astype(int).tolist())


def _usable(events: Events, fiducials: tuple[int, ...] | None) -> Events:
    """The chosen tracks that last some time."""
    if not isinstance(events, Events):
        raise PhotonTrackError(f"A drift is estimated from Events, not {type(events).__name__}.")
    if not len(events):
        raise PhotonTrackError("There are no events to estimate a drift from. Widen the selection.")
    keep = events.t[events.offsets[1:] - 1] > events.t[events.offsets[:-1]]
    if fiducials is not None:
        keep &= np.isin(events.track_ids, fiducials)
    if not keep.any():
        raise PhotonTrackError(
            f"No {'track' if fiducials is None else 'fiducial'} is seen at two different times, "
            "so none shows the drift. Link the localisations into tracks first."
        )
    if fiducials is None and keep.sum() == 1:
        raise PhotonTrackError(
            "With one track, drift and motion cannot be told apart. Give several tracks from one "
            "recording; or if this one is fixed to the sample, name it as a fiducial."
        )
    return events if keep.all() else events.select(np.repeat(keep, np.diff(events.offsets)))


def _checked_path(events: Events, drift: Path) -> tuple[Array, Array]:
    """The times of a drift, ascending, and its displacements."""
    if not isinstance(events, Events) or not isinstance(drift, Path):
        raise PhotonTrackError(
            f"Give Events and then a Path, not {type(events).__name__} and {type(drift).__name__}."
        )
    if drift.track is not None and len(np.unique(drift.track)) > 1:
        raise PhotonTrackError(
            "A drift is one path, but this one holds several tracks. Pass them to estimate_drift."
        )
    try:
        points = Events(drift.t, drift.positions)
    except PhotonTrackError as error:
        raise PhotonTrackError(f"In the drift, {error}") from None
    if not len(points):
        raise PhotonTrackError("The drift has no points. Give at least one time and displacement.")
    return points.t, points.positions


def _give_back(positions: Array, events: Events, drift: Drift) -> None:
    """Add their own part to those rows that the drift came from, known by time and place."""
    source, ndim = drift.events, min(events.ndim, drift.events.ndim)
    same = events.positions.shape == source.positions.shape and (events.t == source.t).all()
    if same and (events.positions == source.positions).all():
        positions += drift.given_back
        return
    keys = source.t + 1j * source.positions[:, 0]
    order = np.argsort(keys)
    wanted = events.t + 1j * events.positions[:, 0]
    rows = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    found = (keys[rows] == wanted) & (source.positions[rows, 1] == events.positions[:, 1])
    positions[found, :ndim] += drift.given_back[rows[found], :ndim]
