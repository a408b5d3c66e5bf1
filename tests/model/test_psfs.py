import numpy as np
import pytest
from fine_grid import image_of
from scipy.integrate import cumulative_simpson
from scipy.special import i0e, j0, j1
from scipy.stats import kstest

import photontrack as pt
from photontrack.filters.tables import density_at, psf_table, share_at, share_table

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


CALIBRATED = [
    pt.Airy(psf_scale=1.1, psf_blur=0.03),
    pt.Airy(psf_blur=1.0),
    pt.BornWolf(z0=1.0, psf_scale=0.9, psf_blur=0.08),
]
RADII = np.array([0.0, 0.1, 0.226, 1.0, 3.5, 4.2, 7.0, 30.0, 300.0])


@pytest.mark.parametrize("psf", CALIBRATED)
def test_a_calibrated_psf_is_the_ideal_one_magnified_and_blurred(psf):
    scale, blur, r = psf.psf_scale, psf.psf_blur, RADII[:-1, None]
    ideal = image_of(psf.with_values({"psf_scale": 1.0, "psf_blur": 0.0}, 2))
    nodes, weights = np.polynomial.legendre.leggauss(200)
    low, high = np.maximum(r - 7 * blur, 0), r + 7 * blur
    rho = low + (high - low) * (nodes + 1) / 2
    kernel = rho / blur**2 * np.exp(-((rho - r) ** 2) / (2 * blur**2)) * i0e(rho * r / blur**2)
    sharp = np.array([ideal(row / scale) for row in rho]) / scale**2
    exact = ((high - low) / 2 * kernel * sharp) @ weights
    np.testing.assert_allclose(psf.density(r[:, 0], 0.0), exact, rtol=1e-4)


@pytest.mark.parametrize("psf", CALIBRATED)
def test_samples_follow_a_calibrated_density(psf):
    r = np.linspace(0, 15, 15_001)
    within = cumulative_simpson(2 * np.pi * r * psf.density(r, 0.0), x=r, initial=0)
    drawn = radii(psf, 30_000)
    assert kstest(np.interp(drawn[drawn < 15], r, within / within[-1]), "uniform").pvalue > 0.01


@pytest.mark.parametrize("psf", CALIBRATED)
@pytest.mark.parametrize("pixel", [None, 0.1])
def test_the_tables_slopes_are_the_differences_of_tables(psf, pixel):
    model = pt.Model(psf=psf, detector=pt.Detector((-2, 2, -2, 2), pixel_size=pixel))

    def read(model, free=(), layer=0):
        table = psf_table(model, free)
        densities = [density_at(table, layer, 0.6 * r, 0.8 * r) for r in RADII]
        return np.array([*densities, share_at(share_table(model, free), layer, 1.9, 0.2)])

    free = list(psf.parameters(2))
    for layer, name in enumerate(free, start=1):
        above, below = (read(model.with_values({name: psf.value(name) + h})) for h in (1e-7, -1e-7))
        slope = (above - below) / 2e-7
        size = np.abs(slope) + read(model) * (1 + np.append(RADII, 0.0) * psf.alpha)
        assert (np.abs(read(model, free, layer) - slope) < 0.01 * size).all(), name


@pytest.mark.parametrize(
    ("psf", "names"),
    [
        (pt.Airy(), ("psf_scale", "psf_blur")),
        (pt.BornWolf(z0=1.0), ("psf_scale", "psf_blur")),
        (pt.Gaussian(), ("sigma",)),
        (pt.Gaussian((0.1, 0.2)), ("sigma_x", "sigma_y")),
        (pt.Gaussian(covariance=((1, 0), (0, 1))), ()),
    ],
)
def test_psf_names_the_parameters_of_the_shape(psf, names):
    assert pt.Model(psf=psf).expand("D,psf") == ("D", *names)


def test_the_released_name_of_at_z_stays():
    assert pt.BornWolf(z0=0.5).at_height(0.25) == pt.BornWolf(z0=0.75)
