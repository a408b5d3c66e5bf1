import numpy as np
import pytest
from matplotlib.figure import Figure
from movie_cases import (
    EXPOSED,
    IN_CELL,
    SCALE,
    SCMOS,
    cell,
    codes,
    coming_and_going,
    misses,
    recorded,
)
from scipy.special import logsumexp, ndtr
from scipy.stats import multivariate_normal

import photontrack as pt
from photontrack.filters.frames.paths import Cutouts, PixelFilter, Walk
from photontrack.filters.frames.spot import Spot

COUNTING = {**SCALE, "camera": pt.Camera()}


def near(found, name, truth):
    return abs(found.estimates[name] - truth) < 3 * found.errors[name]


@pytest.mark.parametrize("exposed", [0.0, 1.0])
def test_the_likelihood_is_the_mean_over_sampled_paths(exposed):
    """The reference draws the exposures' mean positions from their exact joint normal."""
    rng, cells, variance = np.random.default_rng(3), np.arange(25), 0.4

    def light(places):
        x, y = (
            ndtr((cells + 0.5 - at[..., None]) / 1.1) - ndtr((cells - 0.5 - at[..., None]) / 1.1)
            for at in np.moveaxis(places, -1, 0)
        )
        return 50 * y[..., :, None] * x[..., None, :]

    guide = np.array([[12.0, 12.2], [12.8, 11.9], [12.6, 11.2]])
    counts = rng.poisson(8 + light(guide))
    spread = variance * np.array([[1 - exposed / 3, exposed / 6], [exposed / 6, 1 - exposed / 3]])
    offsets = rng.normal(0, 0.45, (12_000, 3, 2))
    steps = np.diff(guide + offsets, axis=1).swapaxes(1, 2)
    logs = multivariate_normal(cov=spread).logpdf(steps).sum(axis=1)
    logs -= multivariate_normal(cov=0.45**2 * np.eye(6)).logpdf(offsets.reshape(-1, 6))
    for t, frame in enumerate(counts):
        own = light(guide[t] + offsets[:, t])
        logs += np.log(0.01 + 0.99 * np.exp(np.sum(frame * np.log1p(own / 8) - own, axis=(1, 2))))
    cutouts = Cutouts(counts.astype("f4"), np.ones(counts.shape, "f4"), np.zeros((3, 2), int), 8.0)
    engine = PixelFilter(cutouts, guide, Spot(1.1), 50.0, 6)
    ours = engine.log_densities(Walk(np.zeros(2), np.full(2, variance), exposed)).sum()
    assert ours == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.1)


def test_molecules_too_dim_to_localise_are_followed_throughout():
    run = recorded(50, frames=80, motion=pt.Motion(D=0.1, V=(0.8, 0)))
    found = pt.find_in_movie(run.movie, EXPOSED, "D,V", **SCALE, camera=SCMOS)
    assert found.table["n_events"].to_numpy() == pytest.approx([80] * 4, abs=3)
    assert near(found, "D", 0.1)
    assert near(found, "Vx", 0.8)
    assert found.table["rate"].mean() == pytest.approx(5000, rel=0.1)
    path = found.fits.path
    stated = np.sqrt(path.covariance[:, 0, 0].mean())
    assert np.std(misses(path.t, path.positions, run.path)) == pytest.approx(stated, rel=0.15)
    assert found.to_dict()["warning_codes"] == []
    assert found.plot(Figure()).axes[1].get_ylabel() == "D (µm²/s)"


@pytest.mark.parametrize("photons", [50, 400])
def test_a_path_does_not_leap_to_a_neighbour_when_its_molecule_bleaches(photons):
    movie = coming_and_going(photons, molecules=14, life=15, frames=40)
    found = pt.find_in_movie(movie, EXPOSED, **COUNTING)
    assert near(found, "D", 0.1)
    assert found.errors["D"] < 0.025


def test_a_fading_cell_is_background():
    found = pt.find_in_movie(
        recorded(120, frames=40, camera=None, molecules=IN_CELL).movie + cell(40),
        EXPOSED,
        **COUNTING,
    )
    assert len(found) == 4
    assert near(found, "D", 0.1)


def test_still_molecules_and_a_missing_exposure_are_named():
    found = pt.find_in_movie(
        recorded(60, frames=30, D=0, camera=None).movie, pt.Model(), **COUNTING
    )
    assert found.estimates["D"] < 0.002
    assert "no-exposure" in codes(found.warnings)


@pytest.mark.parametrize(
    ("frames", "model", "message"),
    [
        (60, EXPOSED, "No molecule stands out"),
        (3, EXPOSED, "from 4 frames"),
        (9, pt.Model(pt.Motion(F=-1.0)), "localise and link"),
        (9, pt.Model(pt.Motion(x0=(1, 1))), "x0 unknown"),
        (9, pt.Model(detector=pt.Detector(exposure=1.0)), "longer than frame_time"),
    ],
)
def test_bad_input_is_named(frames, model, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.find_in_movie(
            recorded(1, frames=frames, molecules=0, camera=None).movie, model, **COUNTING
        )
