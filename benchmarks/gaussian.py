"""The Kalman filter beside celerite2, and how it scales."""

import os
import pathlib
import tempfile

import celerite2
import numpy as np
from celerite2.terms import RealTerm
from harness import best_times, growth
from scipy.optimize import minimize

import photontrack as pt

SIGMA = 0.07
# A stationary start, which is the process that celerite2 describes.
MODEL = pt.Model(pt.Motion(D=1.0, F=-10.0, x0=(0.0, 0.0), P0=0.1), pt.Gaussian(SIGMA))


def peer_likelihood(t, x, y, D, F):
    process = celerite2.GaussianProcess(RealTerm(a=-D / F, c=-F))
    process.compute(t, yerr=SIGMA, check_sorted=False)
    return process.log_likelihood(x) + process.log_likelihood(y)


def peer_fit(*columns):
    """L-BFGS-B on logarithms, started within a factor of 2 of the truth."""
    found = minimize(
        lambda z: -peer_likelihood(*columns, np.exp(z[0]), -np.exp(z[1])),
        np.log([0.5, 5.0]),
        method="L-BFGS-B",
        bounds=[(-10, 10)] * 2,
    )
    return np.exp(found.x[0])


def columns_of(events, rows=slice(None)):
    return [np.array(column[rows]) for column in (events.t, *events.positions.T)]


def one_long_list():
    events = pt.simulate(MODEL.replace(rate=5000.0), count=100_000, seed=1).events
    columns = columns_of(events)
    assert np.isclose(pt.log_likelihood(events, MODEL), peer_likelihood(*columns, 1.0, -10.0))
    assert np.isclose(pt.fit(events, MODEL, "D,F").estimates["D"], peer_fit(*columns), rtol=2e-3)
    ours, theirs = best_times(
        lambda: pt.log_likelihood(events, MODEL), lambda: peer_likelihood(*columns, 1.0, -10.0), 50
    )
    yield "Log-likelihood, 100,000 photons, against celerite2", ratio(ours, theirs), "≥ 5×"
    ours, theirs = best_times(lambda: pt.fit(events, MODEL, "D,F"), lambda: peer_fit(*columns), 10)
    yield "Fit of D and F with its checks, against celerite2 and scipy", ratio(ours, theirs), "≥ 8×"


def many_tracks():
    runs = [pt.simulate(MODEL.replace(rate=200.0), count=100, seed=s).events for s in range(10_000)]
    events = pt.Events(
        np.concatenate([run.t for run in runs]),
        np.concatenate([run.positions for run in runs]),
        track=np.arange(10_000).repeat(100),
    )

    def fit_all():
        return pt.fit_tracks(events, MODEL, "D,F")

    def on_one_core():
        os.environ["PHOTONTRACK_THREADS"] = "1"
        fit_all()
        del os.environ["PHOTONTRACK_THREADS"]

    fit_all()
    ours, theirs = best_times(fit_all, lambda: [peer_fit(*columns_of(run)) for run in runs], 1)
    yield "10,000 tracks of 100, one by one, against that in a loop", ratio(ours, theirs), "≥ 20×"
    yield (
        "The same on two cores, against one",
        ratio(*best_times(fit_all, on_one_core, 7)),
        "≥ 1.6×",
    )


FROM_FILE = """
import photontrack as pt
def work(path):
    return pt.fit(pt.read(path), pt.Model(), "D,sigma").path
work({small!r})
"""


def from_file(folder):
    files = {n: str(folder / f"{n}.csv") for n in (1000, 1_000_000, 10_000_000)}
    for count, file in files.items():
        pt.write_events(file, pt.simulate(pt.Model(rate=5e4), count=count, seed=1).events)
    setup = FROM_FILE.format(small=files[1000])
    time, memory = growth(*((setup, f"work({files[n]!r})") for n in (1_000_000, 10_000_000)))
    yield "10 million photons read from CSV, fitted and smoothed", memory, "< 2 GB"
    yield "Their time, against 1 million", time, "≤ 12×"


def ratio(ours, theirs):
    return f"{theirs / ours:.1f}× ({1000 * ours:.3g} ms)"


def run():
    with tempfile.TemporaryDirectory() as folder:
        return [*one_long_list(), *many_tracks(), *from_file(pathlib.Path(folder))]
