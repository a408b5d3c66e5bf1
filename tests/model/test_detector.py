"""Hot pixels, a background map and blinking: in simulation, the fit, the bound and files."""

import numpy as np
import pytest
from scipy.stats import chisquare

import photontrack as pt

FIELD, IMAGE = (0.0, 3.0, 0.0, 2.0), np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 9.0]])
FLAWED = pt.Detector(FIELD, 1000.0, hot_pixels=[(2.5, 1.5, 0.5)], background_map=IMAGE)
BLINKING = pt.Blinking(5000.0, 300.0, 100.0)


def test_background_follows_the_map_and_spares_hot_pixels():
    model = pt.Model(pt.Static((1.0, 1.0)), rate=1e-3, detector=FLAWED)
    x, y = pt.simulate(model, duration=2.0, seed=1).events.positions.T
    counts = np.histogram2d(y, x, (2, 3), [FIELD[2:], FIELD[:2]])[0].ravel()
    expected = (2000 * IMAGE / IMAGE.mean() * [[1, 1, 1], [1, 1, 0.75]]).ravel()
    assert not ((abs(x - 2.5) < 0.25) & (abs(y - 1.5) < 0.25)).any()
    assert 2 * FLAWED.background_rate == pytest.approx(expected.sum())
    assert abs(counts.sum() - expected.sum()) < 3 * np.sqrt(expected.sum())
    assert chisquare(counts, expected * counts.sum() / expected.sum()).pvalue > 0.01


def test_a_hot_pixel_across_cells_of_the_map_takes_its_share_of_each():
    detector = pt.Detector(FIELD, 4.0, hot_pixels=[(1.0, 1.0, 1.0)], background_map=IMAGE)
    assert detector.background_rate == pytest.approx(IMAGE.sum() - (1 + 2 + 4 + 5) / 4)


def test_a_cropped_detector_keeps_the_background_where_it_was():
    part, places = FLAWED.within((1.0, 3.0, 1.0, 2.0)), np.array([[1.5, 1.5], [2.1, 1.1]])
    np.testing.assert_allclose(part.background * part.pattern_at(places), [1250, 2250])
    assert FLAWED.within((0.5, 1.5, 0.0, 1.0)).background_rate == pytest.approx(375)


def test_blinking_gives_the_counts_of_a_telegraph_process():
    t = pt.simulate(pt.Model(rate=BLINKING), duration=40.0, seed=1).events.t
    counts, k = np.histogram(t, np.linspace(0, 40, 2001))[0], 400 * 0.02
    variance = 75 + 2 * 100**2 * 0.75 * 0.25 * (k - 1 + np.exp(-k)) / k**2
    assert counts.mean() == pytest.approx(75, rel=0.02)
    assert counts.var() == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("detector", [pt.Detector(), FLAWED], ids=["no field", "flawed"])
def test_fits_of_blinking_are_centred_and_reach_the_bound(detector):
    model = pt.Model(pt.Static((2.2, 1.5)), rate=BLINKING, detector=detector)
    free, repeats = ("rate", "blinking"), 24
    sd = pt.fisher(model, free, duration=0.5, precision=0.03).sd
    runs = (pt.simulate(model, duration=0.5, seed=seed).events for seed in range(repeats))
    fits = [pt.fit(events, model, free, check=False) for events in runs]
    for name in sd:
        misses = np.array([fit.estimates[name] - model.value(name) for fit in fits]) / sd[name]
        assert abs(misses.mean()) < 0.6
        assert 0.65 < misses.std() < 1.45


def test_a_fit_drops_the_events_on_hot_pixels_and_is_saved_with_the_flaws(tmp_path):
    model = pt.Model(pt.Static((1.0, 1.0)), rate=BLINKING, detector=FLAWED)
    unmasked = model.replace(detector=pt.Detector(FIELD, 1000.0))
    events = pt.simulate(unmasked, duration=0.1, seed=1).events
    fit = pt.fit(events, model, ["rate"], check=False)
    assert f"{len(events) - len(fit.events)} events on hot pixels" in fit.events.notes[-1]
    pt.save(tmp_path / "fit.ptrk", fit.events, fits=[fit])
    back = pt.load(tmp_path / "fit.ptrk").fits[0]
    assert back.model == fit.model
    assert pt.log_likelihood(events, back.model) == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hot_pixels": [(1, 1, 0.1)]}, "need a field"),
        ({"background_map": IMAGE}, "need a field"),
        ({"field": FIELD, "hot_pixels": [(1, 1)]}, "rows of"),
        ({"field": FIELD, "hot_pixels": [(1, np.nan, 0.1)]}, "rows of"),
        ({"field": FIELD, "hot_pixels": [(1, 1, 0.1), (1.05, 1, 0.1)]}, "overlap"),
        ({"field": FIELD, "background_map": np.ones((2, 2, 2))}, "2-D image"),
        ({"field": FIELD, "background_map": IMAGE - 2}, "below 0"),
    ],
)
def test_bad_flaws_are_refused(arguments, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.Detector(**arguments)
