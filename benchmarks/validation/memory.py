"""`fit_memory` and `time_scales` on simulated tracks whose errors have a known memory."""

import numpy as np
from remembering import CAMERA, D, tracks

import photontrack as pt

HEADER = (
    "True memory",
    "`D` with none assumed",
    "`D` with `auto`",
    "`D` ± 1.96 errors covers",
    "Error, over that with none",
    "Called unsettled",
)
REPEATS = 100
CASES = {str(q): np.ones(q + 1) for q in range(5)}
CASES["4, fading"] = 0.6 ** np.arange(5)


def trial(weights, seed):
    events = tracks(weights, seed)
    plain = pt.fit(events, CAMERA, "D,sigma", check=False)
    auto = pt.fit_memory(events, CAMERA)
    return (
        plain.estimates["D"],
        auto.estimates["D"],
        abs(auto.estimates["D"] - D) < 1.96 * auto.errors["D"],
        auto.errors["D"] / plain.errors["D"],
        any(warning.code == "unsettled-D" for warning in auto.warnings),
    )


def curve_row(label, **options):
    curves = [pt.time_scales(tracks([1], seed, **options), CAMERA) for seed in range(REPEATS)]
    found, errors = (np.concatenate([getattr(c, n) for c in curves]) for n in ("D", "D_error"))
    covered = np.mean(np.abs(found - D) < 1.96 * errors)
    return f"0; `time_scales`, {label}", "", f"{found.mean():.3f}", f"{covered:.1%}", "", ""


def run():
    for label, weights in CASES.items():
        trials = [trial(weights, seed) for seed in range(REPEATS)]
        plain, auto, covered, wider, unsettled = np.mean(trials, axis=0)
        figures = f"{plain:.3f}", f"{auto:.3f}", f"{covered:.1%}", f"{wider:.2f}"
        yield label, *figures, f"{unsettled:.1%}"
    yield curve_row("every frame")
    yield curve_row("30% of frames missing", kept=0.7)
    yield curve_row("one track of 5,000", count=1, length=5000)
