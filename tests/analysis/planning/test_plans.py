import numpy as np
import pytest

import photontrack as pt

MODEL = pt.Model(rate=5000.0)


def test_a_study_at_the_planned_count_reaches_the_precision():
    plan = pt.plan(MODEL, "D,sigma", precision=0.1)
    study = pt.study(MODEL, "D,sigma", count=plan.count, repeats=400, intervals="normal")
    assert study.table.loc["D", "spread"] == pytest.approx(0.1, rel=0.1)
    assert plan.duration == pytest.approx(plan.count / 5000)


def test_without_noise_each_step_counts_once():
    exact = MODEL.replace(psf=pt.Gaussian(0.0))
    assert pt.plan(exact, precision=0.001).count == pytest.approx(1e6 + 1, abs=1)


@pytest.mark.parametrize(
    ("model", "free", "message"),
    [
        (MODEL.replace(rate=pt.Bleaching(5000.0, 0.05)), "D", "out of reach"),
        (MODEL, "F", "no relative error"),
        (pt.Model(), "D", "no rate"),
    ],
)
def test_what_cannot_be_planned_is_named(model, free, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.plan(model, free)


def test_a_map_holds_the_bound_of_each_pair_within_the_budget():
    found = pt.bound_map(MODEL, over={"rate": [1e3, 1e4], "duration": [0.05, 1.0]}, count=1000)
    for (row, column), (rate, duration) in {(0, 0): (1e3, 0.05), (1, 1): (1e4, 0.1)}.items():
        alone = pt.fisher(MODEL.replace(rate=rate), duration=duration).sd["D"]
        assert found.sd[row, column] == pytest.approx(alone, rel=0.1)
    assert found.best == {"rate": 1e3, "duration": 1.0}


def test_defocus_and_background_both_cost_precision():
    model = pt.Model(psf=pt.BornWolf(), rate=5000.0, detector=pt.Detector((-2, 2, -2, 2)))
    sd = pt.bound_map(model, over={"z0": [0, 0.6], "background": [0, 600]}, duration=0.04).sd
    assert (np.diff(sd, axis=0) > 0).all()
    assert (np.diff(sd, axis=1) > 0).all()


def test_stray_photons_in_dim_frames_are_not_spots():
    """Three Airy photons a frame localise nearly as well as three Gaussian ones."""
    losses = [
        pt.binning_loss(MODEL.replace(psf=psf), duration=0.05, frame_times=[6e-4], runs=100).sd[0]
        for psf in (pt.Airy(), pt.Gaussian(pt.Airy().width))
    ]
    assert 0.9 < losses[0] / losses[1] < 1.5


def test_frames_lose_what_their_own_bound_says():
    found = pt.binning_loss(MODEL, duration=0.4, frame_times=[0.01, 0.05])
    camera = pt.Model(psf=pt.Gaussian(0.07 / np.sqrt(50)), detector=pt.Detector(exposure=0.01))
    bound = pt.fisher(camera, times=0.01 * np.arange(40)).sd["D"]
    assert found.sd[0] == pytest.approx(bound, rel=0.15)
    assert found.best_frame_time == 0.01
    assert found.loss > 1.5
