import numpy as np
import pytest
from fine_grid import image_of
from scipy.integrate import quad
from scipy.stats import norm

import photontrack as pt

AIRY = pt.Airy(1.3, 0.52)
ALPHA = 2 * np.pi * 1.3 / 0.52


def test_a_static_molecule_has_the_classical_bound():
    bound = pt.fisher(pt.Model(pt.Static(), AIRY, 5000.0), "x0,y0", count=500)
    assert bound.sd["x0"] == pytest.approx(1 / (ALPHA * np.sqrt(500)), rel=1e-4)
    assert round(1000 * bound.sd["y0"], 3) == 2.847


@pytest.mark.parametrize(("psf", "each"), [(AIRY, ALPHA**2), (pt.Gaussian(0.1), 100.0)])
def test_straight_and_circular_paths_have_their_closed_forms(psf, each):
    t = np.linspace(0.001, 0.1, 50)
    line = pt.fisher(pt.Model(pt.StraightPath(V=(3, 1)), psf), "x0,Vx", times=t).matrix
    np.testing.assert_allclose(line, each * np.array([[50, t.sum()], [t.sum(), t @ t]]), rtol=1e-4)
    circle = pt.fisher(pt.Model(pt.CircularPath(radius=0.5), psf), "radius,frequency", times=t)
    wanted = each * np.diag([50, (2 * np.pi * 0.5) ** 2 * t @ t])
    np.testing.assert_allclose(circle.matrix, wanted, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("psf", [AIRY, pt.BornWolf(z0=0.7)])
def test_each_photon_has_the_density_of_the_image(psf):
    model = pt.Model(pt.StraightPath((1, 2), (3, 0)), psf)
    run = pt.simulate(model, times=np.linspace(0, 0.1, 100), seed=1)
    radii = np.linalg.norm(run.events.positions - (1, 2) - np.outer(run.events.t, (3, 0)), axis=1)
    q = image_of(psf)
    exact = sum(np.log(q(np.array([r]))[0]) for r in radii)
    found = pt.evaluate(run.events, model)
    assert (found.method, found.log_likelihood) == ("direct", pytest.approx(exact, abs=1e-3))


def test_a_path_that_leaves_the_field():
    detector = pt.Detector((-1, 1, -1, 1), background=200.0)
    model = pt.Model(pt.StraightPath((0.9, 0), (20, 0)), pt.Gaussian(0.1), 5000.0, detector)
    events = pt.simulate(model, duration=0.01, seed=1).events
    x, y = events.positions.T
    image = norm.pdf(x, 0.9 + 20 * events.t, 0.1) * norm.pdf(y, 0, 0.1)
    seen = quad(lambda t: 5000 * norm.cdf(1, 0.9 + 20 * t, 0.1) + 4 * 200, 0, 0.01)[0]
    exact = np.log(5000 * image + 200).sum() - seen
    assert pt.log_likelihood(events, model) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("motion", "free"),
    [
        (pt.Static((3, 4)), "x0,y0"),
        (pt.StraightPath((3, 4), (5, -2)), "x0,y0,V"),
        (pt.CircularPath((3, 4), 0.3, 37.0, 1.0), "xc,yc,radius,frequency,phase"),
    ],
)
def test_fits_find_a_path_from_the_defaults(motion, free):
    truth = pt.Model(motion, AIRY, 5000.0)
    events = pt.simulate(truth, count=500, seed=1).events
    result = pt.fit(events, pt.Model(type(motion)(), AIRY), free)
    for name, value in result.estimates.items():
        assert abs(value - truth.value(name)) < 3.5 * result.errors[name], name
    assert not result.warnings
