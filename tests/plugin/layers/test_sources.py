"""Layers to events and back. No window is needed."""

import dask.array
import numpy as np
import pytest
from napari.layers import Image, Layer, Points, Tracks

import photontrack as pt
from photontrack._work import silent
from photontrack.plugin.controls.choices import Ticks
from photontrack.plugin.controls.fields import parse_numbers
from photontrack.plugin.layers import building
from photontrack.plugin.layers.placing import aligned
from photontrack.plugin.layers.records import Placement, Recording
from photontrack.plugin.layers.snapshots import Calibration, Snapshot
from photontrack.plugin.layers.sources import is_input, recording_of

ROWS = np.array([[0.0, 10.0, 20.0], [1.0, 11.0, 22.0], [3.0, 13.0, 21.0]])
PHYSICAL = {"units": ("s", "µm", "µm")}


def read(layer, **calibration):
    return recording_of(Snapshot.of(layer), Calibration(**calibration), silent)


def shown(events):
    recording = Recording("a", events, Placement.physical(events))
    return [Layer.create(*layer) for layer in building.recording_layers(recording)]


def test_stated_units_apply_after_scale_and_translation():
    layer = Points(ROWS, scale=(5, 100, 200), translate=(10, 1000, 0), units=("ms", "nm", "nm"))
    events = read(layer).events
    np.testing.assert_allclose(events.t, [0.010, 0.015, 0.025])
    np.testing.assert_allclose(events.positions, [[4.0, 2.0], [4.4, 2.1], [4.2, 2.3]])


def test_a_given_unit_is_of_the_world_and_a_pixel_size_of_the_data():
    layer = Points(ROWS, scale=(2, 3, 3))
    in_world = read(layer, length_unit="nm", time_unit="ms").events
    counted = read(layer, pixel_size=0.5, frame_time=0.1).events
    assert [in_world.t[1], *in_world.positions[1]] == pytest.approx([0.002, 0.066, 0.033])
    assert [counted.t[1], *counted.positions[1]] == pytest.approx([0.1, 11.0, 5.5])


@pytest.mark.parametrize(
    ("layer", "given", "message"),
    [
        (lambda: Points(ROWS, scale=(0.01, 0.1, 0.1)), {}, "no unit of time"),
        (lambda: Points(ROWS), {"frame_time": 1.0, "length_unit": "px"}, "no unit of length"),
        (lambda: Points(ROWS, units=("µm",) * 3), {"frame_time": 1.0}, "must be time"),
        (lambda: Points(ROWS[:, 1:]), {}, "has 2 axes"),
        (lambda: Points(ndim=3), {}, "is empty"),
        (lambda: Image(np.ones((2, 4, 4)), scale=(1, 1, 2), **PHYSICAL), {}, "square"),
        (lambda: Points(ROWS), {"length_unit": "µm", "pixel_size": 0.3}, "clear the pixel size"),
        (lambda: Points(ROWS), {"time_unit": "s", "frame_time": 0.3}, "clear the frame time"),
        (lambda: Points(ROWS, axis_labels=("z", "y", "x")), {}, "has 3 axes"),
        (lambda: Points(ROWS, axis_labels=("channel", "y", "x")), {}, "split it by channel"),
        (
            lambda: Points(np.c_[ROWS, ROWS[:, :1]]),
            {"frame_time": 1.0, "pixel_size": 0.1},
            "spacing of its slices",
        ),
    ],
)
def test_nothing_is_guessed(layer, given, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        read(layer(), **given)


def test_features_give_times_and_tracks():
    features = {"Frame": [4, 5, 6], "particle": [2, -1, 2]}
    events = read(Points(ROWS[:, 1:], features=features), pixel_size=1.0, frame_time=0.5).events
    assert (events.t.tolist(), events.track.tolist()) == ([2.0, 3.0], [2, 2])
    assert "1 row(s)" in events.notes[0]


@pytest.mark.parametrize(
    "placing",
    [
        {"scale": (0.5, 2, 3), "translate": (3.4e8, -5, 7)},
        {"rotate": 30, "translate": (-4, 1, 1)},
        {"scale": (1, -1, 1)},
    ],
)
def test_results_return_to_the_place_of_their_layer(placing):
    source = Tracks(np.c_[[1, 1, 1], ROWS], **placing, **PHYSICAL)
    recording = read(source)
    points = Layer.create(*building.recording_layers(recording)[0])
    for ours, theirs in zip(points.data, ROWS, strict=True):
        assert points.data_to_world(ours) == pytest.approx(source.data_to_world(theirs), abs=1e-5)


def test_a_lazy_movie_becomes_events():
    movie = np.zeros((4, 6, 8), np.uint8)
    movie[3, 1, 7] = 2
    lazy = dask.array.from_array(movie, chunks=(1, 6, 8))
    recording = read(Image(lazy, scale=(0.1, 0.5, 0.5), translate=(0, 10, 20), **PHYSICAL))
    np.testing.assert_allclose(recording.events.positions, [[3.5, 0.5]] * 2)
    assert recording.sensor.field == pytest.approx((-0.25, 3.75, -0.25, 2.75))
    points = Layer.create(*building.recording_layers(recording)[0])
    assert points.data_to_world(points.data[0]) == pytest.approx([0.3, 10.5, 23.5])


def test_events_in_micrometres_keep_their_place_over_a_calibrated_image():
    events = pt.Events([0.0, 0.3], [[1.0, 2.0], [3.0, 4.0]])
    image = Image(np.zeros((5, 4, 4)), scale=(100, 160, 160), units=("ms", "nm", "nm"))
    recording = Recording("a", events, Placement.physical(events))
    placed = aligned(recording, Snapshot.of(image), Calibration())
    points = Layer.create(*building.recording_layers(placed)[0])
    assert points.data_to_world(points.data[1]) == pytest.approx([300, 4000, 3000])


def test_long_lists_are_thinned_for_show_and_fitted_whole(monkeypatch):
    monkeypatch.setattr(building, "MOST_POINTS", 100)
    monkeypatch.setattr(building, "MOST_VERTICES", 50)
    track = np.repeat([-7, 10**12], 500)
    points, tracks = shown(pt.Events(np.arange(1000) - 5.0, np.ones((1000, 2)), track=track))
    assert (points.name, len(points.data)) == ("a (1 in 10 shown)", 100)
    assert set(tracks.data[:, 0]) == {0, 1}
    assert {-5, 494, 495, 994} <= set(tracks.features["t"])
    assert len(read(points).events) == len(read(tracks).events) == 1000
    points.remove([3])
    with pytest.raises(pt.PhotonTrackError, match="only some were shown"):
        read(points)


def test_deleted_points_are_left_out_and_moved_ones_refused():
    (points,) = shown(pt.Events(ROWS[:, 0] + 0.001, ROWS[:, 1:]))
    points.remove([1])
    assert read(points).events.t.tolist() == [0.001, 3.001]
    points.data = points.data + np.array([0, 1, 0])
    with pytest.raises(pt.PhotonTrackError, match="moved"):
        read(points)


def test_a_smoothed_or_true_path_is_no_input():
    run = pt.simulate(pt.Model(rate=100.0), count=5, seed=1)
    recording = Recording("a", run.events, Placement.physical(run.events), truth=run.path)
    made = [Layer.create(*layer) for layer in building.recording_layers(recording)]
    assert list(map(is_input, made)) == [True, False]


@pytest.mark.parametrize("free", [("Dx", "Dy", "F"), ("Vx", "Vy", "x0", "y0", "z0"), ("rate",)])
def test_ticks_stand_for_parameters(free):
    model = pt.Model(psf=pt.BornWolf())
    assert Ticks.of(model, free).names(model) == free


def test_numbers_in_a_field():
    assert parse_numbers("V", " (1e-3, −2; .5) ") == (0.001, -2.0, 0.5)
    assert parse_numbers("size", "351nm, 0.2 µm 1/4", "µm") == (0.351, 0.2, 0.25)
    for text in ("1/0", "0,5", "nan", "1 nm", "1e"):
        with pytest.raises(pt.PhotonTrackError, match="V cannot be"):
            parse_numbers("V", text)
