from pathlib import Path

import dense_steps as dense
import numpy as np
import pytest
from pooled import pool

import photontrack as pt

NUCLEAR = Path(__file__).parents[4] / "shared/data/populations/nuclear_particles.csv"
FRAME, FREE = 0.02, "K,alpha,sigma"
MODEL = pt.Model(pt.FractionalMotion(), pt.Gaussian(0.03), detector=pt.Detector(exposure=FRAME))


def drawn(alpha, count, length, K=0.1, seed=1):
    t, noise = FRAME * np.arange(length), dense.errors(length, 0.03**2)
    return dense.tracks(count, t, K, alpha, FRAME, noise, np.random.default_rng(seed))


def said(result):
    return {warning.code: warning for warning in result.warnings}


@pytest.mark.parametrize("alpha", [0.3, 1.0, 1.5])
def test_pooled_tracks_give_alpha_with_the_error_of_the_bound(alpha):
    fit = pt.fit(pt.Events(**drawn(alpha, 100, 30)), MODEL, FREE)
    assert fit.warnings == ()
    assert fit.estimates["alpha"] == pytest.approx(alpha, abs=3 * fit.errors["alpha"])
    assert fit.errors["alpha"] == pytest.approx(fit.bound().sd["alpha"], rel=0.15)


@pytest.mark.parametrize("length", [20, 100])
def test_simulated_steps_have_the_dense_covariance(length):
    t, model = FRAME * np.arange(length), MODEL.replace(motion=pt.FractionalMotion(0.1, 0.4))
    steps = np.diff(pool([model] * 100, 1, times=t).positions.reshape(100, length, 2), axis=1)
    covariance = dense.step_covariance(t, 0.1, 0.4, FRAME, dense.errors(length, 0.03**2))
    white = np.linalg.solve(np.linalg.cholesky(covariance), steps)
    assert white.var() == pytest.approx(1, abs=4 * np.sqrt(2 / white.size))
    assert np.mean(white.sum(axis=1) ** 2) / (length - 1) == pytest.approx(1, abs=0.3)


def test_each_track_has_its_own_alpha():
    models = [MODEL.replace(motion=pt.FractionalMotion(0.3, alpha)) for alpha in (0.4, 1.0, 1.4)]
    table = pt.fit_tracks(pool(models, 1, times=FRAME * np.arange(400)), MODEL, "K,alpha").table
    assert (np.abs(table["alpha"] - [0.4, 1.0, 1.4]) < 3 * table["alpha_error"]).all()
    assert (table["alpha_error"] < 0.1).all()


def test_a_plan_for_alpha_holds_in_a_study():
    model = pt.Model(pt.FractionalMotion(0.1, 0.6), pt.Gaussian(0.03), rate=5000.0)
    count = pt.plan(model, "K,alpha", parameter="alpha", precision=0.15).count
    study = pt.study(model, "K,alpha", count=count, repeats=50, intervals="normal")
    assert study.table.loc["alpha", "spread"] == pytest.approx(0.09, rel=0.3)


def test_the_particle_filter_agrees_with_the_exact_one():
    model = pt.Model(pt.FractionalMotion(0.1, 0.6), pt.Gaussian(0.05), rate=5000.0)
    events = pt.simulate(model, count=200, seed=1).events
    noisy = pt.evaluate(events, model, method="particle")
    exact = pt.log_likelihood(events, model)
    assert noisy.log_likelihood == pytest.approx(exact, abs=0.5 + 3 * noisy.error)


def test_too_few_rows_are_named():
    assert "too-few-events" in said(pt.fit(pt.Events(**drawn(0.6, 1, 15)), MODEL, "K,alpha"))


def test_alpha_at_a_bound_is_given_a_cause():
    rows = drawn(1.0, 20, 30, K=0.0)
    still = pt.fit(pt.Events(**rows), MODEL.replace(psf=pt.Gaussian(0.01)), "K,alpha")
    assert "static or confined" in said(still)["at-boundary"]
    rows["positions"] += rows["t"][:, None]
    assert "directed" in said(pt.fit(pt.Events(**rows), MODEL, FREE))["at-boundary"]


def test_a_mixture_does_not_pass_for_one_alpha():
    rows = drawn(1.0, 100, 30, K=0.05)
    rows["positions"][1500:] = drawn(1.0, 50, 30, K=0.2, seed=2)["positions"]
    assert "tracks-differ" in said(pt.fit(pt.Events(**rows), MODEL, FREE))


@pytest.mark.skipif(not NUCLEAR.exists(), reason="The real files are not part of the project.")
def test_real_particles_give_the_alpha_of_bayesmsd():
    fit = pt.fit(pt.read(NUCLEAR, frame_time=3.0), pt.Model(MODEL.motion), FREE)
    assert fit.estimates == pytest.approx({"K": 0.00114, "alpha": 0.865, "sigma": 0.02381}, 2e-3)
    assert fit.interval("alpha") == pytest.approx((0.789, 0.942), abs=1e-3)
