"""The Kalman filter for independent axes, against dense algebra and statsmodels."""

import numpy as np
import pytest
from reference_cases import CASES, events_of, model_of
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import photontrack as pt
from photontrack.filters import make_filter

GAUSSIAN = [case for case in CASES["photon_lists"] if case["psf"]["kind"] == "gaussian"]
NAMES = ["Dx", "Dy", "Fx", "Fy", "Vx", "Vy", "x0", "y0", "sigma_x", "sigma_y"]
TRUTH = np.array([1.0, 0.4, -10.0, -150.0, 30.0, -5.0, 1.0, -0.5, 0.05, 0.08])


def model_at(values, known, exposure):
    D, F, V, x0, sigma = np.reshape(values, (5, 2))
    motion = pt.Motion(D, F, V, x0 if known else None, 1e-4)
    return pt.Model(motion, pt.Gaussian(sigma), detector=pt.Detector(exposure=exposure))


def dense_moments(t, D, F, V, x0, P0, exposure):
    """Mean and covariance of the exposure means, and their slope in the start."""
    u = F * exposure
    up, down = (np.expm1(u) / u, -np.expm1(-u) / u) if exposure else (1.0, 1.0)
    slope = np.exp(F * t) * up
    decay = np.exp(F * np.abs(t[:, None] - t)) * up * down
    np.fill_diagonal(decay, 2 * (up - 1) / u if exposure else 1.0)
    covariance = np.outer(slope, slope) * (P0 + D / F) - D / F * decay
    return slope * (x0 + V / F) - V / F, covariance, slope


def dense(events, values, known, exposure):
    """The log-likelihood, and the smoothed means and variances."""
    total, means, variances = 0.0, [], []
    for axis, (D, F, V, x0, sigma) in enumerate(np.reshape(values, (5, 2)).T):
        mean, signal, slope = dense_moments(events.t, D, F, V, x0, 1e-4, exposure)
        noise = np.broadcast_to(sigma if events.sigma is None else events.sigma, mean.shape) ** 2
        precision = np.linalg.inv(signal + np.diag(noise))
        total += (np.linalg.slogdet(precision)[1] - len(mean) * np.log(2 * np.pi)) / 2
        if not known:
            weight = precision @ slope
            total += np.log(slope[0]) - np.log(slope @ weight / (2 * np.pi)) / 2
            precision = precision - np.outer(weight, weight) / (slope @ weight)
        y = events.positions[:, axis]
        total -= (y - mean) @ precision @ (y - mean) / 2
        means.append(y - noise * (precision @ (y - mean)))
        variances.append(noise - noise**2 * np.diag(precision))
    return total, np.column_stack(means), np.column_stack(variances)


def slopes(function, values):
    steps = 1e-5 * np.diag(np.abs(values))
    return np.array([(function(values + h) - function(values - h)) / (2 * h.sum()) for h in steps])


def short_list(exposure):
    t = np.cumsum(np.random.default_rng(1).exponential(1e-3, 60) + exposure)
    if not exposure:
        t[20:23] = t[20]
    return pt.simulate(model_at(TRUTH, True, exposure), times=t, seed=2).events


@pytest.mark.parametrize("case", GAUSSIAN, ids=lambda case: case["file"])
def test_reference_likelihood_and_information(case):
    events, model = events_of(case), model_of(case)
    assert pt.log_likelihood(events, model) == pytest.approx(case["log_likelihood"], rel=1e-9)
    matrix = pt.fisher(model, case["free"], times=events.t).matrix
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    # The reference's own differences limit entries that are nearly 0: see the next test.
    np.testing.assert_allclose(matrix / scale, case["fisher"] / scale, rtol=1e-5, atol=1e-8)


def test_information_between_F_and_sigma_at_F_zero_matches_its_closed_form():
    case = GAUSSIAN[2]
    t = events_of(case).t
    precision = np.linalg.inv(1e-5 + 2 * np.minimum.outer(t, t) + 0.07**2 * np.eye(len(t)))
    in_F = 1e-5 * np.add.outer(t, t) + 2 * np.outer(t, t)
    found = pt.fisher(model_of(case), ["F", "sigma"], times=t).matrix[0, 1]
    assert found == pytest.approx(2 * 0.07 * np.trace(precision @ in_F @ precision), rel=1e-9)


@pytest.mark.parametrize("own_errors", [False, True])
@pytest.mark.parametrize("exposure", [0.0, 0.01])
@pytest.mark.parametrize("known", [True, False])
def test_likelihood_score_and_smoother_match_dense_algebra(known, exposure, own_errors):
    events, model = short_list(exposure), model_at(TRUTH, known, exposure)
    if own_errors:
        events = events.replace(sigma=np.linspace(0.02, 0.1, len(events)))
    total, means, variances = dense(events, TRUTH, known, exposure)
    engine = make_filter(events, model)
    assert engine.log_likelihood() == pytest.approx(total, rel=1e-9)

    used = [i for i, name in enumerate(NAMES) if known or not name.endswith("0")]
    terms = engine.terms(model, 0, [NAMES[i] for i in used])
    expected = slopes(lambda values: dense(events, values, known, exposure)[0], TRUTH)
    assert terms.log_densities.sum() == pytest.approx(total, rel=1e-9)
    np.testing.assert_allclose(terms.scores.sum(axis=0), expected[used], rtol=1e-5, atol=1e-6)

    path = engine.path("smoothed")
    np.testing.assert_allclose(path.positions, means, atol=1e-9)
    np.testing.assert_allclose(path.sd**2, variances, rtol=1e-7)


def test_information_with_motion_blur_matches_slepian_bangs():
    t, exposure = short_list(0.01).t, 0.01
    found = pt.fisher(model_at(TRUTH, True, exposure), NAMES[::2], times=t).matrix

    def moments(values):
        mean, signal, _ = dense_moments(t, *values[:4], 1e-4, exposure)
        return np.vstack([mean, signal + values[4] ** 2 * np.eye(len(t))])

    precision, change = np.linalg.inv(moments(TRUTH[::2])[1:]), slopes(moments, TRUTH[::2])
    products = precision @ change[:, 1:]
    expected = change[:, 0] @ precision @ change[:, 0].T
    expected += np.einsum("iab,jba->ij", products, products) / 2
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8)


def test_likelihood_and_all_three_paths_match_statsmodels():
    case = GAUSSIAN[1]
    events, engine = events_of(case), make_filter(events_of(case), model_of(case))
    phi = np.exp(-10 * np.diff(events.t, prepend=0, append=events.t[-1]))
    drift, noise = 10 * (1 - phi), 0.1 * (1 - phi**2)
    total = 0.0
    for axis in range(2):
        peer = KalmanSmoother(1, 1, tolerance=0)
        peer.bind(np.array(events.positions[:, axis]))
        peer["design"], peer["selection"], peer["obs_cov"] = [[1.0]], [[1.0]], [[0.51**2]]
        peer["transition"], peer["state_cov"] = phi[None, None, 1:], noise[None, None, 1:]
        peer["state_intercept"] = drift[None, 1:]
        peer.initialize_known([phi[0] * 4.4 + drift[0]], [[phi[0] ** 2 * 1e-5 + noise[0]]])
        result = peer.smooth()
        total += result.llf
        for kind in ("predicted", "filtered", "smoothed"):
            path, count = engine.path(kind), len(events)
            mean, variance = getattr(result, f"{kind}_state"), getattr(result, f"{kind}_state_cov")
            np.testing.assert_allclose(path.positions[:, axis], mean[0, :count], rtol=1e-10)
            np.testing.assert_allclose(path.sd[:, axis] ** 2, variance[0, 0, :count], rtol=1e-8)
    assert engine.log_likelihood() == pytest.approx(total, rel=1e-10)


def test_tracks_add_up_also_when_they_are_spread_over_threads():
    model = pt.Model(pt.Motion(D=(1, 2, 3), F=-5.0), rate=1e4)
    events = pt.simulate(model, count=210_000, seed=1).events
    track = np.arange(len(events)) // 30_000
    track[0] = -1  # a track of one event
    pooled, model = events.replace(track=track), model.replace(rate=None)
    alone = [pt.log_likelihood(events.select(track == k), model) for k in range(7)]
    assert pt.log_likelihood(pooled, model) == pytest.approx(sum(alone), rel=1e-12)


def test_magnified_coordinates_give_the_same_likelihood():
    case, matrix = GAUSSIAN[0], np.array([[100.0, 7.0], [-3.0, 80.0]])
    events = events_of(case)
    magnified = pt.Events(events.t, events.positions @ matrix.T, magnification=matrix)
    assert pt.log_likelihood(magnified, model_of(case)) == pytest.approx(case["log_likelihood"])


def test_impossible_events_are_an_error_and_not_a_nan():
    with pytest.raises(pt.PhotonTrackError, match="sigma"):
        pt.log_likelihood(short_list(0.0), pt.Model(psf=pt.Gaussian(0.0)))


def test_overlapping_exposures_are_refused():
    with pytest.raises(pt.PhotonTrackError, match="longer than the shortest gap"):
        pt.log_likelihood(short_list(0.01), model_at(TRUTH, True, 0.02))
