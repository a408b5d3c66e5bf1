"""The figures of docs/movies.md and docs/planning.md, all from simulated data."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import photontrack as pt

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"
CAMERA = pt.Camera(gain=2.2, offset=100, read_noise=1.6)


def dim_molecule() -> Figure:
    model = pt.Model(pt.Motion(D=0.1), pt.Gaussian(0.11), 5000.0, pt.Detector(exposure=0.01))
    options = {"pixel_size": 0.1, "frame_time": 0.01, "camera": CAMERA}
    run = pt.simulate_movie(model, (120, 32, 32), background=8, seed=2, **options)
    spots, found = pt.localise(run.movie, **options), pt.find_in_movie(run.movie, model, **options)
    path, truth = found.fits.path, run.path.positions

    figure = Figure(figsize=(8.4, 3.3), layout="constrained")
    frame, course = figure.subplots(1, 2, width_ratios=(1, 1.7))
    frame.imshow(run.movie[0], cmap="gray", extent=(-0.05, 3.15, 3.15, -0.05))
    frame.plot(*truth[0], "o", ms=24, mfc="none", color="C1")
    frame.set(title="One frame: 50 photons on 8 a pixel", xlabel="x (µm)", ylabel="y (µm)")
    x, band = path.positions[:, 0], 1.96 * path.sd[:, 0]
    course.fill_between(path.t, x - band, x + band, alpha=0.3, lw=0, label="from the pixels, 95%")
    course.plot(run.path.t, truth[:, 0], color="C1", lw=1, label="truth")
    course.plot(spots.t, spots.positions[:, 0], ".", color="0.2", ms=4, label="localised")
    course.set(xlabel="time (s)", ylabel="x (µm)", ylim=(x.min() - 0.2, x.max() + 0.2))
    course.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure


def plans() -> Figure:
    model = pt.Model(pt.Motion(D=1.0), pt.Gaussian(0.07), rate=5000.0)
    bright = pt.Model(pt.Motion(D=0.1), pt.Gaussian(0.12), rate=20_000.0)
    over = {"rate": [1e3, 1e4, 1e5], "duration": [0.01, 0.1, 1.0]}
    results = [
        pt.plan(model, "D,sigma", precision=0.1),
        pt.bound_map(model, over=over, count=2000),
        pt.plan_camera(bright, pixel_size=0.1, count=5000, camera=CAMERA, background=500),
        pt.binning_loss(model, duration=0.1, runs=200),
    ]
    figure = Figure(figsize=(8.4, 6.2), layout="constrained")
    for result, panel in zip(results, np.ravel(figure.subfigures(2, 2)), strict=True):
        result.plot(panel)
    return figure


if __name__ == "__main__":
    dim_molecule().savefig(IMAGES / "movies.png", dpi=100)
    plans().savefig(IMAGES / "planning.png", dpi=100)
