import pickle

import numpy as np
import pytest
from scipy import optimize

import photontrack as pt

PAPER = pt.Model(pt.Motion(D=1.0, F=-10.0, x0=(5.0, 5.0), P0=1e-5), pt.Gaussian(0.07), 5000.0)


@pytest.fixture(scope="module")
def events():
    return pt.simulate(PAPER, duration=0.1, seed=1).events


def height(result, values):
    model = result.model.with_values(dict(zip(result.free, values, strict=True)))
    return pt.log_likelihood(result.events, model)


def test_estimates_and_errors_match_a_general_optimiser(events):
    result = pt.fit(events, PAPER, ["D", "F", "sigma", "rate"])
    best, errors = np.array([*result.estimates.values()]), np.array([*result.errors.values()])
    peer = optimize.minimize(lambda z: -height(result, best + errors * z), np.ones(4), tol=1e-4)
    np.testing.assert_allclose(peer.x, 0, atol=2e-3)
    assert result.log_likelihood == pytest.approx(-peer.fun, abs=1e-4)
    h = 0.01 * np.diag(errors)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * r * height(result, best + s * a + r * b) for s, r in signs) / 4e-4 for a in h]
        for b in h
    ]
    np.testing.assert_allclose(np.diag(np.linalg.inv(hessian)), -1, rtol=0.02)
    assert result.estimates["rate"] == pytest.approx(len(events) / 0.1)
    assert result.converged
    assert result.warnings == ()


def test_poor_values_in_the_model_do_no_harm(events):
    free = ["D", "F", "V", "x0", "y0", "sigma"]
    poor = pt.Model(pt.Motion(D=1e6, F=500.0, V=1e4, P0=1e-5), pt.Gaussian(1e-9))
    expected = pt.fit(events, PAPER, free).estimates
    assert pt.fit(events, poor, free).estimates == pytest.approx(expected)


@pytest.mark.parametrize("D", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("F", [0.0, -30.0, -3000.0])
def test_it_finds_slow_fast_and_tightly_confined_molecules_far_from_the_origin(D, F):
    sigma = min(0.07, np.sqrt(D / 30))
    truth = pt.Model(pt.Motion(D, F, (-30 * F, 8 * F), (30, -8)), pt.Gaussian(sigma), 5000.0)
    run = pt.simulate(truth, count=5000, seed=4)
    result = pt.fit(run.events, pt.Model(), ["D", "F", "V", "sigma"], check=False)
    unknown_start = truth.replace(motion=pt.Motion(D, F, truth.motion.V), rate=None)
    assert result.converged
    assert 0 <= result.log_likelihood - pt.log_likelihood(run.events, unknown_start) < 12


def test_the_interval_ends_where_the_profile_has_fallen_by_the_quantile(events):
    result = pt.fit(events, PAPER, ["D", "sigma"])
    low, high = result.interval("D")
    assert high - result.estimates["D"] > result.estimates["D"] - low > 0
    for end in (low, high):
        peer = optimize.minimize_scalar(
            lambda sigma, end=end: -height(result, [end, sigma]), bounds=(0.05, 0.1)
        )
        assert 2 * (result.log_likelihood + peer.fun) == pytest.approx(3.8415, abs=0.01)
    np.testing.assert_allclose(result.profile("D", [low, high])[1], -1.92, atol=0.01)


def test_a_static_molecule_puts_D_on_its_boundary():
    run = pt.simulate(pt.Model(pt.Motion(D=0.0), rate=5000.0), count=500, seed=3)
    result = pt.fit(run.events, pt.Model(), ["D", "sigma"])
    assert result.estimates["D"] == 0
    assert "D is at the boundary" in result.warnings[0]
    low, high = result.interval("D")
    assert low == 0 < high < 0.05


def test_parameters_that_cannot_be_told_apart_are_named():
    places = np.random.default_rng(1).normal(size=(400, 2))
    pairs = pt.Events(np.tile([0, 1], 200), places, track=np.arange(400) // 2)
    result = pt.fit(pairs, pt.Model(), ["D", "sigma", "V"])
    assert result.errors["D"] == result.errors["sigma"] == np.inf
    assert result.errors["Vx"] == pytest.approx(0.1, rel=0.1)
    assert any("cannot determine D and sigma" in text for text in result.warnings)


def test_a_fit_that_runs_out_of_steps_says_so(events, monkeypatch):
    monkeypatch.setattr("photontrack.inference.fitting.optimise._MOST_EVALUATIONS", 1)
    result = pt.fit(events, PAPER, ["D", "F"])
    assert not result.converged
    assert "did not converge" in result.warnings[0]


def test_confinement_toward_a_far_origin_is_pointed_out():
    run = pt.simulate(pt.Model(pt.Motion(F=-50.0, V=500.0), rate=5000.0), count=500, seed=1)
    assert any("free V too" in text for text in pt.fit(run.events, pt.Model(), "D,F").warnings)


def test_long_frames_of_a_photon_movie_are_pointed_out(events):
    def warned(frame_time):
        framed = events.replace(t=events.t // frame_time * frame_time, frame_time=frame_time)
        return any("within one frame" in text for text in pt.fit(framed, PAPER).warnings)

    assert warned(5e-3)
    assert not warned(1e-5)


def test_row_errors_replace_sigma_unless_it_is_free(events):
    own, wrong = events.replace(sigma=0.07), PAPER.with_values({"sigma": 1.0})
    assert pt.fit(own, wrong).estimates == pytest.approx(pt.fit(events, PAPER).estimates, rel=1e-3)
    result = pt.fit(events.replace(sigma=1.0), wrong, "D,sigma")
    assert result.estimates["sigma"] == pytest.approx(0.07, rel=0.1)
    assert "not used" in result.events.notes[-1]


@pytest.mark.parametrize("block", [50, 200, 1000])
def test_each_track_gets_what_a_fit_of_it_alone_gives(block, monkeypatch):
    monkeypatch.setattr("photontrack.inference.fitting.tracks._EVENTS_IN_A_BLOCK", block)
    runs = [pt.simulate(pt.Model(pt.Motion(D), rate=500.0), count=80, seed=1) for D in (0.2, 1, 5)]
    events = pt.Events(
        np.concatenate([*(run.events.t for run in runs), [0.0]]),
        np.concatenate([*(run.events.positions for run in runs), [[0.0, 0.0]]]),
        track=np.repeat([3, 5, 8, 9], [80, 80, 80, 1]),
    )
    fits = pt.fit_tracks(events, pt.Model(), "D,sigma")
    assert fits.table["track"].tolist() == [3, 5, 8]
    assert "1 track(s) of one event" in fits.warnings[0]
    for row, run in zip(fits.table.itertuples(), runs, strict=True):
        alone = pt.fit(run.events, pt.Model(), "D,sigma")
        assert (row.D, row.D_error) == pytest.approx((alone.estimates["D"], alone.errors["D"]))
        path = fits.path.positions[fits.path.track == row.track]
        np.testing.assert_allclose(path, alone.path.positions, atol=1e-8)


def test_progress_rises_and_can_cancel(events):
    seen = []
    pt.fit(events, PAPER, progress=lambda fraction, message: seen.append(fraction))
    assert seen == sorted(seen)
    assert 0 <= seen[0] < seen[-1] <= 1

    def cancel(fraction, message):
        raise pt.Cancelled

    with pytest.raises(pt.Cancelled):
        pt.fit(events, PAPER, progress=cancel)


def test_a_fit_prints_its_units_and_crosses_processes(events):
    result = pt.fit(events, PAPER)
    assert "µm²/s" in repr(result)
    assert pickle.loads(pickle.dumps(result)).estimates == result.estimates


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (0, {}, "at least 2 events"),
        (1, {}, "at least 2 events"),
        (9, {"stride": 20}, "at stride 20"),
        (9, {"stride": 0}, "stride must be"),
        (9, {"stride": 2, "free": "rate"}, "thins the photons"),
        (9, {"free": "x0"}, "free y0 too"),
        (9, {"method": "newton"}, "method must be"),
    ],
)
def test_bad_requests_are_refused(events, rows, options, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.fit(events.select(slice(rows)), pt.Model(), **options)
