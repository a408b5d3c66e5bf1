"""A TIFF's axes and calibration, and its frames on demand."""

import pickle
import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import photontrack as pt
from photontrack import io

GREY = np.random.default_rng(0).integers(90, 200, (6, 2, 3, 5, 7), np.uint16)
COUNTS = np.random.default_rng(0).poisson(0.3, (9, 5, 7)).astype(np.uint8)


@pytest.mark.parametrize(
    ("name", "axes", "options"),
    [
        ("a.tif", "TZCYX", {"imagej": True}),
        ("a.tif", "TZCYX", {"imagej": True, "truncate": True, "byteorder": ">"}),
        ("a.ome.tif", "CZTYX", {"compression": "zlib", "photometric": "minisblack"}),
        ("a.tif", "TZYXC", {"photometric": "rgb"}),
        ("a.tif", "TZCYX", {"photometric": "rgb", "planarconfig": 2, "compression": "zlib"}),
    ],
)
def test_one_channel_and_plane(tmp_path, name, axes, options):
    data = GREY.transpose(["TZCYX".index(axis) for axis in axes])
    axes = axes.replace("C", "S") if options.get("photometric") == "rgb" else axes
    tifffile.imwrite(path := tmp_path / name, data, metadata={"axes": axes}, **options)
    seen = io.preview(path)
    assert (seen.movie_shape, seen.movie_kind, seen.missing[0]) == ((6, 5, 7), "camera", "where")
    assert seen.choices == {"plane": ["0", "1"], "channel": ["0", "1", "2"]}
    with pytest.raises(io.ImportOptionsError, match="--where"):
        io.open_movie(path, where={"plane": 1})
    with io.open_movie(path, where={"plane": 1, "channel": 2}) as movie:
        for index in [3, -1, slice(1, 4), slice(None, None, -2), slice(0), [4, 0], (2, 1), ...]:
            assert_array_equal(movie[index], GREY[:, 1, 2][index])
        assert_array_equal(pickle.loads(pickle.dumps(movie)), GREY[:, 1, 2])


def test_a_movie_is_not_loaded_whole(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", shape=(400, 256, 256), dtype="u2")
    tracemalloc.start()
    with io.open_movie(tmp_path / "a.tif") as movie:
        assert movie[399].shape == (256, 256)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 256 * 256 * 2 / 10


def test_series(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for movie in (COUNTS[0], COUNTS, 2 * COUNTS):
            file.write(movie)
    events = pt.read(path, where="series=1", pixel_size=1, frame_time=1)
    assert len(events) == 2 * COUNTS.sum()
    assert io.preview(path).movie_kind == "photons"
    for where, message in [("series=2", "only '0', '1'"), ("series=0,cell=1", "names 'cell'")]:
        with pytest.raises(io.ImportOptionsError, match=message):
            io.open_movie(path, where=where)


def test_ome_calibration(tmp_path):
    starts = np.arange(9) * 20.0
    planes = {"DeltaT": starts.tolist(), "ExposureTime": [15.0] * 9}
    planes |= {"DeltaTUnit": ["ms"] * 9, "ExposureTimeUnit": ["ms"] * 9}
    stated = {"axes": "TYX", "PhysicalSizeX": 110, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.11}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", COUNTS, metadata=stated | {"Plane": planes})
    seen = io.preview(path)
    assert_allclose([seen.pixel_size, seen.frame_time, seen.exposure], [0.11, 0.02, 0.015])
    assert (seen.missing, pt.read(path).notes) == ((), ())
    planes["DeltaT"][-1] += 500
    tifffile.imwrite(path, COUNTS, metadata=stated | {"Plane": planes})
    assert pt.read(path).notes[0].code == "uneven-frames"


@pytest.mark.parametrize("given", [None, 0.1, "100nm x 200nm"])
def test_pixels_that_are_not_square(tmp_path, given):
    stated = {"axes": "TYX", "unit": "um", "finterval": 1}
    tifffile.imwrite(tmp_path / "a.tif", COUNTS, imagej=True, resolution=(10, 5), metadata=stated)
    events = pt.read(tmp_path / "a.tif", pixel_size=given)
    assert_allclose(events.positions.max(axis=0), [0.6, 0.8])
    assert events.pixel_size is None


@pytest.mark.parametrize(
    ("stated", "doubted"),
    [({"axes": "ZYX"}, False), ({"axes": "ZYX", "spacing": 0.3, "unit": "um"}, True), ({}, True)],
)
def test_an_axis_that_may_not_be_time(tmp_path, stated, doubted):
    tifffile.imwrite(tmp_path / "a.tif", COUNTS, imagej=True, metadata=stated)
    with io.open_movie(tmp_path / "a.tif") as movie:
        assert [note.code for note in movie.notes] == ["axis-taken-for-time"] * doubted
