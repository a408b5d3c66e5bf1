"""Simulate the files of sample_data/ afresh: ``python scripts/make_samples.py [FOLDER]``."""

import dataclasses
import sys
from pathlib import Path

import numpy as np
import tifffile

import photontrack as pt
from photontrack.plugin.layers import building, samples
from photontrack.plugin.layers.records import Placement, Recording

SEED = 1


def rounded(t: np.ndarray, positions: np.ndarray, **window: float) -> pt.Events:
    """To 0.1 µs and 0.1 nm, which keeps the files small."""
    return pt.Events(t.round(7), positions.round(4), **window)


def write_single(folder: Path, key: str) -> None:
    model, duration, _ = samples.SAMPLES[key]
    run = pt.simulate(model, duration=duration, seed=SEED)
    events = rounded(run.events.t, run.events.positions, start=0.0, stop=duration)
    pt.write_events(folder / f"{key}.csv", events, simulated=True)
    truth = rounded(run.path.t, run.path.positions)
    pt.write_events(folder / f"{key}_truth.csv", truth, simulated=True)


def write_molecules(folder: Path) -> None:
    model, duration, _ = samples.MOLECULES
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
    facts = {"axes": "TYX", "unit": "um", "finterval": samples.MOVIE_FRAME, "Info": "simulated"}
    options = {"imagej": True, "resolution": (1 / pixel, 1 / pixel), "compression": "zlib"}
    tifffile.imwrite(folder / "molecules.tif", movie, metadata=facts, **options)


def main(folder: Path) -> None:
    for key in samples.SAMPLES:
        write_single(folder, key)
    write_molecules(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "sample_data")
