"""Information matrices that may be singular, in stacks of shape (..., p, p)."""

from collections.abc import Sequence

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution

# Below this eigenvalue of the matrix scaled to a unit diagonal, only rounding is left.
_SINGULAR = 1e-12


def spectrum(information: Array) -> tuple[Array, Array, Array]:
    """Scales, eigenvalues and eigenvectors of the matrix scaled to a unit diagonal."""
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(information * scale[..., :, None] * scale[..., None, :])
    return scale, values, vectors


def whitening(information: Array, least: float = _SINGULAR) -> Array:
    """Columns that each span one standard error; 0 for directions without information."""
    scale, values, vectors = spectrum(information)
    length = np.where(values > least, 1 / np.sqrt(np.maximum(values, least)), 0.0)
    return scale[..., :, None] * vectors * length[..., None, :]


def covariance_of(information: Array) -> Array:
    """The inverse. A parameter that is not determined has infinite variance and no covariance."""
    _, values, vectors = spectrum(information)
    lost = ((vectors**2) * (values <= _SINGULAR)[..., None, :]).sum(axis=-1) > 1e-10
    root = whitening(information) * ~lost[..., None]
    covariance = root @ root.swapaxes(-1, -2)
    np.einsum("...ii->...i", covariance)[lost] = np.inf
    return covariance


def undetermined_warning(free: Sequence[str], covariance: Array) -> list[Caution]:
    """Names the parameters that a (p, p) covariance leaves undetermined, if there are any."""
    lost = [name for name, v in zip(free, np.diag(covariance), strict=True) if np.isinf(v)]
    if len(lost) == 1:
        text = f"There is no information on {lost[0]} here, so its error is infinite. Fix it."
        return [Caution("undetermined", text)]
    if lost:
        return [
            Caution(
                "undetermined",
                f"The data cannot determine {', '.join(lost[:-1])} and {lost[-1]} together, so "
                "their errors are infinite. Fix one of them, or record more.",
            )
        ]
    return []
