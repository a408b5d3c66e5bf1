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
from photontrack.inference.checks.together import DRIFT_REMOVED
from photontrack.inference.fitted import Fitted
from photontrack.model.motions import FractionalMotion
from photontrack.model.psfs import CorrelatedErrors

#: How the note on a fit's events begins if `fit_memory` has chosen their memory.
MEMORY_CHOSEN = "The errors' memory was chosen as"
#: The same for the events on which `compare_motions` checks its best motion.
MOTIONS_COMPARED = "The motions were compared."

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


def _remedies(fit: Fitted, further: bool, brief: bool) -> list[str]:
    """What may cure a correlation and is not yet done, the likeliest first.

    A `brief` correlation is mostly the instrument's, and a lasting one the motion's or the stage's.
    """
    fields, model, events = free_fields(fit), fit.model, fit.events
    law, found = model.motion.power_law(), []
    localised = model.psf.gaussian_covariance(2) is not None and not (
        model.detector.field or model.detector.pixel_size
    )

    def done(beginning: str) -> bool:
        return any(note.startswith(beginning) for note in events.notes)

    if further and events.frame_time and not model.detector.exposure:
        found.append("give the camera's exposure")
    if "sigma" in model.owners and not fields & {"sigma", "smoothing"}:
        found.append("free sigma")
    for name in ("D", "K", "alpha"):
        if name in model.owners and name not in fields:
            found.append(f"free {name}")
    if further and events.n_tracks > 1 and localised and not done(DRIFT_REMOVED):
        found.append("remove the stage's drift")
    roaming = law is not None and "F" not in fields and not model.motion.start_is_known
    if brief and localised and roaming and not done(MEMORY_CHOSEN):
        longer = "a longer memory" if isinstance(model.psf, CorrelatedErrors) else "a memory"
        found.append(f"give the errors {longer} (memory auto)")
    if brief and not model.detector.field and not done(MEMORY_CHOSEN):
        found.append("refit at the stride that the diagnostics suggest")
    # Drift builds up over many events, but a tight trap shows at once.
    suspects = []
    if ("V" if further else "F") not in fields and not (brief and further):
        suspects.append("directed" if further else "confined")
    if localised and not isinstance(model.motion, FractionalMotion):
        suspects.append("anomalous")
    if suspects and not done(MOTIONS_COMPARED):
        found.append(f"compare the motions, as it may be {' or '.join(suspects)}")
    return found


def _cures(fit: Fitted, further: bool, brief: bool) -> str:
    text = "; or ".join(_remedies(fit, further, brief)) or "see D against time scale"
    return f"{text[0].upper()}{text[1:]}."
