import numpy as np
import pytest
from movie_cases import EMCCD, SCALE, SCMOS, recorded

import photontrack as pt


@pytest.mark.parametrize(("camera", "variance"), [(SCMOS, 2.2**2 * 22.56), (EMCCD, 900 * 40.09)])
def test_grey_levels_have_the_cameras_mean_and_variance(camera, variance):
    movie = recorded(1, molecules=0, background=20, camera=camera).movie
    assert camera.photons(movie).mean() == pytest.approx(20, rel=0.005)
    assert movie.var() == pytest.approx(variance, rel=0.015)


def test_a_spot_has_its_photons_place_and_width():
    run = recorded(1e5, frames=2, D=0, molecules=[(2.0, 4.03)], background=0, camera=None)
    y, x = np.indices((64, 64))
    assert run.movie[0].sum() == pytest.approx(1e5, rel=0.01)
    means = [np.average(axis, weights=run.movie[0]) for axis in (x, y)]
    assert means == pytest.approx([20, 40.3], abs=0.015)
    spread = np.average((x - 20) ** 2, weights=run.movie[0])
    assert spread == pytest.approx(1.1**2 + 1 / 12, rel=0.015)


def test_an_open_shutter_shortens_the_steps_by_a_third():
    path = recorded(1, frames=4000, side=9, molecules=2, D=1.0).path
    steps = np.diff(path.positions.reshape(2, -1, 2), axis=1)
    assert steps.var() == pytest.approx(2 * 0.01 * 2 / 3, rel=0.04)


@pytest.mark.parametrize(
    "options",
    [{"gain": 0}, {"gain": np.zeros((9, 9))}, {"offset": [1, 2]}, {"excess_noise": 0.5}],
)
def test_an_impossible_camera_is_refused(options):
    with pytest.raises(pt.PhotonTrackError, match=next(iter(options))):
        pt.Camera(**options)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((5, 16), {}, "shape"),
        ((10**6, 512, 512), {}, "fewer frames"),
        ((5, 16, 16), {"molecules": [1.0]}, "molecules"),
        ((5, 16, 16), {"camera": pt.Camera(offset=np.zeros((8, 8)))}, "Crop the map"),
    ],
)
def test_an_impossible_movie_is_refused(shape, options, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.simulate_movie(pt.Model(rate=1e4), shape, **SCALE, **options)
