import general_cases
import numpy as np
import pytest
from reference_cases import CASES, events_of, model_of

import photontrack as pt
from photontrack.filters import make_filter

LISTS = {case["file"]: case for case in CASES["photon_lists"]}
FIELD = pt.Detector((-1, 1, -1, 1), background=800.0, pixel_size=0.1)


@pytest.mark.parametrize(
    "name", ["gaussian_free_tied.csv", "airy_confined.csv", "born_wolf_confined.csv"]
)
def test_reference_lists_within_the_stated_error(name):
    case = LISTS[name]
    found = pt.evaluate(events_of(case), model_of(case), method="particle")
    assert 0 < found.error < 0.6
    assert abs(found.log_likelihood - case["log_likelihood"]) < 3 * found.error


def test_the_stated_error_is_the_spread_over_seeds():
    model = pt.Model(pt.Motion(1.0), pt.Airy(), 5000.0)
    events = pt.simulate(model, count=60, seed=1).events
    runs = [pt.evaluate(events, model, method="particle", seed=seed) for seed in range(30)]
    misses = np.array([run.log_likelihood for run in runs]) - pt.log_likelihood(events, model)
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(np.mean([r.error for r in runs]), rel=0.4)
    assert pt.evaluate(events, model, method="particle", seed=0) == runs[0]


@pytest.mark.parametrize("x0", [(0.8, 0.0), None])
def test_a_real_detector_gives_what_the_grid_does(x0):
    model = pt.Model(pt.Motion(1.0, x0=x0, P0=1e-3), pt.Airy(), 5000.0, FIELD)
    events = pt.simulate(model, duration=0.02, seed=2).events
    particle, grid = (make_filter(events, model, method) for method in ("particle", "grid"))
    assert abs(particle.log_likelihood() - grid.log_likelihood()) < 3 * particle.error < 1
    ours, exact = (each.terms(model, 0, ("D", "rate", "background")) for each in (particle, grid))
    size = np.linalg.norm(exact.scores, axis=0)
    assert (np.abs(ours.scores.sum(axis=0) - exact.scores.sum(axis=0)) < 0.3 * size).all()
    ours, exact = particle.path("smoothed"), grid.path("smoothed")
    assert np.abs((ours.positions - exact.positions) / exact.sd).mean() < 0.1
    assert np.abs(particle.signal_probability() - grid.signal_probability()).mean() < 0.01


@pytest.mark.parametrize("name", general_cases.CASES)
def test_models_that_only_it_serves_match_plain_filters(name):
    model, free, _ = general_cases.CASES[name]
    events = pt.simulate(model, times=np.arange(1, 21) * 5e-4, seed=3).events
    ours = pt.evaluate(events, model)
    theirs, error = general_cases.log_likelihood(name, events, 10_000)
    assert ours.method == "particle"
    assert abs(ours.log_likelihood - theirs) < 3.5 * np.hypot(ours.error, error) < 0.5
    scores = make_filter(events, model).terms(model, 0, free).scores.sum(axis=0)
    scale = np.sqrt(np.diag(pt.fisher(model, free, times=events.t, runs=8).matrix))
    # With fewer, the plain filter's own noise on `persistence_time` exceeds the tolerance.
    particles = 1_000_000 if "persistent" in name else 40_000
    assert (np.abs(scores - general_cases.score(name, events, particles, 0)) < 0.5 * scale).all()


def test_its_fit_reports_how_far_it_is_from_the_exact_one():
    model = pt.Model(pt.Motion(1.0, F=-10.0, x0=(2, 2)), pt.Gaussian(0.07), 5000.0)
    events = pt.simulate(model, count=200, seed=1).events
    ours, exact = (pt.fit(events, model, "D,F", method=name) for name in ("particle", "kalman"))
    assert ours.converged
    for name, error in exact.errors.items():
        noise = ours.monte_carlo_errors[name]
        assert 0 < noise < 0.2 * error
        assert abs(ours.estimates[name] - exact.estimates[name]) < 3 * noise + 0.05 * error
        assert ours.errors[name] == pytest.approx(error, rel=0.15)


def test_its_information_is_that_of_the_exact_filter():
    model, times = pt.Model(pt.Motion(1.0, F=-10.0, x0=(2, 2))), np.arange(1, 41) * 2e-4
    ours = pt.fisher(model, "D,F", times=times, method="particle", runs=40)
    exact = pt.fisher(model, "D,F", times=times)
    assert (np.abs(ours.matrix - exact.matrix) < 3 * ours.matrix_error).all()


def test_it_says_when_it_has_collapsed():
    model = pt.Model(pt.Motion(0.01, x0=(0, 0)), pt.Gaussian(0.02))
    events = pt.Events(np.arange(1, 21) * 1e-4, np.full((20, 2), 1.0), start=0.0)
    assert "collapsed" in pt.evaluate(events, model, method="particle").warnings[0]
