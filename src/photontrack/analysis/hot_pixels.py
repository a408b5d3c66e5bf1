"""Find a detector's hot pixels in a recording, and leave them out of the likelihood."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.inference.checks.hot_spots import hot_spots
from photontrack.model.detector import Detector
from photontrack.model.flaws import HotSquares
from photontrack.model.psfs import PSF, Airy

_LITTLE_LIGHT = 0.001  # of the photons
_ROOM = 2.0  # µm around the events, in a field that stands for none


@dataclass(frozen=True, eq=False, repr=False)
class HotPixels(Result):
    """The hot pixels of a recording, the hottest first.

    Parameters
    ----------
    positions : (m, 2): the centre of each in µm, x first.
    sides : The side of each in µm: one pixel, or a square around the spot if there are no pixels.
    counts : The events on each.
    light : How many of those are light, to judge by the neighbours.
    pixel_size : In µm, if the events lie on pixels.
    events : Those that were searched.
    warnings : Why the search may have missed some, or taken light for one.
    """

    positions: Array
    sides: Array
    counts: Array
    light: Array
    pixel_size: float | None
    events: Events
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "hot_pixels:draw_hot_pixels"

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def squares(self) -> Array:
        """(m, 3): `x`, `y` and side in µm, as ``Detector(hot_pixels=...)`` takes them."""
        return np.column_stack([self.positions, self.sides])

    @property
    def rates(self) -> Array:
        """Each one's own events per s, beyond the light that falls on it."""
        return (self.counts - self.light) / (self.events.stops.max() - self.events.start or np.nan)

    @property
    def title(self) -> str:
        """One line on what was found."""
        share = f"{self.counts.sum():,} of {len(self.events):,} events"
        return f"{len(self):,} hot pixel(s), with {share}"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each hot pixel."""
        columns = zip(("x (µm)", "y (µm)", "side (µm)"), self.squares.T, strict=True)
        return pd.DataFrame({**dict(columns), "events": self.counts, "rate (1/s)": self.rates})

    def _figures(self) -> dict[str, Any]:
        names = ("positions", "sides", "counts", "rates", "pixel_size")
        return {name: getattr(self, name) for name in names}

    def leave_out(self, events: Events, detector: Detector) -> tuple[Events, Detector]:
        """Drop the events on the hot pixels, and tell the detector that it is blind there.

        A detector without a field is given a wide one if light falls on a hot pixel, since only
        in a field does the likelihood allow for lost photons.

        Parameters
        ----------
        events : These events, or others from the same detector.
        detector : It keeps the hot pixels that it has.

        Returns
        -------
        The other events, with a note of how many were dropped, and the detector to fit them with.

        Raises
        ------
        PhotonTrackError
            If no event is left.
        """
        notes = (*events.notes, *self.warnings)
        if not len(self):
            return events.replace(notes=notes) if self.warnings else events, detector
        known, new = np.reshape(detector.hot_pixels, (-1, 3)), self.squares
        apart = np.abs(new[:, None, :2] - known[:, :2]).max(axis=2) * 2.0001
        new = new[(apart >= new[:, 2:] + known[:, 2]).all(axis=1)]
        squares = HotSquares.checked(np.vstack([known, new]))
        assert isinstance(squares, HotSquares)
        hot = squares.cover(events.positions)
        if hot.all():
            raise PhotonTrackError(
                "Every event lies on a hot pixel. If these are localisations and not photons, "
                "do not leave out hot pixels."
            )
        note = f"{np.count_nonzero(hot):,} events on {len(squares):,} hot pixel(s) were left out."
        events = events.select(~hot, notes=(*notes, note))
        photons = events.sigma is None and events.ndim == 2 and not detector.exposure
        changes: dict[str, Any] = {"hot_pixels": squares}
        if detector.field is None:
            lit = self.light.sum() > _LITTLE_LIGHT * (len(self.events) - self.counts.sum())
            if not (photons and lit):
                return events, detector
            changes["field"] = _around(events, detector.pixel_size)
        return events, dataclasses.replace(detector, **changes)


def _around(events: Events, pixel_size: float | None) -> tuple[float, ...]:
    """A field that loses next to no light, and keeps the pixels where they are."""
    room = (np.ceil(_ROOM / pixel_size) + 0.5) * pixel_size if pixel_size else _ROOM
    corners = np.quantile(events.positions, [0, 1], axis=0) + np.array([[-room], [room]])
    return tuple(corners.T.ravel().tolist())


def find_hot_pixels(events: Events, psf: PSF | None = None) -> HotPixels:
    """Find the pixels that count more events than any light could give them.

    Light is blurred by the PSF, so it cannot be much brighter on one pixel than on the pixels
    beside it. A molecule that stands still is therefore not taken for a hot pixel. Where positions
    are not on pixels, as from a delay-line detector, spots sharper than the PSF are found.

    Parameters
    ----------
    events : Photons, not localisations. A recording in the dark will do.
    psf : The microscope's. By default `Airy` with its defaults, which few microscopes outdo.

    Returns
    -------
    Their `positions` and `rates`, a `plot`, and `leave_out` to prepare a fit without them.

    Raises
    ------
    PhotonTrackError
        If the arguments are not `Events` and a PSF.

    Examples
    --------
    >>> import photontrack as pt
    >>> detector = Detector((-2, 2, -2, 2), background=50.0, pixel_size=0.1)
    >>> clean = pt.simulate(pt.Model(rate=5000.0, detector=detector), duration=0.1, seed=1).events
    >>> t = np.sort(np.append(clean.t, np.linspace(0.0, 0.1, 200)))
    >>> positions = np.full((len(t), 2), 0.25)
    >>> positions[np.isin(t, clean.t)] = clean.positions
    >>> find_hot_pixels(Events(t, positions)).positions.round(2).tolist()
    [[0.25, 0.25]]
    """
    if not isinstance(events, Events) or not isinstance(psf, PSF | None):
        raise PhotonTrackError(
            f"Give Events and then a PSF, not {type(events).__name__} and {type(psf).__name__}."
        )
    spots = hot_spots(events.positions[:, :2], psf or Airy())
    return HotPixels(
        positions=spots.squares[:, :2],
        sides=spots.squares[:, 2],
        counts=spots.counts,
        light=spots.light,
        pixel_size=spots.pixel_size,
        events=events,
        warnings=spots.warnings,
    )
