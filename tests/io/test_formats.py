"""Each format other than text, on a small file that the test writes."""

import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import photontrack as pt
from photontrack import io

TICK = 10**18 + 1
TABLE = pd.DataFrame(
    {"t [ns]": TICK + np.array([0, 1, 5]), "x [nm]": [1.5, 2, 3], "y [nm]": [4.0, 5, 6], "track": 7}
)


def write_hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array
            file[name].attrs.update(attributes.get(name, {}))


def write_numpy(path, save, *arrays, **named):
    with path.open("wb") as stream:
        save(stream, *arrays, **named)


WRITERS = {
    "parquet": TABLE.to_parquet,
    "parquet with dates": lambda p: (
        TABLE.assign(time=pd.to_datetime(TABLE["t [ns]"])).drop(columns="t [ns]").to_parquet(p)
    ),
    "npy": lambda p: write_numpy(p, np.save, TABLE.to_records()),
    "npz of records": lambda p: write_numpy(p, np.savez_compressed, TABLE.to_records()),
    "npz of columns": lambda p: write_numpy(p, np.savez, **TABLE, gain=3, lut=np.arange(9)),
    "hdf5 of records": lambda p: write_hdf5(p, {"run/events": TABLE.to_records()}),
    "hdf5 of columns": lambda p: write_hdf5(
        p,
        {"time": TABLE["t [ns]"], "positions": TABLE.iloc[:, 1:3], "track": TABLE["track"]},
        time={"unit": "ns"},
        positions={"units": np.bytes_("nm")},
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_binary_tables(tmp_path, monkeypatch, kind):
    WRITERS[kind](path := tmp_path / "no_suffix")
    events = pt.read(path)
    assert events.t.tolist() == [0, 1e-9, 5e-9]
    assert events.positions.tolist() == [[0.0015, 0.004], [0.002, 0.005], [0.003, 0.006]]
    assert events.track.tolist() == [7] * 3
    assert io.recognises(path)
    assert len(io.preview(path).rows) == 3

    monkeypatch.setattr("photontrack.data.events.MAX_EVENTS", 2)
    with pytest.raises(pt.PhotonTrackError, match="the limit is 2"):
        io.preview(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(pt.PhotonTrackError, match=r"damaged|limit"):
        pt.read(path)


def test_parquet_with_nulls(tmp_path):
    table = TABLE.assign(track=["a", None, "a"]).astype({"t [ns]": "Int64", "track": "category"})
    table.loc[0, "t [ns]"] = None
    table.to_parquet(tmp_path / "a.parquet")
    assert pt.read(tmp_path / "a.parquet").positions.tolist() == [[0.003, 0.006]]


def test_a_plain_array_needs_its_columns(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(900.0).reshape(3, 300).T)
    with pytest.raises(io.ImportOptionsError, match="column3"):
        pt.read(tmp_path / "a.npy")
    columns = {"t": "column1", "x": "column3", "y": "column2"}
    events = pt.read(tmp_path / "a.npy", columns=columns, length_unit="um", time_unit="s")
    assert events.positions[-1].tolist() == [899, 599]


def test_pickles_and_images_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{"t": 1}]))
    np.savez(tmp_path / "image.npz", np.zeros((4, 100, 100)))
    for name, message in [("objects.npy", "pickled"), ("image.npz", "no table")]:
        assert not io.recognises(tmp_path / name)
        with pytest.raises(pt.PhotonTrackError, match=message):
            pt.read(tmp_path / name)


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 1, 2])
    sheet = book.create_sheet("Spots")
    for row in [["Cell 4"], [], [None, "T", "X", "Y"], [None, "ms", "nm", "nm"]]:
        sheet.append(row)
    for row in [[None, 1, 0.1, "250"], [], [None, 2, 500, None], [None, 3, 750, 1e3]]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    events = pt.read(tmp_path / "a.xlsx")
    assert events.t.tolist() == [0.001, 0.003]
    assert events.positions.tolist() == [[0.0001, 0.25], [0.75, 1]]
    assert "only 'Spots' was read" in events.notes[0]


def old_minflux():
    iteration = [("eco", "i4"), ("loc", "f8", 3)]
    records = np.zeros(3, [("vld", "?"), ("itr", iteration, 5), ("tid", "i4"), ("tim", "f8")])
    records["itr"]["loc"][:, -1, :2] = [[1e-6, 2e-6], [9, 9], [3e-6, 4e-6]]
    records["vld"], records["tim"], records["tid"] = [1, 0, 1], [1, 2, 3], 12
    return records


def new_minflux():
    fields = [("vld", "?"), ("fnl", "?"), ("tim", "f8"), ("tid", "u4"), ("itr", "i4")]
    records = np.zeros(4, [*fields, ("loc", "f8", 3)])
    records["loc"][:, :2] = [[9, 9], [1e-6, 2e-6], [9, 9], [3e-6, 4e-6]]
    records["vld"], records["fnl"] = [1, 1, 0, 1], [0, 1, 1, 1]
    records["tim"], records["tid"] = [0, 1, 2, 3], 12
    return records


@pytest.mark.parametrize("records", [old_minflux, new_minflux])
def test_minflux(tmp_path, records):
    np.save(tmp_path / "a.npy", records())
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.npy", "folder/a.npy")
    for events in map(pt.read, [tmp_path / "a.npy", tmp_path / "a.zip"]):
        assert (events.t.tolist(), events.track.tolist()) == ([1, 3], [12, 12])
        assert_allclose(events.positions, [[1, 2], [3, 4]])
        assert events.notes == ("Set aside 1 of 3 localisations marked as invalid.",)


def test_pmx(tmp_path):
    key, rows = "paraview/dataframe", [[5, 0.5, 100, 200, 1e-4], [5, 0.75, 300, 400, 2e-4]]
    names = {key: {"column_names": ["tid", "tim", "x", "y", "z"]}}
    write_hdf5(tmp_path / "a.pmx", {key: rows, "raw/npy": old_minflux()}, **names)
    events = pt.read(tmp_path / "a.pmx")
    assert (events.t.tolist(), events.track.tolist()) == ([0.5, 0.75], [5, 5])
    assert events.positions.tolist() == [[0.1, 0.2], [0.3, 0.4]]


# (frame, x): a track that splits after frame 1, a plain one, a hidden one and a lone spot.
SPOTS = [
    (0, 5),
    (1, 5),
    (2, 4),
    (2, 6),
    (3, 7),
    (3, 3),
    (0, 20),
    (1, 21),
    (0, 30),
    (1, 31),
    (0, 40),
]
TRACKS = [0, 0, 0, 0, 0, 0, 1, 1, 2, 2, None]
LINKS = {0: [(0, 1), (1, 2), (3, 1), (2, 5), (3, 4)], 1: [(6, 7)], 2: [(8, 9)]}
BRANCHES = [[4, 3], [5, 5], [6, 7], [20, 21]]


def paths(events):
    return sorted(
        events.positions[events.track_rows(k), 0].tolist() for k in range(events.n_tracks)
    )


def project(length="micron", time="sec"):
    spots = "".join(
        f'<Spot ID="{100 + k}" FRAME="{frame}" POSITION_T="{frame / 2}" POSITION_X="{x}" '
        'POSITION_Y="1" POSITION_Z="0.0"/>'
        for k, (frame, x) in enumerate(SPOTS)
    )
    tracks = "".join(
        f'<Track TRACK_ID="{track}">'
        + "".join(
            f'<Edge SPOT_SOURCE_ID="{100 + a}" SPOT_TARGET_ID="{100 + b}"/>' for a, b in links
        )
        + "</Track>"
        for track, links in LINKS.items()
    )
    return (
        f'<TrackMate><Model spatialunits="{length}" timeunits="{time}"><AllSpots>{spots}</AllSpots>'
        f'<AllTracks>{tracks}</AllTracks><FilteredTracks><TrackID TRACK_ID="0"/>'
        '<TrackID TRACK_ID="1"/></FilteredTracks></Model>'
        '<Settings><ImageData pixelwidth="0.2" pixelheight="0.2"/></Settings></TrackMate>'
    )


def test_trackmate_project(tmp_path):
    (tmp_path / "a.xml").write_text(project())
    events = pt.read(tmp_path / "a.xml")
    assert paths(events) == BRANCHES
    assert (events.pixel_size, events.frame_time, events.t.max()) == (0.2, 0.5, 1.5)
    assert "Set aside 3 of 11" in " ".join(events.notes)


def test_an_uncalibrated_project_asks(tmp_path):
    (tmp_path / "a.xml").write_text(project("pixel", "frame"))
    assert io.preview(tmp_path / "a.xml").missing == ("frame_time", "pixel_size")
    assert pt.read(tmp_path / "a.xml", pixel_size=2, frame_time=1).positions.max() == 42


@pytest.mark.parametrize("extra_rows", [0, 3])
def test_trackmate_spots_table(tmp_path, extra_rows):
    header = ["LABEL,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME"]
    extra = ["Label,Track ID,X,Y,T,Frame"] * 2 + [",,(micron),(micron),(sec),"]
    rows = [f"ID,{k},{x},1,{f / 2},{f}" for k, (f, x) in zip(TRACKS, SPOTS, strict=True) if k != 2]
    (tmp_path / "a.csv").write_text("\n".join(header + extra[:extra_rows] + rows))
    options = {} if extra_rows else {"length_unit": "um", "time_unit": "s"}
    assert paths(pt.read(tmp_path / "a.csv", **options)) == BRANCHES


def test_trackmate_tracks(tmp_path):
    spots = '<detection t="2" x="1" y="2" z="0"/><detection t="3" x="3" y="4" z="0"/>'
    root = 'Tracks spaceUnits="µm" frameInterval="20.0" timeUnits="ms"'
    text = f"<{root}>" + f"<particle>{spots}</particle>" * 2 + "</Tracks>"
    (tmp_path / "a.xml").write_text(text, encoding="utf-8")
    events = pt.read(tmp_path / "a.xml")
    assert (events.t.tolist(), paths(events)) == ([0.04, 0.06] * 2, [[1, 3]] * 2)
    slower = pt.read(tmp_path / "a.xml", frame_time=1)
    assert (slower.t[0], slower.notes) == (2, ("frame_time 1 s replaces the file's 0.02 s.",))


def test_xml_entities_are_not_expanded(tmp_path):
    (tmp_path / "a.xml").write_text('<!DOCTYPE a [<!ENTITY u "micron">]>' + project("&u;"))
    with pytest.raises(pt.PhotonTrackError, match="entities"):
        pt.read(tmp_path / "a.xml")


def test_napari_points(tmp_path):
    (tmp_path / "a.csv").write_text("index,axis-0,axis-1,axis-2,track_id\n0,2.0,10.0,30.0,4\n")
    events = pt.read(tmp_path / "a.csv", pixel_size=0.5, frame_time=0.25)
    assert (events.t[0], events.positions[0].tolist(), events.track[0]) == (0.5, [15, 5], 4)
