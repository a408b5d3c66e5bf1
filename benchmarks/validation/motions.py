"""The true motion against the one that `compare_motions` chooses."""

from collections import Counter

import numpy as np
from motion_cases import MOTIONS, recording
from pooled import pool

import photontrack as pt

HEADER = ("True motion", *MOTIONS, "Said not to fit")
LISTS, SETS = 50, 30
CAMERA = pt.Model(psf=pt.Gaussian(0.03), detector=pt.Detector(exposure=0.02))
TRACKED = {
    "static": pt.Motion(D=0.0),
    "free": pt.Motion(D=0.1),
    "directed": pt.Motion(D=0.1, V=(0.4, 0.3)),
    "confined": pt.Motion(D=0.1, F=-10.0, x0=0.0, P0=0.01),
    "anomalous, α = 0.6": pt.FractionalMotion(0.03, 0.6),
    "anomalous, α = 1.4": pt.FractionalMotion(0.3, 1.4),
}


def row(label, recordings, model):
    choices = [pt.compare_motions(events, model, "sigma") for events in recordings]
    chosen = Counter(choice.best for choice in choices)
    unfit = sum(w.code == "no-motion-fits" for choice in choices for w in choice.warnings)
    return label, *(str(chosen[name]) for name in MOTIONS), str(unfit)


def run():
    for true in MOTIONS:
        yield row(f"Photons: {true}", (recording(true, s) for s in range(LISTS)), pt.Model())
    for true, motion in TRACKED.items():
        models, t = [CAMERA.replace(motion=motion)] * 30, 0.02 * np.arange(60)
        yield row(f"Tracks: {true}", (pool(models, s, times=t) for s in range(SETS)), CAMERA)
