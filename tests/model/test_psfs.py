import numpy as np
import pytest
from fine_grid import image_of
from scipy.integrate import cumulative_simpson
from scipy.special import j0, j1
from scipy.stats import kstest

import photontrack as pt
from photontrack.filters.tables import density_at, psf_table

PSFS = [pt.Airy(1.2, 0.6), pt.BornWolf(z0=0.3), pt.BornWolf(z0=3.0)]


def radii(psf, count):
    return np.linalg.norm(psf.sample(np.zeros((count, 2)), np.random.default_rng(1)), axis=1)


@pytest.mark.parametrize("psf", PSFS)
@pytest.mark.parametrize("ring", [(0.0, 15.0), (200.0, 201.0)])
def test_the_density_and_its_table_are_the_diffraction_integral(psf, ring):
    r = np.linspace(*ring, 301)
    exact, table = image_of(psf)(r), psf_table(pt.Model(psf=psf))
    envelope = np.minimum(exact.max(), 1 / (psf.alpha * r**3 + 1e-9))
    for found in (psf.density(r, 0.0), [density_at(table, 0, 0.6 * x, 0.8 * x) for x in r]):
        assert (np.abs(found - exact) < 1e-4 * envelope).all()


@pytest.mark.parametrize("psf", PSFS)
def test_samples_follow_the_density(psf):
    r = np.linspace(0, 15, 15_001)
    within = cumulative_simpson(2 * np.pi * r * image_of(psf)(r), x=r, initial=0)
    drawn = radii(psf, 100_000)
    assert kstest(np.interp(drawn[drawn < 15], r, within / within[-1]), "uniform").pvalue > 0.01


@pytest.mark.parametrize("psf", PSFS)
def test_the_tail_has_no_cut_off(psf):
    drawn = radii(psf, 300_000)
    for r in (50.0, 500.0):
        expected = len(drawn) * (j0(psf.alpha * r) ** 2 + j1(psf.alpha * r) ** 2)
        assert abs((drawn > r).sum() - expected) < 3.5 * np.sqrt(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pt.Airy(wavelength=520), "give 0.52"),
        (lambda: pt.Airy(na=0), "na"),
        (lambda: pt.BornWolf(na=1.4, n_immersion=1.33), "cannot exceed"),
    ],
)
def test_impossible_optics_are_refused(make, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        make()
