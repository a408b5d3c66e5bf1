import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from pooled import pool
from scipy import stats

import photontrack as pt
from photontrack.analysis.selection.populations import (
    fitting,
    population_bound,
    simulate_populations,
)
from photontrack.analysis.selection.populations.focus import Census
from photontrack.analysis.selection.populations.steps import Steps
from photontrack.plots.populations import plot_map

D, SHARES, EDGES = (0.02, 0.5, 5.0), (0.3, 0.3, 0.4), (0, 0.1, 1.6, np.inf)
BLURRED = pt.Model(detector=pt.Detector(exposure=0.01))
STILL = np.zeros(2)


def three(tracks=1500, **settings):
    return simulate_populations(D, SHARES, tracks=tracks, **{"depth": 0.7, "seed": 1} | settings)


def two(tracks=600, **settings):
    return simulate_populations((0.02, 3.0), (0.4, 0.6), tracks=tracks, seed=2, **settings).events


def shares_of(result):
    return [result.share(*EDGES[i : i + 2])[0] for i in range(3)]


def codes(result):
    return [warning.code for warning in result.warnings]


def by_track(events, values):
    return np.repeat(values, np.diff(events.offsets))


@pytest.fixture(scope="module")
def blurred():
    run = three(10_000, exposure=0.01)
    return run, pt.fit_populations(run.events, BLURRED, depth=0.7, count=3)


@pytest.mark.parametrize("own_errors", [False, True])
def test_a_tracks_likelihood_is_that_of_a_dense_normal(own_errors):
    rng, exposure, values = np.random.default_rng(0), 0.008, np.array([0.0, 0.3, 4.0])
    t = np.cumsum(rng.uniform(0.008, 0.03, 40))
    sigma = rng.uniform(0.02, 0.05, 40) if own_errors else np.full(40, 0.03)
    events = pt.Events(t, rng.normal(0, 0.1, (40, 2)), sigma=sigma)
    steps, variance = Steps.of(events, exposure, STILL, own_errors), 0.0 if own_errors else 0.03**2
    # The covariance of Brownian motion's means over the exposures, differenced.
    means = 2 * (np.minimum.outer(t, t) + exposure / 2 - exposure / 6 * np.eye(40))
    difference = np.diff(np.eye(40), axis=0)

    def dense(D, added=0.0):
        covariance = difference @ (D * means + np.diag(sigma**2 + added)) @ difference.T
        return (
            stats.multivariate_normal(cov=covariance)
            .logpdf((difference @ events.positions).T)
            .sum()
        )

    found, by_variance = steps.log_likelihoods(np.array([0]), values, variance)
    by_D = steps.log_likelihoods(np.array([0]), values, variance, by_D=True)[1]
    assert found[0] == pytest.approx([dense(each) for each in values], rel=1e-9)
    slopes = [(dense(each, 1e-8) - dense(each, -1e-8)) / 2e-8 for each in values]
    assert by_variance[0] == pytest.approx(slopes, rel=1e-4)
    slopes = [(dense(each + 1e-7) - dense(each - 1e-7)) / 2e-7 for each in values]
    assert by_D[0] == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize(("length", "exposure"), [(1, 0.0), (1, 0.01), (3, 0.01)])
def test_the_chance_to_stay_is_that_of_finely_stepped_molecules(length, exposure):
    rng, fine = np.random.default_rng(0), 20
    z = np.cumsum(rng.normal(0, np.sqrt(2 * 5.0 * 0.01 / fine), (40_000, fine * (length + 1))), 1)
    z = z.reshape(-1, length + 1, fine)
    z = z.mean(axis=2) if exposure else z[..., 0]
    z += rng.uniform(0, 0.7, (len(z), 1)) - z[:, :1]
    census = Census(Steps.of(two(50), exposure, STILL, False), 0.7)
    expected = ((z > 0) & (z < 0.7)).all(axis=1).mean()
    assert census.chance(np.array([5.0]), length)[0] == pytest.approx(expected, abs=0.012)


def test_three_populations_in_a_slice_under_full_blur(blurred):
    run, result = blurred
    assert not result.warnings
    assert result.occupancy.sum() == pytest.approx(1.0)
    assert ((result.low <= result.occupancy) & (result.occupancy <= result.high)).all()
    assert shares_of(result) == pytest.approx(SHARES, abs=0.03)
    assert result.table["share"].to_numpy() == pytest.approx(SHARES, abs=0.03)
    assert (abs(result.table["D"] - np.array(D)) < 3 * result.table["D_error"]).all()
    assert abs(result.sigma - 0.03) < 3 * result.sigma_error
    assert np.mean(result.tracks["population"] == run.population + 1) > 0.85


def test_the_errors_are_the_bound(blurred):
    bound = population_bound(D, SHARES, tracks=10_000, depth=0.7, exposure=0.01)
    assert {name: blurred[1].errors[name] for name in bound.sd} == pytest.approx(bound.sd, rel=0.2)


def test_the_bound_for_long_tracks_is_that_of_known_labels():
    settings = {"tracks": 100, "lifetime": 40, "sigma": 0.0, "fix_sigma": True}
    sd = population_bound((0.001, 10.0), (0.25, 0.75), **settings).sd
    # Lengths are geometric with a mean of 40 steps and a mean square of 2 × 40² − 40.
    assert sd["share_1"] == pytest.approx(np.sqrt(0.25 * 0.75 * (2 - 1 / 40) / 100), rel=0.03)
    assert sd["D_2"] == pytest.approx(10 / np.sqrt(75 * 40), rel=0.03)


def test_a_molecule_gives_as_many_runs_as_its_returns_imply():
    rng = np.random.default_rng(0)
    z = rng.uniform(-6, 6, (40_000, 1)) + np.cumsum(rng.normal(0, 0.1**0.5, (40_000, 80)), axis=1)
    seen = (abs(z) < 0.35) & (np.arange(80) < rng.geometric(0.1, (40_000, 1)))
    runs = (seen[:, 1:] & seen[:, :-1]).sum(axis=1)
    events = simulate_populations([5.0], [1], tracks=3000, depth=0.7, seed=1).events
    census = Census(Steps.of(events, 0.0, STILL, False), 0.7)
    found = census.runs_per_molecule(np.array([5.0]), census.counts.sum(keepdims=True))
    assert found[0] == pytest.approx(runs @ runs / runs.sum(), rel=0.1)


def test_the_probabilities_are_calibrated(blurred):
    run, result = blurred
    p = result.tracks["p_2"]
    for low, high in ((0.05, 0.3), (0.3, 0.7), (0.7, 0.95)):
        chosen = p.between(low, high).to_numpy()
        assert np.mean(run.population[chosen] == 1) == pytest.approx(p[chosen].mean(), abs=0.08)


def test_the_steps_follow_the_model(blurred):
    table = blurred[1].step_lengths
    width = 2 * table["length"][0]
    assert table["model"].sum() * width == pytest.approx(1.0, abs=0.005)
    assert abs((table["observed"] - table["model"]).cumsum() * width).max() < 0.01


def test_it_prints_plots_and_pickles(blurred):
    result = pickle.loads(pickle.dumps(blurred[1]))
    assert "nm, fitted" in repr(result)
    assert json.loads(result.to_json())["occupancy"] == result.occupancy.tolist()
    assert len(result.plot(Figure()).axes) == 2


def test_missed_frames_and_removed_short_tracks_leave_the_shares():
    events = three(8000).events
    events = events.select(np.random.default_rng(0).random(len(events)) > 0.15)
    events = events.select(by_track(events, np.diff(events.offsets) >= 4))
    assert shares_of(pt.fit_populations(events, pt.Model(), depth=0.7)) == pytest.approx(
        SHARES, abs=0.04
    )


def test_a_broad_distribution_stays_broad():
    values = np.exp(stats.norm.ppf((np.arange(200) + 0.5) / 200) - 1)
    events = simulate_populations(values, np.ones(200), tracks=1500, seed=1).events
    result = pt.fit_populations(events, pt.Model(), count=2)
    truth = stats.norm.pdf(np.log(result.D), -1)
    assert abs(result.occupancy - truth / truth.sum()).sum() / 2 < 0.08
    assert codes(result) == ["more-populations"]


def test_the_precision_is_the_rows_or_fitted_or_fixed():
    events = two(sigma=0.0)
    sigma = by_track(events, np.resize([0.01, 0.06], events.n_tracks))
    noise = sigma[:, None] * np.random.default_rng(0).standard_normal((len(events), 2))
    events = events.replace(positions=events.positions + noise, sigma=sigma)
    rows = pt.fit_populations(events, pt.Model(), count=2)
    assert (rows.sigma_source, codes(rows)) == ("rows", [])
    assert abs(rows.estimates["D_1"] - 0.02) < 3 * rows.errors["D_1"]
    assert "precision-varies" in codes(pt.fit_populations(events.replace(sigma=None), pt.Model()))
    assert "wrong-precision" in codes(
        pt.fit_populations(events.replace(sigma=sigma / 2), pt.Model())
    )
    fixed = pt.fit_populations(events, pt.Model(psf=pt.Gaussian(0.04)), fix_sigma=True)
    assert (fixed.sigma_source, fixed.sigma, fixed.sigma_error) == ("fixed", pytest.approx(0.04), 0)


def test_tracks_keep_their_ids_and_the_map_its_place():
    run = simulate_populations((0.02, 3.0), (0.5, 0.5), tracks=500, seed=1)
    events = run.events
    shift = by_track(events, run.population)[:, None] * [20.0, 0.0] + [-100.0, 50.0]
    hot = np.full((4, 2), [-95.0, 55.0])  # a track of one row, and a hot pixel
    events = pt.Events(
        np.append(events.t, [0, 0, 0.01, 0.02]),
        np.vstack([events.positions + shift, hot]),
        track=np.append(7 * events.track, [1, 2, 2, 2]),
    )
    result = pt.fit_populations(events, pt.Model())
    assert codes(result) == ["frozen-tracks"]
    assert result.tracks.loc[[1, 2], "D"].isna().all()
    assert np.mean((result.tracks["D"][7 * np.arange(500)] > 0.3) == run.population) > 0.95
    found = result.map(pixel_size=2.0)
    x = found.corner[0] + 2.0 * (np.arange(found.D.shape[1]) + 0.5)
    assert np.nanmedian(found.D[:, x < -88]) < 0.1 < 2.5 < np.nanmedian(found.D[:, x > -82])
    assert found.steps.sum() == result.tracks["steps"].sum()
    plot_map(Figure().add_subplot(), result.map())


def test_threads_change_nothing_and_the_first_sample_little(monkeypatch):
    def fitted(threads):
        monkeypatch.setenv("PHOTONTRACK_THREADS", str(threads))
        return pt.fit_populations(two(), pt.Model(), count=2)

    whole = fitted(1)
    assert np.array_equal(fitted(3).occupancy, whole.occupancy)
    monkeypatch.setattr(fitting, "_SAMPLE", 100)
    assert fitted(1).estimates == pytest.approx(whole.estimates, rel=1e-3)


def test_a_population_that_is_not_there_gets_no_error():
    result = pt.fit_populations(two(), pt.Model(), count=3)
    assert codes(result) in (["populations-alike"], ["empty-population"])
    assert np.isinf(result.table["D_error"]).any()


@pytest.mark.parametrize(
    ("truth", "given", "code"),
    [(0.7, None, "no-depth"), (None, 0.7, "wrong-depth"), (0.7, 0.02, "thin-slice")],
)
def test_a_wrong_depth_is_noticed(truth, given, code):
    assert code in codes(pt.fit_populations(two(1000, depth=truth), pt.Model(), depth=given))


def test_drift_is_noticed_unless_the_model_has_it():
    events = two()
    events = events.replace(positions=events.positions + np.outer(events.t, [3.0, 0.0]))
    assert "correlated-steps" in codes(pt.fit_populations(events, pt.Model()))
    assert not pt.fit_populations(events, pt.Model(pt.Motion(V=(3.0, 0.0)))).warnings


def test_switching_is_noticed():
    rng = np.random.default_rng(0)
    fast = np.cumsum(rng.random((300, 20)) < 0.15, axis=1) % 2
    path = np.cumsum(rng.normal(0, 0.2, (300, 20, 2)) * fast[..., None], axis=1)
    positions = (path + rng.normal(0, 0.03, path.shape)).reshape(-1, 2)
    events = pt.Events(np.tile(0.01 * np.arange(20), 300), positions, track=np.arange(6000) // 20)
    assert "tracks-change" in codes(pt.fit_populations(events, pt.Model()))


def test_blur_that_was_not_stated_is_noticed_when_nothing_is_bound():
    model = pt.Model(pt.Motion(5.0), pt.Gaussian(0.02), detector=BLURRED.detector)
    result = pt.fit_populations(pool([model] * 60, 1, times=0.01 * np.arange(10)), pt.Model())
    assert codes(result) == ["at-boundary", "few-tracks"]
    assert "give the exposure" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 5}, "2, 3"),
        ({"depth": 0.0}, "depth must be above 0"),
        ({"model": pt.Model(psf=pt.Airy())}, "Gaussian PSF"),
        ({"model": pt.Model(pt.Motion(F=-1.0))}, "diffuses freely"),
        ({"model": pt.Model(detector=pt.Detector(exposure=0.02))}, "exposure"),
        ({"events": two(50).replace(track=None)}, "Link the localisations"),
        ({"events": two(5)}, "at least 10 tracks"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.fit_populations(**{"events": two(50), "model": pt.Model()} | change)


def test_single_steps_need_a_known_precision():
    events = two(1000)
    events = events.select(np.arange(len(events)) - by_track(events, events.offsets[:-1]) < 2)
    with pytest.raises(pt.PhotonTrackError, match="Single steps"):
        pt.fit_populations(events, pt.Model())
    result = pt.fit_populations(events, pt.Model(psf=pt.Gaussian(0.03)), count=2, fix_sigma=True)
    assert abs(result.estimates["share_1"] - 0.4) < 3 * result.errors["share_1"]


def test_progress_can_cancel():
    def cancel(fraction, message):
        if fraction > 0.02:
            raise pt.Cancelled

    with pytest.raises(pt.Cancelled):
        pt.fit_populations(two(), pt.Model(), progress=cancel)


@pytest.mark.parametrize(
    ("file", "calibration", "theirs"),
    [
        ("populations/saspt_sample.csv", {"frame_time": 0.01}, (0.278, 0.110, 0.612)),
        ("saspt_tracks.csv", {"frame_time": 0.00748, "pixel_size": 0.16}, (0.221, 0.046, 0.733)),
    ],
)
def test_real_nuclei_have_the_shares_that_saspt_finds(real_data, file, calibration, theirs):
    result = pt.fit_populations(pt.read(real_data / file, **calibration), pt.Model(), depth=0.7)
    ours = [result.share(0, 0.1)[0], result.share(0.1, 1)[0], result.share(1)[0]]
    assert ours == pytest.approx(theirs, abs=0.04)
