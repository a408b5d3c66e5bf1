"""Derivatives with respect to a model's named parameters."""

from collections.abc import Callable, Sequence

import numpy as np

from photontrack._types import Array
from photontrack.model.model import Model

AXIS_FIELDS = ("D", "F", "V", "x0", "sigma")


def differentiate(function: Callable[[Model], Array], model: Model, name: str) -> Array:
    """The derivative of a smooth function of the model, to about 1e-9, within the range."""
    parameter, value = model.parameters[name], model.value(name)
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
