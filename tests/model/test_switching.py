"""The switching motion: its figures, its simulation and its bad input."""

import numpy as np
import pytest
from scipy.stats import ks_2samp
from switching_cases import THREE, TWO, chain, model_of, movie

import photontrack as pt


def test_occupancies_are_the_stationary_shares():
    motion = pt.SwitchingMotion(**THREE)
    np.testing.assert_allclose(motion.occupancy, chain(THREE["k"], 1.0)[0])
    np.testing.assert_allclose(motion.dwell_times, [1 / 4, 1 / 7, 1 / 7])
    np.testing.assert_allclose(pt.SwitchingMotion(k=((0, 0), (0, 0))).occupancy, 0.5)
    np.testing.assert_allclose(pt.SwitchingMotion(entry=4).first_shares, [1 / 3, 2 / 3])


@pytest.mark.parametrize("blur", [False, True])
def test_simulated_steps_are_those_of_a_fine_lattice(blur):
    motion = {"D": THREE["D"], "k": 8 * np.array(THREE["k"])}
    model = model_of(motion, sigma=0.0, exposure=0.02 * blur)
    ours = pt.simulate(model, times=0.02 * np.arange(40_000), seed=0).events.positions
    theirs, _ = movie(**motion, walkers=8000, frames=3, seed=0, sigma=0.0, blur=blur)
    for lag in (1, 2):
        steps = ours[lag::5] - ours[::5], theirs[:, lag] - theirs[:, 0]
        assert ks_2samp(*(np.hypot(*each.T) for each in steps)).pvalue > 0.01


def test_later_times_leave_the_earlier_positions_alone():
    motion, t = pt.SwitchingMotion(**TWO), 0.02 * np.arange(2000)
    short, long = (motion.sample(t[:n], np.random.default_rng(0), 0.01) for n in (50, 2000))
    np.testing.assert_array_equal(short, long[:50])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"D": (1.0,)}, "use Motion"),
        ({"D": (1, 2, 3, 4, 5)}, "2 to 4 states"),
        ({"D": (1, 2, 3)}, "D has 3 states but k has 2"),
        ({"k": ((0, -1), (1, 0))}, "k must be at least 0"),
        ({"depth": 0}, "depth must be above 0"),
    ],
)
def test_bad_values_are_refused(fields, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.SwitchingMotion(**fields)
