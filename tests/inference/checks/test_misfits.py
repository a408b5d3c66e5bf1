import re

import numpy as np
import pytest
from pooled import pool

import photontrack as pt

FREE = pt.Model(rate=5000.0)
FRAMES = 0.04 * np.arange(20)
NOISY = pt.Detector((-2, 2, -2, 2), background=134.0)


def warnings_of(truth, model, free, count=1000):
    return " ".join(pt.fit(pt.simulate(truth, count=count, seed=1).events, model, free).warnings)


@pytest.mark.parametrize(
    ("model", "free", "lists"),
    [(FREE, "D,sigma,rate", 100), (FREE.replace(psf=pt.Airy()), "D", 40)],
)
def test_the_right_model_seldom_warns(model, free, lists):
    recordings = (pt.simulate(model, count=500, seed=seed).events for seed in range(lists))
    assert np.mean([bool(pt.fit(events, model, free).warnings) for events in recordings]) <= 0.05


@pytest.mark.parametrize(
    ("truth", "model", "free", "message"),
    [
        (FREE.replace(psf=pt.Airy()), FREE, "D,sigma", "heavier tail.*use the Airy PSF"),
        (FREE.replace(detector=NOISY), pt.Model(), "D,sigma", "give a field and background"),
        (pt.Model(FREE.motion, pt.Airy(), 5e3, NOISY), pt.Model(psf=pt.Airy()), "D", "background"),
        (FREE.replace(psf=pt.BornWolf(z0=1.0)), pt.Model(psf=pt.Airy()), "D", "Born–Wolf"),
        (FREE, pt.Model(psf=pt.Gaussian(0.14)), "D", "spread is 0.5.*Free sigma"),
        (FREE.replace(motion=pt.Motion(V=(100, 0))), FREE, "D,sigma", "correlated.*directed"),
        (FREE.replace(rate=pt.Bleaching(2e4, 0.07)), FREE, "D,rate", "changes over time"),
        (FREE, FREE.replace(rate=2500.0), "D", "1,000 events came where"),
    ],
)
def test_each_misfit_is_named_with_its_remedy(truth, model, free, message):
    assert re.search(message, warnings_of(truth, model, free))


def test_a_significant_misfit_that_is_too_small_to_matter_passes():
    assert not warnings_of(FREE, pt.Model(psf=pt.Gaussian(0.072)), "D", count=100_000)


@pytest.mark.parametrize(("D", "differ"), [((0.4, 0.4), False), ((0.2, 0.6), True)])
def test_tracks_that_differ(D, differ):
    events = pool(
        [pt.Model(pt.Motion(each), pt.Gaussian(0.03)) for each in D] * 40, 1, times=FRAMES
    )
    warnings = pt.fit(events, pt.Model(), "D,sigma").warnings
    assert any("tracks differ" in text for text in warnings) == differ


def test_the_beads_warn_and_their_stride_gives_stokes_einstein(real_data):
    events = pt.read(real_data / "bead_tracks.csv", pixel_size=0.3509, frame_time=0.04167)
    model = pt.Model(detector=pt.Detector(exposure=0.04167))
    first = pt.fit(events, model, "D,V,sigma")
    assert any("correlated" in text and "stride" in text for text in first.warnings)
    again = pt.fit(events, model, "D,V,sigma", stride=pt.diagnose(first).suggested_stride)
    assert again.estimates["D"] == pytest.approx(0.415, rel=0.05)


def test_the_minflux_tracks_differ(real_data):
    result = pt.fit(pt.read(real_data / "minflux_tracking.npy.zip"), pt.Model(), "D,sigma")
    assert any("tracks differ" in text for text in result.warnings)
