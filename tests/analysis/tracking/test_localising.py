import numpy as np
import pytest
from movie_cases import (
    EMCCD,
    EXPOSED,
    IN_CELL,
    SCALE,
    SCMOS,
    cell,
    codes,
    error_over_sigma,
    mapped_scmos,
    misses,
    recorded,
)
from scipy import fft, optimize, special

import photontrack as pt
from photontrack.analysis.tracking.spots import survey


@pytest.fixture(scope="module")
def run():
    return recorded(500, frames=30)


def test_a_fit_and_its_bound_are_those_of_a_general_optimiser():
    movie = recorded(2000, frames=8, side=32, camera=None).movie
    finder = survey(movie, camera=pt.Camera()).resized(1.1)
    found = finder.table(movie[0], 1e-3).iloc[0]
    columns, rows = (round(found[axis]) + np.arange(-4, 5) for axis in "xy")
    counts = movie[0][np.ix_(rows, columns)].ravel()

    def mean(values):
        x, y = (
            special.ndtr((cells + 0.5 - at) / 1.1) - special.ndtr((cells - 0.5 - at) / 1.1)
            for cells, at in zip((columns, rows), values, strict=False)
        )
        return (1000 * values[2] * np.outer(y, x) + values[3]).ravel()

    best = optimize.minimize(
        lambda values: np.sum(mean(values) - counts * np.log(mean(values))),
        [columns[4], rows[4], 2, 8],
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-7},
    ).x
    slopes = optimize.approx_fprime(best, mean)
    bound = np.linalg.inv(slopes.T @ (slopes / mean(best)[:, None]))
    assert [found.x, found.y] == pytest.approx(best[:2], abs=0.002)
    assert found.photons == pytest.approx(1000 * best[2], rel=0.005)
    assert found.sigma == pytest.approx(np.sqrt(np.trace(bound[:2, :2]) / 2), rel=0.01)


@pytest.mark.parametrize("photons", [150, 3000])
@pytest.mark.parametrize("camera", [mapped_scmos(128), EMCCD], ids=["sCMOS", "EMCCD"])
def test_errors_are_as_stated_and_the_tracks_give_D(camera, photons):
    run = recorded(photons, frames=100, side=128, camera=camera)
    spots = pt.localise(run.movie, **SCALE, camera=camera)
    assert len(spots) == pytest.approx(len(run.path), rel=0.03)
    assert error_over_sigma(spots, run.path) == pytest.approx(1, abs=0.05)
    tracks = pt.link(spots, memory=2)
    fit = pt.fit(tracks, EXPOSED, "D")
    assert fit.estimates["D"] == pytest.approx(0.1, abs=3 * fit.errors["D"])
    assert not codes(tracks.notes)


def test_an_airy_spot_is_fitted_as_one():
    psf = pt.Airy(1.2, 0.6)
    run = recorded(1500, frames=100, psf=psf)
    spots = pt.localise(run.movie, **SCALE, camera=SCMOS, psf=psf)
    assert error_over_sigma(spots, run.path) == pytest.approx(1, abs=0.08)
    assert not codes(spots.notes)


def test_neighbours_do_not_pull_at_each_other():
    run = recorded(3000, D=0, molecules=[(1.3, 1.5), (1.8, 1.5), (1.5, 4.5), (4.5, 4.5)])
    spots = pt.localise(run.movie, **SCALE, camera=SCMOS, false_alarms=1e-3)
    x = spots.positions[spots.positions[:, 1] < 3, 0]
    means = [x[x < 1.55].mean(), x[x > 1.55].mean()]
    assert means == pytest.approx([1.3, 1.8], abs=0.002)


@pytest.mark.parametrize("camera", [SCMOS, EMCCD, mapped_scmos(64)])
def test_noise_makes_the_stated_false_alarms(camera):
    noise = recorded(1, frames=300, molecules=0, camera=camera).movie
    finder = survey(noise, camera=camera, dark=False)
    limits = finder.limits(0.5)
    assert 0.3 < np.mean([len(finder.fit(frame, *limits)) for frame in noise]) < 0.6


def test_dark_spots_are_recognised():
    run = recorded(1000, frames=30, background=0, camera=None)
    movie = np.random.default_rng(0).poisson(400.0 - run.movie)
    spots = pt.localise(movie, **SCALE, camera=pt.Camera(), false_alarms=1e-3)
    assert len(spots) == len(run.path)
    assert np.abs(misses(spots.t, spots.positions, run.path)).max() < 0.06


def test_a_cells_outline_is_named_and_hides_no_spot():
    run = recorded(400, frames=40, camera=None, molecules=IN_CELL)
    spots = pt.localise(run.movie + cell(40), **SCALE, camera=pt.Camera())
    true = np.isfinite(misses(spots.t, spots.positions, run.path)[:, 0])
    assert true.sum() == len(run.path)
    assert "uneven-background" in codes(spots.notes)


def test_a_hot_pixel_and_a_cosmic_ray_move_no_spot(run):
    movie = run.movie.copy()
    movie[:, 14, 50] += 300
    movie[5, 30, 30] += 2000
    spots = pt.localise(movie, **SCALE, camera=SCMOS, false_alarms=1e-3)
    assert len(spots) == pytest.approx(len(run.path), abs=3)
    assert error_over_sigma(spots, run.path) == pytest.approx(1, abs=0.15)
    assert "hot pixel(s) were left out" in spots.notes[-1]


@pytest.mark.parametrize(("camera", "gain"), [(SCMOS, 2.2), (EMCCD, 60)])
def test_the_camera_is_estimated_and_that_is_said(camera, gain):
    run = recorded(2000, frames=200, camera=camera)
    assert pt.estimate_camera(run.movie).gain == pytest.approx(gain, rel=0.1)
    spots = pt.localise(run.movie, **SCALE)
    assert "estimated from the movie" in spots.notes[1]
    assert error_over_sigma(spots, run.path) == pytest.approx(1, abs=0.1)


def compressed(movie):
    """Coarse steps in the fine detail of each 8 × 8 block, as in JPEG."""
    blocks = fft.dctn(movie.reshape(-1, 8, 8, 8, 8), axes=(2, 4), norm="ortho")
    step = 4 + 4 * np.add.outer(np.arange(8), np.arange(8))[:, None, :]
    return fft.idctn(step * np.rint(blocks / step), axes=(2, 4), norm="ortho").reshape(movie.shape)


@pytest.mark.parametrize(
    ("change", "camera", "code"),
    [
        (lambda movie: movie.clip(max=200), SCMOS, "saturated"),
        (lambda movie: movie - movie.mean(), None, "background-subtracted"),
        (lambda movie: movie.clip(min=118) - 118, None, "background-subtracted"),
        (compressed, None, "compressed-movie"),
        (np.asarray, pt.Camera(gain=0.5, offset=100), "camera-mismatch"),
    ],
)
def test_a_spoilt_movie_gives_its_spots_and_names_the_cause(run, change, camera, code):
    spots = pt.localise(change(run.movie), **SCALE, camera=camera)
    assert codes(spots.notes) == {code}
    errors = misses(spots.t, spots.positions, run.path)
    assert np.count_nonzero(np.abs(errors).max(axis=1) < 0.05) > 0.97 * len(run.path)


def test_dim_spots_point_to_the_fit_to_the_pixels():
    assert "dim-spots" in codes(pt.localise(recorded(55).movie, **SCALE, camera=SCMOS).notes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (np.asarray, {"frame_time": None}, r"Give frame_time"),
        (np.asarray, {"frame_time": None, "pixel_size": None}, r"pixel_size .* and frame_time"),
        (np.asarray, {"psf": pt.Gaussian(110.0)}, "which are in µm"),
        (np.asarray, {"camera": 2.2}, "camera must be"),
        (np.asarray, {"false_alarms": 0}, "false_alarms"),
        (lambda movie: movie[:, 26:38], {}, "No spots stand out"),
        (np.zeros_like, {}, "blank"),
        (lambda movie: movie[0], {}, r"\(frames, y, x\)"),
        (lambda movie: movie[..., :3], {}, "too small"),
        (lambda movie: np.where(movie > 200, np.nan, movie), {}, "Frame 0 holds NaN"),
    ],
)
def test_bad_input_is_named(run, change, options, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.localise(change(run.movie), **(SCALE | options))


def test_a_long_movie_is_read_in_pieces_until_it_is_cancelled(run):
    class Endless:
        shape, lengths = (10**7, 64, 64), list[int]()

        def __getitem__(self, span):
            self.lengths.append(span.stop - span.start)
            return run.movie[np.arange(span.start, span.stop) % 30]

    def cancel(fraction, message):
        if fraction:
            raise pt.Cancelled

    with pytest.raises(pt.Cancelled):
        pt.localise(Endless(), **SCALE, camera=SCMOS, progress=cancel)
    assert sum(Endless.lengths) < 3000
