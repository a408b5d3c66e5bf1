"""Three populations in a focal slice: bias, spread, bound, coverage and false alarms."""

import numpy as np

import photontrack as pt
from photontrack.analysis.selection.populations import population_bound, simulate_populations

HEADER = ("Exposure", "What", "Truth", "Mean", "Worst", "Spread", "Error", "Root CRLB", "Covered")
D, SHARES, EDGES = (0.02, 0.5, 5.0), (0.3, 0.3, 0.4), (0, 0.1, 1.6, np.inf)
SETTINGS = {"tracks": 5000, "depth": 0.7}
RECORDINGS = 30


def run():
    truths = {f"share_{i + 1}": share for i, share in enumerate(SHARES)}
    truths |= {f"spectrum_{i + 1}": share for i, share in enumerate(SHARES)}
    truths |= {f"D_{i + 1}": value for i, value in enumerate(D)} | {"sigma": 0.03}
    for exposure in (0.0, 0.01):
        model, found, warned = pt.Model(detector=pt.Detector(exposure=exposure)), [], []
        for seed in range(RECORDINGS):
            seeds = [seed, exposure > 0]
            events = simulate_populations(
                D, SHARES, exposure=exposure, seed=seeds, **SETTINGS
            ).events
            result = pt.fit_populations(events, model, depth=SETTINGS["depth"], count=3)
            pairs = {name: (value, result.errors[name]) for name, value in result.estimates.items()}
            found.append(
                pairs | {f"spectrum_{i + 1}": result.share(*EDGES[i : i + 2]) for i in range(3)}
            )
            warned += [warning.code for warning in result.warnings]
        bound, label = (
            population_bound(D, SHARES, exposure=exposure, **SETTINGS).sd,
            f"{exposure:g} s",
        )
        for name, truth in truths.items():
            values, errors = np.array([each[name] for each in found]).T
            worst = values[abs(values - truth).argmax()]
            spreads = values.std(ddof=1), errors.mean(), bound.get(name)
            yield (
                label,
                name,
                *(f"{value:.4g}" for value in (truth, values.mean(), worst)),
                *(f"{value:.2g}" if value else "" for value in spreads),
                f"{np.count_nonzero(abs(values - truth) < 1.96 * errors)} of {RECORDINGS}",
            )
        yield label, "warnings", ", ".join(warned) or "none", *[""] * 6
