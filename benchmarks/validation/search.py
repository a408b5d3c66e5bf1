"""How often the search ends below the highest maximum, on tracks that hardly move."""

import numpy as np
from slow_tracks import SIGMA, slow_tracks

import photontrack as pt

HEADER = ("Events a track", "Fits", "Missed at 0", "Missed elsewhere", "Largest loss")
MODEL = pt.Model(psf=pt.Gaussian(SIGMA))


def run():
    for length, count in (5, 2000), (20, 2000), (100, 1000), (500, 400):
        losses, at_end = [], []
        for motion in 0, 10, 100:
            events, profiles = slow_tracks(length, count, motion, seed=[length, motion])
            for free, profile in profiles.items():
                found = pt.fit_tracks(events, MODEL, free).table["log_likelihood"]
                losses += [*profile.max(axis=1) - found]
                at_end += [*np.isin(profile.argmax(axis=1), [0, profile.shape[1] - 1])]
        missed = np.array(losses) > 1e-3
        counts = length, len(losses), sum(missed & at_end), sum(missed & ~np.array(at_end))
        yield *(f"{n:,}" for n in counts), f"{max(*losses, 0):.2f}"
