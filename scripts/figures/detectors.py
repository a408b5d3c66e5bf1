"""The figures of docs/detectors.md. The star's photons are not part of the project."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import photontrack as pt

ROOT = Path(__file__).resolve().parents[2]
STAR = ROOT.parent / "shared" / "data" / "optics" / "moving_star_photons.csv"
PIXEL = 0.01  # µm: any length will do, and this one makes the PSF as wide as a microscope's


def hot_pixels() -> Figure:
    detector = pt.Detector((-2, 2, -2, 2), background=300.0, pixel_size=0.1)
    model = pt.Model(pt.Motion(D=1.0), pt.Airy(), 20_000.0, detector)
    good = pt.simulate(model, duration=0.2, seed=1).events
    rng = np.random.default_rng(1)
    hot = np.repeat([[0.05, 0.05], [1.25, -0.85], [-1.35, 1.15]], [2000, 400, 40], axis=0)
    t = np.append(good.t, rng.uniform(0, 0.2, len(hot)))
    found = pt.find_hot_pixels(pt.Events(t, np.vstack([good.positions, hot])))
    return found.plot(Figure(figsize=(5.0, 3.8), layout="constrained"))


def star(file: Path) -> Figure:
    rows = np.loadtxt(file, delimiter=",", skiprows=1)
    t, photons, truth = rows[:, 0], rows[:, 1:3], rows[:, 3:]
    psf = pt.Gaussian(covariance=PIXEL**2 * np.array([[56, -34], [-34, 77]]))
    model = pt.Model(psf=psf, detector=pt.Detector((-2.5, 2.5, -2.5, 2.5)))
    events = pt.Events(t, PIXEL * photons, start=0.0, stop=1100.0)
    path = pt.fit(events, model, "D,rate,background").path
    found, bands = path.positions / PIXEL, 1.96 * path.sd / PIXEL

    figure = Figure(figsize=(8.4, 3.9), layout="constrained")
    axes = figure.subplot_mosaic("px;py", width_ratios=(1, 1.25))
    axes["p"].plot(*photons.T, ".", color="0.7", ms=1.5, label="photons")
    axes["p"].plot(*found.T, color="C0", lw=2.2, label="fitted")
    axes["p"].plot(*truth.T, color="C1", lw=0.8, label="known")
    axes["p"].set(xlabel="x (pixels)", ylabel="y (pixels)", aspect="equal")
    for name, miss, band in zip("xy", (found - truth).T, bands.T, strict=True):
        axes[name].fill_between(t, -band, band, color="C0", alpha=0.2, lw=0, label="95% band")
        axes[name].plot(t, miss, color="C0", lw=0.7, label="fitted − known")
        axes[name].set(ylabel=f"{name} (pixels)", xlim=(0, 1100), ylim=(-7, 7))
    axes["y"].set(xlabel="time (s)")
    for name in "px":
        axes[name].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    credit = "Data: Chandra HRC-S observation 5095 of AR Lac, from granttremblay/hyperscreen (MIT)"
    figure.supxlabel(credit, fontsize=8, color="0.35")
    return figure


if __name__ == "__main__":
    images, file = ROOT / "docs" / "images", Path(sys.argv[1]) if sys.argv[1:] else STAR
    hot_pixels().savefig(images / "hot_pixels.png", dpi=110)
    if file.exists():
        star(file).savefig(images / "star.png", dpi=110)
    else:
        print(f"There is no {file}, so star.png stays as it is. Give the file's path.")
