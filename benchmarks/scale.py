"""How the time and the memory of removing drift grow with the data. Times are CPU time."""

from harness import growth

# 500 molecules at a time, for 20 frames each, numbered as they appear.
SETUP = """
import time, numpy as np, photontrack as pt
time.perf_counter = time.process_time

def recording(rows, irregular):
    rng, tracks, frames = np.random.default_rng(1), rows // 20, rows // 500
    t = np.sort(20 * rng.random((tracks, 20))) if irregular else np.arange(20.0)
    t = (t + np.sort(rng.integers(frames, size=tracks))[:, None]).ravel()
    gaps = np.abs(np.diff(t, prepend=0.0)).clip(max=20)
    positions = np.empty((rows, 2))
    for column in positions.T:
        column[:] = np.cumsum(rng.normal(0, 0.03, rows) * np.sqrt(gaps))
        column += rng.normal(0, 0.02, rows)
        column += np.interp(t, np.arange(frames + 20), rng.normal(0, 0.02, frames + 20).cumsum())
    return pt.Events(0.05 * t, positions, track=np.arange(tracks).repeat(20))

def correct(events):
    return pt.remove_drift(events, pt.estimate_drift(events))

correct(recording(20_000, {irregular}))
events = recording({rows}, {irregular})
"""


def run():
    for irregular, times in (False, "frames"), (True, "irregular times"):
        sizes = (SETUP.format(rows=rows, irregular=irregular) for rows in (1_000_000, 10_000_000))
        time, memory = growth(*((setup, "correct(events)") for setup in sizes))
        yield f"Drift removed from 10 million rows in {times}", memory, "< 2 GB"
        yield "Its time, against 1 million", time, "≤ 12×"
