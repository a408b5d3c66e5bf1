"""The grid filter against a slow fine grid and the reference cases, and its fits' spread."""

import itertools
from functools import partial
from unittest.mock import patch

import numpy as np
from fine_grid import fine_filter
from reference_cases import CASES, events_of, model_of
from scipy.fft import next_fast_len

import photontrack as pt
from photontrack._work import thread_map
from photontrack.analysis.planning.paper import AIRY, BORN_WOLF, RATE
from photontrack.filters import grid
from photontrack.filters.grid.layout import Accuracy

# With 200, the bias over the spread would be known only to ±0.07.
LISTS = 800
# In this field the background gives as many photons as the molecule.
NOISY = pt.Model(pt.Motion(1.0, F=-10.0), AIRY.psf, RATE, pt.Detector((-2, 2, -2, 2), RATE / 16))


def reference():
    misses, scores = [], []
    for case in CASES["photon_lists"]:
        events, model = events_of(case), model_of(case)
        exact = pt.log_likelihood(events, model, method="grid")
        misses.append(abs(exact - case["log_likelihood"]))
        for seed in range(10):
            found = pt.evaluate(events, model, method="particle", seed=seed)
            scores.append((found.log_likelihood - exact) / found.error)
    yield f"Grid filter on {len(misses)} reference lists, worst miss", f"{max(misses):.4f}", "0.02"
    yield (
        f"Particle less grid filter over the stated error, {len(scores)} runs: mean and spread",
        f"{np.mean(scores):.2f} and {np.std(scores):.2f}",
        "near 0 and 1",
    )


def miss_against_fine_grid(psf, D, rate):
    step = 2 * D / rate
    sd = np.sqrt(step + np.sqrt(step) / psf.alpha)  # about that of the position, given the photons
    spacing = min(np.pi / (2 * psf.alpha + 7 / sd), 0.04)
    model = pt.Model(pt.Motion(D, x0=(0, 0), P0=4 * spacing**2), psf, rate)
    run = pt.simulate(model, count=500, seed=2)
    path, model = run.path.positions, model.replace(rate=None)
    size = next_fast_len(int((np.ptp(path, axis=0).max() + 50 * sd) / spacing), real=True)
    exact, _ = fine_filter(run.events, model, (path.min(0) + path.max(0)) / 2, spacing, size)
    return abs(pt.log_likelihood(run.events, model) - exact)


def sweep():
    for label, psf in (("Airy", AIRY.psf), ("Born–Wolf", BORN_WOLF.psf)):
        settings = itertools.product((0.01, 0.1, 1.0, 20.0), (1e3, 1e4, 1e5))
        worst = max(miss_against_fine_grid(psf, D, rate) for D, rate in settings)
        what = f"{label}, 12 lists with D 0.01 to 20 and rates 10³ to 10⁵, against the fine grid"
        yield what, f"{worst:.4f}", "0.02"


def with_accuracy(accuracy, lists, model):
    with patch.multiple(grid, _USUAL=accuracy, _WARY=accuracy, _CLOSER=grid._STRICT[0]):
        return np.array(thread_map(partial(pt.log_likelihood, model=model), lists))


def misses_of(model, count=400):
    """Too many lists for the fine grid, so the filter's own stricter settings are the reference."""
    lists = [pt.simulate(model, count=500, seed=seed).events for seed in range(count)]
    usual = np.array(thread_map(partial(pt.log_likelihood, model=model), lists))
    exact = with_accuracy(Accuracy(tail=5e-9, sharpness=6.5, overlap=1.8, reach=6), lists, model)
    apart = np.flatnonzero(np.abs(usual - exact) > 0.005)
    exact[apart] = with_accuracy(grid._STRICT[0], [lists[i] for i in apart], model)
    return np.abs(usual - exact)


def rare_misses():
    settings = ((20.0, 1e3), (20.0, 1e4), (1.0, 5e3), (0.1, 1e4), (0.01, 1e5))
    for label, psf in (("Airy", AIRY.psf), ("Born–Wolf", BORN_WOLF.psf)):
        misses = np.ravel([misses_of(pt.Model(pt.Motion(D), psf, rate)) for D, rate in settings])
        yield (
            f"{label}, {len(misses):,} lists with an unknown start: misses over 0.02; the worst",
            f"{np.count_nonzero(misses > 0.02)}; {misses.max():.3f}",
            "0",
        )


def information():
    misses = []
    for case in CASES["one_photon"]:
        found = np.diag(pt.fisher(model_of(case), "D,F", times=[case["time"]]).matrix)
        misses.append(found / [case["fisher_diagonal"][name] for name in "DF"] - 1)
    yield "Information in one photon, worst miss", f"{np.abs(misses).max():.3%}", "0.5%"
    misses = []
    for case in CASES["many_photons"]:
        times = np.linspace(0, case["duration"], case["count"] + 1)[1:]
        bound = pt.fisher(model_of(case), case["free"], times=times)
        error = np.hypot(bound.matrix_error, case["standard_error"])
        misses.append(np.abs((bound.matrix - case["fisher"]) / error).max())
    yield "In many photons, worst miss in standard errors", f"{max(misses):.1f}", "3"


def spread():
    for label, model, free in (
        ("Airy", AIRY, "D,F"),
        ("Born–Wolf", BORN_WOLF, "D,F,z0"),
        ("Airy, half background", NOISY, "D,rate,background"),
    ):
        study = pt.study(model, free, count=500, repeats=LISTS, intervals="normal", seed=1)
        for name, row in study.table.iterrows():
            yield (
                f"{label}, {LISTS} lists of 500, `{name}`: bias over spread; spread over root CRLB",
                f"{row['bias'] / row['spread']:+.2f}; {row['spread'] / row['bound']:.2f}",
                "within 0.25; 0.85 to 1.15",
            )


def run():
    for part in (reference, sweep, rare_misses, information, spread):
        yield from part()
