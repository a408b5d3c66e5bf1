"""The figure of docs/switching.md, from simulated tracks."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import photontrack as pt
from photontrack.plots.states import draw_states, plot_state_trace

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"


def switching() -> Figure:
    motion = pt.SwitchingMotion(D=(0.01, 0.5), k=((0, 5), (10, 0)))
    truth = pt.Model(motion, pt.Gaussian(0.025), detector=pt.Detector(exposure=0.02))
    events = pt.simulate(truth, times=0.02 * np.arange(2000), seed=1).events
    fit = pt.fit_states(events, truth, states=2)
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    left, right = figure.subfigures(1, 2)
    draw_states(left, fit)
    ax = right.subplots()
    plot_state_trace(ax, fit)
    ax.set_xlim(0, 3)
    return figure


if __name__ == "__main__":
    switching().savefig(IMAGES / "switching.png", dpi=110)
