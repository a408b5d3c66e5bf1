import json

import dense_steps as dense
import numpy as np
import pytest
from matplotlib.figure import Figure
from remembering import CAMERA, FRAME, D, tracks

import photontrack as pt


@pytest.mark.parametrize("kept", [1.0, 0.6])
def test_diffusion_is_level_whatever_the_blur_noise_and_gaps(kept):
    curves = [pt.time_scales(tracks([1], seed, kept=kept), CAMERA) for seed in range(40)]
    assert (np.diff(curves[0].time) > 0).all()
    found, errors = (np.array([getattr(c, n)[:6] for c in curves]) for n in ("D", "D_error"))
    np.testing.assert_allclose(found.mean(axis=0), D, rtol=0.04)
    assert 0.75 < np.std((found - D) / errors) < 1.15


def test_photons_at_irregular_times_lose_the_models_velocity():
    model = pt.Model(pt.Motion(1.0, V=(30.0, 0.0)), pt.Gaussian(0.03), rate=5000.0)
    events = pt.simulate(model, count=20_000, seed=1).events
    curve = pt.time_scales(events, model)
    assert (np.abs(curve.D - 1) < 3.5 * curve.D_error).all()
    assert pt.time_scales(events, pt.Model()).D[-1] > 10


def test_subdiffusion_follows_its_power_law():
    t, rng = FRAME * np.arange(60), np.random.default_rng(1)
    events = pt.Events(**dense.tracks(500, t, 0.1, 0.6, FRAME, dense.errors(60, 1e-3), rng))
    curve = pt.time_scales(events, CAMERA.replace(motion=pt.FractionalMotion(0.1, 0.6)))
    halves = 0.1 * dense.power(t, 0.6, FRAME)[0]
    lags = np.rint(curve.time / FRAME / 1.5).astype(int)
    slopes = (halves[2 * lags] - halves[lags]).astype(float) / t[lags]
    np.testing.assert_allclose(curve.D_model, slopes, rtol=1e-3)
    np.testing.assert_allclose(curve.D_model, 0.6 * 0.1 * curve.time**-0.4, rtol=0.05)
    assert (np.abs(curve.D - curve.D_model) < 3.5 * curve.D_error).all()
    assert len(json.loads(curve.to_json())["D_error"]) == len(curve.table)
    assert len(curve.plot(Figure()).axes[0].get_legend_handles_labels()[1]) == 2


@pytest.mark.parametrize("length", [1, 2, 8])
def test_too_few_events_give_a_warning_and_no_curve(length):
    curve = pt.time_scales(tracks([1], 1, count=2, length=length), CAMERA)
    assert (len(curve.D), curve.warnings[0].code) == (0, "too-few-events")
    assert curve.plot(Figure()).axes[0].texts


def test_diffraction_has_no_mean_square():
    with pytest.raises(pt.PhotonTrackError, match="no mean square"):
        pt.time_scales(tracks([1], 1), pt.Model(psf=pt.Airy()))
