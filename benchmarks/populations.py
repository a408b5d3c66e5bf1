"""`fit_populations` beside saspt, and on ten million rows. Times are CPU time."""

import time

import numpy as np
import pandas as pd
from harness import in_new_process

import photontrack as pt
from photontrack.analysis.selection.populations import simulate_populations

HEADER = ("What", "Ours", "saspt", "Ratio")
D, SHARES, DEPTH = (0.02, 0.5, 5.0), (0.3, 0.3, 0.4), 0.7


def saspt_spectrum(events, frame_time, depth):
    """Its grid of D and its occupations, with its defaults but for using every track."""
    import saspt

    frames = np.round(events.t / frame_time).astype(int)
    x, y = events.positions.T
    rows = pd.DataFrame({"x": x, "y": y, "frame": frames, "trajectory": events.track})
    settings = {"pixel_size_um": 1.0, "frame_interval": frame_time, "sample_size": len(events)}
    found = saspt.StateArray.from_detections(rows, saspt.RBME, focal_depth=depth, **settings)
    return found.diff_coefs, found.posterior_occs.sum(axis=1)


def cpu_time(function, *arguments, **keywords):
    began = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - began


def run():
    import saspt  # noqa: F401  (so that importing it is not timed)

    for tracks in (1000, 3000):
        events = simulate_populations(D, SHARES, tracks=tracks, depth=DEPTH, seed=1).events
        ours = min(cpu_time(pt.fit_populations, events, pt.Model(), depth=DEPTH) for _ in range(2))
        theirs = cpu_time(saspt_spectrum, events, 0.01, DEPTH)
        yield (
            f"Spectrum of {tracks:,} tracks",
            f"{ours:.2f} s",
            f"{theirs:.1f} s",
            f"{theirs / ours:.0f}×",
        )
    (short, _), (long, memory) = map(_large, (1_000_000, 10_000_000))
    yield "Spectrum of 1,000,000 rows", f"{short:.1f} s", "", ""
    yield (
        "Spectrum of 10,000,000 rows",
        f"{long:.1f} s, {memory:.2f} GB",
        "",
        f"{long / short:.1f}× the time of a tenth",
    )


def _large(rows):
    """The time and the peak memory of a process that simulates so many rows and fits them."""
    setup = f"""import time, photontrack as pt
time.perf_counter = time.process_time
events = pt.simulate_populations({D}, {SHARES}, tracks={rows // 5}, depth={DEPTH}, seed=1).events
assert len(events) >= {rows}
events = events.select(slice({rows}))
pt.fit_populations(events.select(slice(500)), pt.Model())"""
    return in_new_process(setup, f"pt.fit_populations(events, pt.Model(), depth={DEPTH})")
