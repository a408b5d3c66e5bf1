import numpy as np
import pytest
from scipy.stats import kstest

import photontrack as pt

BLEACHING = pt.Bleaching(5000.0, 0.05)
THE_SAME = pt.RateFunction(
    lambda t, rate, bleach_time: rate * np.exp(-t / bleach_time),
    values={"rate": 5000.0, "bleach_time": 0.05},
)
both = pytest.mark.parametrize("rate", [BLEACHING, THE_SAME], ids=["ready", "function"])


def emitted(t):
    return 250 * (1 - np.exp(-t / 0.05))


@both
def test_times_follow_the_rate(rate):
    runs = [pt.simulate(pt.Model(rate=rate), duration=0.1, seed=seed) for seed in range(10)]
    t = np.concatenate([run.events.t for run in runs])
    assert abs(len(t) - 10 * emitted(0.1)) < 3 * np.sqrt(len(t))
    assert kstest(emitted(t) / emitted(0.1), "uniform").pvalue > 0.01


@both
@pytest.mark.parametrize("ending", [{"duration": 0.1}, {"count": 100}])
def test_the_times_add_their_poisson_likelihood(rate, ending):
    model = pt.Model(rate=rate)
    events = pt.simulate(model, **ending, seed=1).events
    added = pt.log_likelihood(events, model) - pt.log_likelihood(events, pt.Model())
    end = ending.get("duration", events.t[-1])
    assert added == pytest.approx((np.log(5000) - events.t / 0.05).sum() - emitted(end))


@pytest.mark.parametrize("psf", [pt.Gaussian(), pt.Airy()])
def test_no_photon_at_all_has_a_likelihood(psf):
    nothing = pt.Events([], np.empty((0, 2)), start=0.0, stop=0.001)
    found = pt.log_likelihood(nothing, pt.Model(psf=psf, rate=BLEACHING))
    assert found == pytest.approx(-emitted(0.001))


@both
def test_information_in_a_fixed_time(rate):
    moments = 1 - np.exp(-2) * np.array([1, 3, 5])
    exact = np.array([[0.05 / 5000, 1], [1, 2 * 5000 / 0.05]]) * moments[[[0, 1], [1, 2]]]
    bound = pt.fisher(pt.Model(rate=rate), "rate,bleach_time,D", duration=0.1)
    np.testing.assert_allclose(bound.matrix[:2, :2], exact, rtol=1e-6)
    assert not bound.matrix[2, :2].any()


def test_information_in_a_fixed_count_is_the_covariance_of_the_scores():
    assert pt.fisher(pt.Model(rate=50.0), "rate", count=100).sd["rate"] == pytest.approx(5)
    arrivals = np.random.default_rng(0).exponential(size=(40_000, 100)).cumsum(axis=1)
    u = -np.log1p(-arrivals / 250)
    by_time = u.sum(axis=1) / 0.05 - 5000 * (1 - np.exp(-u[:, -1]) * (1 + u[:, -1]))
    scores = np.cov((100 - arrivals[:, -1]) / 5000, by_time)
    bound = pt.fisher(pt.Model(rate=BLEACHING), "rate,bleach_time", count=100)
    np.testing.assert_allclose(bound.matrix, scores, rtol=0.03)


def test_a_fit_finds_the_bleaching():
    events = pt.simulate(pt.Model(rate=pt.Bleaching(2e4, 0.05)), duration=0.2, seed=1).events
    result = pt.fit(events, pt.Model(rate=pt.Bleaching()), "D,rate,bleach_time")
    for name, truth in {"rate": 2e4, "bleach_time": 0.05}.items():
        assert abs(result.estimates[name] - truth) < 3 * result.errors[name] < 0.2 * truth
    assert not result.warnings


def test_bad_rates_are_named():
    with pytest.raises(pt.PhotonTrackError, match="photons"):
        pt.simulate(pt.Model(rate=BLEACHING), count=1000)
    with pytest.raises(pt.PhotonTrackError, match="from 0"):
        pt.simulate(pt.Model(rate=pt.RateFunction(lambda t: 1 - t)), duration=2.0)
    with pytest.raises(pt.PhotonTrackError, match="takes slope"):
        pt.RateFunction(lambda t, slope: slope * t)
