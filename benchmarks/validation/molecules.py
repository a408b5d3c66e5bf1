"""Finding molecules in simulated fields."""

import numpy as np
from scenes import ten_molecules, true_molecules

import photontrack as pt

FIELDS = 20


def run():
    right, scores, met = 0, [], 0
    for seed in range(FIELDS):
        events, source, D = ten_molecules(seed)
        found = pt.find_molecules(events, pt.Model(psf=pt.Airy(1.4, 0.52)))
        true, table = true_molecules(found, source), found.fits.table
        right += sorted(true) == list(range(10))
        scores += list((table["D"] - D[true]) / table["D_error"])
        met += len(found.encounters)
    beyond = np.count_nonzero(np.abs(scores) > 3)
    return [
        ("Fields with all ten molecules found and none invented", f"{right} of {FIELDS}", "all"),
        ("Molecules with D beyond 3 standard errors", f"{beyond} of {len(scores)}", "about 0.5%"),
        (
            "Miss in D over its standard error: mean and spread",
            f"{np.mean(scores):.2f} and {np.std(scores):.2f}",
            "near 0 and 1",
        ),
        ("Close encounters flagged", str(met), ""),
    ]
