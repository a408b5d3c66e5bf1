"""Fits of `FractionalMotion` beside bayesmsd, and on long recordings. Times are CPU time."""

import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from harness import in_new_process

import photontrack as pt

HEADER = ("What", "Ours", "bayesmsd", "Ratio")
NUCLEAR = Path(__file__).parents[2] / "shared/data/populations/nuclear_particles.csv"
FREE, FRAME = "K,alpha,sigma", 0.02
MODEL = pt.Model(
    pt.FractionalMotion(0.05, 0.6), pt.Gaussian(0.03), detector=pt.Detector(exposure=FRAME)
)
ALPHA = "α (dim 0)"


def simulated(count, length):
    """Stretches of one track serve as many tracks, since its steps are stationary."""
    some = min(count, 1 + 200_000 // length)
    one = pt.simulate(MODEL, times=FRAME * np.arange(some * length), seed=1).events.positions
    t, ids = np.tile(FRAME * np.arange(length), count), np.repeat(np.arange(count), length)
    return pt.Events(t, np.resize(one, (count * length, 2)), track=ids)


def ours(events, frame_time, exposure):
    fit = pt.fit(events, MODEL.replace(detector=pt.Detector(exposure=exposure)), FREE)
    return fit.estimates["alpha"], *fit.interval("alpha")


def theirs(events, frame_time, exposure):
    import bayesmsd

    tracks = []
    for rows in map(events.track_rows, range(events.n_tracks)):
        frames = np.round((events.t[rows] - events.t[rows][0]) / frame_time).astype(int)
        tracks.append(np.full((frames[-1] + 1, 2), np.nan))
        tracks[-1][frames] = events.positions[rows]
    fit = bayesmsd.lib.NPFit(tracks, motion_blur_f=exposure / frame_time)
    fit.parameters["log(σ²) (dim 1)"].fix_to = "log(σ²) (dim 0)"
    with redirect_stdout(None):
        alpha, ends = bayesmsd.Profiler(fit, verbosity=0).find_MCI(ALPHA)[ALPHA]
    return alpha, *ends


def timed(function, *arguments):
    began = time.process_time()
    found = function(*arguments)
    seconds = time.process_time() - began
    return seconds, "α = {:.3f} ({:.3f} to {:.3f}), {:.2f} s".format(*found, seconds)


def beside(label, *case):
    mine, other = min(timed(ours, *case) for _ in range(3)), timed(theirs, *case)
    return f"{label}, with the 95% interval", mine[1], other[1], f"{other[0] / mine[0]:.0f}×"


def alone(count, length):
    setup = f"""import sys, time
sys.path.append({str(Path(__file__).parent)!r})
from anomalous import FREE, MODEL, pt, simulated
time.perf_counter = time.process_time
pt.fit(simulated(1, 100), MODEL, FREE)
events = simulated({count}, {length})"""
    return in_new_process(setup, "pt.fit(events, MODEL, FREE)")


def run():
    import bayesmsd  # noqa: F401  (so that importing it is not timed)

    yield beside("100 simulated tracks of 30", simulated(100, 30), FRAME, FRAME)
    if NUCLEAR.exists():
        yield beside("77 real nuclear particles", pt.read(NUCLEAR, frame_time=3.0), 3.0, 0.0)
    for sizes in ((1, 10_000), (1, 100_000)), ((100_000, 10), (1_000_000, 10)):
        (short, _), (long, memory) = (alone(*size) for size in sizes)
        what = "{:,} track(s) of {:,}".format(*sizes[1])
        yield (
            what,
            f"{long:.1f} s, {memory:.2f} GB; {long / short:.1f}× a tenth of the rows",
            "",
            "",
        )
