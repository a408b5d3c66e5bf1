"""A list of photons or localisations, checked once at the door."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.errors import PhotonTrackError

MAX_EVENTS = 200_000_000

# A Poisson process waits this many mean gaps for its first event once in 500 million tries.
_LONGEST_FIRST_WAIT = 20


class Events:
    """Photons or localisations in µm and s, in object space. Immutable.

    Rows are put in order of track, then time; `rows` says where each came from.

    Parameters
    ----------
    t : (n,) times in s. Ties are allowed.
    positions : (n, 2) or (n, 3) positions in µm, x first.
    start : When the recording began, which is the time of ``Motion.x0``. By default 0, or a
        track's first time if that lies over 20 mean gaps after 0.
    stop : When the recording ended. By default it ended with the last event (a fixed count).
    track : (n,) integer ids, if there are several molecules.
    sigma : (n,) or (n, d) localisation errors in µm. They replace a Gaussian PSF's `sigma`.
    magnification : A number or an invertible 2×2 matrix `M`, if `positions` are the detector's
        coordinates. They become ``M⁻¹ r``.
    pixel_size, frame_time : The calibration of the source, in µm and s. They place results on a
        movie and take no part in any likelihood.
    time_origin : The source clock's reading at ``t = 0``, in s.
    notes : What was mended or set aside on the way in.

    Examples
    --------
    >>> events = Events([0.2, 0.1], [[1.0, 2.0], [3.0, 4.0]])
    >>> events.t.tolist(), events.rows.tolist()
    ([0.1, 0.2], [1, 0])
    """

    t: Array
    positions: Array
    track: Array | None
    sigma: Array | None
    stated_start: float | None
    stop: float | None
    pixel_size: float | None
    frame_time: float | None
    time_origin: float
    notes: tuple[str, ...]
    _order: Array | None

    def __init__(
        self,
        t: ArrayLike,
        positions: ArrayLike,
        *,
        start: float | None = None,
        stop: float | None = None,
        track: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        magnification: ArrayLike | None = None,
        pixel_size: float | None = None,
        frame_time: float | None = None,
        time_origin: float = 0.0,
        notes: Iterable[str] = (),
    ) -> None:
        times, places = _coordinates(t, positions)
        if magnification is not None:
            places[:, :2] = places[:, :2] @ _demagnifier(magnification).T
        ids = None if track is None else _track_ids(track, len(times))
        errors = None if sigma is None else _errors(sigma, places.shape)
        _check_window(times, start, stop)

        order, notes = _ordering(times, ids), tuple(notes)
        if order is not None and _goes_back(order, ids):
            notes += ("Times were out of order, and have been sorted.",)
        columns = {"t": times, "positions": places, "track": ids, "sigma": errors}
        for name, column in columns.items():
            if column is not None:
                column = column if order is None else column[order]
                column.flags.writeable = False
            vars(self)[name] = column
        vars(self).update(
            stated_start=None if start is None else float(start),
            stop=None if stop is None else float(stop),
            pixel_size=pixel_size,
            frame_time=frame_time,
            time_origin=time_origin,
            notes=notes,
            _order=order,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Events are immutable: use events.replace({name}=...).")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writeable, and numba would compile for that kind too.
        for name in ("t", "positions", "track", "sigma"):
            if state[name] is not None:
                state[name].flags.writeable = False
        vars(self).update(state)

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} in {self.n_tracks:,} track(s), {self.ndim}-D>"

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return self.positions.shape[1]

    @property
    def rows(self) -> Array:
        """Each event's index in the arrays that were passed in."""
        return np.arange(len(self)) if self._order is None else self._order

    @cached_property
    def offsets(self) -> Array:
        """Track number `k` is rows ``offsets[k]:offsets[k + 1]``."""
        breaks: Any = (
            [] if self.track is None else np.flatnonzero(self.track[1:] != self.track[:-1]) + 1
        )
        return np.concatenate([[0], breaks, [len(self)]]).astype(np.int64)

    @property
    def n_tracks(self) -> int:
        """The number of tracks; 1 without track ids."""
        return len(self.offsets) - 1

    @property
    def track_ids(self) -> Array:
        """The id of each track, ascending; ``[0]`` without track ids."""
        if self.track is None or not len(self):
            return np.zeros(1, np.int64)
        return self.track[self.offsets[:-1]]

    @cached_property
    def starts(self) -> Array:
        """When the recording of each track began."""
        if self.stated_start is not None or not len(self):
            return np.full(self.n_tracks, self.stated_start or 0.0)
        first, last = self.t[self.offsets[:-1]], self.t[self.offsets[1:] - 1]
        gaps = np.diff(self.offsets) - 1
        soon = first * gaps <= _LONGEST_FIRST_WAIT * (last - first)
        return np.where(soon & (first >= 0), 0.0, first)

    @cached_property
    def stops(self) -> Array:
        """When the recording of each track ended."""
        if self.stop is not None:
            return np.full(self.n_tracks, self.stop)
        return self.t[self.offsets[1:] - 1] if len(self) else self.starts

    @property
    def start(self) -> float:
        """When the recording began."""
        return float(self.starts.min())

    def track_rows(self, number: int) -> slice:
        """Find a track.

        Parameters
        ----------
        number : Its place among the tracks, from 0; not its id.

        Returns
        -------
        Its rows.
        """
        return slice(int(self.offsets[number]), int(self.offsets[number + 1]))

    def replace(self, **changes: Any) -> "Events":
        """Change some columns or settings.

        Parameters
        ----------
        changes : Arguments of `Events`.

        Returns
        -------
        A copy with those changes.
        """
        kept = ("t", "positions", "stop", "track", "sigma", "pixel_size", "frame_time")
        arguments = {name: getattr(self, name) for name in (*kept, "time_origin", "notes")}
        return Events(**{"start": self.stated_start, **arguments, **changes})

    def select(self, rows: Any, **changes: Any) -> "Events":
        """Take some events.

        Parameters
        ----------
        rows : A slice, a mask or a list of indices.
        changes : As for `replace`.

        Returns
        -------
        The events at those rows.
        """
        columns = {name: getattr(self, name) for name in ("t", "positions", "track", "sigma")}
        # `take` is several times as fast as an index on the rows of a table.
        numbers = isinstance(rows, np.ndarray) and rows.dtype == np.intp and rows.ndim == 1
        chosen = {
            name: column.take(rows, axis=0) if numbers else column[rows]
            for name, column in columns.items()
            if column is not None
        }
        return self.replace(**{**chosen, **changes})

    def every(self, stride: int) -> "Events":
        """Thin each track.

        Parameters
        ----------
        stride : A whole number from 1.

        Returns
        -------
        Every `stride`-th event of each track, from its first.
        """
        if not isinstance(stride, int | np.integer) or stride < 1:
            raise PhotonTrackError(f"stride must be a whole number from 1, not {stride!r}.")
        if stride == 1:
            return self
        rank = np.arange(len(self)) - np.repeat(self.offsets[:-1], np.diff(self.offsets))
        return self.select(rank % stride == 0)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        array = np.array(values, dtype=np.float64, order="C", ndmin=1)
    except (TypeError, ValueError) as error:
        raise PhotonTrackError(f"{name} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        rows = np.unique(np.nonzero(~np.isfinite(array))[0])
        raise PhotonTrackError(
            f"{name} is NaN or infinite in {len(rows):,} row(s), first in row {rows[0]} "
            "(counting from 0). Remove those rows."
        )
    return array


def _coordinates(t: ArrayLike, positions: ArrayLike) -> tuple[Array, Array]:
    if getattr(t, "size", 0) > MAX_EVENTS:
        raise PhotonTrackError(f"The limit is {MAX_EVENTS:,} events. Split the recording.")
    times, places = _numbers("t", t), _numbers("positions", positions)
    if places.shape == (0,):
        places = places.reshape(0, 2)
    if times.ndim != 1 or places.shape not in [(len(times), 2), (len(times), 3)]:
        raise PhotonTrackError(
            "t must have shape (n,) and positions (n, 2) or (n, 3), "
            f"not {times.shape} and {places.shape}."
        )
    return times, places


def _demagnifier(magnification: ArrayLike) -> Array:
    matrix = _numbers("magnification", magnification)
    matrix = matrix.item() * np.eye(2) if matrix.size == 1 else matrix
    if matrix.shape != (2, 2) or np.linalg.matrix_rank(matrix) < 2:
        raise PhotonTrackError(
            "magnification must be a non-zero number or an invertible 2×2 matrix."
        )
    return np.linalg.inv(matrix)


def _track_ids(track: ArrayLike, count: int) -> Array:
    ids = np.asarray(track)
    if ids.dtype.kind not in "iu":
        ids = _numbers("track", ids)
    if ids.shape != (count,) or (ids.dtype.kind == "f" and (ids % 1).any()):
        raise PhotonTrackError(f"track must hold one whole number for each of the {count} events.")
    return ids.astype(np.int64)


def _errors(sigma: ArrayLike, shape: tuple[int, ...]) -> Array:
    errors = _numbers("sigma", sigma)
    if errors.shape == (1,):
        errors = np.full(shape[0], errors[0])
    if errors.shape not in [shape[:1], shape]:
        raise PhotonTrackError(f"sigma must have shape {shape[:1]} or {shape}, not {errors.shape}.")
    if (errors < 0).any():
        row = np.nonzero(errors < 0)[0][0]
        raise PhotonTrackError(f"sigma is negative in row {row}. Mend it, or leave sigma out.")
    return errors


def _check_window(times: Array, start: float | None, stop: float | None) -> None:
    for name, value in (("start", start), ("stop", stop)):
        if value is not None:
            _numbers(name, value)
    if start is not None and stop is not None and stop < start:
        raise PhotonTrackError(f"stop ({stop:g} s) lies before start ({start:g} s).")
    if start is not None and len(times) and times.min() < start:
        raise PhotonTrackError(f"An event at {times.min():g} s lies before start ({start:g} s).")
    if stop is not None and len(times) and times.max() > stop:
        raise PhotonTrackError(f"An event at {times.max():g} s lies after stop ({stop:g} s).")


def _ordering(times: Array, ids: Array | None) -> Array | None:
    """The stable order by track and time, or None if the rows are in it."""
    back = times[1:] < times[:-1]
    if ids is None:
        return np.argsort(times, kind="stable") if back.any() else None
    back = (ids[1:] < ids[:-1]) | (back & (ids[1:] == ids[:-1]))
    return np.lexsort((times, ids)) if back.any() else None


def _goes_back(order: Array, ids: Array | None) -> bool:
    """Whether time ran backward within a track. Interleaved tracks are ordinary."""
    if ids is None:
        return True
    return bool(((np.diff(order) < 0) & (np.diff(ids[order]) == 0)).any())
