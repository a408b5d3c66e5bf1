"""The error in D from single photons, beside the usual practice on the same simulated photons."""

import numpy as np
import pandas as pd
import trackpy

import photontrack as pt
from photontrack._work import thread_map
from photontrack.analysis.planning.binning import localise

LISTS, DURATION = 200, 0.1
FRAMES = (8, 16, 32, 64, 128, 256, 512)
HEADER = ("Photons per s", "Background", "Single photons", "MSD fit", "Covariance estimator")


def by_msd(spots, frame_time):
    """A line with an intercept through trackpy's first lags: as many, from 2 to 4, as is best."""
    msd = trackpy.imsd(spots, 1.0, 1 / frame_time, max_lagtime=4).reindex(columns=range(LISTS))
    lines = (
        np.linalg.pinv(np.vander(msd.index[:lags], 2)) @ msd.to_numpy()[:lags] for lags in (2, 3, 4)
    )
    return min(error(slope / 4) for slope, _ in lines)


def by_covariance(spots, frame_time):
    """Vestergaard, Blainey and Flyvbjerg's estimator, in its form for uneven steps."""
    found = np.full(LISTS, np.nan)
    for number, track in spots.groupby("particle"):
        if len(track) > 2:
            steps = np.diff(track[["x", "y"]].to_numpy(), axis=0)
            spread = np.mean(steps**2) / 2 + np.mean(steps[1:] * steps[:-1])
            found[number] = spread / (frame_time * np.diff(track["frame"]).mean())
    return error(found)


def error(estimates):
    """The root mean square error; infinite if over one list in twenty gave no estimate."""
    misses = np.asarray(estimates) - 1.0
    return np.sqrt(np.nanmean(misses**2)) if np.isfinite(misses).mean() >= 0.95 else np.inf


def row(rate, background):
    detector = pt.Detector((-2, 2, -2, 2), background) if background else pt.Detector()
    model = pt.Model(pt.Motion(D=1.0), pt.Airy(), rate, detector)
    runs = [pt.simulate(model, duration=DURATION, seed=seed) for seed in range(LISTS)]
    free = "D,rate,background" if background else "D"
    ours = thread_map(lambda run: pt.fit(run.events, model, free, check=False).estimates["D"], runs)
    errors = {by_msd: [], by_covariance: []}
    for frame_time in DURATION / np.array(FRAMES):
        found = localise(runs, frame_time)
        spots = pd.DataFrame(found.positions, columns=["x", "y"])
        spots = spots.assign(frame=np.rint(found.t / frame_time).astype(int), particle=found.track)
        for estimator, results in errors.items():
            results.append((estimator(spots, frame_time), frame_time))
    usual = (f"{least:.1%} at {1000 * time:.2g} ms" for least, time in map(min, errors.values()))
    return f"{rate:,.0f}", f"{background:,.0f}", f"{error(ours):.1%}", *usual


def run():
    return (row(rate, background) for background in (0, 300) for rate in (2e3, 1e4, 5e4))
