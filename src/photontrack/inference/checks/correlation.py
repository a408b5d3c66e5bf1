"""Whether the residuals are white."""

import math
from collections.abc import Iterator

import numpy as np

from photontrack._types import Array
from photontrack.errors import Caution
from photontrack.inference.checks.statistics import (
    SIGNIFICANT,
    free_fields,
    standard_score,
    window_variances,
)
from photontrack.inference.fitted import Fitted

_BRIEF = 8  # events
# The least misfit that matters, as a share.
_CORRELATION = 0.08


def correlation_misfits(fit: Fitted, residuals: Array, widest: float) -> Iterator[Caution]:
    # Clipped, so that a few wild neighbours do not pass for a correlation.
    residuals = np.clip(residuals, -2.0, 2.0, out=residuals)
    residuals /= math.sqrt(np.vdot(residuals, residuals) / residuals.size)
    widths = [width for width in (2, 4, 8, 32, 128) if width <= widest]
    departures = [
        (abs(standard_score(ratio, variance)), width, ratio > 1)
        for width, ratio, variance in window_variances(residuals, widths)
        # The longer the window, the less a departure in it bears on the estimates.
        if max(ratio, 1 / max(ratio, 1e-9)) > 1 + _CORRELATION * max(width / _BRIEF, 1) ** 0.5
    ]
    score, width, further = max(departures, default=(0.0, 0, False))
    if score > SIGNIFICANT:
        yield Caution(
            "correlated-residuals",
            f"The residuals are correlated: over {width} events the molecule goes "
            f"{'further' if further else 'less far'} than the model predicts, so the estimates "
            f"are biased and their errors too small. {_cures(fit, further, width <= _BRIEF)}",
        )


def _cures(fit: Fitted, further: bool, brief: bool) -> str:
    """A stride gets past a `brief` correlation; a lasting one is the motion's."""
    fields, model = free_fields(fit), fit.model
    cures = []
    if further and fit.events.frame_time and not model.detector.exposure:
        cures.append("give the camera's exposure")
    if "sigma" in model.owners and "sigma" not in fields:
        cures.append("free sigma")
    if "D" in model.owners and "D" not in fields:
        cures.append("free D")
    if brief and not model.detector.field:
        cures.append("refit at the stride that the diagnostics suggest")
    # Drift builds up over many events, but a tight trap shows at once.
    if ("V" if further else "F") not in fields and not (brief and further):
        cures.append(f"compare the motions, as it may be {'directed' if further else 'confined'}")
    text = "; or ".join(cures) or "try another motion"
    return f"{text[0].upper()}{text[1:]}."
