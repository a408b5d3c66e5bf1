"""Columns, units and calibration, which every table shares."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import photontrack as pt
from photontrack import io
from photontrack.io.units import to_micrometres, to_seconds


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return pt.read(tmp_path / "table.csv", **options)

    return read


def notes(events):
    return " ".join(events.notes)


@pytest.mark.parametrize(
    ("header", "options", "t", "x"),
    [
        ("t [s],x [nm],y [nm]", {}, 2, 0.003),
        ("Time (ms),X (µm),Y (μm)", {}, 0.002, 3),
        ("TIME (US),X (MICRON),Y (MICRON)", {}, 2e-6, 3),
        ("time_ns,x_mm,y_mm", {}, 2e-9, 3000),
        ("t..ms.,x..nm.,y..nm.", {}, 0.002, 0.003),
        ("t_s_,x_nm_,y_nm_", {}, 2, 0.003),
        ("TimeMs,PosXnm,Ynm", {}, 0.002, 0.003),
        ("t/min,x in m,y in m", {}, 120, 3e6),
        ("t [hour],x [Å],y [angstrom]", {}, 7200, 3e-4),
        ("toa [25 ns],x [px],y [px]", {"pixel_size": "55um"}, 5e-8, 165),
        ("toa,x,y", {"time_unit": "1.5625ns", "length_unit": "nm"}, 3.125e-9, 0.003),
        ("frame,x,y", {"frame_time": "10ms", "pixel_size": 0.16}, 0.02, 0.48),
        ("t,x,y", {"frame_time": 0.5, "pixel_size": "160 nm"}, 1, 0.48),
        ("t,x,y", {"time_unit": "s", "length_unit": "um", "pixel_size": 0.16}, 2, 3),
        ("t [s],x [nm],y [nm]", {"length_unit": "nanometre", "time_unit": "sec"}, 2, 0.003),
        ("t [s],x [mm],y [mm]", {"magnification": 100}, 2, 30),
        ("a,b [nm],c [nm]", {"columns": "t=A,x=b,y=c [nm]", "time_unit": "s"}, 2, 0.003),
        ("axis-0,axis-2,axis-1", {"frame_time": 0.1, "pixel_size": 2}, 0.2, 6),
    ],
)
def test_names_and_units(read, header, options, t, x):
    events = read(f"{header}\n2,3,6\n", **options)
    assert_allclose(events.t, [t], rtol=1e-12)
    assert_allclose(events.positions, [[x, 2 * x]], rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "options", "flags"),
    [
        ("t,x,y", {}, "--time-unit --frame-time --length-unit --pixel-size"),
        ("frame,x [nm],y [nm]", {"time_unit": "s"}, "--frame-time"),
        ("t [s],x [px],y [px]", {}, "--pixel-size"),
        ("t [s],x [nm],y", {}, "--length-unit"),
        ("t [s],x [?m],y [?m]", {"pixel_size": 0.1}, "--length-unit"),
        ("t [s],x [nm],y [nm]", {"length_unit": "um"}, "--length-unit"),
        ("t [s],x [nm],y [nm]", {"time_unit": "ms"}, "--time-unit"),
        ("t,x [nm],y [nm]", {"time_unit": "nm"}, "--time-unit"),
        ("t [s],x [nm],x [nm]", {}, "--columns"),
        ("t [s],x [nm],y [nm]", {"columns": {"x": "u"}}, "--columns"),
        ("t [s],x [nm],y [nm]", {"columns": {"w": "x"}}, "--columns"),
        ("t [s],x [nm],y [nm]", {"columns": {"x": "x", "y": "x"}}, "--columns"),
    ],
)
def test_what_is_open_or_contradicted_names_its_option(read, header, options, flags):
    with pytest.raises(io.ImportOptionsError) as caught:
        read(f"{header}\n2,3,6\n", **options)
    for flag in flags.split():
        argument = flag[2:].replace("-", "_")
        assert flag in str(caught.value)
        assert argument in str(caught.value)
        assert argument in caught.value.options


def test_fractional_times_are_not_taken_for_frames(read):
    with pytest.raises(io.ImportOptionsError, match="--time-unit"):
        read("t,x,y\n0.25,1,2\n", frame_time=0.1, pixel_size=1)


def test_a_frame_time_that_contradicts_the_times(read):
    text = "t [s],frame,x [um],y [um]\n0,0,1,1\n1,1,2,2\n3,3,3,3\n"
    assert read(text).frame_time == 1
    with pytest.raises(io.ImportOptionsError, match="--columns frame="):
        read(text, frame_time=0.5)
    assert read(text, frame_time=0.5, columns={"frame": "frame"}).t.tolist() == [0, 0.5, 1.5]


def test_a_calibration_that_scales_nothing_says_so(read):
    events = read("t [s],x [um],y [um]\n2,3,6\n", pixel_size=0.1, frame_time=0.5)
    assert (events.t[0], events.positions[0, 0], events.pixel_size) == (2, 3, 0.1)
    assert "pixel_size only places" in notes(events)
    assert "frame_time only places" in notes(events)


@pytest.mark.parametrize("first", [10**18 + 1, 2**63 - 2])
def test_huge_ticks_keep_their_nanoseconds(read, first):
    rows = "".join(f"{tick},1,2\n" for tick in (first, "", first + 1, first + 8))
    events = read(f"t [ns],x [um],y [um]\n{rows}")
    assert events.t.tolist() == [0, 1e-9, 8e-9]
    assert events.time_origin == pytest.approx(first * 1e-9)


def test_rows_without_track_or_position_are_counted(read):
    rows = [
        "0,1,1,4",
        "1,1,1,None",
        "2,1,1,",
        "3,1,1,-1",
        "4,NaN,1,4",
        "5,1,,4",
        ",1,1,4",
        "6,2,2,4",
    ]
    events = read("\n".join(["t [s],x [um],y [um],track", *rows]))
    assert events.t.tolist() == [0, 6]
    for count, what in [(1, "time"), (2, "position"), (3, "track")]:
        assert f"Set aside {count} of 8 rows with no {what}" in notes(events)


def test_named_tracks_are_numbered(read):
    events = read("t [s],x [um],y [um],track\n0,1,1,b\n0,2,2,a\n1,3,3,b\n1,4,4,None\n")
    assert events.track.tolist() == [0, 0, 1]
    assert events.positions[:, 0].tolist() == [1, 3, 2]


def test_doubt_about_the_track_is_never_silent(read):
    assert "--columns track=id" in notes(read("id,t [s],x [um],y [um]\n1,0,1,1\n1,1,1,1\n"))
    text = "particle,molecule,t [s],x [um],y [um]\n1,2,0,1,1\n"
    with pytest.raises(io.ImportOptionsError, match="may be the track"):
        read(text)
    assert read(text, columns={"track": "molecule"}).track.tolist() == [2]
    assert read(text, columns="track=none").track is None


def test_z(read):
    assert read("t [s],x [um],y [um],z\n0,1,1,0\n1,1,1,0\n").ndim == 2
    assert read("t [s],x [um],y [um],z [nm]\n0,1,1,0\n1,1,1,50\n").positions[1, 2] == 0.05
    slices = "frame,x,y,z\n0,1,1,0\n1,1,1,2\n"
    assert "--z-step" in notes(read(slices, pixel_size=0.1, frame_time=1))
    assert read(slices, pixel_size=0.1, frame_time=1, z_step="300nm").positions[1, 2] == 0.6


@pytest.mark.parametrize(
    ("header", "cells", "sigma"),
    [
        ("sigma [nm],uncertainty [nm]", "150,20", 0.02),
        ("sigma [nm],intensity", "150,20", None),
        ("sigma [nm]", "20", 0.02),
        ("ep", "0.5", 0.05),
        ("ep", "-0.5", None),
        ("ep", "0", None),
        ("y_err,x_err", "0.5,0.25", [0.025, 0.05]),
        ("x_err", "0.5", None),
    ],
)
def test_errors_are_taken_only_where_they_are_plain(read, header, cells, sigma):
    events = read(f"particle,frame,x,y,{header}\n0,0,1,1,{cells}\n", pixel_size=0.1, frame_time=1)
    assert len(events.notes) == 2
    assert (events.sigma if sigma is None else events.sigma[0].tolist()) == sigma


def test_bad_errors_cost_no_rows(read):
    text = "t [s],x [um],y [um],ep\n0,1,1,0.1\n1,1,1,-4\n2,1,1,0.3\n3,1,1,\n"
    assert (len(read(text)), read(text).sigma) == (4, None)
    assert_allclose(read(text, columns={"sigma": "ep"}).sigma, [0.1, 0.2, 0.3, 0.2])


def test_magnification_applies_to_errors_and_pixels(read):
    text, options = "t [s],x,y,x_err,y_err\n0,10,20,1,2\n", {"pixel_size": 16}
    events = read(text, magnification=100, **options)
    assert_allclose([events.positions[0], 10 * events.sigma[0]], [[1.6, 3.2]] * 2)
    assert events.pixel_size == 0.16
    swapped = read(text, magnification=[[0, 100], [100, 0]], **options)
    assert_allclose([swapped.positions[0], 10 * swapped.sigma[0]], [[3.2, 1.6]] * 2)


def test_quantities():
    assert [to_micrometres(v) for v in (0.52, "0.52", "520nm", "5.2e2 NM")] == [0.52] * 4
    assert [to_seconds(v) for v in ("10ms", "1e4 µs", "0.01")] == [0.01] * 3
    for bad in ("520 kg", "nm", "1.2.3nm", ".nm", "nan", "3px", "9**9**9 nm", None):
        with pytest.raises(pt.PhotonTrackError, match="wavelength must be"):
            to_micrometres(bad, name="wavelength")


def test_preview_shows_what_is_missing(tmp_path):
    path = tmp_path / "spots.csv"
    path.write_text("frame,X (nm),Y (nm),note\n0,1,2,first\n")
    seen = io.preview(path)
    assert seen.rows == [["0", "1", "2", "first"]]
    assert seen.columns == {"frame": "frame", "x": "X (nm)", "y": "Y (nm)"}
    assert (seen.length_unit, seen.time_unit, seen.missing) == ("nm", "frame", ("frame_time",))
    assert io.preview(path, frame_time="10ms").missing == ()
    assert io.preview(path, columns={"x": "nothing"}).names == seen.names


def test_recognises_goes_by_content(tmp_path):
    files = {
        "events.dat": b"t,x,y\n1,2,3\n",
        "prices.csv": b"item,price\ntea,3\n",
        "noise.csv": np.random.default_rng(0).bytes(5000),
        "shapes.csv": b"index,shape-type,vertex-index,axis-0,axis-1,axis-2\n0,line,0,1,2,3\n",
        "drawing.xml": b"<svg></svg>",
        "broken.h5": b"\x89HDF\r\n\x1a\n",
        "empty.csv": b"",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    assert [name for name in [*files, "absent", "."] if io.recognises(tmp_path / name)] == [
        "events.dat"
    ]
    for name in [*files, "absent", "."]:
        with pytest.raises(pt.PhotonTrackError, match=r"^\S+: "):
            pt.read(tmp_path / name)


def test_progress_can_cancel(read):
    def cancel(fraction, message):
        raise pt.Cancelled

    with pytest.raises(pt.Cancelled):
        read("t [s],x [um],y [um]\n2,3,6\n", progress=cancel)


def test_reading_a_csv_loads_no_heavy_library(tmp_path):
    (tmp_path / "a.csv").write_text("t [s],x [nm],y [nm]\n1,2,3\n")
    code = "import sys, photontrack as pt; pt.read('a.csv'); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert not {"numba", "pint", "h5py", "scipy"} & set(run.stdout.decode().split())
