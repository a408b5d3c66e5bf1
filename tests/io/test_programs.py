"""The tables of localisation and tracking programs, in other spellings than the cases'."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_array

import photontrack as pt
from photontrack import io

INPUTS = Path(__file__).parent / "inputs"
FRAMES, PIXELS = {"frame_time": 1}, {"frame_time": 1, "pixel_size": 1}


def codes(events):
    return [note.code for note in events.notes if isinstance(note, pt.Caution)]


def written(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return pt.read(tmp_path / "a.csv", **options)


@pytest.mark.parametrize(
    ("name", "separator"),
    [
        ("elyra.txt", "\t"),
        ("nikon_nstorm.txt", "\t"),
        ("oni_long.csv", ","),
        ("imaris_position.csv", ","),
        ("r_write_table.txt", " "),
        ("rapidstorm.txt", " "),
        ("rapidstorm_tracks.txt", " "),
    ],
)
@pytest.mark.parametrize(
    ("other", "decimal", "encoding"),
    [(";", ",", "cp1252"), ("\t", ",", "utf-16"), (",", ".", "utf-8-sig"), ("|", ".", "utf-8")],
)
def test_text_in_other_spellings(tmp_path, name, separator, other, decimal, encoding):
    text = (INPUTS / name).read_bytes().decode("cp1252" if name == "elyra.txt" else "utf-8")
    text = re.sub(r"(?<=\d)\.(?=\d)", decimal, text.replace(separator, other))
    (tmp_path / name).write_bytes(text.encode(encoding))
    options = FRAMES | ({"length_unit": "um"} if name.startswith("r_") else {})
    if (name, other) == ("r_write_table.txt", "\t"):  # 9,624 could be thousands.
        (tmp_path / name).write_bytes(text.replace("\r", "").replace("\n", "0\n").encode(encoding))
        options["columns"] = "y=5"
    found, expected = (pt.read(folder / name, **options) for folder in (tmp_path, INPUTS))
    for column in ("t", "positions", "track", "sigma"):
        assert_array_equal(getattr(found, column), getattr(expected, column))


@pytest.mark.parametrize("title", [b"sep=,", b"Fabano report", "Größe".encode("cp1252")])
def test_a_lone_degree_sign_is_western(tmp_path, title):
    (tmp_path / "a").write_bytes(title + b"\n" + (INPUTS / "manual_tracking.csv").read_bytes())
    assert "Slice n°" in io.preview(tmp_path / "a").names


def test_rapidstorm(tmp_path):
    rows = np.loadtxt(INPUTS / "rapidstorm.txt")
    for name, lengths in [("rapidstorm.txt", [24]), ("rapidstorm_tracks.txt", [3, 1, 8, 12])]:
        events = pt.read(INPUTS / name, **FRAMES)
        assert_allclose(np.column_stack([1000 * events.positions, events.t]), rows[:, :3])
        assert np.diff(events.offsets).tolist() == lengths
    with pytest.raises(pt.PhotonTrackError, match="Row 3 of the data"):
        written(tmp_path, (INPUTS / name).read_text().replace(" 8 ", " 7 ", 1), **FRAMES)


def test_row_names_without_quotes_are_a_doubt(tmp_path):
    events = written(tmp_path, "frame x y\n1 5 0.5 2\n2 6 0.25 3\n", **PIXELS)
    assert (events.t.tolist(), codes(events)) == ([5, 6], ["header-short"])
    events = written(tmp_path, "frame,x,y,\n1,5,0.5,2\n2,6,0.25,3\n", **PIXELS)
    assert (events.t.tolist(), codes(events)) == ([1, 2], [])


def test_a_row_of_totals_is_no_track(tmp_path):
    assert len(written(tmp_path, "cell,frame,x,y\na,1,2,3\na,2,3,4\nTotal,3,5,7\n", **PIXELS)) == 2
    pd.read_csv(tmp_path / "a.csv").to_excel(tmp_path / "a.xlsx", index=False)
    assert pt.read(tmp_path / "a.xlsx", **PIXELS).t.tolist() == [1, 2]


def test_an_unused_time_column_is_no_precision(tmp_path):
    events = written(tmp_path, "t,frame,x [um],y [um]\n0,0,1,1\n7,1,2,2\n", **FRAMES)
    assert (events.t.tolist(), events.notes) == ([0, 1], ())


@pytest.mark.parametrize("mark", ["ø", "Ã¸", "?", "untracked"])
def test_a_mark_for_no_track(tmp_path, mark):
    events = written(tmp_path, f"track,frame,x,y\n7,0,1,1\n{mark},0,5,5\n7,1,2,2\n", **PIXELS)
    assert events.track.tolist() == [7, 7]


def test_an_uncalibrated_trackmate_table():
    path = INPUTS / "trackmate_pixels.csv"
    assert io.preview(path).missing == ("pixel_size", "frame_time")
    events = pt.read(path, pixel_size=0.125, frame_time=0.02)
    assert (events.t[0], events.frame_time, codes(events)) == (0.02, 0.02, [])
    assert pt.read(path, pixel_size=0.125, frame_time=1).t[0] == 1


def test_icy(tmp_path):
    points = "".join(
        f'<detection t="{t}" x="{t}" y="1" z="0" type="{t % 2 + 1}"/>' for t in range(3)
    )
    tracks = f'<track id="-5">{points}</track><track id="9">{points}</track>'
    events = written(tmp_path, f"<root><trackgroup>{tracks}</trackgroup></root>", **PIXELS)
    assert (events.t.tolist(), events.n_tracks) == ([0, 2, 0, 2], 2)


@pytest.mark.parametrize(
    ("header", "options", "z", "sigma", "doubts"),
    [
        ("x,y,z [nm],a,b", {"length_unit": "px"}, 0.004, None, []),
        ("x [nm],y [nm],z [nm],uncertainty_xy,b", {}, 0.004, None, ["lateral-precision"]),
        ("x [nm],y [nm],z [nm],precision,precision z", {}, 0.004, [0.005, 0.005, 0.006], []),
        ("xnm,ynm,znm,locprecnm,locprecznm", {}, 0.004, [0.005, 0.005, 0.006], []),
        ("x [um],y [um],z [um],ep,uncertainty_z", {}, 4, [0.5, 0.5, 6], ["precision-unit"]),
    ],
)
def test_depth_and_precision(tmp_path, header, options, z, sigma, doubts):
    text = f"frame,{header}\n0,1,1,4,5,6\n1,2,2,0,5,6\n"
    events = written(tmp_path, text, frame_time=1, pixel_size=0.1, **options)
    assert (events.positions[0, 2], codes(events)) == (z, doubts)
    assert (events.sigma if sigma is None else events.sigma[0].tolist()) == sigma


def test_errors_that_outgrow_the_steps():
    assert "precision-too-large" in codes(pt.read(INPUTS / "trackpy_ep_pixels.csv", **FRAMES))


@pytest.mark.parametrize("size", ["100nm x 200nm", [0.1, 0.2]])
def test_pixels_that_are_not_square(tmp_path, size):
    events = written(tmp_path, "frame,x,y,x_err,y_err\n0,3,3,1,1\n", pixel_size=size, **FRAMES)
    assert_allclose([events.positions[0], events.sigma[0]], [[0.3, 0.6], [0.1, 0.2]])
    assert events.pixel_size is None


def test_picasso_without_its_yaml(tmp_path):
    path = shutil.copy(INPUTS / "picasso_3d.hdf5", tmp_path)
    assert io.preview(path, **FRAMES).missing == ("pixel_size",)
    with h5py.File(path) as file:
        first = file["locs"][0]
    events = pt.read(path, pixel_size=0.1, **FRAMES)
    expected = [first["lpx"] / 10, first["lpy"] / 10, first["lpz"] / 1000]
    assert_allclose(events.sigma[events.rows == 0][0], expected, rtol=1e-6)


# Four iterations: an early one, two last ones, and a last one that is not valid.
MINFLUX = {
    "vld": np.array([True, True, True, False]),
    "fnl": np.array([False, True, True, True]),
    "itr": np.array([0, 3, 3, 3]),
    "tim": np.array([0.5, 1, 2, 3]),
    "tid": np.array([8, 8, 8, 8]),
    "loc": 1e-6 * np.array([[9, 9, 9], [1, 2, 1], [3, 4, 2], [9, 9, 9]]),
}
NESTED = {name: MINFLUX[name][1:] for name in ("vld", "tim", "tid")}
ITERATIONS = np.stack([np.ones((3, 3)), MINFLUX["loc"][1:]], axis=1)


def minflux_table(*without):
    table = pd.DataFrame({name: MINFLUX[name] for name in MINFLUX if name not in ("loc", *without)})
    axes = dict(zip(["x [m]", "y [m]", "z [m]"], MINFLUX["loc"].T, strict=True))
    return table.assign(**axes).rename(columns={"tim": "tim [s]"})


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


CONTAINERS = {
    "a.csv": lambda path: minflux_table().to_csv(path, index=False),
    "no_fnl.csv": lambda path: minflux_table("fnl").astype({"vld": int}).to_csv(path),
    "a.xlsx": lambda path: minflux_table().to_excel(path),
    "a.parquet": lambda path: minflux_table().to_parquet(path),
    "a.npz": lambda path: np.savez(path, **MINFLUX),
    "a.h5": lambda path: save_hdf5(path, {f"run/{name}": MINFLUX[name] for name in MINFLUX}),
    "nested.h5": lambda path: save_hdf5(path, {**NESTED, "itr/loc": ITERATIONS}),
    "nested.mat": lambda path: savemat(path, {**NESTED, "itr": {"loc": ITERATIONS}}),
    "flat.mat": lambda path: savemat(path, {**NESTED, "loc": ITERATIONS, "itr": [[0, 1]] * 3}),
    "within.mat": lambda path: savemat(path, {"data": MINFLUX}, do_compression=True),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_minflux_in_any_container(tmp_path, name):
    CONTAINERS[name](path := tmp_path / name)
    events = pt.read(path)
    assert events.t.tolist() == [1, 2]
    assert_allclose(events.positions, [[1, 2, 0.7], [3, 4, 1.4]])
    assert "z was scaled by 0.7" in " ".join(events.notes)
    assert_allclose(pt.read(path, z_scale=1).positions[:, 2], [1, 2])


def test_pyminflux_has_scaled_z_already(tmp_path):
    rows = [[8, 1, 1000, 2000, 700], [8, 2, 3000, 4000, 1400]]
    arrays = {"paraview/dataframe": rows, "parameters/z_scaling_factor": 0.7}
    save_hdf5(path := tmp_path / "a.pmx", arrays)
    with h5py.File(path, "a") as file:
        file["paraview/dataframe"].attrs["column_names"] = ["tid", "tim", "x", "y", "z"]
    assert_allclose(pt.read(path).positions[:, 2], [0.7, 1.4])
    assert "pyMINFLUX has scaled z by 0.7" in pt.read(path).notes[0]
    assert_allclose(pt.read(path, z_scale=1).positions[:, 2], [1, 2])


def cell_array(*matrices):
    cells = np.empty(len(matrices), object)
    cells[:] = matrices
    return cells


def test_smap(tmp_path):
    loc = {"frame": [1, 2], "xnm": [10, 20], "ynm": [30, 40], "xpix": [1, 2], "locprecnm": [5, 6]}
    other = {"name": "cell.tif", "info": {"frame": [1, 2, 3], "roi": np.eye(4)}}
    savemat(tmp_path / "a.mat", {"saveloc": {"loc": loc, "file": other}}, oned_as="column")
    events = pt.read(tmp_path / "a.mat", **FRAMES)
    assert_allclose(events.positions, [[0.01, 0.03], [0.02, 0.04]])
    assert_allclose(events.sigma, [0.005, 0.006])


@pytest.mark.parametrize("sparse", [False, True])
def test_u_track_with_a_split(tmp_path, sparse):
    points = np.full((2, 4, 8), np.nan)
    points[0, [0, 1, 3], :3] = [[1, 2, 0], [3, 4, 0], [5, 6, 0]]
    points[1, 2:, :3] = [[7, 8, 0], [9, 10, 0]]
    rows = points.reshape(2, -1)
    track = {
        "tracksCoordAmpCG": csc_array(np.nan_to_num(rows)) if sparse else rows,
        "seqOfEvents": [[5, 1, 1, np.nan], [7, 1, 2, 1], [8, 2, 1, np.nan], [8, 2, 2, np.nan]],
    }
    savemat(tmp_path / "a.mat", {"tracksFinal": track})
    events = pt.read(tmp_path / "a.mat", **PIXELS)
    assert (events.t.tolist(), events.track.tolist()) == ([5, 6, 8, 7, 8], [1, 1, 1, 2, 2])
    assert events.positions[:, 0].tolist() == [1, 3, 5, 7, 9]


def test_matlab_matrices(tmp_path):
    matrix, options = np.arange(15.0).reshape(5, 3), PIXELS | {"columns": "frame=1,x=3,y=column2"}
    savemat(tmp_path / "a.mat", {"spots": matrix, "gain": 3, "note": "text"})
    savemat(tmp_path / "b.mat", {"tracks": cell_array(matrix[:2], matrix[2:])})
    with pytest.raises(io.ImportOptionsError, match="column3"):
        pt.read(tmp_path / "a.mat", **PIXELS)
    for name, tracks in [("a.mat", 1), ("b.mat", 2)]:
        events = pt.read(tmp_path / name, **options)
        assert (events.positions.tolist(), events.n_tracks) == (matrix[:, :0:-1].tolist(), tracks)


def test_a_matlab_matrix_with_a_column_for_each_event(tmp_path):
    savemat(tmp_path / "a.mat", {"spots": (matrix := np.arange(300.0).reshape(3, 100))})
    events = pt.read(tmp_path / "a.mat", **PIXELS, columns="frame=1,x=2,y=3")
    assert_array_equal(events.positions.T, matrix[1:])


@pytest.mark.parametrize("layout", ["table", "indexed", "pickled"])
def test_pandas_layouts(layout):
    events = pt.read(INPUTS / "pandas_layouts.h5", where={"recording": layout}, **PIXELS)
    assert events.positions[:, 0].tolist() == (np.arange(24) / 8).tolist()
    assert (events.t.tolist(), events.n_tracks) == ([*range(6)] * 4, 4)
    assert ("column-unread" in codes(events)) == (layout == "pickled")


def test_trackpys_store_has_a_table_for_each_frame():
    events = pt.read(INPUTS / "pandas_store.h5", **PIXELS)
    assert (events.t.tolist(), events.track.tolist()) == ([0, 1, 2] * 2, [0, 0, 0, 1, 1, 1])


def test_several_recordings(tmp_path):
    tables = {
        name: pd.DataFrame({"frame": [0, 1], "x": x, "y": 1.0, "track": 0})
        for name, x in [("one", [1.0, 2]), ("two", [5.0, 6])]
    }
    save_hdf5(tmp_path / "a.h5", {f"{n}/{c}": t[c] for n, t in tables.items() for c in t})
    np.savez(tmp_path / "a.npz", **{n: t.to_records(index=False) for n, t in tables.items()})
    book = openpyxl.Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row in [list(table), *table.to_numpy().tolist()]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    for name, tracks in [("a.h5", 2), ("a.npz", 2), ("a.xlsx", 1)]:
        events = pt.read(path := tmp_path / name, **PIXELS)
        assert (events.n_tracks, codes(events)) == (tracks, ["several-recordings"])
        assert io.preview(path).choices["recording"] == ["one", "two"]
        second = pt.read(path, where="recording=two", **PIXELS)
        assert (second.positions[:, 0].tolist(), codes(second)) == ([5, 6], [])
        both = pt.read(path, group_by="recording", **PIXELS)
        assert (both.track.tolist(), codes(both)) == ([0, 0, 1, 1], [])
        assert io.preview(path, where="recording=three").missing == ("where",)
    by_path = pt.read(tmp_path / "a.h5", columns="frame=two/frame,x=two/x,y=two/y", **PIXELS)
    assert by_path.positions[:, 0].tolist() == [5, 6]
