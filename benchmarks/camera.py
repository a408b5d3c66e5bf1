"""`localise` beside trackpy's `locate`, and on long movies. Times are CPU time."""

import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from harness import in_new_process
from movie_cases import SCALE, SCMOS, located, misses, recorded

import photontrack as pt

SIDE, FRAMES, LONG = 512, 40, 7680  # the long movie has 4.03 GB


def timed(function, *arguments, **keywords):
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def beside_trackpy(run):
    """trackpy gets a threshold that spares it the noise's peaks. Ours measures the spots first."""
    movie = np.tile(run.movie, (3, 1, 1))
    peer = located(movie[:2])
    true = np.isfinite(misses(peer["t"], peer[["x", "y"]].to_numpy(), run.path)[:, 0])
    least = 0.8 * peer["mass"][true].min()
    pt.localise(movie[:2], **SCALE, camera=SCMOS)
    spots, ours = timed(pt.localise, movie, **SCALE, camera=SCMOS)
    peer, theirs = timed(located, movie, least)
    return (
        f"Localise {len(movie)} frames of {SIDE} × {SIDE} with 256 spots, beside trackpy",
        f"{theirs / ours:.1f}× ({ours:.2f} s for {len(spots):,} spots; "
        f"{theirs:.1f} s for {len(peer):,})",
        "5×",
    )


def long_movies(movie, folder):
    figures = []
    for frames in (LONG // 10, LONG):
        file = Path(folder) / f"{frames}.tif"
        pages = (movie[k % len(movie)] for k in range(frames))
        tifffile.imwrite(file, pages, shape=(frames, SIDE, SIDE), dtype="uint16", bigtiff=True)
        setup = f"""import time, photontrack as pt
time.perf_counter = time.process_time
movie, options = pt.open_movie({str(file)!r}, **{SCALE}), dict({SCALE}, camera=pt.{SCMOS!r})
pt.localise(movie[:2], **options)"""
        figures.append(in_new_process(setup, "pt.localise(movie, **options)"))
    (short, _), (long, memory) = figures
    size = f"{file.stat().st_size / 1e9:.1f} GB"
    yield f"Memory to localise a movie of {size}", f"{memory:.2f} GB", "1 GB"
    yield "Ten times the frames", f"{long / short:.1f}× ({long:.0f} s)", "12×"

    calls = []

    def cancel(fraction, message):
        calls.append(time.process_time())
        if fraction > 0.03:
            raise pt.Cancelled

    with pt.open_movie(file, **SCALE) as opened:
        try:
            pt.localise(opened, **SCALE, camera=SCMOS, progress=cancel)
        except pt.Cancelled:
            wait = np.diff([*calls, time.process_time()]).max()
            yield "Longest wait for progress or Cancel", f"{wait:.2f} s", ""


def run():
    made = recorded(500, frames=FRAMES, side=SIDE)
    yield beside_trackpy(made)
    with tempfile.TemporaryDirectory() as folder:
        yield from long_movies(made.movie, folder)
