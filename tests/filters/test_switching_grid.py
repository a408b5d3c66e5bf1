"""The filter for switching photons, against a fine fixed grid and against the one-state filter."""

import numpy as np
import pytest
from switching_fine_grid import fine_states

import photontrack as pt
from photontrack.filters import make_filter

START = {"x0": (0.0, 0.0), "P0": 1e-3}
FAST = pt.SwitchingMotion(D=(0.05, 2.0), k=((0, 500), (800, 0)), **START)
THREE = pt.SwitchingMotion(
    D=(0.05, 0.5, 2.0), k=((0, 300, 100), (200, 0, 300), (500, 100, 0)), **START
)
# The molecule starts near this field's edge, where a wait says most.
EDGE = pt.Detector(field=(-1.0, 0.15, -1.0, 1.0), background=5000.0)


@pytest.mark.parametrize(
    ("model", "given_times", "spacing"),
    [
        (pt.Model(FAST, pt.Airy(), 5e4), True, 0.008),
        (pt.Model(FAST, pt.Airy(), 3e3), True, 0.018),  # several moves in a gap
        (pt.Model(THREE, pt.BornWolf(z0=0.3), 5e4), True, 0.01),
        (pt.Model(FAST, pt.Airy(), 5e4, EDGE), False, 0.008),
        (pt.Model(FAST, pt.Airy(), 5e4, EDGE), True, 0.008),
    ],
)
def test_likelihood_states_and_path_match_a_fine_grid(model, given_times, spacing):
    events = pt.simulate(model, count=50, seed=1).events
    engine = make_filter(events, model, given_times=given_times)
    total, states, path = fine_states(events, model, spacing, 80, given_times=given_times)
    assert engine.name == "grid"
    assert engine.log_likelihood() == pytest.approx(total, abs=0.01)
    assert not engine.warnings
    np.testing.assert_allclose(engine.state_probabilities(), states, atol=0.01)
    np.testing.assert_allclose(engine.path("smoothed").positions, path, atol=5e-4)


@pytest.mark.parametrize(
    "detector",
    [pt.Detector(), pt.Detector(field=(-1, 1, -1, 1), background=2000.0, pixel_size=0.1)],
)
def test_with_equal_D_it_is_the_plain_grid_filter(detector):
    plain = pt.Model(pt.Motion(0.5), pt.Airy(), 2e4, detector)
    events = pt.simulate(plain, count=500, seed=2).events
    model = plain.replace(motion=pt.SwitchingMotion(D=(0.5, 0.5), k=((0, 300), (100, 0))))
    ours, theirs = make_filter(events, model), make_filter(events, plain)
    assert ours.log_likelihood() == pytest.approx(theirs.log_likelihood(), abs=0.01)
    np.testing.assert_allclose(ours.state_probabilities()[:, 0], 0.25, atol=1e-3)
    np.testing.assert_allclose(ours.signal_probability(), theirs.signal_probability(), atol=0.01)
    for kind in ("predicted", "filtered", "smoothed"):
        found, expected = ours.path(kind), theirs.path(kind)
        np.testing.assert_allclose(found.positions[9:], expected.positions[9:], atol=5e-4)
        np.testing.assert_allclose(found.sd[9:], expected.sd[9:], rtol=0.02)


@pytest.mark.parametrize("given_times", [False, True])
def test_scores_match_finite_differences(given_times):
    model = pt.Model(FAST, pt.Airy(psf_blur=0.03), 2e4, EDGE).with_values({"x0": 0.05})
    events = pt.simulate(model, count=300, seed=3).events
    names = model.expand(["D", "k", "entry", "x0", "psf", "rate", "background"])
    engine, one = make_filter(events, model, given_times=given_times), np.zeros(1, int)
    values = np.array([model.value(name) for name in names])
    scores = engine.totals(names, values[None], one).score[0] * values
    for name, value, score in zip(names, values, scores, strict=True):
        up, down = (engine.totals([name], np.array([[value * f]]), one) for f in (1.02, 0.98))
        rise = (up.log_likelihood - down.log_likelihood)[0] / 0.04
        assert score == pytest.approx(rise, rel=0.03, abs=0.05), name


def test_dwell_times_of_2_ms_are_found_in_background():
    detector = pt.Detector(field=(-2, 2, -2, 2), background=300.0)
    motion = pt.SwitchingMotion(D=(0.05, 4.0), k=((0, 500), (500, 0)))
    truth = pt.Model(motion, pt.Airy(), 5e4, detector)
    events = pt.simulate(truth, count=4000, seed=0).events
    fit = pt.fit_states(events, truth.replace(motion=pt.Motion()), states=2)
    assert (fit.method, fit.free, fit.warnings) == ("grid", ("D_1", "D_2", "k_12", "k_21"), ())
    # So few switches leave the rates skewed, so the truth is judged by its likelihood.
    assert 0 < fit.log_likelihood - pt.log_likelihood(events, truth) < 7
    assert fit.estimates["D_2"] == pytest.approx(4.0, rel=0.3)
    bound = pt.fisher(fit.model, fit.free, count=4000, runs=2)
    assert bound.sd == pytest.approx(fit.errors, rel=0.35)


def test_photons_of_one_state_stay_one():
    model = pt.Model(pt.Motion(D=1.0), pt.Airy(), 2e4)
    fit = pt.fit_states(pt.simulate(model, count=2000, seed=0).events, model)
    assert isinstance(fit.model.motion, pt.Motion)
    assert abs(fit.estimates["D"] - 1) < 3 * fit.errors["D"]


def test_what_it_does_not_implement_is_refused():
    model = pt.Model(FAST, pt.Airy(), 2e4, EDGE)
    events = pt.simulate(model, count=20, seed=0).events
    for changed, message in (
        (model.replace(rate=pt.Blinking(2e4, 100.0, 100.0)), "blinking in a field"),
        (model.replace(motion=pt.SwitchingMotion(depth=0.7)), "depth, which is for tracks"),
    ):
        with pytest.raises(pt.PhotonTrackError, match=message):
            pt.log_likelihood(events, changed)
