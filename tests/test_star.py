"""Real photons of a point source whose path is known from another instrument."""

import numpy as np
import pytest

import photontrack as pt

PIXEL = 0.01
PSF = pt.Gaussian(covariance=PIXEL**2 * np.array([[56, -34], [-34, 77]]))
MODEL = pt.Model(psf=PSF, detector=pt.Detector((-2.5, 2.5, -2.5, 2.5)))


@pytest.fixture
def star(real_data):
    rows = np.loadtxt(real_data / "optics" / "moving_star_photons.csv", delimiter=",", skiprows=1)
    return pt.Events(rows[:, 0], PIXEL * rows[:, 1:3], start=0.0), PIXEL * rows[:, 3:]


def rms(values):
    return np.sqrt(np.mean(values**2)) / PIXEL


def test_the_path_is_found_within_its_bands(star):
    events, truth = star
    fit = pt.fit(events, MODEL, "D,rate,background")
    misses = fit.path.positions - truth
    assert rms(misses) <= 1.6
    assert 0.7 < rms(misses) / rms(fit.path.sd) < 1.1
    assert np.mean(abs(misses) < 1.96 * fit.path.sd) >= 0.95
    assert fit.estimates["rate"] == pytest.approx(4.95, abs=0.15)
    codes = {warning.code for warning in fit.warnings}
    assert "correlated-residuals" in codes  # its motion is directed
    assert not codes & {"hot-pixels", "blinking", "uneven-background"}


def test_a_persistent_motion_follows_it_too(star):
    events, truth = star
    first, model = events.t < 100, MODEL.replace(motion=pt.PersistentMotion())
    fit = pt.fit(events.select(first), model, "speed,persistence_time,rate,background", check=False)
    assert fit.converged
    assert rms(fit.path.positions - truth[first]) <= 1.6
