import numpy as np
import pytest
from scenes import scene, ten_molecules, true_molecules

import photontrack as pt

AIRY = pt.Airy(1.4, 0.52)


def test_ten_molecules_are_found_fitted_and_given_their_photons():
    events, source, D = ten_molecules(seed=0)
    found = pt.find_molecules(events, pt.Model(psf=AIRY))
    true, table = np.array(true_molecules(found, source)), found.fits.table
    assert sorted(true) == list(range(10))
    assert (np.abs(table["D"] - D[true]) < 3 * table["D_error"]).all()
    taken = found.assignment >= 0
    assert np.mean(true[found.assignment[taken]] == source[taken]) > 0.98
    assert taken[source >= 0].mean() > 0.93
    assert np.median(np.abs(found.fits.path.positions - found.events.positions)) < 0.1


def test_a_faint_molecule_is_found_beside_a_bright_one_whose_rings_are_not():
    motions = [pt.Motion(1.0, x0=(3, 5)), pt.Motion(0.1, x0=(7, 5))]
    options = {"size": 10, "background": 0, "duration": 0.05, "seed": 1}
    events, source, _ = scene(motions, [1e5, 2000.0], AIRY, **options)
    assert sorted(true_molecules(pt.find_molecules(events, pt.Model(psf=AIRY)), source)) == [0, 1]


def test_molecules_that_cross_are_flagged():
    motions = [pt.Motion(0.1, V=(v, 0), x0=(x, 3)) for x, v in ((2, 40), (4, -40))]
    options = {"size": 6, "background": 100, "duration": 0.05, "seed": 1}
    events = scene(motions, [2e4, 2e4], AIRY, **options)[0]
    found = pt.find_molecules(events, pt.Model(psf=AIRY))
    assert found.encounters["time"].to_numpy() == pytest.approx(0.025, abs=0.008)
    assert set(found.fits.table["status"]) == {"close encounter"}
    assert "may be mixed" in found.warnings[0]


def test_background_alone_holds_no_molecule():
    events = scene([], [], AIRY, size=10, background=5000, duration=0.1, seed=1)[0]
    with pytest.raises(pt.PhotonTrackError, match="No molecule stands out"):
        pt.find_molecules(events, pt.Model(psf=AIRY))


def test_the_brightest_xray_source_is_found(real_data):
    events = pt.read(real_data / "xray_photons.csv", pixel_size=1, time_unit="s")
    fits = pt.find_molecules(events, pt.Model(psf=pt.Gaussian(1.0))).fits
    brightest = fits.table.loc[fits.table["rate"].idxmax(), "track"]
    place = fits.path.positions[fits.path.track == brightest].mean(axis=0)
    assert place == pytest.approx([4452, 3836], abs=1)
