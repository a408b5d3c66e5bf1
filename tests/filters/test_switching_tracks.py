"""The filter for switching tracks, against enumeration and against the one-state filter."""

import numpy as np
import pytest
from switching_cases import THREE, TWO, enumerated, model_of, tracks

import photontrack as pt
from photontrack.filters import make_filter


def extrapolated(motion, t, positions, sigma, exposure, steps):
    """Enumerations on two lattices, whose errors fall as the square of their steps."""
    coarse, fine = (enumerated(*motion.values(), t, positions, sigma, exposure, s) for s in steps)
    return fine + (fine - coarse) / ((steps[0] / steps[1]) ** 2 - 1)


@pytest.mark.parametrize(
    ("motion", "t", "exposure", "steps"),
    [
        (TWO, [0, 0.02, 0.04], 0.02, (0.02 / 4, 0.02 / 5)),
        (TWO, [0, 0.02, 0.06], 0.0, (0.02 / 4, 0.02 / 5)),
        (TWO, [0, 0.02, 0.04], 0.01, (0.01 / 2, 0.01 / 3)),
        (THREE, [0, 0.02], 0.02, (0.02 / 4, 0.02 / 5)),
    ],
)
def test_the_likelihood_is_the_sum_over_all_sequences_of_states(motion, t, exposure, steps):
    model, t = model_of(motion, exposure=exposure), np.array(t)
    for seed in range(4):
        events = pt.simulate(model, times=t, seed=seed).events
        expected = extrapolated(motion, t, events.positions, 0.025, exposure, steps)
        assert pt.log_likelihood(events, model) == pytest.approx(expected, abs=0.01 * len(t))


def test_without_switches_the_likelihood_is_a_mixture_of_two_plain_ones():
    model = model_of({"D": (0.05, 0.2), "k": ((0, 1e-7), (3e-7, 0))})
    events = pt.simulate(model, times=0.02 * np.arange(8), seed=0).events
    slow, fast = (
        pt.log_likelihood(events, model.replace(motion=pt.Motion(D))) for D in (0.05, 0.2)
    )
    expected = np.logaddexp(np.log(0.75) + slow, np.log(0.25) + fast)
    assert pt.log_likelihood(events, model) == pytest.approx(expected, abs=1e-5)


def uneven_events(ndim, count=90):
    rng = np.random.default_rng(1)
    t = np.cumsum(0.004 + rng.exponential(0.02, count))
    positions = np.cumsum(rng.normal(0, 0.1, (count, ndim)), axis=0)
    track = np.searchsorted([1, 20], np.arange(count), "right")
    return pt.Events(
        t, positions, track=track, sigma=rng.uniform(0.01, 0.05, (count, ndim)), start=0
    )


@pytest.mark.parametrize(("ndim", "states", "x0"), [(2, 2, None), (3, 3, 0.1), (2, 4, 0.1)])
def test_with_equal_D_it_is_the_kalman_filter(ndim, states, x0):
    events, k = uneven_events(ndim), 7 * (1 - np.eye(states))
    model = model_of({"D": (0.3,) * states, "k": k}, exposure=0.004, x0=x0, P0=1e-3)
    ours = make_filter(events, model)
    plain = make_filter(events, model.replace(motion=pt.Motion(0.3, x0=x0, P0=1e-3)))
    assert ours.log_likelihood() == pytest.approx(plain.log_likelihood(), abs=1e-8)
    np.testing.assert_allclose(ours.residuals(), plain.residuals(), atol=1e-6)
    np.testing.assert_allclose(ours.state_probabilities(), 1 / states, atol=1e-3)
    for kind in ("predicted", "filtered", "smoothed"):
        np.testing.assert_allclose(ours.path(kind).positions, plain.path(kind).positions, atol=1e-9)
        np.testing.assert_allclose(ours.path(kind).sd, plain.path(kind).sd, atol=1e-9)


@pytest.mark.parametrize(
    ("motion", "more", "free"),
    [
        (TWO, {"depth": 0.7, "entry": 2.0}, ["D", "k", "entry", "sigma_x"]),
        (THREE, {"x0": (0.0, 0.1), "P0": 1e-3}, ["D_2", "k_13", "k_32", "y0", "sigma"]),
    ],
)
def test_scores_match_finite_differences(motion, more, free):
    events = uneven_events(2, 30).replace(sigma=None)
    model = model_of(motion, exposure=0.004, **more)
    names = model.expand(free)
    values = np.array([[model.value(name) for name in names]] * 3)
    scores = make_filter(events, model).totals(names, values, np.arange(3)).score.sum(axis=0)
    for name, value, score in zip(names, values[0], scores, strict=True):
        up, down = (model.with_values({name: value * f}) for f in (1 + 1e-4, 1 - 1e-4))
        rise = pt.log_likelihood(events, up) - pt.log_likelihood(events, down)
        assert score == pytest.approx(rise / (2e-4 * value), rel=1e-4, abs=1e-6), name


def test_probabilities_and_errors_of_the_path_are_calibrated():
    events, truth = tracks(**TWO, count=400, blur=False)
    engine = make_filter(events, model_of(TWO, exposure=0.0))
    fast = engine.state_probabilities()[:, 1]
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)):
        rows = (low <= fast) & (fast <= high)
        assert truth[rows].mean() == pytest.approx(fast[rows].mean(), abs=0.05)
    assert np.nanstd(engine.residuals()) == pytest.approx(1, abs=0.03)
    # Longer than one stretch of the smoother.
    run = pt.simulate(model_of(TWO), times=0.02 * np.arange(9000), seed=0)
    path = make_filter(run.events, model_of(TWO)).path("smoothed")
    assert np.std((path.positions - run.path.positions) / path.sd) == pytest.approx(1, abs=0.03)


def test_a_wild_row_and_absent_rates_leave_the_numbers_finite():
    events, _ = tracks(**TWO, count=3)
    wild = events.replace(positions=events.positions + 500 * (np.arange(45) == 7)[:, None])
    for k in (TWO["k"], ((0, 0), (0, 0)), ((0, 0), (3, 0)), ((0, 1e7), (1e7, 0))):
        engine = make_filter(wild, model_of({"D": (0.0, 0.5), "k": k}))
        terms = engine.terms(engine.model, 0, ["D_1", "k_12", "sigma"])
        assert np.isfinite(terms.log_densities).all()
        assert np.isfinite(terms.scores).all()
        np.testing.assert_allclose(engine.state_probabilities().sum(axis=1), 1)
