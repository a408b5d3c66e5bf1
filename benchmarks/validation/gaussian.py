"""The Gaussian fit against its bound, and the reference cases."""

import numpy as np
from reference_cases import CASES, events_of, model_of

import photontrack as pt
from photontrack.analysis.planning.paper import GAUSSIAN, RATE


def reference():
    likelihoods, matrices = [], []
    for case in CASES["photon_lists"][:3]:
        events, model = events_of(case), model_of(case)
        likelihoods.append(pt.log_likelihood(events, model) / case["log_likelihood"] - 1)
        found = pt.fisher(model, case["free"], times=events.t).matrix
        scale = np.sqrt(np.diag(found))
        matrices.append((found - case["fisher"]) / np.outer(scale, scale))
    yield "Reference log-likelihoods, relative", f"{np.abs(likelihoods).max():.0e}", "1e-9"
    yield (
        "Reference Fisher matrices, relative to the diagonal",
        f"{np.abs(matrices).max():.0e}",
        "1e-5",
    )


def spread():
    for count in (250, 500, 750, 1000, 1250):
        table = pt.study(GAUSSIAN, "D,F", duration=count / RATE, repeats=1000, seed=count).table
        D, F = table["spread"] / table["bound"]
        yield (
            f"{count:,} photons, 1,000 lists: spread over root CRLB; coverage of D",
            f"D {D:.3f}, F {F:.3f}; {table.loc['D', 'coverage']:.1%}",
            "0.9 to 1.1; 92 to 97%",
        )


def run():
    return [*reference(), *spread()]
