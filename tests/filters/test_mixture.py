import itertools

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal

import photontrack as pt
from photontrack.filters import make_filter
from photontrack.filters.particle import ParticleFilter
from photontrack.filters.particle.mixture import MixtureFilter

SPEED, TIME, SIGMA, RATE, BACKGROUND = 10.0, 0.01, 0.08, 2000.0, 300.0
DETECTOR = pt.Detector((-1.5, 1.5, -1.5, 1.5), BACKGROUND)
MODEL = pt.Model(pt.PersistentMotion(SPEED, TIME), pt.Gaussian(SIGMA), RATE, DETECTOR)


def test_it_is_the_sum_over_which_photons_are_the_molecules():
    model = MODEL.replace(motion=pt.PersistentMotion(SPEED, TIME, x0=(0, 0)))
    t, r = np.arange(1, 9) * 1e-3, np.random.default_rng(1).normal(0, 0.15, (8, 2))
    # The covariance of an integrated Ornstein–Uhlenbeck process.
    a, b = t[:, None] / TIME, t / TIME
    prior = (SPEED * TIME) ** 2 * (
        2 * np.minimum(a, b) - 1 + np.exp(-a) + np.exp(-b) - np.exp(-abs(a - b))
    )
    choices, logs, paths = np.array([*itertools.product([False, True], repeat=8)]), [], []
    for own in choices:
        C = prior[own][:, own] + SIGMA**2 * np.eye(own.sum())
        fit = multivariate_normal(cov=C).logpdf(r[own].T).sum() if own.any() else 0.0
        logs.append(fit + np.log(np.where(own, RATE, BACKGROUND)).sum())
        paths.append(prior[:, own] @ np.linalg.solve(C, r[own]))
    engine, weights = make_filter(pt.Events(t, r, start=0.0), model), softmax(logs)
    exact = np.logaddexp.reduce(logs) - (RATE + 9 * BACKGROUND) * t[-1]
    assert engine.log_likelihood() == pytest.approx(exact, abs=0.01)
    path = engine.path("smoothed")
    assert (abs(path.positions - np.tensordot(weights, paths, 1)) < 0.1 * path.sd).all()
    np.testing.assert_allclose(engine.signal_probability(), weights @ choices, atol=0.03)


@pytest.mark.parametrize("given_times", [False, True])
def test_an_unknown_start_and_the_scores(given_times):
    events, free = pt.simulate(MODEL, count=40, seed=1).events, ("speed", "sigma", "background")
    ours, plain = (
        kind(events, MODEL, given_times=given_times) for kind in (MixtureFilter, ParticleFilter)
    )
    value = ours.log_likelihood()
    assert abs(value - plain.log_likelihood()) < 3 * plain.error < 1
    for name, score in zip(free, ours.terms(MODEL, 0, free).scores.sum(axis=0), strict=True):
        step = 1e-7 * MODEL.value(name)
        moved = ours.for_events(events, MODEL.with_values({name: MODEL.value(name) + step}))
        assert score == pytest.approx((moved.log_likelihood() - value) / step, rel=0.02)


def test_a_molecule_at_the_edge_is_left_to_plain_particles():
    model = MODEL.replace(motion=pt.PersistentMotion(SPEED, TIME, x0=(1.45, 0)))
    events = pt.simulate(model, count=40, seed=1).events
    assert make_filter(events, model).noisy
    assert MixtureFilter(events, model).terms(model, 0, ()).warnings[0].code == "mixture-tolerance"


def test_its_bands_hold_the_path():
    model = MODEL.replace(detector=pt.Detector((-3, 3, -3, 3), 50.0))
    misses = []
    for seed in range(6):
        run = pt.simulate(model, count=200, seed=seed)
        path = MixtureFilter(run.events, model).path("smoothed")
        misses.append((path.positions - run.path.positions) / path.sd)
    assert np.std(misses) == pytest.approx(1.0, abs=0.12)
