"""`D` after removing a wandering stage, beside trackpy's correction; and real beads."""

import pathlib

import numpy as np
import pandas as pd
import trackpy
from drifting import FRAME, drifting

import photontrack as pt

HEADER = ("Molecules a frame", "Stage at rest", "Not removed", "trackpy", "Ours", "Covered")
D, MODEL = 0.01, pt.Model(psf=pt.Gaussian(0.02))
BEADS = pathlib.Path(__file__).parents[3] / "shared/data/populations/drifting_beads.csv"
# The label, the molecules in view, the number of recordings, and other settings.
CASES = [
    ("70", 70, 20, {}),
    ("5", 5, 100, {}),
    ("3, throughout", 3, 60, {"length": None}),
    ("10, in tracks of 3", 10, 40, {"length": 3}),
    ("8, a quarter missed", 8, 40, {"missed": 0.25}),
]


def by_trackpy(events, frame_time):
    """Less the summed mean step of each frame."""
    frames = np.round(events.t / frame_time).astype(int)
    x, y = events.positions.T
    rows = pd.DataFrame({"x": x, "y": y, "frame": frames, "particle": events.track})
    drift = trackpy.compute_drift(rows).reindex(range(frames.max() + 1)).ffill().fillna(0.0)
    return events.replace(positions=events.positions - drift[["x", "y"]].to_numpy()[frames])


def by_us(events):
    return pt.remove_drift(events, pt.estimate_drift(events))


def simulated():
    for label, in_view, count, settings in CASES:
        ratios, covered = [], 0
        for seed in range(count):
            events, at_rest, _ = drifting(in_view, [in_view, seed], D=D, **settings)
            versions = at_rest, events, by_trackpy(events, FRAME), by_us(events)
            fits = [pt.fit(each, MODEL, "D,sigma", check=False) for each in versions]
            ratios.append([fit.estimates["D"] / D for fit in fits])
            covered += abs(fits[-1].estimates["D"] - D) < 1.96 * fits[-1].errors["D"]
        means, errors = np.mean(ratios, axis=0), np.std(ratios, axis=0, ddof=1) / count**0.5
        cells = (f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True))
        yield label, *cells, f"{covered} of {count}"


def scatter(events):
    """The standard deviation about each bead's mean."""
    positions = pd.DataFrame(1000 * events.positions)
    x, y = (positions - positions.groupby(events.track).transform("mean")).std()
    return f"{x:.2f}, {y:.2f}"


def real_beads():
    table = pd.read_csv(BEADS)
    events = pt.Events(30.0 * table["frame"], table[["x [um]", "y [um]"]], track=table["track"])
    weighted = events.replace(sigma=table["uncertainty [um]"].to_numpy())
    for label, each in ("Real beads: scatter in x, y (nm)", events), ("With row errors", weighted):
        yield label, "", scatter(each), scatter(by_trackpy(each, 30.0)), scatter(by_us(each)), ""


def run():
    yield from simulated()
    if BEADS.exists():
        yield from real_beads()
