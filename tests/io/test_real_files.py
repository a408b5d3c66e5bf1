"""Public files from real instruments and trackers, against answers that were found otherwise."""

import zipfile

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
