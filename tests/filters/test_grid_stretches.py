"""A long track in stretches, against the same in one pass."""

import numpy as np
import pytest
from fine_grid import fine_filter

import photontrack as pt
from photontrack.filters import grid, make_filter
from photontrack.filters.grid import space, stretches

FIELD = (-1.5, 1.5, -1.5, 1.5)
TRAPPED = pt.Motion(1.0, F=-20.0)
CASES = {
    "plain": (pt.Model(pt.Motion(1.0), pt.Airy(), 5e3), ("D", "psf_scale")),
    "background": (
        pt.Model(TRAPPED, pt.Airy(), 5e3, pt.Detector(FIELD, background=500.0)),
        ("D", "F", "rate", "background"),
    ),
    "at an edge": (
        pt.Model(TRAPPED, pt.Airy(), 5e3, pt.Detector((-0.4, 1, -1, 1), background=50.0)),
        ("D", "Vx", "rate"),
    ),
    "pixels": (pt.Model(TRAPPED, pt.Airy(), 5e3, pt.Detector(pixel_size=0.1)), ("D",)),
}


@pytest.fixture
def seams(monkeypatch):
    """Whether each seam closed."""
    closes, found = stretches._closes, []
    monkeypatch.setattr(stretches, "_closes", lambda *a: found.append(closes(*a)) or found[-1])
    return found


def terms(events, model, free):
    return make_filter(events, model).terms(model, 0, free)


def cuts_of(events, model):
    course = grid.course_of(events, model, 0, (), False)[0]
    return stretches.cuts_of(course, model.detector.background_rate)


def assert_as_in_one_pass(events, model, free, monkeypatch):
    cut, cuts = terms(events, model, free), cuts_of(events, model)
    monkeypatch.setattr(grid, "cuts_of", lambda *_: None)
    whole = terms(events, model, free)
    assert cut.warnings == whole.warnings
    # Each pass lays its own grids, and so has its own small errors all along the track.
    apart = cut.log_densities - whole.log_densities
    assert abs(apart.sum()) < grid.TOLERANCE * (len(events) / 500) ** 0.5 / 3
    for seam in cuts.edges[1:-1]:
        assert abs(apart[seam : seam + 60].sum()) < 0.002
    spread = np.linalg.norm(whole.scores, axis=0)
    assert (np.abs((cut.scores - whole.scores).sum(axis=0)) < 0.01 * spread).all()
    np.testing.assert_allclose(np.linalg.norm(cut.scores, axis=0), spread, rtol=0.01)


@pytest.mark.parametrize("case", CASES)
def test_the_seams_close_and_change_nothing(case, seams, monkeypatch):
    model, free = CASES[case]
    events = pt.simulate(model, duration=1.2, seed=1).events
    assert_as_in_one_pass(events, model, free, monkeypatch)
    assert seams
    assert all(seams)


def test_they_give_the_likelihood_of_a_fine_grid(seams):
    model = pt.Model(pt.Motion(1.0, x0=(0, 0), P0=1e-3), pt.Airy())
    run = pt.simulate(model.replace(rate=2e4), count=1250, seed=1)
    assert np.abs(run.path.positions).max() < 0.8
    exact = fine_filter(run.events, model, (0, 0), 0.016, 128)[0]
    assert pt.log_likelihood(run.events, model) == pytest.approx(exact, abs=0.003)
    assert seams == [True]


def test_a_stretch_that_begins_on_another_molecule_is_run_again(seams, monkeypatch):
    model, free = CASES["background"]
    one = pt.simulate(model, duration=0.3, seed=1).events
    # A brighter one shows for a moment where the second stretch looks for its start.
    cuts = cuts_of(one, model)
    rows = np.arange(-15, 15) + cuts.edges[1] - cuts.lead
    positions = one.positions.copy()
    positions[rows] = np.random.default_rng(0).normal(1.2, 0.05, (len(rows), 2))
    assert_as_in_one_pass(one.replace(positions=positions), model, free, monkeypatch)
    assert not seams[0]


def test_the_predictions_are_those_of_one_pass(monkeypatch):
    model = CASES["background"][0]
    events = pt.simulate(model, duration=0.3, seed=2).events
    cut = make_filter(events, model).path("predicted")
    monkeypatch.setattr(grid, "cuts_of", lambda *_: None)
    whole = make_filter(events, model).path("predicted")
    assert (np.abs(cut.positions - whole.positions)[1:] < 0.01 * whole.sd[1:]).all()
    np.testing.assert_allclose(cut.sd, whole.sd, rtol=0.01)


@pytest.mark.parametrize("case", ["background", "pixels"])
def test_neither_the_threads_nor_an_earlier_pass_change_anything(case, monkeypatch):
    model, free = CASES[case]
    events, found = pt.simulate(model, duration=0.3, seed=3).events, []
    space._SPARE.clear()
    for threads in "13":
        monkeypatch.setenv("PHOTONTRACK_THREADS", threads)
        found.append(terms(events, model, free).scores)
        assert space._SPARE
        for used in space._SPARE:
            for array in (*used[:6], used.spare[: 7 * space.AREA], *used[7:10]):
                array.fill(np.nan)
    np.testing.assert_array_equal(*found)
