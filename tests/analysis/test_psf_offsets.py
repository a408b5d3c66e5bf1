import numpy as np
from matplotlib.figure import Figure
from optics_cases import IDEAL, photons

import photontrack as pt
from photontrack.analysis.psf_offsets import psf_offsets


def test_the_right_psf_leaves_only_noise():
    model = IDEAL.replace(detector=pt.Detector((-1, 1, -1, 1), 2000.0, pixel_size=0.05))
    found = psf_offsets(pt.fit(pt.simulate(model, count=1500, seed=1).events, model, check=False))
    assert 0.8 < found.residual_map.std() < 1.2
    assert np.abs(found.residual).max() < 3.5


def test_a_stretched_psf_shows_along_its_axis():
    events = photons(
        lambda count, rng: rng.normal(0, (0.1, 0.05), (count, 2)), 1, 1.0, pt.Detector()
    )
    found = psf_offsets(pt.fit(events, pt.Model(), "D,psf"))
    assert found.residual_map[6, [3, 9]].min() > 2 > -2 > found.residual_map[[4, 8], 6].max()
    profile, residual = found.plot(Figure()).axes
    assert (profile.get_yscale(), residual.get_xlabel()) == ("log", "x offset (nm)")
    assert found.to_dict()["observed"] == found.table["observed"].tolist()
