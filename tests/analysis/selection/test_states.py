"""Fits of states to tracks: estimates, the choice of their number, bounds and warnings."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from switching_cases import TWO, model_of, sliced_tracks, tracks

import photontrack as pt
from photontrack.plots.states import draw_states, plot_state_trace

FREE = ["D", "k", "sigma"]
MODEL = model_of(TWO)


def codes(fit):
    return {warning.code for warning in fit.warnings}


def assert_near(fit, truth, names=None):
    for name in names or fit.free:
        assert abs(fit.estimates[name] - truth.value(name)) < 3 * fit.errors[name], name


@pytest.fixture(scope="module")
def recording():
    return tracks(**TWO, count=150)


@pytest.fixture(scope="module")
def fitted(recording):
    return pt.fit_states(recording[0], MODEL.replace(motion=pt.Motion()))


def test_two_states_are_found_and_labelled(recording, fitted):
    assert fitted.free == ("D_1", "D_2", "k_12", "k_21", "sigma")
    assert_near(fitted, MODEL)
    assert not fitted.warnings
    assert np.mean(fitted.state_probabilities.argmax(axis=1) == recording[1]) > 0.88
    assert pickle.loads(pickle.dumps(fitted)).estimates == fitted.estimates


def test_one_state_stays_one():
    fit = pt.fit_states(tracks((0.2, 0.2), TWO["k"], count=100)[0], MODEL)
    assert isinstance(fit.model.motion, pt.Motion)
    assert fit.states.occupancy.tolist() == [1.0]
    assert fit.state_probabilities.shape == (1500, 1)


def test_the_table_of_states_follows_from_the_rates(fitted):
    a, b = fitted.estimates["k_12"], fitted.estimates["k_21"]
    slope, table = np.array([-b, a]) / (a + b) ** 2, fitted.to_dict()["states"]
    assert table["occupancy"] == pytest.approx([b / (a + b), a / (a + b)])
    assert table["occupancy_error"][0] ** 2 == pytest.approx(
        slope @ fitted.covariance[2:4, 2:4] @ slope
    )
    assert table["dwell_time_error"][0] == pytest.approx(fitted.errors["k_12"] / a**2)


def test_states_come_out_ascending_from_any_start(recording, fitted):
    start = {"D_1": 0.4, "D_2": 0.02, "k_12": 8.0, "k_21": 4.0, "sigma": 0.02, "F": 1.0}
    again = pt.fit(recording[0], MODEL, FREE, start=start, check=False)
    assert again.estimates == pytest.approx(fitted.estimates, rel=2e-3)
    assert again.errors == pytest.approx(fitted.errors, rel=2e-2)
    with pytest.raises(pt.PhotonTrackError, match="start of D_1 must be at least 0"):
        pt.fit(recording[0], MODEL, FREE, start=start | {"D_1": -1})


def test_tracks_summed_a_few_at_a_time_give_the_same_fit(recording, fitted, monkeypatch):
    monkeypatch.setattr("photontrack.inference.fitting.states._TRACKS_AT_ONCE", 80)
    again = pt.fit(recording[0], MODEL, FREE, start=fitted.estimates, check=False)
    assert again.log_likelihood == pytest.approx(fitted.log_likelihood, abs=1e-3)
    assert again.errors == pytest.approx(fitted.errors, rel=2e-2)


def test_the_bounds_agree_with_the_errors(fitted):
    assert fitted.bound().sd == pytest.approx(fitted.errors, rel=0.15)
    one = pt.fisher(fitted.model, FREE, times=0.02 * np.arange(15), runs=300)
    assert {name: sd / 150**0.5 for name, sd in one.sd.items()} == pytest.approx(
        fitted.errors, rel=0.2
    )


def test_the_plots_show_the_rates_and_the_track(fitted):
    figure = Figure()
    draw_states(figure, fitted)
    labels = [text.get_text() for text in figure.axes[0].texts]
    assert any(label.startswith(f"{fitted.estimates['k_12']:.2f} ±") for label in labels)
    ax = Figure().subplots()
    plot_state_trace(ax, fitted, 7)
    assert ax.get_xlim() == pytest.approx((0, 0.3))
    with pytest.raises(pt.PhotonTrackError, match="no track 900"):
        plot_state_trace(ax, fitted, 900)


def test_a_focal_slice_is_warned_of_and_allowed_for():
    motion = {"D": (0.02, 4.0), "k": ((0, 3), (3, 0))}
    events = sliced_tracks(**motion, walkers=500, frames=50, depth=0.7, seed=0, parts=8)
    model = model_of(motion, exposure=0.01)
    naive = pt.fit(events, model, FREE)
    assert "uneven-entry" in codes(naive)
    assert naive.states.occupancy[0] < 0.35
    fit = pt.fit_states(events, model, states=2, depth=0.7)
    assert_near(fit, model, naive.free)
    assert fit.states.occupancy[0] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(
    ("D", "rate", "code"),
    [
        ((0.2, 0.2), 5, "states-alike"),
        (TWO["D"], 0.01, "rates-too-slow"),
        (TWO["D"], 150, "rates-too-fast"),
    ],
)
def test_what_the_data_cannot_show_gets_a_warning_and_errors_to_match(D, rate, code):
    motion = {"D": D, "k": ((0, rate), (rate, 0))}
    fit = pt.fit(tracks(**motion, count=120, parts=40)[0], MODEL, FREE, check=False)
    assert code in codes(fit)
    assert_near(fit, model_of(motion))


def test_an_empty_state_gets_a_warning():
    events, _ = tracks((0.01, 0.01), TWO["k"], count=30)
    jump = 0.5 * ((events.track == 3) & (events.t > 0.1))[:, None]
    fit = pt.fit(events.replace(positions=events.positions + jump), MODEL, FREE, check=False)
    assert "empty-state" in codes(fit)
    assert fit.errors["D_2"] == np.inf


def test_tracks_that_stand_exactly_still_are_no_state(recording):
    events = recording[0].select(slice(900))

    def with_frozen(count):
        positions = np.where((events.track < count)[:, None], 1.0, events.positions)
        return pt.fit(events.replace(positions=positions), MODEL, FREE, check=False)

    assert "repeated-positions" in codes(with_frozen(2))
    many = with_frozen(25)
    assert (codes(many), many.events.n_tracks) == ({"frozen-tracks"}, 35)
    assert_near(many, MODEL)
    with pytest.raises(pt.PhotonTrackError, match="every track"):
        with_frozen(60)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"states": 5}, "from 1 to 4"), ({"free": ["D"]}, "both D and k"), ({"depth": -1}, "depth")],
)
def test_bad_choices_are_refused(recording, options, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.fit_states(recording[0], MODEL, **options)


def test_real_tracks_agree_with_extrack_under_its_assumptions(real_data):
    events = pt.read(real_data / "populations" / "extrack_av51.csv", frame_time=0.06)
    # It was given the first 10 rows of each piece of 3 or more between missed frames.
    first = (np.diff(events.t, prepend=0) > 0.09) | np.isin(np.arange(len(events)), events.offsets)
    piece = np.cumsum(first) - 1
    rank = np.arange(len(events)) - np.flatnonzero(first)[piece]
    kept = (np.bincount(piece)[piece] >= 3) & (rank < 10)
    pieces = events.select(kept, track=piece[kept])
    fit = pt.fit(pieces, model_of(TWO, exposure=0.0), [*FREE, "entry"], check=False)
    theirs = {"D_1": 0.00082, "D_2": 0.1667, "k_12": 0.350, "k_21": 1.204, "sigma": 0.01863}
    for name, value in theirs.items():
        assert abs(fit.estimates[name] - value) < fit.errors[name], name
    assert fit.model.motion.first_shares[0] == pytest.approx(0.438, abs=0.01)


def test_real_tracks_too_short_to_switch_give_no_occupancy(real_data):
    events = pt.read(real_data / "saspt_tracks.csv", pixel_size=0.16, frame_time=0.00748)
    fit = pt.fit_states(events, pt.Model(), states=2, depth=0.7)
    assert "rates-too-slow" in codes(fit)
    assert np.isinf(fit.states.occupancy_error).all()
