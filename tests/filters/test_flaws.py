"""Hot pixels, uneven background and blinking, under each filter that takes a field."""

import numpy as np
import pytest
from detector_cases import dense_log_likelihood
from scipy.linalg import expm

import photontrack as pt
from photontrack.filters import make_filter

FIELD, X0, SIGMA, BACKGROUND = (-1.0, 1.0, -1.0, 1.4), (0.02, 0.03), 0.08, 400.0
IMAGE = ((1.0, 6.0), (3.0, 2.0), (0.5, 9.0))
HOLES = ((0.06, 0.05, 0.1), (0.7, -0.6, 0.3))
STEADY, BLINKS = (5000.0, 1.0, 0.0), (5000.0, 300.0, 200.0)
CASES = {
    "holes": {"law": STEADY, "holes": HOLES, "image": ((1.0,),)},
    "map": {"law": STEADY, "holes": HOLES[1:], "image": IMAGE},
    "blinks": {"law": BLINKS, "holes": (), "image": ((1.0,),)},
    "all": {"law": BLINKS, "holes": HOLES, "image": IMAGE},
}


def model_of(motion, law, holes, image):
    detector = pt.Detector(FIELD, BACKGROUND, hot_pixels=holes, background_map=image)
    return pt.Model(motion, pt.Gaussian(SIGMA), pt.Blinking(*law) if law[2] else law[0], detector)


def reference(events, D, case, sigma=SIGMA, background=BACKGROUND):
    return dense_log_likelihood(events, D, X0, sigma, background=background, field=FIELD, **case)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("method", "D", "tolerance"), [("direct", 0, 2e-3), ("grid", 0.5, 0.02)])
def test_the_likelihood_is_that_of_a_dense_filter(name, method, D, tolerance):
    model = model_of(pt.Motion(D, x0=X0) if D else pt.Static(X0), **CASES[name])
    events = pt.simulate(model, duration=0.015, seed=3).events
    engine, (exact, signal) = make_filter(events, model, method), reference(events, D, CASES[name])
    assert engine.log_likelihood() == pytest.approx(exact, abs=tolerance)
    # With nothing after it, the last event is judged alike by the filter and the smoother.
    ended = make_filter(events.replace(stop=None), model, method)
    assert ended.signal_probability()[-1] == pytest.approx(signal[-1], abs=0.01)


@pytest.mark.parametrize(("method", "D"), [("direct", 0.0), ("grid", 0.5)])
def test_the_scores_are_those_of_a_dense_filter(method, D):
    case, free = CASES["all"], ("rate", "k_on", "k_off", "sigma", "background")
    model = model_of(pt.Motion(D, x0=X0) if D else pt.Static(X0), **case)
    events = pt.simulate(model, duration=0.008, seed=3).events
    values = np.array([model.value(name) for name in free])
    totals = [
        reference(events, D, case | {"law": changed[:3]}, *changed[3:])[0]
        for changed in [values, *(values * (1 + 1e-5 * np.eye(5)))]
    ]
    scores = make_filter(events, model, method).terms(model, 0, free).scores.sum(axis=0)
    np.testing.assert_allclose(
        scores * values, np.subtract(totals[1:], totals[0]) / 1e-5, atol=0.05
    )


def test_particles_allow_for_hot_pixels_and_a_map():
    case = CASES["all"] | {"law": STEADY}
    model = model_of(pt.Motion(0.5, x0=X0), **case)
    events = pt.simulate(model, duration=0.01, seed=3).events
    found = pt.evaluate(events, model, method="particle")
    assert abs(found.log_likelihood - reference(events, 0.5, case)[0]) < 4 * found.error < 0.5


def test_merged_kalman_filters_allow_for_a_map_and_doubt_a_near_hot_pixel():
    motion = pt.PersistentMotion(speed=1e-4, D=0.5, x0=X0)
    model = model_of(motion, **CASES["map"])
    events = pt.simulate(model, duration=0.01, seed=3).events
    found = pt.evaluate(events, model)
    assert (found.error, found.warnings) == (0, ())
    assert found.log_likelihood == pytest.approx(reference(events, 0.5, CASES["map"])[0], abs=0.05)
    near = pt.evaluate(events, model_of(motion, **CASES["holes"]))
    exact = reference(events.select(~near_holes(events)), 0.5, CASES["holes"])[0]
    assert abs(near.log_likelihood - exact) < max(4 * near.error, 0.05) or near.warnings


def near_holes(events):
    holes = np.array(HOLES)
    return (abs(events.positions[:, None] - holes[:, :2]).max(axis=2) < holes[:, 2] / 2).any(axis=1)


def test_a_static_molecules_dark_periods_are_found_from_both_sides():
    model = model_of(pt.Static(X0), **CASES["blinks"] | {"law": (5000.0, 50.0, 50.0)})
    model = model.replace(detector=pt.Detector((-0.3, 0.3, -0.3, 0.3), 20_000.0))
    run = pt.simulate(model, duration=1.0, seed=1)
    chance = make_filter(run.events, model).signal_probability()
    bins = np.digitize(chance, [0.05, 0.3, 0.6])
    for rows in (bins == number for number in range(4)):
        error = np.sqrt((chance * (1 - chance))[rows].sum())
        assert abs(run.from_molecule[rows].sum() - chance[rows].sum()) < 5 * error


@pytest.mark.parametrize("motion", [pt.PersistentMotion(), pt.JumpDiffusion()])
def test_a_filter_without_a_dark_state_refuses_blinking_in_a_field(motion):
    model = model_of(motion, **CASES["blinks"])
    with pytest.raises(pt.PhotonTrackError, match="cannot take blinking in a field"):
        pt.log_likelihood(pt.simulate(model, duration=0.01, seed=1).events, model)


@pytest.mark.parametrize("law", [BLINKS, (500.0, 3000.0, 2000.0), (5000.0, 1e-3, 1e-3)])
@pytest.mark.parametrize("ending", [{"duration": 0.05}, {"count": 50}])
def test_without_a_field_blinking_adds_the_likelihood_of_the_times(law, ending):
    (rate, k_on, k_off), model = law, pt.Model(rate=pt.Blinking(*law))
    events = pt.simulate(model.replace(rate=pt.Blinking(*BLINKS)), seed=1, **ending).events
    generator = np.array([[-k_off - rate, k_off], [k_on, -k_on]])
    p, total = np.array([k_on, k_off]) / (k_on + k_off), 0.0
    for gap in np.diff(events.t, prepend=0.0):
        total, p = total + np.log(rate * (p @ expm(gap * generator))[0]), np.array([1.0, 0.0])
    total += np.log((p @ expm((events.stops[0] - events.t[-1]) * generator)).sum())
    added = pt.log_likelihood(events, model) - pt.log_likelihood(events, pt.Model())
    assert added == pytest.approx(total, abs=1e-6)
