"""`D` against the stride.

What a model misses at short times, such as blur or correlated errors, weighs less between events
that are further apart. `D` then changes with the stride until it levels off at its long-time
value. A thinned fit errs as the fuller fit does, and by something more that is independent of
it, so the variance of their difference is the difference of their variances.
"""

from dataclasses import dataclass

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.data import Events
from photontrack.inference.checks.statistics import SIGNIFICANT
from photontrack.inference.fitting.estimation import fit as fit_events
from photontrack.inference.fitting.result import Fit
from photontrack.model.psfs import CorrelatedErrors

_STRIDES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_FEWEST_STEPS = 30
_MATTERS = 0.02
_PLAUSIBLE = 2.0  # standard errors, once a drift with the stride is established
_KEPT = 0.75  # the share of all steps that must lie in tracks long enough for a stride


@dataclass(frozen=True, eq=False)
class StrideScan:
    """The `estimates` and `errors` of the parameter `name` at each of `strides`.

    `suggested` is the least stride from which no longer one differs; None if only the last is so.
    """

    name: str
    strides: Array
    estimates: Array
    errors: Array
    suggested: int | None


def scan_strides(fit: Fit, unthinned: Events | None, progress: Progress) -> StrideScan | None:
    """Refit at ever longer strides. None if no `D` is free, or the events cannot be thinned.

    Errors with memory have got past the short times already, and count their memory in events.
    """
    model = fit.model
    names = [name for name in fit.free if model.locate(name)[0] == "D"]
    if not names or model.detector.field or isinstance(model.psf, CorrelatedErrors):
        return None
    events, unit = (fit.events, fit.stride) if unthinned is None else (unthinned, 1)
    free = [name for name in fit.free if model.owners[name] != "rate"]
    steps = np.diff(events.offsets) - 1
    strides = [s for s in _STRIDES if s == 1 or _enough(steps, s)]
    shares = np.cumsum([0.0, *(1 / stride for stride in strides)])
    rows = []
    for stride, low, high in zip(strides, shares, shares[1:], strict=False):
        again = fit
        if stride * unit != fit.stride:
            again = fit_events(
                events,
                model.replace(rate=None),
                free,
                method=fit.method,
                stride=stride,
                check=False,
                seed=fit.seed,
                progress=part(progress, low / shares[-1], high / shares[-1]),
            )
        if again.converged and np.isfinite(again.errors[names[0]]):
            rows.append((stride * unit, again.estimates[names[0]], again.errors[names[0]]))
    if len(rows) < 2:
        return None
    used, estimates, errors = map(np.array, zip(*rows, strict=True))
    level = _first_level(estimates, errors)
    return StrideScan(
        names[0], used, estimates, errors, None if level is None else int(used[level])
    )


def _enough(steps: Array, stride: int) -> bool:
    """A track thinned to one step cannot tell motion from noise, and does not count.

    Slow molecules leave longer tracks, so a stride that drops many would measure other molecules.
    """
    kept = steps[steps >= 2 * stride]
    return bool((kept // stride).sum() >= _FEWEST_STEPS and kept.sum() >= _KEPT * steps.sum())


def _first_level(estimates: Array, errors: Array) -> int | None:
    for i in range(len(estimates) - 1):
        # A low estimate comes with a low error: judge it by the error it would have at our level.
        scale = estimates[i] / np.maximum(estimates[i + 1 :], 1e-12)
        later = errors[i + 1 :] * np.clip(scale, 1.0, 4.0)
        variance = np.maximum(later**2 - errors[i] ** 2, later**2 / 4)
        change = np.abs(estimates[i + 1 :] - estimates[i])
        chance = (_PLAUSIBLE if i else SIGNIFICANT) * np.sqrt(variance)
        if (change <= np.maximum(chance, _MATTERS * estimates[i])).all():
            return i
    return None
