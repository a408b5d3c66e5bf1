"""Every choice that a user made, as one value."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from photontrack._types import Progress
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model import Model
from photontrack.workflow import choices

if TYPE_CHECKING:
    from photontrack.workflow.answer import Answer
    from photontrack.workflow.sources import Source

Auto = Literal["auto"]
Outline = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """An analysis from source to answer. It gives the same in Python, the command and napari.

    The steps run in this order: read, crop, track, choose tracks, remove drift, fit.

    Parameters
    ----------
    model : The fixed parameters. Events outside its detector's field are set aside.
    free : What to estimate. By default the motion's usual parameters, and the PSF's shape.
    reading : Arguments of `read`, such as the calibration and the columns.
    region : Polygons of (x, y) in µm. Events outside are set aside; of several tracks, those
        whose centre is outside.
    window : The first and last time to use, in s. Either may be None.
    stride : Use every `stride`-th event of each track.
    min_length, max_length : Use only the tracks with so many events.
    hot_pixels : Find a detector's hot pixels, and leave them out.
    camera : Arguments of `Camera`, for a movie. By default it is estimated from the movie.
    localising : Further arguments of `localise`.
    link : Link localisations within this range in µm, or "auto". A camera movie is localised and
        linked unless `find` is set.
    gaps : For how many frames a linked molecule may be missing.
    find : Find the molecules in photons, or in the pixels of a movie, and fit each.
    drift : Remove the stage's drift; with "auto", only if the tracks move together.
    fiducials : The ids of the tracks that show the drift. They are not fitted. By default all.
    per_track : Fit each track, besides all together.
    memory : Over how many events localisation errors are correlated, or "auto".
    states : Fit so many states that switch, or "auto".
    populations : Give the distribution of `D`; with 2 or 3, so many distinct populations too.
    depth : The thickness of the focal slice in µm, for states and populations.
    time_scales : Give `D` against the time scale.
    method, seed : As for `fit`.

    Examples
    --------
    >>> import photontrack as pt
    >>> events = pt.simulate(pt.Model(rate=5000.0), count=2000, seed=1).events
    >>> list(Recipe(window=(0.0, 0.2)).run(events).fit.estimates)
    ['D', 'sigma']
    """

    model: Model = field(default_factory=Model)
    free: str | Iterable[str] | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    region: tuple[Outline, ...] = ()
    window: tuple[float | None, float | None] | None = None
    stride: int = 1
    min_length: int | None = None
    max_length: int | None = None
    hot_pixels: bool = False
    camera: Mapping[str, Any] = field(default_factory=dict)
    localising: Mapping[str, Any] = field(default_factory=dict)
    link: float | Auto | None = None
    gaps: int = 0
    find: bool = False
    drift: bool | Auto = False
    fiducials: tuple[int, ...] = ()
    per_track: bool = False
    memory: int | Auto | None = None
    states: int | Auto | None = None
    populations: bool | int = False
    depth: float | None = None
    time_scales: bool = False
    method: str = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise PhotonTrackError(f"model must be a Model, not {type(self.model).__name__}.")
        for name, check in choices.CHECKS.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        choices.refuse_conflicts(vars(self))

    def replace(self, **changes: Any) -> "Recipe":
        """Change some choices.

        Parameters
        ----------
        changes : Arguments of `Recipe`.

        Returns
        -------
        A copy with those changes.
        """
        return dataclasses.replace(self, **changes)

    def run(
        self,
        source: "str | os.PathLike[str] | Events | Source",
        *,
        start: Mapping[str, float] | None = None,
        progress: Progress | None = None,
    ) -> "Answer":
        """Analyse one recording.

        Parameters
        ----------
        source : A file, or `Events`, for which `reading` plays no part.
        start : Start values for the fit, such as the estimates of a similar one.
        progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

        Returns
        -------
        The fits, and what else was asked for, with their warnings and notes.
        """
        from photontrack.workflow.running import run

        return run(self, source, start, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the choices that are not defaults, as TOML.

        Parameters
        ----------
        path : The file. Arrays, as of a measured PSF, go beside it as ``.npy`` files.
        """
        from photontrack.workflow.settings import write_toml

        write_toml(path, self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a recipe.

        Parameters
        ----------
        path : A TOML file, or a ``.ptrk`` file that holds an analysis.

        Returns
        -------
        The recipe.
        """
        from photontrack.workflow.settings import read_recipe

        return read_recipe(path)
