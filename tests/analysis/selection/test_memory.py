from pathlib import Path

import dense_steps as dense
import numpy as np
import pytest
from pooled import pool
from remembering import CAMERA, FRAME, SIGMA, D, tracks

import photontrack as pt

BEADS = Path(__file__).parents[4] / "shared/data/bead_tracks.csv"


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.fixture(scope="module")
def remembered():
    return pt.fit_memory(tracks([1, 1, 1], 1, count=300), CAMERA)


def test_auto_finds_the_memory_that_a_plain_fit_warns_of(remembered):
    plain = pt.fit(remembered.events.replace(notes=()), CAMERA, "D,sigma")
    assert plain.estimates["D"] > D + 5 * plain.errors["D"]
    assert "memory auto" in plain.warnings[codes(plain).index("correlated-residuals")]
    assert remembered.warnings == ()
    truth = {"D": D, "sigma": SIGMA}
    truth |= {f"error_covariance_{lag}": (3 - lag) / 3 * SIGMA**2 for lag in (1, 2)}
    assert remembered.free == tuple(truth)
    for name, value in truth.items():
        assert remembered.estimates[name] == pytest.approx(value, abs=3 * remembered.errors[name])


def test_the_error_and_the_interval_include_the_choice(remembered):
    given = pt.fit_memory(remembered.events, CAMERA, memory=2)
    widening = remembered.errors["D"] / given.errors["D"]
    assert widening > 1.05
    wide, narrow = (np.ptp(fit.interval("D")) for fit in (remembered, given))
    assert wide / narrow == pytest.approx(widening, rel=1e-3)


def test_a_fit_with_memory_is_saved(remembered, tmp_path):
    assert pt.save(tmp_path / "a.ptrk", remembered.events, fits=[remembered]) == ()
    (loaded,) = pt.load(tmp_path / "a.ptrk").fits
    assert (loaded.model, loaded.errors) == (remembered.model, remembered.errors)
    assert loaded.interval("D") == pytest.approx(remembered.interval("D"))


def test_a_memory_is_found_before_its_effect_on_D_stands_out():
    fits = [pt.fit_memory(tracks(np.ones(5), seed), CAMERA) for seed in range(8)]
    assert all("error_covariance_4" in fit.free for fit in fits)


def test_independent_errors_cost_little():
    events = tracks([1], 1, kept=0.8)
    plain, auto = pt.fit(events, CAMERA, "D,sigma"), pt.fit_memory(events, CAMERA)
    assert auto.estimates == plain.estimates
    assert auto.errors["D"] < 1.25 * plain.errors["D"]


def test_smoothed_positions_give_the_D_of_the_raw_ones():
    raw = tracks([1], 1, count=300)
    positions = raw.positions.reshape(300, 50, 2)
    smooth = (positions[:, 2:] + positions[:, 1:-1] + positions[:, :-2]) / 3
    events = raw.select(raw.t > 1.5 * FRAME).replace(positions=smooth.reshape(-1, 2))
    fit = pt.fit_memory(events, CAMERA)
    assert codes(fit) == ["smoothed-positions"]
    assert fit.estimates["D"] == pytest.approx(D, abs=3 * fit.errors["D"])


@pytest.mark.parametrize("motion", [pt.FractionalMotion(0.1, 0.6), pt.Motion(0.4, F=-3.0)])
def test_a_D_that_keeps_falling_is_not_called_settled(motion):
    model = CAMERA.replace(motion=motion, psf=pt.Gaussian(0.03))
    events = pool([model] * 40, 1, times=FRAME * np.arange(200))
    assert codes(pt.fit_memory(events, CAMERA))[0] == "unsettled-D"


def test_alpha_is_fitted_past_the_errors_memory():
    t, noise = FRAME * np.arange(40), dense.errors(40, 0.01, (0.005,))
    events = pt.Events(**dense.tracks(200, t, 0.1, 0.6, FRAME, noise, np.random.default_rng(1)))
    model = CAMERA.replace(motion=pt.FractionalMotion())
    fit = pt.fit_memory(events, model, "K,alpha,sigma", memory=1)
    assert fit.estimates["alpha"] == pytest.approx(0.6, abs=3 * fit.errors["alpha"])
    assert fit.errors["alpha"] < 0.05


def test_the_other_analyses_get_past_the_memory(remembered):
    choice = pt.compare_motions(remembered.events, remembered.model, remembered.free)
    assert (choice.best, choice.stride, choice.warnings) == ("free", 3, ())
    assert "not-confined" in codes(pt.confinement(remembered))


@pytest.mark.parametrize(("memory", "length"), [("auto", 4), (3, 7)])
def test_too_few_rows_are_named(memory, length):
    fit = pt.fit_memory(tracks([1], 1, count=10, length=length), CAMERA, memory=memory)
    assert "too-few-events" in codes(fit)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"memory": bad}, "whole number") for bad in (-1, 1.5, "long", 1000, None)),
        ({"memory": 20}, "at least 23 events"),
        ({"free": "D,F"}, "free diffusion"),
        ({"free": "sigma"}, "Free D"),
    ],
)
def test_what_cannot_be_done_is_refused(changes, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.fit_memory(tracks([1], 1, count=10, length=20), CAMERA, **changes)


@pytest.mark.skipif(not BEADS.exists(), reason="The real files are not part of the project.")
def test_real_beads_diffuse_as_stokes_and_einstein_say():
    events = pt.read(BEADS, pixel_size=1 / 2.85, frame_time=1 / 24)
    events = pt.remove_drift(events, pt.estimate_drift(events))
    fit = pt.fit_memory(events, pt.Model(detector=pt.Detector(exposure=1 / 24)))
    assert abs(fit.estimates["D"] - 0.415) < min(0.07 * 0.415, 2.5 * fit.errors["D"])
    assert fit.errors["D"] < 0.03
