import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from movie_cases import EMCCD, EXPOSED, SCALE, SCMOS, misses, recorded

import photontrack as pt

MODEL = pt.Model(pt.Motion(D=0.1), pt.Gaussian(0.11), rate=20_000.0)
SETTINGS = {"pixel_size": 0.1, "duration": 0.5, "background": 800}


@pytest.mark.parametrize("camera", [SCMOS, EMCCD])
def test_a_plan_foretells_the_errors_from_a_movie(camera):
    plan = pt.plan_camera(MODEL, **SETTINGS, camera=camera, frame_times=[0.01])
    run = recorded(200, side=256, camera=camera)
    tracks = pt.link(pt.localise(run.movie, **SCALE, camera=camera), memory=2)
    row = plan.table.iloc[0]
    errors = misses(tracks.t, tracks.positions, run.path)
    assert np.nanstd(errors) == pytest.approx(row["sigma"], rel=0.06)
    each = pt.fit_tracks(tracks, EXPOSED).table.query("n_events > 40")
    assert each["D"].std() == pytest.approx(row["sd"], rel=0.25)


def test_slower_molecules_want_longer_frames():
    fast, slow = (
        pt.plan_camera(MODEL.replace(motion=pt.Motion(D=D)), **SETTINGS, camera=SCMOS)
        for D in (1.0, 0.001)
    )
    assert fast.frame_time < slow.frame_time


def test_spots_that_cannot_be_seen_are_not_planned_for():
    with pytest.raises(pt.PhotonTrackError, match="too dim"):
        pt.plan_camera(MODEL.replace(rate=100.0), **SETTINGS)


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda: pt.plan(MODEL, precision=0.2), "count"),
        (lambda: pt.bound_map(MODEL, over={"D": [1, 2], "count": [50, 99]}), "best"),
        (lambda: pt.binning_loss(MODEL, count=200, runs=20), "loss"),
        (lambda: pt.plan_camera(MODEL, **SETTINGS, frame_times=[0.02]), "exposure"),
    ],
)
def test_every_plan_prints_draws_and_becomes_json(make, key):
    result = make()
    assert json.loads(result.to_json())[key] == getattr(result, key)
    assert result.title in repr(result)
    assert result.plot(Figure()).axes[0].get_xlabel()
