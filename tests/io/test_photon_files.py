"""The files of photon counters, each written here from its format's description."""

import gzip
import struct
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import photontrack as pt
from photontrack import io


def codes(events):
    return [note.code for note in events.notes if isinstance(note, pt.Caution)]


def test_fits(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    columns = [
        fits.Column("TIME", "D", array=[1.5, 2.5, 3.5]),
        fits.Column("X", "I", "pixel", null=-9, array=[4, -9, 6]),
        fits.Column("Y", "E", "pixel", array=[7.5, 8, 9]),
        fits.Column("PHAS", "3I", array=np.ones((3, 3))),
        fits.Column("ENERGY", "E", "eV", array=[100, 200, 300]),
    ]
    table = fits.BinTableHDU.from_columns(columns, fits.Header({"TIMEUNIT": "ms"}), name="EVENTS")
    other = fits.BinTableHDU.from_columns([fits.Column("START", "D", array=[0.0])], name="GTI")
    fits.HDUList([fits.PrimaryHDU(np.ones((9, 9))), other, table]).writeto(tmp_path / "a.fits")
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    for name in ("a.fits", "a.gz"):
        events = pt.read(tmp_path / name, pixel_size=2)
        assert (events.t.tolist(), events.positions.tolist()) == (
            [1.5e-3, 3.5e-3],
            [[8, 15], [12, 18]],
        )
    assert len(pt.read(tmp_path / name, pixel_size=2, where={"energy": [250, None]})) == 1
    fits.PrimaryHDU(np.ones((9, 9))).writeto(tmp_path / "image.fits")
    with pytest.raises(pt.PhotonTrackError, match="no table of events"):
        pt.read(tmp_path / "image.fits")


@pytest.fixture
def scan(tmp_path):
    counts = np.random.default_rng(0).poisson(0.1, (3, 5, 7, 2, 4)).astype(np.uint8)
    ptufile = pytest.importorskip("ptufile")
    ptufile.imwrite(tmp_path / "a.ptu", counts, 1e-8, 1e-9, 1e-6, pixel_resolution=0.25)
    return tmp_path / "a.ptu", counts


def test_a_scanned_image(scan):
    path, counts = scan
    assert codes(pt.read(path)) == ["scanned-image", "groups-pooled"]
    events = pt.read(path, where={"channel": 1, "scan": 2})
    image = np.histogram2d(*events.positions.T[::-1] / 0.25, [np.arange(6), np.arange(8)])[0]
    assert_array_equal(image, counts[2, :, :, 1].sum(axis=-1))


def test_a_ptu_file_of_a_detector_array(scan):
    path, counts = scan
    content = bytearray(path.read_bytes())
    content[content.index(b"Measurement_SubMode") + 40] = 1  # A point, and no image.
    path.write_bytes(content)
    assert io.preview(path).missing == ("detector_positions",)
    events = pt.read(path, detector_positions="0,0;50,20", length_unit="nm")
    assert_allclose(events.positions.sum(axis=0), counts[..., 1, :].sum() * np.array([0.05, 0.02]))
    assert (len(events), codes(events)) == (counts.sum(), [])


@pytest.mark.parametrize("spots", [False, True])
def test_photon_hdf5(tmp_path, spots):
    ticks, detectors = np.array([10, 20, 30, 40]), np.array([7, 2, 9, 2])
    groups = {"photon_data0": [0, 2], "photon_data1": [1, 3]} if spots else {"photon_data": ...}
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name, rows in groups.items():
            file[f"{name}/timestamps"], file[f"{name}/detectors"] = ticks[rows], detectors[rows]
            file[f"{name}/timestamps_specs/timestamps_unit"] = 12.5e-9
    with pytest.raises(io.ImportOptionsError, match="--detector-positions"):
        pt.read(path, pixel_size=0.1)
    given = pt.read(path, pixel_size=0.1, detector_positions=[[k, 1] for k in range(10)])
    assert_allclose(given.positions[:, 0], 0.1 * detectors)
    with h5py.File(path, "a") as file:
        file["setup/detectors/id"], file["setup/detectors/position"] = [7, 2], [[0, 1], [3, 4]]
    events = pt.read(path, pixel_size=0.1)
    assert_allclose(events.t, [125e-9, 250e-9, 500e-9])
    assert_allclose(events.positions, [[0, 0.1], [0.3, 0.4], [0.3, 0.4]])


def test_timepix3(tmp_path):
    pytest.importorskip("tpx3awkward")

    def hit(column, row, time):
        address = column // 2 << 9 | row // 4 << 3 | column % 2 << 2 | row % 4
        return 0xB << 60 | address << 44 | time << 30 | 8 << 20

    packets = [0x44 << 56, 0x45 << 56, hit(10, 21, 100), hit(11, 200, 140)]
    header = b"TPX3" + struct.pack("<BBH", 3, 0, 8 * len(packets))
    (tmp_path / "a.tpx3").write_bytes(header + struct.pack("<4Q", *packets))
    events = pt.read(tmp_path / "a.tpx3", pixel_size=55)
    assert (events.positions / 55).tolist() == [[10, 21], [11, 200]]
    assert_allclose(np.diff(events.t), 40 * 25e-9)
    assert codes(events) == ["unclustered-hits"]


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(tag, value):
    """Of a protocol buffer."""
    if isinstance(value, int):
        return bytes([tag << 3]) + varint(value)
    return bytes([tag << 3 | 2]) + varint(len(value)) + value


def entry(tag, body):
    return struct.pack("<H", 0xC000 | len(message := field(tag, body))) + message


def test_photonscore(tmp_path):
    pytest.importorskip("photonsfile")
    streams = {"x": [5, 6, 7, 900], "y": [1, 2, 3, 4], "dt": [9, 9, 9, 9], "ms": [0, 2, 2, 3]}
    names = [field(7, field(1, f"/photons/{name}".encode()) + field(2, 5)) for name in streams]
    content, index = entry(1, field(1, b"D7 Photons Data") + b"".join(names)), b""
    for number, values in enumerate(streams.values()):
        index += field(1, field(1, number) + field(2, len(content)))
        rises = b"".join(varint(2 * int(rise)) for rise in np.diff(values))
        content += entry(2, field(1, number) + field(3, 2 * values[0]) + field(4, rises))
    ending = entry(4, field(1, len(content)) + field(2, b"End of D7 Photons Data File"))
    (tmp_path / "a.photons").write_bytes(content + entry(3, index) + ending)
    events = pt.read(tmp_path / "a.photons", pixel_size=1)
    assert (events.t.tolist(), events.positions[:, 0].tolist()) == ([0, 0, 0.002], [5, 6, 7])


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"SIMPLE  =", "astropy.io.fits", "photons"),
        (b"PQTTTR\0\0", "ptufile", "photons"),
        (b"\0\0\0\0D7 Photons Data", "photonsfile", "photons"),
        (b"TPX3\0\0\0\0", "tpx3awkward.processing.decoding", "timepix"),
    ],
)
def test_a_missing_library_gives_the_line_to_install(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "a").write_bytes(start + bytes(100))
    with pytest.raises(pt.PhotonTrackError, match=rf'pip install "napari-photontrack\[{extra}\]"'):
        pt.read(tmp_path / "a")
