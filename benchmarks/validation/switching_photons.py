"""Dwell times of 2 ms from 100,000 simulated Airy photons, and from 10 ms frames of the same."""

import time

import numpy as np

import photontrack as pt

HEADER = ("Data", "D_1", "D_2", "k_12", "k_21", "Warnings", "CPU")
TRUTH = pt.Model(pt.SwitchingMotion(D=(0.05, 2.0), k=((0, 500), (500, 0))), pt.Airy(), 50_000.0)
FRAME_TIME, RADIUS = 0.01, 0.6


def localised(events):
    """The centroid of each frame's photons, without the far ones."""
    frames = (events.t / FRAME_TIME).astype(int)
    centres = []
    for photons in np.split(events.positions, np.flatnonzero(np.diff(frames)) + 1)[:-1]:
        near = np.linalg.norm(photons - np.median(photons, axis=0), axis=1) < RADIUS
        centres.append(photons[near].mean(axis=0))
    return pt.Events(FRAME_TIME * np.arange(len(centres)), np.array(centres))


def row(name, events, model, free):
    began = time.process_time()
    fit = pt.fit(events, model, free)
    spent = time.process_time() - began
    found = [f"{fit.estimates[n]:.3g} ± {fit.errors[n]:.2g}" for n in HEADER[1:5]]
    return name, *found, ", ".join(warning.code for warning in fit.warnings), f"{spent:.0f} s"


def run():
    model = TRUTH.replace(motion=pt.SwitchingMotion())
    camera = pt.Model(model.motion, detector=pt.Detector(exposure=FRAME_TIME))
    pt.fit(pt.simulate(TRUTH, count=300, seed=0).events, model, ["D_2"])  # compiles
    events = pt.simulate(TRUTH, count=100_000, seed=1).events
    yield row("Photons", events, model, ["D", "k"])
    yield row("Frames", localised(events), camera, ["D", "k", "sigma"])
