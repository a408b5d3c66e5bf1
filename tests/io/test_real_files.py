"""Public files from real instruments and trackers, against answers that were found otherwise."""

import zipfile

import numpy as np
import pytest

import photontrack as pt
from photontrack import io

BEADS = {"pixel_size": 0.3509, "frame_time": 0.04167}
PHYSICAL = {"length_unit": "um", "time_unit": "s"}


@pytest.mark.parametrize(
    ("name", "options", "rows", "tracks", "answer"),
    [
        ("minflux_one_track.csv", {}, 3691, 1, (0.28856, 0.014853)),
        ("minflux_tracking.npy.zip", {}, 38105, 52, (0.12036, 0.015142)),
        ("pmx_format_v1.pmx", {}, 1056, 58, None),
        ("pmx_format_v3.pmx", {}, 404, 39, None),
        ("trackmate_four_headers.csv", {}, 433, 16, (0.0014240, 0.043155)),
        ("trackmate_one_header.csv", PHYSICAL, 180, 2, (0.00010913, 0.017271)),
        # Of 107 spots, 74 and 10 are in the two tracks that are kept. The first splits twice.
        ("trackmate_project.xml", {}, 84, 6, None),
        ("saspt_tracks.csv", {"pixel_size": 0.16, "frame_time": "7.48ms"}, 3907, 2387, (8.928, 0)),
        ("thunderstorm_requoted.csv", {"frame_time": 0.01}, 19, 1, None),
        ("bead_tracks.csv", BEADS, 77922, 1059, None),
        ("xray_photons.csv", {"pixel_size": 1, "time_unit": "s"}, 4612, 1, None),
    ],
)
def test_rows_and_answers(real_data, name, options, rows, tracks, answer):
    assert io.recognises(real_data / name)
    assert bool(io.preview(real_data / name).missing) == bool(options)
    events = pt.read(real_data / name, **options)
    assert (len(events), events.n_tracks, events.ndim) == (rows, tracks, 2)
    if answer:
        estimates = pt.fit(events, pt.Model(), ["D", "sigma"]).estimates
        assert estimates["D"] == pytest.approx(answer[0], rel=0.005)
        assert estimates["sigma"] == pytest.approx(answer[1], rel=0.005, abs=1e-5)


def test_beads(real_data):
    events = pt.read(real_data / "bead_tracks.csv", **BEADS)
    model = pt.Model(detector=pt.Detector(exposure=0.04167))
    estimates = pt.fit(events, model, ["D", "V", "sigma"]).estimates
    found = [estimates[name] for name in ("D", "Vx", "Vy")]
    assert found == pytest.approx([0.3360, 0.571, 0.164], rel=0.005)
    with pytest.raises(pt.PhotonTrackError, match="not photon counts"):
        pt.read(real_data / "bead_movie.tif")


def test_minflux_unzipped_holds_the_single_track(real_data, tmp_path):
    with zipfile.ZipFile(real_data / "minflux_tracking.npy.zip") as archive:
        events = pt.read(archive.extract(archive.namelist()[0], tmp_path))
    single = pt.read(real_data / "minflux_one_track.csv")
    assert events.positions[events.track == 14999] == pytest.approx(single.positions, abs=1e-6)


COUNTED = {"pixel_size": 1, "frame_time": 1}
MATRIX = COUNTED | {"columns": "x=1,y=2,frame=11,track=13"}


@pytest.mark.parametrize(
    ("name", "options", "rows", "tracks", "first"),
    [
        ("elyra.txt", {"frame_time": 1}, 15, 1, [1, 15.8506, 23.5021]),
        ("rapidstorm.txt", {"frame_time": 1}, 14, 1, [0, 9.6574, 24.5335]),
        ("rapidstorm_tracks.txt", {"frame_time": 1}, 91, 14, [0, 5.42122, 8.4404]),
        ("picasso_picked.hdf5", {"frame_time": 1}, 2378, 9, [32, 1.76934, 1.02842]),
        ("isbi.xml", COUNTED, 156, 6, [0, 64.0056, 3.95874]),
        ("icy.xml", COUNTED, 237, 16, [16, 41.5828, 47.5059]),
        ("pandas_tracks.h5", COUNTED, 46, 23, [0, 7.76352, 7.65918]),
        ("matlab_matrix.mat", MATRIX, 274, 41, [3, 37.6923, 36.2602]),
    ],
)
def test_other_programs(real_data, name, options, rows, tracks, first):
    events = pt.read(real_data / "formats" / name, **options)
    assert (len(events), events.n_tracks, events.ndim) == (rows, tracks, 2)
    row = events.rows.argmin()
    assert [events.t[row], *events.positions[row]] == pytest.approx(first, rel=1e-5)


def test_fits_events_are_those_of_their_table(real_data):
    pytest.importorskip("astropy")
    events = pt.read(real_data / "optics" / "xray_events.fits", pixel_size=1)
    table = pt.read(real_data / "xray_photons.csv", pixel_size=1, time_unit="s")
    assert events.t.tolist() == table.t.tolist()
    assert events.positions == pytest.approx(table.positions, abs=1e-3)


def test_a_scanned_image_is_what_ptufile_makes_of_it(real_data):
    path = real_data / "optics" / "scanned_image.ptu"
    with pytest.importorskip("ptufile").PtuFile(path) as file:
        expected = file.decode_image(frame=0, channel=0, dtime=-1).squeeze()
    events, first = pt.read(path), pt.read(path, where={"scan": 0})
    assert (len(events), len(first), events.notes[0].code) == (150_363, 30_479, "scanned-image")
    assert events.pixel_size == pytest.approx(0.14633, rel=1e-4)
    edges = (np.arange(257) - 0.5) * events.pixel_size
    assert (np.histogram2d(*first.positions.T[::-1], edges)[0] == expected).all()


def test_timepix3_hits(real_data):
    pytest.importorskip("tpx3awkward")
    events = pt.read(real_data / "optics" / "timepix3_hits.tpx3", pixel_size=1)
    assert (len(events), events.positions[0].tolist()) == (30, [290, 45])
    assert events.t[0] == pytest.approx(14596987065 * 1.5625e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "where", "shape", "stated"),
    [
        ("single_molecule_movie.tif", None, (10, 128, 128), [0.16, 0.025]),
        ("biplane_particle_movie.tif", {"channel": 1}, (150, 62, 62), [0.12, 0.02]),
    ],
)
def test_camera_movies(real_data, name, where, shape, stated):
    with io.open_movie(real_data / "optics" / name, where=where) as movie:
        assert movie.shape == shape
        assert [movie.pixel_size, movie.frame_time] == pytest.approx(stated)
        assert movie.kind == "camera"
