"""Simulate the files of sample_data/ afresh: ``python scripts/make_samples.py [FOLDER]``."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

import photontrack as pt
from photontrack.plugin.layers import building, samples
from photontrack.plugin.layers.records import Placement, Recording

SEED = 1


def rounded(t: np.ndarray, positions: np.ndarray, **more: Any) -> pt.Events:
    """To 0.1 µs and 0.1 nm, which keeps the files small."""
    return pt.Events(t.round(7), positions.round(4), **more)


def write_single(folder: Path, key: str) -> None:
    model, duration, *_ = samples.SAMPLES[key]
    run = pt.simulate(model, duration=duration, seed=SEED)
    events = rounded(run.events.t, run.events.positions, start=0.0, stop=duration)
    pt.write_events(folder / f"{key}.csv", events, simulated=True)
    truth = rounded(run.path.t, run.path.positions)
    pt.write_events(folder / f"{key}_truth.csv", truth, simulated=True)


def write_molecules(folder: Path) -> None:
    model, duration, *_ = samples.MOLECULES
    share = model.detector.background / len(samples.MOLECULE_STARTS)
    model = model.replace(detector=dataclasses.replace(model.detector, background=share))
    runs = [
        pt.simulate(model.replace(motion=pt.Motion(D, x0=x0)), duration=duration, seed=SEED + i)
        for i, (D, x0) in enumerate(samples.MOLECULE_STARTS.items())
    ]
    t = np.concatenate([run.events.t for run in runs])
    positions, order = np.vstack([run.events.positions for run in runs]), np.argsort(t)
    events = rounded(t[order], positions[order], start=0.0, stop=duration)
    pt.write_events(folder / "molecules.csv", events, simulated=True)

    placement = Placement.physical(events.replace(frame_time=samples.MOVIE_FRAME))
    pixel, corners = samples.MOVIE_PIXEL, model.detector.corners
    movie = building.binned_movie(Recording("", events, placement), pixel, corners).data
    write_movie(folder / "molecules.tif", movie)


def write_movie(file: Path, movie: np.ndarray) -> None:
    facts = {"axes": "TYX", "unit": "um", "finterval": samples.MOVIE_FRAME, "Info": "simulated"}
    options = {"imagej": True, "resolution": (1 / samples.MOVIE_PIXEL,) * 2, "compression": "zlib"}
    tifffile.imwrite(file, movie, metadata=facts, **options)


def write_switching(folder: Path) -> None:
    model, duration, *_ = samples.SWITCHING
    count, frame = samples.SWITCHING_TRACKS, samples.MOVIE_FRAME
    t = frame * np.arange(round(duration / frame))
    starts = np.random.default_rng(SEED).uniform(0, 10, (count, 2))
    runs = [pt.simulate(model, times=t, seed=SEED + i) for i in range(count)]
    positions = np.vstack([run.events.positions + x0 for run, x0 in zip(runs, starts, strict=True)])
    track = np.repeat(np.arange(count), len(t))
    events = rounded(np.tile(t, count), positions, track=track, frame_time=frame)
    pt.write_events(folder / "switching.csv", events, simulated=True)


def write_camera(folder: Path) -> None:
    model, duration, *_ = samples.CAMERA
    made = pt.simulate_movie(
        model,
        (round(duration / samples.MOVIE_FRAME), 72, 72),
        pixel_size=samples.MOVIE_PIXEL,
        frame_time=samples.MOVIE_FRAME,
        molecules=[(x, y) for x in (2.0, 4.5, 7.0) for y in (2.0, 4.5, 7.0)],
        background=10,
        camera=pt.Camera(gain=2.0, offset=100, read_noise=1.5),
        seed=SEED,
    )
    write_movie(folder / "camera.tif", made.movie)


def main(folder: Path) -> None:
    for key in samples.SAMPLES:
        write_single(folder, key)
    write_molecules(folder)
    write_switching(folder)
    write_camera(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "sample_data")
