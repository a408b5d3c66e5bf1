"""The general model against a dense normal, closed forms, and plain filters."""

import general_cases
import general_dense as dense
import numpy as np

import photontrack as pt

LISTS = 500


def gaussian_cases():
    likelihoods, matrices = [], []
    for name in dense.CASES:
        model, describe, values, events = dense.case(name, 12)
        exact = dense.log_likelihood(describe(**values), events)
        likelihoods.append(abs(pt.log_likelihood(events, model) - exact))
        ours = pt.fisher(model, list(values), times=events.t).matrix
        matrices.append(dense.relative_error(ours, dense.fisher(describe, values, events.t)))
    what = f"{len(dense.CASES)} Gaussian cases against a dense normal"
    yield f"{what}: log-likelihood", f"{max(likelihoods):.0e}", "1e-8"
    yield "Their Fisher matrices, relative to the diagonal", f"{max(matrices):.0e}", "1e-5"


def closed_forms():
    static = pt.Model(pt.Static(), pt.Airy(na=1.3, wavelength=0.52), 5000.0)
    sd = pt.fisher(static, "x0,y0", count=500).sd["x0"]
    yield "Bound on a static molecule, 500 photons, NA 1.3", f"{1000 * sd:.4f} nm", "2.847 nm"
    rate, tau, u = 5000.0, 0.05, 2.0
    moments = 1 - np.exp(-u) * np.array([1, 1 + u, 1 + u + u * u / 2])
    exact = np.array([[tau / rate, 1], [1, 2 * rate / tau]]) * moments[[[0, 1], [1, 2]]]
    bleaching = pt.Model(rate=pt.Bleaching(rate, tau))
    ours = pt.fisher(bleaching, "rate,bleach_time", duration=u * tau).matrix
    yield "Information on a bleaching rate, relative", f"{np.abs(ours / exact - 1).max():.0e}", ""


def other_case(name):
    model, free, _ = general_cases.CASES[name]
    noisy = "jump" not in name and "under" in name  # the other method is a particle filter
    times = np.arange(1, 21) * (2.5e-3 if noisy else 5e-4)
    lists = [pt.simulate(model, times=times, seed=seed).events for seed in range(LISTS)]
    misses = []
    for seed, events in enumerate(lists[:20]):
        ours = pt.evaluate(events, model, seed=seed)
        theirs, error = general_cases.log_likelihood(name, events, 20_000)
        misses.append((ours.log_likelihood - theirs) / np.hypot(ours.error, error))
    # With fewer particles, the plain filter loses a fast molecule and overstates its score.
    particles = 20_000 if "persistent" in name else 3000
    # The product of two runs' scores is free of the excess that noise gives a square.
    scores = np.array(
        [
            [general_cases.score(name, events, particles, [i, run]) for run in range(1 + noisy)]
            for i, events in enumerate(lists)
        ]
    )
    products = scores[:, 0] * scores[:, -1]
    bound = pt.fisher(model, free, times=times, runs=LISTS, seed=LISTS)
    ours, theirs = np.diag(bound.matrix), products.mean(axis=0)
    errors = np.hypot(np.diag(bound.matrix_error), products.std(axis=0) / np.sqrt(LISTS)) / theirs
    ratios = zip(free, ours / theirs, errors, strict=True)
    return (
        f"{name[0].upper()}{name[1:]}: rms miss of 20 log-likelihoods, in errors; information "
        "over the scores' variance",
        f"{np.sqrt(np.mean(np.square(misses))):.1f}; "
        + ", ".join(f"`{each}` {ratio:.2f} ± {error:.2f}" for each, ratio, error in ratios),
        "about 1; 1",
    )


def run():
    yield from gaussian_cases()
    yield from closed_forms()
    yield from map(other_case, general_cases.CASES)
