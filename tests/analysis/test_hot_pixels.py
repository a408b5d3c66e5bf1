import json

import numpy as np
import pytest
from detector_cases import FIELD, with_hot_pixels
from matplotlib.figure import Figure

import photontrack as pt

# Under the molecule, beside that one, far away, and in the corner.
PLACES = np.array([[0.05, 0.05], [0.15, 0.05], [1.55, -1.15], [1.95, 1.95]])


def clean(pixel, D=1.0, seed=1, duration=0.1, x0=(0.0, 0.0)):
    model = pt.Model(pt.Motion(D, x0=x0), pt.Airy(), 20_000.0, pt.Detector(FIELD, 50.0, pixel))
    return pt.simulate(model, duration=duration, seed=seed).events


@pytest.mark.parametrize("D", [0.0, 1.0])
def test_each_hot_pixel_is_found_with_its_rate(D):
    found = pt.find_hot_pixels(with_hot_pixels(clean(0.1, D), PLACES, 20_000, seed=1))
    np.testing.assert_allclose(sorted(found.positions.tolist()), PLACES)
    np.testing.assert_allclose(found.sides, 0.1)
    np.testing.assert_allclose(found.rates, 20_000, rtol=0.12)
    assert len(json.loads(found.to_json())["positions"]) == len(found.table) == 4
    assert len(found.plot(Figure()).axes[0].lines[0].get_xdata()) == 4


@pytest.mark.parametrize("spread", [0.0, 0.02, 0.1])
def test_hot_spots_are_covered_where_there_are_no_pixels(spread):
    good = clean(None)
    events = with_hot_pixels(good, PLACES[::2], 20_000, seed=1, spread=spread)
    left, detector = pt.find_hot_pixels(events).leave_out(events, pt.Detector(FIELD))
    assert len(detector.hot_pixels) == 2
    assert np.isin(left.t, good.t).all()
    assert len(left) > 0.8 * len(good)


@pytest.mark.parametrize("pixel", [None, 0.01, 0.1, 0.16, 0.4])
@pytest.mark.parametrize("x0", [(0.0, 0.0), (0.05, 0.05), (2.1, 0.05), (2.0, 2.0)])
def test_a_bright_molecule_that_stands_still_is_no_hot_pixel(pixel, x0):
    found = pt.find_hot_pixels(clean(pixel, D=0.0, duration=0.5, x0=x0))
    assert not len(found)
    assert [warning.code for warning in found.warnings] == ["coarse-pixels"] * (pixel == 0.4)


@pytest.mark.parametrize("dead", [PLACES[:1], PLACES[:2]])
@pytest.mark.parametrize("x0", [(0.05, 0.05), (0.1, 0.05), (0.0, 0.1)])
def test_a_dead_pixel_does_not_make_its_neighbours_hot(dead, x0):
    events = clean(0.1, D=0.0, duration=1.0, x0=x0)
    alive = (abs(events.positions[:, None] - dead).max(axis=2) > 0.01).all(axis=1)
    assert not len(pt.find_hot_pixels(events.select(alive)))


def test_light_that_is_sharper_than_assumed_is_doubted():
    sharp = pt.Model(pt.Motion(0.0), pt.Gaussian(0.015), 5000.0, pt.Detector(FIELD, 100.0))
    events = pt.simulate(sharp, duration=0.2, seed=1).events
    assert pt.find_hot_pixels(events).warnings[0].code == "wide-hot-spots"
    assert not len(pt.find_hot_pixels(events, sharp.psf))


def test_pixels_are_recognised_after_a_file_has_rounded_them():
    events = with_hot_pixels(clean(0.1), PLACES, 20_000, seed=1)
    events = events.replace(positions=(events.positions * 1.0833).round(3))
    found = pt.find_hot_pixels(events)
    assert found.pixel_size == pytest.approx(0.10833, rel=1e-3)
    assert len(found.leave_out(events, pt.Detector())[0]) == len(events) - found.counts.sum()
    assert len(found) == 4


def test_turned_pixels_are_not_all_taken_for_hot():
    events = clean(0.1)
    turned = events.replace(positions=events.positions @ [[0.96, 0.28], [-0.28, 0.96 + 1e-3]])
    found = pt.find_hot_pixels(turned)
    assert (len(found), found.warnings[0].code) == (0, "irregular-pixels")


def test_a_field_is_made_only_if_light_falls_on_a_hot_pixel():
    for places, lit in ((PLACES[:1], True), (PLACES[2:3], False)):
        events = with_hot_pixels(clean(0.1), places, 20_000, seed=1)
        left, detector = pt.find_hot_pixels(events).leave_out(events, pt.Detector(pixel_size=0.1))
        assert (detector.field is not None) == lit
        assert "on 1 hot pixel(s) were left out" in left.notes[-1]
        np.testing.assert_allclose(detector.record(left.positions), left.positions, atol=1e-9)


def test_pixels_found_in_the_dark_serve_another_recording_once():
    nothing = pt.Events([], [], start=0.0, stop=1.0)
    dark = with_hot_pixels(nothing, pt.Detector(FIELD, pixel_size=0.1).record(PLACES), 500, seed=1)
    found, events = pt.find_hot_pixels(dark), clean(0.1)
    left, detector = found.leave_out(*found.leave_out(events, pt.Detector(FIELD)))
    np.testing.assert_allclose(sorted(detector.hot_pixels), np.c_[PLACES, [0.1] * 4])
    assert len(left) < len(events)
    with pytest.raises(pt.PhotonTrackError, match="Every event"):
        found.leave_out(dark, detector)


@pytest.mark.parametrize("count", [0, 1, 20])
def test_few_events_give_nothing(count):
    found = pt.find_hot_pixels(clean(0.1).select(slice(count)))
    assert not len(found)
    assert found.plot(Figure()).axes
