"""Derivatives with respect to a model's named parameters."""

from collections.abc import Callable, Sequence

import numpy as np

from photontrack._types import Array
from photontrack.model.model import Model
from photontrack.model.psfs.base import LEAST_BLUR

AXIS_FIELDS = ("D", "F", "V", "x0", "sigma")


def differentiate(function: Callable[[Model], Array], model: Model, name: str) -> Array:
    """The derivative of a smooth function of the model, to about 1e-9, within the range."""
    parameter, value = model.parameters[name], model.value(name)
    if name == "psf_blur" and value < 0.1 * parameter.scale:
        # Only its square shows, which a step in proportion to it would hardly change.
        square = 1e-6 * parameter.scale**2
        first, second = (
            np.asarray(function(model.with_values({name: np.sqrt(value**2 + k * square)})))
            for k in (0.01, 1.01)
        )
        return (second - first) * (2 * max(value, LEAST_BLUR) / square)
    step = 1e-5 * (value if parameter.positive else max(abs(value), 0.1 * parameter.scale))

    def at(steps: float) -> Array:
        return np.asarray(function(model.with_values({name: value + steps * step})))

    if parameter.lower <= value - step and value + step <= parameter.upper:
        return (at(1) - at(-1)) / (2 * step)
    side = 1 if value - step < parameter.lower else -1
    return side * (4 * at(side) - at(2 * side) - 3 * at(0)) / (2 * step)


def axis_masks(model: Model, free: Sequence[str]) -> Array:
    """(p, ndim, 5): 1 where a free parameter is that axis's `D`, `F`, `V`, `x0` or `sigma`."""
    masks = np.zeros((len(free), model.motion.ndim, len(AXIS_FIELDS)))
    for mask, name in zip(masks, free, strict=True):
        field, axis = model.locate(name)
        if field in AXIS_FIELDS:
            mask[slice(None) if axis is None else axis, AXIS_FIELDS.index(field)] = 1.0
    return masks
