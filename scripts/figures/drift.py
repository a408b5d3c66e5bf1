"""The figure of docs/drift.md, from simulated tracks."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import photontrack as pt

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests"))


def figure() -> Figure:
    from drifting import drifting

    events, _, stage = drifting(5, 1, frames=1200)
    drift = pt.estimate_drift(events)
    page = Figure(figsize=(8.6, 3), layout="constrained")
    left, right = page.subfigures(1, 2, width_ratios=(4, 3))
    drift.plot(left)
    left.axes[0].plot(stage.t[::16], stage.positions[::16], "k:", lw=0.8)

    versions = {
        "not\nremoved": events,
        "less the\npath": pt.remove_drift(events, pt.Path(drift.t, drift.positions)),
        "remove_drift": pt.remove_drift(events, drift),
    }
    fits = [pt.fit(each, pt.Model(), "D,sigma", check=False) for each in versions.values()]
    D, errors = np.array([(fit.estimates["D"], fit.errors["D"]) for fit in fits]).T
    ax = right.subplots()
    ax.axhline(0.01, color="k", ls=":", lw=0.8, label="truth")
    ax.errorbar(list(versions), D, 2 * errors, fmt="o", color="C2", label="fit ± 2 errors")
    ax.set(ylabel="D (µm²/s)", ylim=(0, None), xlim=(-0.5, 2.5))
    ax.legend(loc="lower right", frameon=False)
    return page


if __name__ == "__main__":
    figure().savefig(ROOT / "docs" / "images" / "drift.png", dpi=110)
