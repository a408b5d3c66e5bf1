"""Two states in simulated tracks: bias, coverage and efficiency, and the loss from a slice."""

import dataclasses

import numpy as np
from switching_cases import TWO, model_of, sliced_tracks, tracks

import photontrack as pt

HEADER = ("Parameter", "True", "Mean", "Spread over root CRLB", "95% intervals that hold it")
FREE = ["D", "k", "sigma"]
RECORDINGS, SLICED = 80, 6


def run():
    model, lengths = model_of(TWO), np.resize(np.arange(5, 26), 2000)
    fits = [
        pt.fit(tracks(**TWO, count=2000, lengths=lengths, seed=seed)[0], model, FREE, check=False)
        for seed in range(RECORDINGS)
    ]
    at_truth = dataclasses.replace(fits[0], model=model).bound().sd
    for name, sd in at_truth.items():
        found, errors = np.array([(fit.estimates[name], fit.errors[name]) for fit in fits]).T
        held = np.count_nonzero(np.abs(found - model.value(name)) < 1.96 * errors)
        mean = f"{found.mean():.4g} ± {found.std() / RECORDINGS**0.5:.1g}"
        spread = f"{found.std(ddof=1) / sd:.2f}"
        yield name, f"{model.value(name):g}", mean, spread, f"{held} of {RECORDINGS}"

    motion = {"D": (0.02, 4.0), "k": ((0, 3), (3, 0))}
    model = model_of(motion, exposure=0.01)
    recordings = [
        sliced_tracks(**motion, walkers=2000, frames=60, depth=0.7, seed=seed, parts=10)
        for seed in range(SLICED)
    ]
    for depth in (None, 0.7):
        fits = [pt.fit_states(events, model, states=2, depth=depth) for events in recordings]
        rows = [fit.estimates | {"occupancy_1": fit.states.occupancy[0]} for fit in fits]
        for name, true in (("D_2", 4), ("k_12", 3), ("k_21", 3), ("occupancy_1", 0.5)):
            found = np.array([row[name] for row in rows])
            mean = f"{found.mean():.3g} ± {found.std(ddof=1) / SLICED**0.5:.1g}"
            yield f"{name} in a slice, depth={depth}", f"{true:g}", mean, "", ""
