"""The figure of docs/tracks.md: D against time scale, for three kinds of simulated tracks."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import photontrack as pt
from photontrack.model.psfs import CorrelatedErrors
from photontrack.plots.time_scales import plot_time_scales

ROOT = Path(__file__).resolve().parents[2]
FRAME = 0.02
CAMERA = pt.Model(psf=pt.Gaussian(0.03), detector=pt.Detector(exposure=FRAME))


def recorded(**parts: object) -> pt.Events:
    return pt.simulate(CAMERA.replace(**parts), times=FRAME * np.arange(8000), seed=1).events


def main() -> None:
    errors = CorrelatedErrors(0.06, error_covariance=(2.4e-3, 1.2e-3))
    fractional = CAMERA.replace(motion=pt.FractionalMotion(0.05, 0.6))
    fits = {
        "Diffusion; errors with memory": pt.fit_memory(
            recorded(motion=pt.Motion(0.1), psf=errors), CAMERA
        ),
        "Anomalous, α = 0.6": pt.fit(
            recorded(motion=fractional.motion), fractional, "K,alpha,sigma"
        ),
        "Confined, but fitted as free": pt.fit(
            recorded(motion=pt.Motion(0.1, F=-3.0)), CAMERA, "D,sigma"
        ),
    }
    figure = Figure(figsize=(9.6, 3.2), layout="constrained")
    for ax, (title, fit) in zip(figure.subplots(1, 3), fits.items(), strict=True):
        plot_time_scales(ax, pt.time_scales(fit.events, fit.model))
        ax.set_title(title, pad=24, fontsize=11)
    figure.savefig(ROOT / "docs/images/time_scales.png", dpi=100)


if __name__ == "__main__":
    main()
