"""The warnings of hot pixels, blinking and uneven background."""

import numpy as np
import pytest
from detector_cases import FIELD, with_hot_pixels

import photontrack as pt

OURS = {"hot-pixels", "blinking", "uneven-background", "rate-misfit"}
BLINKING = pt.Blinking(10_000.0, 100.0, 100.0)
SLOPE = np.linspace(0.1, 1.9, 16)[None]


def model_of(rate=10_000.0, background=200.0, pixel=None, **flaws):
    return pt.Model(pt.Motion(0.5), pt.Airy(), rate, pt.Detector(FIELD, background, pixel, **flaws))


def codes(events, model, free="D"):
    events = events if isinstance(events, pt.Events) else recorded(events)
    return OURS & {warning.code for warning in pt.fit(events, model, free).warnings}


def recorded(model, seed=1):
    return pt.simulate(model, duration=0.1, seed=seed).events


def test_a_hot_pixel_is_named_until_it_is_left_out():
    model = model_of(pixel=0.1)
    events = with_hot_pixels(recorded(model), [(0.05, 0.05)], 10_000, seed=1)
    assert "hot-pixels" in codes(events, model)
    events, detector = pt.find_hot_pixels(events).leave_out(events, model.detector)
    assert not codes(events, model.replace(detector=detector))


def test_a_hot_pixel_is_named_though_it_widens_the_fitted_psf():
    events = with_hot_pixels(recorded(pt.Model(rate=10_000.0)), [(1.5, 1.0)], 3000, seed=1)
    (warning,) = [w for w in pt.fit(events, pt.Model(), "D,sigma").warnings if w.code in OURS]
    assert warning.startswith("1 hot pixel(s) give 2")


def test_a_track_that_stands_still_is_no_hot_pixel():
    model = pt.Model(pt.Motion(0.0), pt.Gaussian(0.005))
    events = pt.simulate(model, times=0.01 * np.arange(500), seed=1).events
    assert not codes(events.replace(positions=events.positions.round(2)), model, "D,sigma")


@pytest.mark.parametrize("field", [False, True])
@pytest.mark.parametrize("k", [100.0, 3000.0])
def test_blinking_is_named_until_it_is_modelled(k, field):
    rate = pt.Blinking(10_000.0, k, k)
    truth = model_of(rate) if field else pt.Model(rate=rate)
    assert codes(truth, truth.replace(rate=10_000.0), "D,rate") == {"blinking"}
    assert not codes(truth, truth)


def test_blinking_needs_no_warning_if_the_times_are_taken_as_given():
    assert not codes(pt.Model(rate=BLINKING), pt.Model())


@pytest.mark.parametrize("frame", [2e-5, 1e-3])
@pytest.mark.parametrize("rate", [10_000.0, BLINKING])
def test_frames_neither_fake_blinking_nor_hide_it(frame, rate):
    events = recorded(pt.Model(pt.Motion(0.1), rate=rate), seed=2)
    events = events.replace(t=events.t // frame * frame)
    assert ("blinking" in codes(events, pt.Model(), "D,rate")) == (rate is BLINKING)


def test_bleaching_is_not_blinking():
    assert codes(model_of(pt.Bleaching(30_000.0, 0.03)), model_of(), "D,rate") == {"rate-misfit"}


def test_a_molecule_that_leaves_the_field_does_not_blink():
    truth = model_of().replace(motion=pt.Motion(2.0, x0=(1.9, 0.0)))
    assert not any(codes(recorded(truth, seed), truth) for seed in range(3))


def test_uneven_background_is_named_until_it_has_its_map():
    truth = model_of(background=500.0, background_map=SLOPE)
    assert codes(truth, model_of(background=500.0)) == {"uneven-background"}
    assert not codes(truth, truth)


def test_a_wide_psf_is_not_uneven_background():
    truth = model_of(background=500.0).replace(psf=pt.Airy(psf_scale=1.3))
    assert "uneven-background" not in codes(truth, model_of(background=500.0))
