"""The figure of docs/psf.md: the simulated sample `real_psf.csv`, under two PSFs."""

from pathlib import Path

from matplotlib.figure import Figure

import photontrack as pt
from photontrack.plots.psf import plot_profile, plot_residual

ROOT = Path(__file__).resolve().parents[2]


def psf() -> Figure:
    events = pt.read(ROOT / "sample_data" / "real_psf.csv")
    detector = pt.Detector((-2, 2, -2, 2), background=50.0)
    model = pt.Model(psf=pt.Airy(na=1.4, wavelength=0.52), rate=20_000.0, detector=detector)
    figure = Figure(figsize=(7.5, 6), layout="constrained")
    cases = {"Ideal PSF": "D,rate,background", "PSF fitted too": "D,psf,rate,background"}
    for row, (label, free) in zip(figure.subfigures(2), cases.items(), strict=True):
        fit = pt.fit(events, model, free)
        D, error = fit.estimates["D"], fit.errors["D"]
        row.suptitle(f"{label}: D = {D:.2f} ± {error:.2f} µm²/s, for a true 1", fontweight="bold")
        offsets, (left, right) = pt.psf_offsets(fit), row.subplots(1, 2)
        plot_profile(left, offsets)
        plot_residual(right, offsets)
    return figure


if __name__ == "__main__":
    psf().savefig(ROOT / "docs" / "images" / "psf.png", dpi=100)
