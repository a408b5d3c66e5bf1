"""The Kalman filter beside celerite2, and how it scales."""

import os
import pathlib
import tempfile
from functools import partial
from unittest import mock

import celerite2
import numpy as np
from celerite2.terms import RealTerm
from harness import best_times, growth
from scipy.optimize import minimize

import photontrack as pt

SIGMA = 0.07
# A stationary start, which is the process that celerite2 describes.
MODEL = pt.Model(pt.Motion(D=1.0, F=-10.0, x0=(0.0, 0.0), P0=0.1), pt.Gaussian(SIGMA))


def peer_likelihood(process, t, x, y, D, F):
    """With a `process`, celerite2 keeps its arrays, which is its faster form."""
    kernel = RealTerm(a=-D / F, c=-F)
    process = process or celerite2.GaussianProcess(kernel)
    process.kernel = kernel
    process.compute(t, yerr=SIGMA, check_sorted=False)
    return process.log_likelihood(x) + process.log_likelihood(y)


def peer_fit(process, *columns):
    """L-BFGS-B on logarithms, started within a factor of 2 of the truth."""
    found = minimize(
        lambda z: -peer_likelihood(process, *columns, np.exp(z[0]), -np.exp(z[1])),
        np.log([0.5, 5.0]),
        method="L-BFGS-B",
        bounds=[(-10, 10)] * 2,
    )
    return np.exp(found.x[0])


def kept_process():
    return celerite2.GaussianProcess(RealTerm(a=0.1, c=10.0))


def columns_of(events):
    return [np.array(column) for column in (events.t, *events.positions.T)]


def on_one_core(function):
    def alone():
        with mock.patch.dict(os.environ, PHOTONTRACK_THREADS="1"):
            return function()

    return alone


def one_long_list():
    events = pt.simulate(MODEL.replace(rate=5000.0), count=100_000, seed=1).events
    columns = columns_of(events)
    likelihood = partial(pt.log_likelihood, events, MODEL)
    fit = partial(pt.fit, events, MODEL, "D,F")
    for process, form in (None, "made anew for each call"), (kept_process(), "its faster form"):
        theirs = partial(peer_likelihood, process, *columns, 1.0, -10.0)
        assert np.isclose(likelihood(), theirs(), rtol=1e-10)
        measured = ratio(*best_times(likelihood, theirs, 200))
        yield f"Log-likelihood, 100,000 photons, against celerite2, {form}", measured, "≥ 15×"
        theirs = partial(peer_fit, process, *columns)
        assert np.isclose(fit().estimates["D"], theirs(), rtol=2e-3)
        measured = ratio(*best_times(fit, theirs, 8))
        yield "Fit of D and F with its checks, against that under scipy", measured, "≥ 25×"
    for name, function, repeats in ("log-likelihood", likelihood, 200), ("fit", fit, 30):
        both = best_times(function, function, repeats)[0]
        alone = on_one_core(partial(best_times, function, function, repeats))()[0]
        yield f"The {name} on two cores, against one", ratio(both, alone), ""


def many_tracks():
    runs = [pt.simulate(MODEL.replace(rate=200.0), count=100, seed=s).events for s in range(10_000)]
    events = pt.Events(
        np.concatenate([run.t for run in runs]),
        np.concatenate([run.positions for run in runs]),
        track=np.arange(10_000).repeat(100),
    )

    fit_all, process = partial(pt.fit_tracks, events, MODEL, "D,F"), kept_process()
    fit_all()
    ours, tenth = best_times(
        fit_all, lambda: [peer_fit(process, *columns_of(run)) for run in runs[::10]], 1
    )
    yield "10,000 tracks of 100, each fitted; the peer on a tenth", ratio(ours, 10 * tenth), "≥ 20×"
    measured = ratio(*best_times(fit_all, on_one_core(fit_all), 5))
    yield "The same on two cores, against one", measured, "≥ 1.6×"


FROM_FILE = """
import photontrack as pt
def work(path):
    return pt.fit(pt.read(path), pt.Model(), "D,sigma").path
work({small!r})
"""


def from_file(folder):
    files = {n: str(folder / f"{n}.csv") for n in (20_000, 1_000_000, 10_000_000)}
    for count, file in files.items():
        pt.write_events(file, pt.simulate(pt.Model(rate=5e4), count=count, seed=1).events)
    setup = FROM_FILE.format(small=files[20_000])
    time, memory = growth(*((setup, f"work({files[n]!r})") for n in (1_000_000, 10_000_000)))
    yield "10 million photons read from CSV, fitted and smoothed", memory, "< 2 GB"
    yield "Their time, against 1 million", time, "≤ 12×"


def ratio(ours, theirs):
    return f"{theirs / ours:.1f}× ({1000 * ours:.3g} ms)"


def run():
    with tempfile.TemporaryDirectory() as folder:
        yield from one_long_list()
        yield from many_tracks()
        yield from from_file(pathlib.Path(folder))
