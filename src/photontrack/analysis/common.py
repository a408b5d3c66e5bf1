"""What the analyses of a fit share: the check of their arguments, and their plain model."""

from collections.abc import Iterable

from photontrack.errors import PhotonTrackError
from photontrack.inference.fitting.result import Fit
from photontrack.model import Model
from photontrack.model.psfs import CorrelatedErrors, Gaussian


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
