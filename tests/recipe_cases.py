"""Small simulated files, and a recipe for each mode of analysis."""

import numpy as np
import tifffile
from scenes import scene

import photontrack as pt

FRAME = 0.01
SCALE = {"pixel_size": 0.1, "frame_time": FRAME}
CAMERA = {"gain": 2.0, "offset": 100.0, "read_noise": 1.5}


def walks(diffusions, frames, *, drift=0.0, seed=1):
    """Tracks 3 µm apart with 20 nm of noise, on a stage whose steps have the sd `drift`."""
    rng, count = np.random.default_rng(seed), len(diffusions)
    steps = rng.normal(size=(count, frames, 2)) * np.sqrt(2 * FRAME * np.c_[diffusions])[..., None]
    starts = 3.0 * np.column_stack(np.divmod(np.arange(count), 8))[:, None]
    stage = rng.normal(0, drift, (frames, 2)).cumsum(axis=0)
    places = starts + steps.cumsum(axis=1) + stage + rng.normal(0, 0.02, steps.shape)
    t, track = np.tile(FRAME * np.arange(frames), count), np.repeat(np.arange(count), frames)
    return pt.Events(t, places.reshape(-1, 2), track=track, frame_time=FRAME)


def write_files(folder):
    field = pt.Detector(field=(-2, 2, -2, 2), background=100.0)
    photons = pt.simulate(
        pt.Model(psf=pt.Airy(), rate=5000.0, detector=field), duration=0.1, seed=1
    )
    pt.write_events(folder / "photons.csv", photons.events)
    motions = [pt.Motion(D, x0=(x, 4)) for D, x in ((0.2, 2), (2.0, 6))]
    two = scene(motions, [1e4, 1e4], pt.Airy(), size=8, background=20, duration=0.03, seed=1)[0]
    pt.write_events(folder / "two.csv", two)
    pt.write_events(folder / "tracks.csv", walks([0.02, 0.5] * 20, 30))
    pt.write_events(folder / "drifting.csv", walks([0.1] * 12, 80, drift=0.05))
    spots = walks([0.1] * 4, 60)
    pt.write_events(folder / "spots.csv", spots.replace(track=None))
    model = pt.Model(pt.Motion(D=0.1), pt.Gaussian(0.12), 5e4, pt.Detector(exposure=FRAME))
    settings = {"molecules": 3, "background": 10, "camera": pt.Camera(**CAMERA), "seed": 1}
    movie = pt.simulate_movie(model, (40, 64, 64), **SCALE, **settings).movie
    tifffile.imwrite(folder / "movie.tif", movie)


AIRY = pt.Model(psf=pt.Airy())
BLURRED = pt.Model(detector=pt.Detector(exposure=FRAME))
SQUARE = (((-1.0, -1.0), (7.5, -1.0), (7.5, 10.5), (-1.0, 10.5)),)

CASES = {
    "field, window and background": (
        "photons.csv",
        pt.Recipe(
            model=AIRY.replace(detector=pt.Detector(field=(-1.5, 1.5, -1.5, 1.5))),
            free=["D", "background"],
            window=(0.02, None),
        ),
    ),
    "background without a field": ("photons.csv", pt.Recipe(model=AIRY, free="D,background")),
    "find": ("two.csv", pt.Recipe(model=AIRY, free="D", find=True)),
    "stride": ("tracks.csv", pt.Recipe(stride=2, time_scales=True)),
    "each track in a region": (
        "tracks.csv",
        pt.Recipe(region=SQUARE, per_track=True, min_length=5),
    ),
    "link": ("spots.csv", pt.Recipe(model=BLURRED, link=0.5, gaps=1)),
    "link each": ("spots.csv", pt.Recipe(link="auto", per_track=True, window=(None, 0.4))),
    "drift and memory": ("drifting.csv", pt.Recipe(drift="auto", memory=1)),
    "fiducials": ("drifting.csv", pt.Recipe(drift=True, fiducials=(0, 1, 2))),
    "anomalous": ("drifting.csv", pt.Recipe(model=pt.Model(pt.FractionalMotion()), drift=True)),
    "states": ("tracks.csv", pt.Recipe(states=2)),
    "populations": ("tracks.csv", pt.Recipe(populations=2, depth=0.7)),
    "movie": ("movie.tif", pt.Recipe(reading=SCALE, camera=CAMERA, link=0.6)),
    "pixels": ("movie.tif", pt.Recipe(reading=SCALE, camera=CAMERA, find=True)),
}
