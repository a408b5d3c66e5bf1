import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import photontrack as pt
from photontrack import io
from photontrack.io import movie as movies

COUNTS = np.random.default_rng(0).poisson(0.3, (9, 5, 7)).astype(np.uint16)
SCALE = {"pixel_size": 0.1, "frame_time": 0.01}


def binned(events):
    movie = np.zeros_like(COUNTS)
    index = np.rint(np.column_stack([events.t / 0.01, events.positions[:, ::-1] / 0.1]))
    np.add.at(movie, tuple(index.astype(int).T), 1)
    return movie


@pytest.fixture(autouse=True)
def two_frames_at_once(monkeypatch, request):
    if "diffusion" not in request.node.name:
        monkeypatch.setattr(movies, "_CHUNK_PIXELS", 70)


def test_a_lazy_movie_is_read_in_pieces():
    class Lazy:
        shape, longest = COUNTS.shape, 0

        def __getitem__(self, frames):
            self.longest = max(self.longest, len(COUNTS[frames]))
            return COUNTS[frames].astype(float)

    events = io.events_from_movie(lazy := Lazy(), **SCALE)
    assert_array_equal(binned(events), COUNTS)
    assert (lazy.longest, events.start, events.stop, events.frame_time) == (2, 0, 0.09, 0.01)


def test_a_dask_movie():
    lazy = pytest.importorskip("dask.array").from_array(COUNTS, chunks=(4, 3, 3))
    assert_array_equal(binned(io.events_from_movie(lazy, **SCALE)), COUNTS)


def test_the_detector_has_the_movies_pixels():
    events = io.events_from_movie(COUNTS, **SCALE)
    detector = io.movie_detector(COUNTS.shape, pixel_size="100nm")
    assert_allclose(detector.field, [-0.05, 0.65, -0.05, 0.45])
    assert_allclose(detector.record(events.positions + 0.04), events.positions, atol=1e-12)


def append_frames(path):
    for frame in COUNTS:
        tifffile.imwrite(path, frame, append=True)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: tifffile.imwrite(path, COUNTS, byteorder=">"),
        lambda path: tifffile.imwrite(path, COUNTS, compression="zlib"),
        lambda path: tifffile.imwrite(path, COUNTS, imagej=True, truncate=True),
        append_frames,
    ],
)
def test_tiff(tmp_path, write):
    write(path := tmp_path / "a.tif")
    assert_array_equal(binned(pt.read(path, **SCALE)), COUNTS)
    assert not io.recognises(path)
    seen = io.preview(path)
    assert (seen.movie_shape, seen.missing) == (COUNTS.shape, ("pixel_size", "frame_time"))
    with pytest.raises(io.ImportOptionsError, match=r"--pixel-size.*--frame-time"):
        pt.read(path)


def test_imagej_calibration(tmp_path):
    metadata = {"axes": "TYX", "unit": "nm", "finterval": 10, "tunit": "ms"}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, COUNTS, imagej=True, resolution=(0.01, 0.01), metadata=metadata)
    assert_array_equal(binned(pt.read(path)), COUNTS)
    assert "replaces the file's 0.1 µm" in pt.read(path, pixel_size=0.2).notes[0]
    with pytest.raises(io.ImportOptionsError, match="Leave out length_unit"):
        pt.read(path, length_unit="nm")


@pytest.mark.parametrize(
    ("movie", "message"),
    [
        (COUNTS + 100, "hardly a pixel is dark"),
        (COUNTS / 3, "not photon counts"),
        (-COUNTS.astype(int), "not photon counts"),
        (np.where(COUNTS, np.nan, 0), "value nan"),
        ((COUNTS > 0) * 255, "jumps from 0 to 255"),
        (COUNTS * 0, "0 everywhere"),
        (COUNTS[0], r"\(frames, y, x\)"),
        (np.where(COUNTS == 2, 10**12, COUNTS.astype(int)), "the limit is"),
    ],
)
def test_what_is_not_photon_counts(movie, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        io.events_from_movie(movie, **SCALE)


def test_a_bright_background_is_still_photon_counts():
    movie = np.random.default_rng(0).poisson(10, (4, 5, 7))
    assert len(io.events_from_movie(movie, **SCALE)) == movie.sum()


@pytest.mark.parametrize("gain", [1, 2.2])
def test_a_gain_shows_in_the_noise(monkeypatch, gain):
    monkeypatch.setattr(movies, "_CHUNK_PIXELS", 10_000)
    movie = np.rint(gain * np.random.default_rng(0).poisson(5, (10, 20, 20)))
    codes = [note.code for note in io.events_from_movie(movie, **SCALE).notes]
    assert (io.counts_photons(movie), codes) == (gain == 1, ["not-photon-counts"] * (gain > 1))


@pytest.mark.parametrize(("share", "noted"), [(0.01, False), (0.5, True)])
def test_saturation(share, noted):
    movie = np.random.default_rng(1).random((1000, 3, 3)) < share
    assert bool(io.events_from_movie(movie, **SCALE).notes) == noted


def test_a_binary_movie_gives_back_its_diffusion():
    detector = io.movie_detector((40, 40), pixel_size=0.1)
    model = pt.Model(pt.Motion(D=1.0, x0=2.0), pt.Gaussian(0.1), 2e4, detector)
    photons = pt.simulate(model, duration=0.3, seed=3).events
    movie = np.zeros((30_000, 40, 40), bool)
    column, row = np.rint(photons.positions.T / 0.1).astype(int)
    movie[(photons.t / 1e-5).astype(int), row, column] = True
    events = io.events_from_movie(movie, pixel_size="100nm", frame_time="10us")
    fit = pt.fit(events, pt.Model(), ["D", "sigma"])
    assert abs(fit.estimates["D"] - 1) < 3 * fit.errors["D"] < 0.5
    assert not events.notes
