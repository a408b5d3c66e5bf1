"""The Kalman filter in vector lanes, against the one that goes event by event."""

import multiprocessing

import numba
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import photontrack as pt
from photontrack.filters import make_filter
from photontrack.filters.kalman import axes_stretches, prefetch
from photontrack.model.derivatives import axis_masks

GAP = 2e-4
MOTIONS = {
    "free": {"D": 1.0},
    "slow": {"D": 0.02},
    "very slow": {"D": 1e-5},
    "static": {"D": 0.0},
    "confined": {"D": 1.0, "F": -300.0, "V": 30.0},
    "tight": {"D": 5.0, "F": -1e5},
    "relaxing": {"D": 0.0, "F": -2000.0},
    "repelled": {"D": 1.0, "F": 0.5},
    "repelled and still": {"D": 0.0, "F": 0.5},
    "uneven": {"D": (1.0, 0.1, 2.0), "F": (-10.0, -10.0, 0.0), "V": (1.0, -2.0, 0.0)},
}
FREE = [(), ("D",), ("D", "F", "Vx", "Vy", "sigma"), ("Dx", "Fy", "Vx", "sigma_y")]


def recording(rng, model, lengths, times):
    runs = []
    for length in lengths:
        gaps = rng.exponential(GAP, length)
        if times == "tied":
            gaps[rng.random(length) < 0.6] = 0.0
        elif times == "frozen":
            gaps[length // 3 : length // 2] = 0.0
        elif times == "blinking":
            gaps[::300] = 0.02
        t = np.cumsum(gaps + 1.001 * model.detector.exposure)
        runs.append(pt.simulate(model, times=t, seed=rng.integers(2**32)).events)
    t, positions = (np.concatenate([getattr(run, n) for run in runs]) for n in ("t", "positions"))
    return pt.Events(t, positions, track=np.arange(len(runs)).repeat(lengths), start=0.0)


def both(events, model, free):
    """The totals in lanes, or None; and those event by event."""
    engine, tracks = make_filter(events, model), np.arange(events.n_tracks)
    masks = axis_masks(engine.model, free)
    table = engine._own_table(engine._fixed, len(tracks))
    sums = axes_stretches.sum_up(engine._data, tracks, table, masks)
    return sums, engine._plain_totals(tracks, table, masks)


def assert_equal(sums, plain):
    np.testing.assert_allclose(sums[:, 0, 0], plain.log_likelihood, rtol=1e-10, atol=1e-10)
    scale = np.sqrt(np.diagonal(plain.information, axis1=1, axis2=2)) + 1e-100
    np.testing.assert_allclose(sums[:, 0, 1:] / scale, plain.score / scale, rtol=1e-10, atol=1e-10)
    scale = scale[:, :, None] * scale[:, None, :]
    np.testing.assert_allclose(sums[:, 1:, 1:] / scale, plain.information / scale, atol=1e-10)


@pytest.mark.parametrize("motion", MOTIONS)
@settings(max_examples=25, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    lengths=st.lists(st.sampled_from([1, 2, 9, 17, 500, 4000, 12_000]), min_size=1, max_size=3)
    | st.just(list(range(1, 40))),
    times=st.sampled_from(["Poisson", "tied", "frozen", "blinking", "exposed"]),
    free=st.sampled_from(FREE),
    known=st.booleans(),
    errors=st.sampled_from([None, "by row", "by axis"]),
    seed=st.integers(0, 1000),
)
def test_the_lanes_give_the_plain_totals(motion, lengths, times, free, known, errors, seed):
    rng, ndim = np.random.default_rng(seed), np.size(MOTIONS[motion]["D"]) // 3 + 2
    model = pt.Model(
        pt.Motion(**MOTIONS[motion], x0=(0.3, -0.2, 0.1)[:ndim] if known else None),
        pt.Gaussian(0.07),
        detector=pt.Detector(exposure=GAP * (times == "exposed")),
    )
    events = recording(rng, model, lengths, times)
    if errors:
        shape = events.positions.shape[: 1 if errors == "by row" else 2]
        events = events.replace(sigma=rng.uniform(0.04, 0.1, shape))
    sums, plain = both(events, model, free + ("x0",) * (known and len(free) > 1))
    if sums is None:  # only a long track may be left to the plain filter
        assert max(lengths) > 4096
    else:
        assert_equal(sums, plain)


@pytest.mark.parametrize(("D", "times", "attempts"), [(1.0, "Poisson", 1), (1.0, "frozen", 3)])
def test_a_long_track_is_cut_unless_its_seams_are_loose(D, times, attempts, monkeypatch):
    model, cut, plans = pt.Model(pt.Motion(D), pt.Gaussian(0.07)), axes_stretches._cut, []
    events = recording(np.random.default_rng(0), model, [60_000], times)
    monkeypatch.setattr(axes_stretches, "_cut", lambda *a: plans.append(cut(*a)) or cut(*a))
    plain = both(events, model, ("D",))[1]
    assert len(plans) == attempts
    assert plans[0].seams >= 16
    assert pt.log_likelihood(events, model) == pytest.approx(plain.log_likelihood[0], rel=1e-12)


def test_a_numba_that_cannot_prefetch_still_compiles(monkeypatch):
    monkeypatch.setattr(prefetch, "_hint", object())
    assert numba.njit(prefetch._if_it_compiles(numba.int64))(0) is None


def estimates(events):
    return pt.fit(events, pt.Model(), "D,sigma", check=False).estimates


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forks_change_nothing(monkeypatch):
    events, found = pt.simulate(pt.Model(rate=5e3), count=100_000, seed=1).events, []
    for threads in "13":
        monkeypatch.setenv("PHOTONTRACK_THREADS", threads)
        found.append(estimates(events))
    assert found[0] == found[1]
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(estimates, [events]).get(60) == found[0]
