"""What the analyses of a fit share: the check of their arguments, and the way they print."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from photontrack._text import table
from photontrack.errors import PhotonTrackError
from photontrack.inference.fitting.result import Fit
from photontrack.model import Model
from photontrack.model.psfs import CorrelatedErrors, Gaussian

if TYPE_CHECKING:
    import pandas as pd


def check_fit(fit: Fit, level: float = 0.95) -> None:
    """Refuse anything but a pooled fit, and a level that is no probability."""
    if not isinstance(fit, Fit):
        raise PhotonTrackError(f"Give the result of fit(), not {type(fit).__name__}.")
    if not 0 < level < 1:
        raise PhotonTrackError(f"level must lie between 0 and 1, not {level}.")


def without_memory(model: Model, free: str | Iterable[str]) -> tuple[Model, tuple[str, ...]]:
    """The model with independent errors, and the names of its free parameters."""
    names = model.expand(free) if free else ()
    if not isinstance(model.psf, CorrelatedErrors):
        return model, names
    kept = ("sigma" if name == "smoothing" else name for name in names)
    plain = model.replace(psf=Gaussian(model.psf.sigma))
    return plain, tuple(name for name in dict.fromkeys(kept) if name in plain.owners)


def frame_text(title: str, frame: "pd.DataFrame", warnings: Iterable[str]) -> str:
    """A small table of results as text."""
    rows = [
        [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in frame.itertuples(index=False)
    ]
    return table(title, list(frame.columns), rows, warnings)
