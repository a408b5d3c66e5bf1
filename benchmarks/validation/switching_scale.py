"""The time and peak memory of a fit of two states to 10 million rows, with its labels."""

from pathlib import Path

from harness import in_new_process

HEADER = ("Rows", "CPU", "Peak memory")
TESTS = Path(__file__).resolve().parents[2] / "tests"


def run():
    for copies in (34, 334):
        setup = f"""import sys, time, numpy as np, photontrack as pt
sys.path.append({str(TESTS)!r})
from switching_cases import TWO, model_of, tracks
time.perf_counter = time.process_time
some, model, free = tracks(**TWO, count=2000)[0], model_of(TWO), ["D", "k", "sigma"]
pt.fit(some, model, free).smooth()
track = np.repeat(np.arange(2000 * {copies}), 15)
events = pt.Events(np.tile(some.t, {copies}), np.tile(some.positions, ({copies}, 1)), track=track)
del track"""
        seconds, memory = in_new_process(setup, "pt.fit(events, model, free).state_probabilities")
        yield f"{30_000 * copies:,}", f"{seconds:.0f} s", f"{memory:.2f} GB"
