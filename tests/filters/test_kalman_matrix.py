from dataclasses import replace

import general_dense as dense
import numpy as np
import pytest
from reference_cases import CASES, events_of, model_of
from scipy.stats import multivariate_normal

import photontrack as pt
from photontrack.filters.kalman.matrix import MatrixKalman

every_case = pytest.mark.parametrize("name", dense.CASES)


def totals(events, model, free):
    values = np.tile([model.value(name) for name in free], (events.n_tracks, 1))
    return MatrixKalman(events, model).totals(free, values, np.arange(events.n_tracks))


@every_case
def test_likelihood_and_smoothed_path_match_a_dense_normal(name):
    model, describe, values, events = dense.case(name, 12)
    kalman, system = MatrixKalman(events, model), describe(**values)
    assert kalman.log_likelihood() == pytest.approx(dense.log_likelihood(system, events), abs=1e-8)
    path, (mean, sd) = kalman.path("smoothed"), dense.smoothed(system, events)
    np.testing.assert_allclose(path.positions, mean, atol=1e-9)
    np.testing.assert_allclose(path.sd, sd, atol=1e-7)


@every_case
def test_fisher_matrix_matches_a_dense_normal(name):
    model, describe, values, events = dense.case(name, 8)
    ours = MatrixKalman(events, model).expected_information(list(values), per_event=True)
    assert dense.relative_error(ours.sum(axis=0), dense.fisher(describe, values, events.t)) < 1e-5


@every_case
@pytest.mark.parametrize("known", [True, False])
def test_scores_are_the_slope_of_the_likelihood(name, known):
    model, _, values, events = dense.case(name, 12)
    if not known and hasattr(model.motion, "x0"):
        model = model.replace(motion=replace(model.motion, x0=None))
    free = [name for name in values if model.has_value(name)]
    for name, score in zip(free, totals(events, model, free).score[0], strict=True):
        up, down = (
            MatrixKalman(events, model.with_values({name: values[name] * factor})).log_likelihood()
            for factor in (1 + 1e-5, 1 - 1e-5)
        )
        assert score * values[name] == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("case", [c for c in CASES["photon_lists"] if "gaussian" in c["file"]])
def test_reference_lists(case):
    kalman = MatrixKalman(events_of(case), model_of(case))
    assert kalman.log_likelihood() == pytest.approx(case["log_likelihood"], abs=1e-7)


@pytest.mark.parametrize("name", ["persistent velocity", "persistent velocity with an exposure"])
def test_an_unknown_start_leaves_the_likelihood_of_the_displacements(name):
    model, describe, values, events = dense.case(name, 10)
    mean, covariance, _ = dense.event_moments(describe(**values), events.t)
    minus = np.kron(np.diff(np.eye(10), axis=0), np.eye(2))
    normal = multivariate_normal(minus @ mean, minus @ covariance @ minus.T)
    kalman = MatrixKalman(events, model.replace(motion=replace(model.motion, x0=None)))
    assert kalman.log_likelihood() == pytest.approx(normal.logpdf(minus @ events.positions.ravel()))
    assert np.isinf(kalman.path("predicted").sd[0]).all()
    assert np.isnan(kalman.residuals()).sum() == 2


def test_each_rows_sigma_replaces_the_images():
    model, describe, values, events = dense.case("persistent velocity", 10)
    sigma = np.random.default_rng(0).uniform(0.03, 0.1, (10, 2))
    mean, covariance = dense.path_moments(describe(**values), events.t)
    normal = multivariate_normal(mean, covariance + np.diag(sigma.ravel() ** 2))
    ours = MatrixKalman(events.replace(sigma=sigma), model).log_likelihood()
    assert ours == pytest.approx(normal.logpdf(events.positions.ravel()), abs=1e-8)


def test_filtered_and_predicted_paths_use_only_the_past():
    model, describe, values, events = dense.case("3-D seen in 2-D", 6)
    kalman, system = MatrixKalman(events, model), describe(**values)
    mean, sd = dense.smoothed(system, events.select(slice(4)))
    np.testing.assert_allclose(kalman.path("filtered").positions[3], mean[3])
    np.testing.assert_allclose(kalman.path("filtered").sd[3], sd[3])
    first = dense.path_moments(system, events.t[:1])[0]
    np.testing.assert_allclose(kalman.path("predicted").positions[0], first)


def test_tracks_and_chunks_do_not_leak_into_each_other():
    model, free = pt.Model(pt.PersistentMotion(D=0.1), rate=5000.0), ["speed", "D"]
    tracks = [pt.simulate(model, count=n, seed=n).events for n in (3000, 1, 2500)]
    model = model.replace(rate=None)
    events = pt.Events(
        np.concatenate([one.t for one in tracks]),
        np.concatenate([one.positions for one in tracks]),
        track=np.repeat([0, 1, 2], [3000, 1, 2500]),
        start=0.0,
    )
    kalman, alone = MatrixKalman(events, model), MatrixKalman(tracks[2], model)
    for ours, theirs in zip(
        totals(events, model, free), totals(tracks[2], model, free), strict=True
    ):
        np.testing.assert_allclose(ours[2], theirs[0], rtol=1e-8)
    np.testing.assert_allclose(
        kalman.path("smoothed").positions[3001:], alone.path("smoothed").positions, atol=1e-10
    )
    np.testing.assert_allclose(
        kalman.expected_information(free, per_event=False)[2],
        alone.expected_information(free, per_event=False)[0],
        rtol=1e-7,
    )
    assert np.nanstd(kalman.residuals()) == pytest.approx(1, abs=0.03)


def test_impossible_events_have_no_likelihood():
    events = pt.Events([0.1, 0.1], [[0, 0], [1, 1]], start=0.0)
    exact = MatrixKalman(events, pt.Model(pt.PersistentMotion(), pt.Gaussian(0.0)))
    runaway = MatrixKalman(events, pt.Model(pt.LinearMotion(F=1e5, G=1.0, x0=0.0)))
    assert exact.log_likelihood() == runaway.log_likelihood() == -np.inf
    with pytest.raises(pt.PhotonTrackError, match="infinity"):
        runaway.path("smoothed")
