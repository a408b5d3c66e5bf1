"""Warnings on a finished fit: what the optimiser met, and what the set-up suggests."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from photontrack.errors import Caution
from photontrack.inference.checks.detector import detector_warnings
from photontrack.inference.checks.misfits import misfits
from photontrack.inference.checks.states import states_warnings
from photontrack.inference.checks.statistics import SIGNIFICANT
from photontrack.inference.checks.together import together_warnings
from photontrack.inference.fitted import Fitted
from photontrack.inference.matrices import undetermined_warning
from photontrack.model.motions import FractionalMotion

_VAGUE = 0.25  # an error of alpha whose interval spans half of its range

_AT_ZERO = {
    "D": "No motion can be told from the noise.",
    "K": "No motion can be told from the noise.",
    "sigma": "With a camera this usually means motion blur: give the exposure.",
    "z0": "In focus the photons hold no information on z0, and never on its sign.",
}


def fit_warnings(fit: Fitted, at_bound: Sequence[str], *, check: bool) -> list[Caution]:
    """Every warning on `fit`. The tests of its predictions run only if `check` is set."""
    found = []
    if not fit.converged:
        found.append(
            Caution(
                "not-converged",
                "The fit did not converge, so do not trust its estimates. Free fewer parameters, "
                "and check the units and the PSF.",
            )
        )
    # A sharp PSF is no fault.
    found += [_at_boundary(fit, n) for n in at_bound if n != "psf_blur" or fit.estimates[n] >= 1e-3]
    found += undetermined_warning(fit.free, fit.covariance)
    found += [
        *_entangled(fit),
        *_start_and_centre(fit),
        *_frames_too_long(fit),
        *_shared_names(fit),
        *_vague_exponent(fit),
        *_smoothed(fit),
    ]
    found += states_warnings(fit)
    found += [n for n in fit.events.notes if isinstance(n, Caution) and n.code == "scanned-image"]
    if check:
        found += [*detector_warnings(fit), *together_warnings(fit), *misfits(fit)]
    return found


def _at_boundary(fit: Fitted, name: str) -> Caution:
    field = fit.model.locate(name)[0]
    cause = _AT_ZERO.get(field, "")
    if field == "sigma" and fit.model.detector.exposure:
        cause = "The positions are smoother than the exposure explains, or their errors tiny."
    elif field == "alpha" and fit.estimates[name] < 1:
        cause = "The molecule does not spread: it is static or confined, or sigma is too small."
    elif field == "alpha":
        cause = "The molecule keeps its course: it is directed, or the stage drifts."
    return Caution(
        "at-boundary",
        f"{name} is at the boundary of its range, where its standard error is only a guide: "
        f"use its profile interval. {cause}".strip(),
    )


def _vague_exponent(fit: Fitted) -> Iterator[Caution]:
    if not isinstance(fit.model.motion, FractionalMotion):
        return
    if _VAGUE < fit.errors.get("alpha", 0.0) < np.inf:
        yield Caution(
            "too-few-events",
            "The tracks are too short, too few or too noisy to give alpha, and K depends on it. "
            "Use its profile interval, pool more tracks, or record for longer.",
        )


def _smoothed(fit: Fitted) -> Iterator[Caution]:
    if fit.estimates.get("smoothing", 0.0) > SIGNIFICANT * fit.errors.get("smoothing", 0.0):
        remedy = "If you can, track the raw frames"
        if not fit.model.detector.exposure:
            remedy = "With a camera, give the exposure"
        yield Caution(
            "smoothed-positions",
            "The positions are smoother than any localisation error allows, as after blur, a "
            "camera's lag, compression or filtering. The fit allows for that, but it cannot give "
            f"the localisation precision or the errors of the path. {remedy}.",
        )


def _entangled(fit: Fitted) -> Iterator[Caution]:
    errors = list(fit.errors.values())
    fields = [fit.model.locate(name)[0] for name in fit.free]
    for (i, first), (j, second) in combinations(enumerate(fit.free), 2):
        # Far from the origin each V follows F, and so the other V, which harms none of them.
        if "F" in fields and {fields[i], fields[j]} <= {"F", "V"}:
            continue
        # K is the spread at 1 s, which follows alpha if the events' time scale is another.
        if {fields[i], fields[j]} <= {"K", "alpha"} and "alpha" in fields:
            continue
        if abs(fit.covariance[i, j]) > 0.999 * errors[i] * errors[j]:
            yield Caution(
                "entangled", f"The data can hardly tell {first} from {second}. Fix one of them."
            )


def _start_and_centre(fit: Fitted) -> Iterator[Caution]:
    events, model, axes = fit.events, fit.model, fit.model.motion.per_axis()
    if axes is None:
        return
    fields = {model.locate(name)[0] for name in fit.free}
    if axes.known_start:
        if events.stated_start is None and events.starts.any():
            yield Caution(
                "unknown-start-time",
                "The events do not say when the recording began, so x0 is taken as the position "
                "at the first event. Give their start if it was earlier.",
            )
        if "x0" in fields and events.n_tracks > 1:
            yield Caution(
                "shared-start",
                "All tracks share one start in this fit. Leave it unknown, or fit each track.",
            )
    elif "F" in fields and "V" not in fields and not axes.V.any():
        low, middle, high = np.quantile(events.positions[:10_000], [0.1, 0.5, 0.9], axis=0)
        if (np.abs(middle) > 2 * (high - low)).any():
            yield Caution(
                "far-centre",
                "With V fixed at 0, F draws the molecule toward the origin, which is far from "
                "these events. To measure confinement, free V too.",
            )


def _frames_too_long(fit: Fitted) -> Iterator[Caution]:
    """Photons from a movie carry their frame's time, not their own."""
    events, model, axes = fit.events, fit.model, fit.model.motion.per_axis()
    if axes is None or not events.frame_time or model.detector.exposure:
        return
    head = slice(10_000)
    tied = np.diff(events.t[head]) == 0
    if events.track is not None:
        tied &= np.diff(events.track[head]) == 0
    if not (model.detector.pixel_size or tied.any()):
        return
    moved = float(np.sqrt(2 * axes.D.max() * events.frame_time))
    if moved > 0.5 * model.psf.width:
        yield Caution(
            "long-frames",
            f"The molecule moves about {1000 * moved:.0f} nm within one frame, against a PSF "
            f"{1000 * model.psf.width:.0f} nm wide, which biases the fit. Use shorter frames, or "
            "localise each frame and give the exposure.",
        )


def _shared_names(fit: Fitted) -> Iterator[Caution]:
    for name, (owner, hidden) in fit.model.shared_names.items():
        if name in fit.free:
            yield Caution(
                "shared-name",
                f"The model's {owner} and its {hidden} both have a parameter {name}. Only the "
                f"{owner}'s was fitted. Rename it in your own function.",
            )
