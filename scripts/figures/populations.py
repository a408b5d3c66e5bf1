"""The figures of docs/populations.md and docs/conditions.md, from simulated tracks."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import photontrack as pt
from photontrack.analysis.conditions import compare_conditions
from photontrack.analysis.selection.populations import simulate_populations
from photontrack.plots.populations import plot_spectrum, plot_step_lengths

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"


def populations() -> Figure:
    settings = {"tracks": 3000, "exposure": 0.01, "depth": 0.7, "seed": 1}
    events = simulate_populations([0.02, 0.5, 5.0], [0.3, 0.3, 0.4], **settings).events
    model = pt.Model(detector=pt.Detector(exposure=0.01))
    result = pt.fit_populations(events, model, depth=0.7, count=3)
    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_spectrum(left, result)
    plot_step_lengths(right, result)
    return figure


def conditions() -> Figure:
    rng, rows = np.random.default_rng(1), []
    for condition, usual in (("control", 0.4), ("drug", 0.25)):
        for bound in rng.normal(usual, 0.05, 6):
            run = simulate_populations([0.02, 3], [bound, 1 - bound], tracks=300, seed=len(rows))
            fitted = pt.fit_populations(run.events, pt.Model(), count=2)
            rows.append({"condition": condition, "bound fraction": fitted.estimates["share_1"]})
    result = compare_conditions(pd.DataFrame(rows), "condition", "bound fraction")
    return result.plot(Figure(figsize=(4, 3), layout="constrained"))


if __name__ == "__main__":
    for draw in (populations, conditions):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=110)
