import numpy as np
import pytest

import photontrack as pt

PAPER = pt.Model(pt.Motion(D=1.0, F=-10.0, x0=(5.0, 5.0), P0=1e-5), pt.Gaussian(0.07), 5000.0)


@pytest.mark.parametrize(
    ("ratio", "expected"), [(0.1, 0.056509), (1, 0.066859), (10, 0.101031), (100, 0.172518)]
)
def test_michalet_and_berglund(ratio, expected):
    model = pt.Model(pt.Motion(D=1.0), pt.Gaussian(np.sqrt(ratio)))
    bound = pt.fisher(model, ["D", "sigma"], times=np.arange(1001))
    assert bound.sd["D"] == pytest.approx(expected, abs=1e-6)
    assert not bound.matrix_error.any()


def test_increments_are_the_information_of_each_further_photon():
    t = np.linspace(0.001, 0.05, 50)
    whole, first = (pt.fisher(PAPER, "D,F", times=times) for times in (t, t[:20]))
    np.testing.assert_allclose(whole.increments[:20].sum(axis=0), first.matrix)
    np.testing.assert_allclose(whole.increments.sum(axis=0), whole.matrix)


@pytest.mark.parametrize("acquisition", [{"duration": 0.01}, {"count": 50}])
def test_poisson_times_are_averaged_over_with_an_honest_error(acquisition):
    rng, matrices = np.random.default_rng(1), []
    for _ in range(900):
        t = np.cumsum(rng.exponential(1 / 5000, 200))
        t = t[:50] if "count" in acquisition else t[t < 0.01]
        matrices.append(pt.fisher(PAPER, "D,F", times=t).matrix)
    bound = pt.fisher(PAPER, "D,F", runs=900, **acquisition)
    error = np.std(matrices, axis=0) / 30
    np.testing.assert_allclose(bound.matrix_error, error, rtol=0.2)
    assert (np.abs(bound.matrix - np.mean(matrices, axis=0)) < 4.5 * error).all()


def test_a_singular_matrix_names_the_parameters_at_fault():
    bound = pt.fisher(PAPER, ["D", "sigma", "Vx"], times=[0.01])
    assert bound.sd["D"] == bound.sd["sigma"] == np.inf
    assert np.isfinite(bound.sd["Vx"])
    assert "cannot determine D and sigma" in bound.warnings[0]


def test_the_bound_of_a_fit_is_that_of_its_times():
    result = pt.fit(pt.simulate(PAPER, duration=0.1, seed=1).events, PAPER, "D,F,rate")
    expected = pt.fisher(result.model, "D,F", times=result.events.t).sd
    assert result.bound().sd == pytest.approx({**expected, "rate": result.errors["rate"]}, rel=0.01)


def test_a_bound_needs_a_value_for_each_free_parameter():
    with pytest.raises(pt.PhotonTrackError, match="x0 has no value"):
        pt.fisher(pt.Model(rate=10.0), "x0", count=5)
