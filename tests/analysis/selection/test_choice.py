import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from motion_cases import MOTIONS, recording
from pooled import pool, scattered
from scipy.stats import multivariate_normal

import photontrack as pt


@pytest.mark.parametrize("true", MOTIONS)
def test_the_true_motion_is_chosen(true):
    choices = [pt.compare_motions(recording(true, seed), pt.Model(), "sigma") for seed in range(10)]
    assert [choice.best for choice in choices].count(true) >= 9
    assert sum(choices[0].weights.values()) == pytest.approx(1)
    assert ("Vx" in str(choices[0])) == (true == "directed")


def test_all_motions_give_the_density_of_the_same_displacements():
    events = recording("confined", 1).select(slice(300))
    choice = pt.compare_motions(events, pt.Model())
    t, steps = events.t, np.diff(np.eye(len(events)), axis=0)
    D, tau = (choice.estimates["confined"][name] for name in ("D", "relaxation_time"))
    for name, covariance in {
        "static": 0.0,
        "free": 2 * choice.estimates["free"]["D"] * np.minimum.outer(t, t),
        "confined": D * tau * np.exp(-np.abs(t[:, None] - t) / tau),
    }.items():
        normal = multivariate_normal(cov=steps @ (covariance + 0.07**2 * np.eye(300)) @ steps.T)
        exact = normal.logpdf((steps @ events.positions).T).sum()
        assert choice.log_likelihoods[name] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(("F", "true"), [(0.0, "free"), (-20.0, "confined")])
def test_short_tracks_each_have_their_own_centre(F, true):
    model = pt.Model(pt.Motion(0.5, F=F, x0=(0, 0), P0=0.025), pt.Gaussian(0.03))
    events = scattered(pool([model] * 100, 1, times=0.01 * np.arange(15)), 1)
    choice = pt.compare_motions(events, model)
    assert choice.best == true
    assert not F or choice.estimates[true]["relaxation_time"] == pytest.approx(0.05, rel=0.25)


def test_a_trap_under_the_airy_psf():
    model = pt.Model(pt.Motion(1.0, F=-300.0), pt.Airy(), 5000.0)
    events = pt.simulate(model, count=400, seed=1).events
    choice = pt.compare_motions(events, model)
    assert (choice.best, choice.warnings[-1].code) == ("confined", "anomalous-not-weighed")


def test_tracks_with_velocities_of_their_own_are_directed():
    velocities = np.random.default_rng(1).normal(0, 2, (30, 2))
    models = [pt.Model(pt.Motion(0.1, V=tuple(V)), pt.Gaussian(0.03)) for V in velocities]
    choice = pt.compare_motions(pool(models, 1, times=0.01 * np.arange(60)), pt.Model(), "sigma")
    assert (choice.best, choice.warnings) == ("directed", ())


def test_a_best_motion_that_fails_the_checks_is_not_passed_off():
    models = [pt.Model(pt.Motion(D), pt.Gaussian(0.03)) for D in (0.05, 0.5)] * 20
    choice = pt.compare_motions(pool(models, 1, times=0.01 * np.arange(40)), pt.Model(), "sigma")
    assert choice.to_dict()["warning_codes"][:2] == ["no-motion-fits", "tracks-differ"]
    assert not any("compare the motions" in warning.lower() for warning in choice.warnings)


def test_the_results_give_json_and_plots():
    fit = pt.fit(recording("confined", 1).select(slice(500)), pt.Model())
    results = pt.compare_motions(fit.events, fit.model), pt.confinement(fit), pt.diagnose(fit)
    for result, key in zip(results, ("weights", "intervals", "msd"), strict=True):
        assert json.loads(result.to_json())[key]
        assert result.plot(Figure()).axes[0].has_data()
        assert result.title in str(result)


def test_a_traps_intervals_hold_the_truth():
    truth = {"radius": 0.02**0.5, "relaxation_time": 0.01, "centre_x": 25.0, "D": 1.0}
    traps = [pt.confinement(pt.fit(recording("confined", s), pt.Model())) for s in range(10)]
    for name, value in truth.items():
        low, high = np.transpose([trap.intervals[name] for trap in traps])
        assert ((low < value) & (value < high)).sum() >= 8, name
        assert np.median(high - low) < value


def test_free_motion_is_not_reported_as_a_trap():
    trap = pt.confinement(pt.fit(recording("free", 1), pt.Model()))
    assert "do not show confinement" in trap.warnings[-1]


def test_the_bootstrap_finds_the_bias_that_a_study_does():
    model = pt.Model(pt.Motion(1.0, F=-20.0), pt.Gaussian(0.03), 2000.0)
    result = pt.fit(pt.simulate(model, duration=0.2, seed=1).events, model, "D,F,V")
    found = pt.bootstrap(result, runs=200)
    row = pt.study(result.model, "D,F,V", duration=0.2, intervals="normal").table.loc["F"]
    assert found.bias["F"] == pytest.approx(row["bias"], abs=3 * np.sqrt(2) * row["bias_error"])
    assert found.errors["F"] == pytest.approx(row["spread"], rel=0.25)
    assert found.intervals["F"][0] < -20 < found.intervals["F"][1]
    assert found.corrected["F"] > result.estimates["F"]
