"""Two states beside ExTrack, on the same simulated tracks. Times are of the CPU, on one thread."""

import contextlib
import io
import os
import time

import numpy as np
from switching_cases import TWO, model_of, tracks

import photontrack as pt

HEADER = ("Method", "D_1", "D_2", "k_12", "k_21", "sigma", "Rows labelled right", "CPU")
NAMES = HEADER[1:6]


def by_extrack(events, frame_time):
    """Its estimates, its share of slow first rows, and its labels. Tracks must have no gaps."""
    with contextlib.redirect_stdout(io.StringIO()):
        from extrack import tracking

        lengths = np.diff(events.offsets)
        rows = {
            str(n): events.offsets[:-1][lengths == n, None] + np.arange(n) for n in set(lengths)
        }
        groups = {n: events.positions[which] for n, which in rows.items()}
        start = tracking.generate_params(nb_states=2, estimated_Ds=[0.001, 0.25], D_max=3)
        found = tracking.param_fitting(groups, frame_time, start, verbose=0, cell_dims=[]).params

    def labels():
        with contextlib.redirect_stdout(io.StringIO()):
            chances = tracking.predict_Bs(groups, frame_time, found, [], nb_states=2, nb_max=200)
        states = np.empty(len(events), int)
        for n, which in rows.items():
            states[which] = chances[n].argmax(axis=2)
        return states

    value = found.valuesdict()
    rates = value["p01"] / frame_time, value["p10"] / frame_time
    estimates = dict(zip(NAMES, (value["D0"], value["D1"], *rates, value["LocErr"]), strict=True))
    return estimates, value["F0"], labels


def by_photontrack(events):
    fit = pt.fit(events, model_of(TWO), ["D", "k", "sigma"])
    return fit.estimates, None, lambda: fit.state_probabilities.argmax(axis=1)


def run():
    os.environ["PHOTONTRACK_THREADS"] = "1"
    events, truth = tracks(**TWO, count=2000, length=15)
    by_photontrack(tracks(**TWO, count=50)[0])[2]()  # compiles
    for name, method in (
        ("photontrack", by_photontrack),
        ("ExTrack", lambda events: by_extrack(events, 0.02)),
    ):
        began = time.process_time()
        estimates, _, labels = method(events)
        fitted = time.process_time()
        right = np.mean(labels() == truth)
        times = f"{fitted - began:.1f} s, and {time.process_time() - fitted:.1f} s for the labels"
        yield name, *(f"{estimates[n]:.3g}" for n in NAMES), f"{right:.2%}", times
    before = None
    for count in (4000, 40_000):
        events = tracks(**TWO, count=count, length=15, parts=8)[0]
        began = time.process_time()
        estimates, _, labels = by_photontrack(events)
        labels()
        spent = time.process_time() - began
        times = f"{spent:.1f} s with the labels" + (f": {spent / before:.1f}×" if before else "")
        before = spent
        yield (
            f"photontrack, {len(events):,} rows",
            *(f"{estimates[n]:.3g}" for n in NAMES),
            "",
            times,
        )
