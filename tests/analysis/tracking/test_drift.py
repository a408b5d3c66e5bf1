import pickle

import numpy as np
import pandas as pd
import pytest
from drifting import FRAME, drifting
from matplotlib.figure import Figure

import photontrack as pt
from photontrack.analysis.tracking import drift_axis, drift_layout

MODEL = pt.Model(pt.Motion(), pt.Gaussian(0.02))


def D_of(events, free="D,sigma"):
    return pt.fit(events, MODEL, free, check=False).estimates["D"]


def codes(texts):
    return {text.code for text in texts if isinstance(text, pt.Caution)}


def corrected(events, **options):
    return pt.remove_drift(events, pt.estimate_drift(events, **options))


def miss(drift, stage):
    true = np.column_stack([np.interp(drift.t, stage.t, column) for column in stage.positions.T])
    return drift.positions - (true - true[0])


def scatter(events):
    positions = pd.DataFrame(events.positions)
    return (positions - positions.groupby(events.track).transform("mean")).std().to_numpy()


@pytest.fixture(scope="module")
def five():
    scene = drifting(5, 0, length=None)
    return scene, pt.estimate_drift(scene.events)


@pytest.mark.parametrize("irregular", [False, True])
def test_the_solver_finds_the_dense_least_squares_solution(irregular, monkeypatch):
    monkeypatch.setattr(drift_layout, "_ROWS_IN_A_BLOCK", 50)
    events = drifting(6, 1, frames=30, length=None, missed=0.2, irregular=irregular).events
    knots = drift_layout.Knots(np.linspace(0, 30 * FRAME, 11), events.t, None, None, 0, 0)
    rng = np.random.default_rng(0)
    noise, scales = rng.uniform(0.5, 2, len(events)), rng.uniform(0.5, 2, 6)
    layout = drift_layout.Layout(knots, events.offsets, FRAME)
    found, converged = drift_axis._Scatter(layout, noise, 0.3, scales).solve(
        events.positions[:, 0], np.zeros(11), lambda *_: None
    )
    hats = np.column_stack([np.interp(events.t, knots.clock, row) for row in np.eye(11)[1:]])
    design = np.column_stack([hats, np.eye(6)[events.track]])
    walk = np.minimum.outer(events.t, events.t) / FRAME * (events.track[:, None] == events.track)
    weights = np.linalg.inv((0.3 * walk + 0.7 * np.diag(noise)) * scales[events.track])
    dense = np.linalg.solve(design.T @ weights @ design, design.T @ weights @ events.positions)
    assert converged
    np.testing.assert_allclose(found[1:], dense[:10, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("in_view", "settings"),
    [
        (70, {"frames": 100}),
        (5, {}),
        (3, {"length": None}),
        (5, {"ndim": 3}),
        (10, {"length": 3}),
        (8, {"missed": 0.25}),
        (5, {"sigma": 0.06, "length": 50}),
        (5, {"irregular": True, "stage_D": 0.0005}),
        (30, {"irregular": True, "frames": 400}),
    ],
)
def test_removal_neither_shrinks_nor_inflates_D(in_view, settings):
    scene = drifting(in_view, 2, **{"frames": 6000} | settings)
    assert D_of(corrected(scene.events)) == pytest.approx(D_of(scene.at_rest), rel=0.03)


def test_blocks_of_tracks_give_what_all_at_once_give(monkeypatch):
    events = drifting(30, 7, frames=100, missed=0.1).events
    whole = corrected(events).positions
    monkeypatch.setattr(drift_layout, "_ROWS_IN_A_BLOCK", 1)
    np.testing.assert_allclose(corrected(events).positions, whole, rtol=0, atol=1e-7)


def test_removal_keeps_D_when_sigma_is_fixed(five):
    scene, drift = five
    assert D_of(scene.events, "D") > 1.3 * D_of(scene.at_rest, "D")
    assert D_of(pt.remove_drift(scene.events, drift), "D") == pytest.approx(
        D_of(scene.at_rest, "D"), rel=0.05
    )


def test_the_stated_error_of_the_path_is_its_scatter():
    scenes = [drifting(8, seed, frames=40, length=None, ndim=3) for seed in range(12)]
    drifts = [pt.estimate_drift(scene.events) for scene in scenes]
    scores = [miss(d, s.stage)[1:] / d.sd[1:] for d, s in zip(drifts, scenes, strict=True)]
    assert 0.75 < np.std(scores) < 1.25


def test_fast_molecules_hardly_disturb_still_ones():
    scene = drifting(10, 3, length=None, D=(0.0, 0.5))
    drift = pt.estimate_drift(scene.events)
    # The plain mean of all ten would stray by 1 µm.
    assert np.abs(miss(drift, scene.stage)).max() < 0.15


@pytest.mark.parametrize("fiducials", [[0], [0, 2, 4], 2])
def test_fiducials_give_the_drift(fiducials):
    scene = drifting(6, 4, length=None, D=(0.0, 0.5), sigma=0.002)
    drift = pt.estimate_drift(scene.events, fiducials=fiducials)
    assert np.abs(miss(drift, scene.stage)).max() < 0.012
    assert not drift.warnings
    moved, others = pt.remove_drift(scene.events, drift), scene.events.track % 2 == 1
    assert np.ptp((moved.positions - scene.at_rest.positions)[others], axis=0).max() < 0.02
    assert "fiducials are still among" in moved.notes[-1]


def test_fiducials_that_wander_are_called_loose(five):
    assert codes(pt.estimate_drift(five[0].events, fiducials=[0, 1]).warnings) == {
        "drift-loose-fiducials"
    }


def test_still_beads_that_are_often_missed_are_left_with_their_noise():
    scene = drifting(12, 5, length=None, D=0.0, missed=0.25)
    assert np.all(scatter(corrected(scene.events)) < scatter(scene.at_rest))


def test_real_beads(real_data):
    table = pd.read_csv(real_data / "populations" / "drifting_beads.csv")
    events = pt.Events(30.0 * table["frame"], table[["x [um]", "y [um]"]], track=table["track"])
    assert np.all(1000 * scatter(corrected(events)) <= [4.7, 4.3])


def test_a_selection_is_corrected_as_it_is_within_the_whole(five):
    scene, drift = five
    rows = np.arange(len(scene.events)) % 3 == 0
    whole = pt.remove_drift(scene.events, drift).positions
    part = pt.remove_drift(scene.events.select(rows), drift).positions
    np.testing.assert_array_equal(part, whole[rows])


def test_other_tracks_with_the_same_ids_just_lose_the_path(five):
    other, drift = drifting(5, 1, length=None).events, five[1]
    moved = pt.remove_drift(other, drift)
    np.testing.assert_allclose(other.positions - moved.positions, np.tile(drift.positions, (5, 1)))


def test_a_plain_path_is_subtracted_and_one_from_the_same_tracks_is_doubted(five):
    scene, drift = five
    moved = pt.remove_drift(scene.events, scene.stage)
    np.testing.assert_allclose(moved.positions, scene.at_rest.positions, atol=1e-12)
    assert moved.notes[-1].startswith("The drift was removed")
    moved = pt.remove_drift(scene.events, pt.Path(drift.t, drift.positions))
    (warning,) = pt.fit(moved, MODEL, "D,sigma").warnings
    assert warning.code == "drift-shrinks"
    assert "20%" in warning


def test_a_path_that_ends_early_is_held_and_doubted(five):
    events = five[0].events
    moved = pt.remove_drift(events, pt.Path(np.array([10.0, 0.0]), np.array([[1.0, 0], [0, 0]])))
    np.testing.assert_allclose((events.positions - moved.positions)[events.t > 10, 0], 1.0)
    assert codes(moved.notes) == {"drift-beyond"}


@pytest.mark.parametrize(
    ("in_view", "settings", "code"),
    [
        (2, {"length": None}, "drift-few-tracks"),
        (0.2, {"frames": 2000}, "drift-sparse"),
        (0.2, {"frames": 2000}, "drift-unseen"),
        (5, {"irregular": True, "stage_D": 0.02}, "drift-too-fast"),
        (10, {"stage_D": 0.0}, "no-drift"),
    ],
)
def test_doubts_are_named(in_view, settings, code):
    events = drifting(in_view, 6, **settings).events
    drift = pt.estimate_drift(events)
    assert code in codes(drift.warnings)
    fit = pt.fit(pt.remove_drift(events, drift), MODEL, "D,sigma")
    assert (code in codes(fit.warnings)) == (code != "no-drift")


def test_bad_input_names_its_cause(five):
    events, drift = five[0].events, five[1]
    t, zeros = np.arange(3.0), np.zeros((3, 2))
    for call, words in [
        (lambda: pt.estimate_drift(events.select(events.track == 0)), "cannot be told apart"),
        (lambda: pt.estimate_drift(events.replace(track=None)), "cannot be told apart"),
        (lambda: pt.estimate_drift(events.select(events.t == 0)), "two different times"),
        (lambda: pt.estimate_drift(events.select(slice(0))), "no events"),
        (lambda: pt.estimate_drift(events.positions, fiducials=[0]), "not ndarray"),
        (lambda: pt.estimate_drift(events, fiducials=[9]), "no track 9"),
        (lambda: pt.estimate_drift(events, fiducials=[]), "one or more track ids"),
        (lambda: pt.estimate_drift(events, fiducials="1"), "one or more track ids"),
        (lambda: pt.remove_drift(drift, events), "Events and then a Path"),
        (lambda: pt.remove_drift(events, pt.Path(t + 99, zeros)), "one clock"),
        (lambda: pt.remove_drift(events, pt.Path(t, zeros * np.nan)), "In the drift"),
        (lambda: pt.remove_drift(events, pt.Path(t, zeros, track=t)), "several tracks"),
    ]:
        with pytest.raises(pt.PhotonTrackError, match=words):
            call()


@pytest.mark.parametrize("t", [[0, 1, 0, 1], [0, 1, 5, 6], [0, 1, 0.5, 1.5], [0, 1, 500, 501]])
def test_the_least_data_give_a_finite_path_and_a_doubt(t):
    events = pt.Events(t, [[0, 0], [1, 0], [2, 0], [4, 0]], track=[0, 0, 1, 1])
    drift = pt.estimate_drift(events)
    assert np.isfinite(pt.remove_drift(events, drift).positions).all()
    assert codes(drift.warnings) & {"drift-few-tracks", "drift-sparse"}


def test_it_can_be_cancelled(five):
    def stop(fraction, message):
        raise pt.Cancelled

    with pytest.raises(pt.Cancelled):
        pt.estimate_drift(five[0].events, progress=stop)


def test_a_drift_is_a_path_and_a_result(five):
    drift = pickle.loads(pickle.dumps(five[1]))
    assert isinstance(drift, pt.Path)
    assert list(drift.table)[:3] == ["t [s]", "x [um]", "y [um]"]
    assert drift.to_dict()["y"] == five[1].positions[:, 1].tolist()
    assert "5 track(s)" in repr(drift)
    x = drift.plot(Figure()).axes[0].lines[1]
    np.testing.assert_array_equal(x.get_ydata(), drift.positions[:, 0])
