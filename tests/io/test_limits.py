"""Damaged, foreign and oversized files end in events or an error, and cost little.

Set PHOTONTRACK_FUZZ to the number of damaged copies of each file, for a longer run.
"""

import gzip
import os
import struct
import tracemalloc
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from numpy.lib import format as npy
from scipy.io import savemat

import photontrack as pt
from photontrack import io

INPUTS = Path(__file__).parent / "inputs"
COPIES = int(os.environ.get("PHOTONTRACK_FUZZ", "8"))
COUNTED = {"pixel_size": 0.125, "frame_time": 0.02}
WORDS = [b"\n", b",", b'"', b"<", b"-", b"\0", b"1e999", b"nan", b"9" * 20, b"\xff\xff\xff\x7f"]


def damaged(content, random):
    """Cut short, or with a few bytes changed, put in or taken out."""
    if random.random() < 0.2:
        return content[: random.integers(len(content))]
    content = bytearray(content)
    for _ in range(random.integers(1, 6)):
        # Most of what a parser decides by is near the start.
        place, word = int(len(content) * random.random() ** 2), WORDS[random.integers(len(WORDS))]
        length, new = [(1, random.bytes(1)), (len(word), word), (0, word), (9, b"")][
            random.choice(4, p=[0.5, 0.3, 0.1, 0.1])
        ]
        content[place : place + length] = new
    return bytes(content)


def unpacked(content):
    """A MAT-file without its compression, whose checksum would catch any damage."""
    parts, place = [content[:128]], 128
    while place < len(content):
        kind, size = struct.unpack_from("<II", content, place)
        part, place = content[place : place + 8 + size], place + 8 + size
        parts.append(zlib.decompress(part[8:]) if kind == 15 else part)
    return b"".join(parts)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", sorted(path.name for path in INPUTS.glob("[a-z]*") if path.suffix not in ".json.yaml")
)
def test_damaged_files(tmp_path, name):
    content, random = (INPUTS / name).read_bytes(), np.random.default_rng(list(name.encode()))
    content = unpacked(content) if content.startswith(b"MATLAB 5") else content
    for _ in range(COPIES):
        (path := tmp_path / name).write_bytes(damaged(content, random))
        with suppress(pt.PhotonTrackError):
            missing = io.preview(path).missing
            events = pt.read(path, **{key: COUNTED[key] for key in COUNTED if key in missing})
            assert len(events)
            assert np.isfinite(events.positions).all()


def packed(head, body):
    return lambda path: path.write_bytes(gzip.compress(head) + gzip.compress(body) * 1200)


def huge_npy(shape):
    def write(path):
        with path.open("wb") as stream:
            npy.write_array_header_1_0(
                stream, {"descr": "f8", "fortran_order": True, "shape": shape}
            )

    return write


def hdf5(fill):
    def write(path):
        with h5py.File(path, "w") as file:
            fill(file)

    return write


def unwritten(rows):
    return hdf5(lambda file: [file.create_dataset(n, rows, "f8", chunks=True) for n in "txy"])


def nested_cells(path):
    cell = np.ones(3)
    for _ in range(30):
        cell, inner = np.empty(1, object), cell
        cell[0] = inner
    savemat(path, {"a": cell}, appendmat=False)


def cell_of_a_billion(path):
    savemat(path, {"a": np.array([[1, "a", None]], object)[:, :2]}, appendmat=False)
    shape = struct.pack("<4I", 5, 8, 1, 2)
    path.write_bytes(path.read_bytes().replace(shape, struct.pack("<4I", 5, 8, 1, 10**9)))


def packed_matrix(path):
    body = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(1000))
    path.write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(body)) + body
    )


def cell_that_holds_itself(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        cell = file.create_dataset("a", (1, 2), h5py.ref_dtype)
        cell[0, 0] = cell[0, 1] = cell.ref
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")


def zipped_zeros(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(50 << 20))


def huge_frames(path):
    tifffile.imwrite(path, np.ones((2, 8, 8), "u1"), compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        for page in file.pages:
            page.tags["ImageWidth"].overwrite(60_000)
            page.tags["ImageLength"].overwrite(60_000)


def ring_of_pages(path):
    tifffile.imwrite(path, np.ones((200, 8, 8), "u1"), metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        earlier = file.pages[150].offset
        file.filehandle.seek(file.pages.next_page_offset)
        file.filehandle.write(struct.pack("<I", earlier))


def absent_planes(path):
    path.write_bytes((INPUTS / "calibrated.ome.tif").read_bytes())
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('T="30"', 'T="1000000000"'))


def endless_element(path):
    path.write_bytes(b'<Tracks a="' + b"a" * (10 << 20))


def text(content):
    return lambda path: path.write_bytes(content)


HEADER = b"t [s],x [um],y [um]\n"
ROWS = "".join(f"{k},{k**2},{k**3}\n" for k in range(1000)).encode()
OVERSIZED = {
    "gzipped rows": (packed(HEADER, b"1,2,3\n" * 200_000), "the limit is 200,000,000 events"),
    "a gzipped line": (packed(HEADER + ROWS, b"1" * 1_000_000), "200 times"),
    "a long line": (text(HEADER + ROWS * 20 + b"1" * (4 << 20)), "characters in a line"),
    "many columns": (text(b"x,y," + b"a," * 9000 + b"\n" + b"1," * 9002), "columns or more"),
    "a long name": (text(b"x " * 50_000 + b"(,y\n1,2\n"), "No single column"),
    "open brackets": (text(b"(a [" * 30_000 + b"\n1 2\n"), "No single column|columns or more"),
    "no lines": (text(b"KEY = 1 / (a note) " * 20_000), "not a format"),
    "an old workbook": (text(b"\xd0\xcf\x11\xe0" + bytes(600)), "save it as .xlsx"),
    "noise": (text(np.random.default_rng(0).bytes(500_000)), "not a format"),
    "long array": (huge_npy((10**10, 3)), "the limit is 200,000,000 events"),
    "absent array": (huge_npy((10**8, 3)), "200 times"),
    "long datasets": (unwritten(10**10), "the limit is 200,000,000 events"),
    "absent datasets": (unwritten(10**8), "200 times"),
    "nested groups": (hdf5(lambda file: file.create_group("a/" * 2000)), "nested too deeply"),
    "nested elements": (text(b"<TrackMate>" + b"<a>" * 100_000), "nested too deeply"),
    "endless element": (endless_element, "bytes in one element"),
    "nested cells": (nested_cells, "nested too deeply"),
    "absent cells": (cell_of_a_billion, "damaged"),
    "packed matrix": (packed_matrix, "200 times"),
    "endless cell": (cell_that_holds_itself, "nested too deeply"),
    "packed sheet": (zipped_zeros, "200 times"),
    "a ring of pages": (ring_of_pages, "lead back"),
    "absent planes": (absent_planes, "planes or more"),
    "huge frames": (huge_frames, "pixels in a frame"),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_what_is_past_a_limit_is_refused_before_it_is_read(tmp_path, kind):
    write, message = OVERSIZED[kind]
    write(path := tmp_path / "a")
    tracemalloc.start()
    try:
        with pytest.raises(pt.PhotonTrackError, match=message):
            pt.read(path, **COUNTED)
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()


def test_a_damaged_type_is_refused_before_it_can_crash_hdf5(tmp_path):
    content = (INPUTS / "picasso_2d.hdf5").read_bytes()
    # With another exponent bias, h5py takes a field of 4 bytes for one of 8.
    single = bytes([23, 8, 0, 23, 127, 0])
    (tmp_path / "a").write_bytes(content.replace(single, single[:-1] + b"\1", 1))
    with pytest.raises(pt.PhotonTrackError, match="overlap"):
        pt.read(tmp_path / "a", **COUNTED)


def test_links_to_other_files_are_not_followed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["locs"] = h5py.ExternalLink(str(INPUTS / "picasso_2d.hdf5"), "locs")
        file["loop"] = file["/"]
    with pytest.raises(pt.PhotonTrackError, match="no table"):
        pt.read(tmp_path / "a.h5", **COUNTED)
