"""Ordinary steps in the window that must not lead to a wrong number."""

import numpy as np
import pytest
from recipe_cases import FRAME, walks

import photontrack as pt

EVENTS = walks([0.3] * 3, 100)
PIXEL = 0.351
ROWS = np.column_stack([EVENTS.t / FRAME, EVENTS.positions[:, ::-1] / PIXEL + 10]).round(9)
ROWS[:, 0] = ROWS[:, 0].round()


@pytest.fixture(scope="module")
def D():
    return pytest.approx(pt.fit(EVENTS, pt.Model(), "D,sigma").estimates["D"], rel=1e-3)


def plain_D(user):
    form = user.widget("Estimate").form
    form.drift.value, form.memory.value = False, 0
    return user.estimate().fit.estimates["D"]


def type_in(field, text):
    field.edit.native.selectAll()
    field.edit.native.insert(text)
    field.edit.native.editingFinished.emit()


def start_import(user, tmp_path):
    table = np.column_stack([EVENTS.track, ROWS])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="track,frame,y,x", comments="")
    assert user.open(tmp_path / "a.csv") == []
    importer = user.widget("Import")
    type_in(importer.units.pixel_size, "351nm")
    type_in(importer.units.frame_time, "10 ms")
    user.wait(importer)
    return importer


def test_choosing_a_unit_never_discards_a_typed_pixel_size(user, tmp_path, D):
    importer = start_import(user, tmp_path)
    assert importer.units.length_unit.value == "px"
    importer.units.length_unit.value = "µm"
    user.press(importer, importer.import_button, fails=True)
    assert "clear the pixel size" in importer.problem.text()
    importer.units.length_unit.value = "px"
    user.wait(importer)
    user.press(importer, importer.import_button)
    assert plain_D(user) == D

    user.viewer.add_tracks(np.column_stack([EVENTS.track, ROWS]))
    widget = user.widget("Estimate")
    type_in(widget.units.pixel_size, "351 nm")
    type_in(widget.units.frame_time, "1/100")
    assert plain_D(user) == D
    widget.units.time_unit.value = "s"
    user.press(widget, widget.run_button, fails=True)
    assert "clear the frame time" in widget.problem.text()


def test_a_change_of_an_imported_layers_scale_or_units_counts(user, tmp_path, D):
    pt.write_events(tmp_path / "a.csv", EVENTS)
    layer = user.open(tmp_path / "a.csv")[0]
    assert plain_D(user) == D
    layer.scale = layer.scale * [1, 2, 2]
    assert plain_D(user) / 4 == D
    layer.units = ("ms", "µm", "µm")
    assert plain_D(user) / 4000 == D
    path = user.viewer.layers["a path"]
    np.testing.assert_allclose(path.extent.world, layer.extent.world, atol=0.2)
    layer.units = ("ms", "pixel", "pixel")
    assert "layer-scale" in [warning.code for warning in user.estimate().answer.warnings]


def test_axes_are_taken_by_their_labels(user, D):
    features = {"track": EVENTS.track}
    user.viewer.add_points(ROWS[:, [1, 2, 0]], axis_labels=("y", "x", "t"), features=features)
    widget = user.widget("Estimate")
    widget.units.pixel_size.value, widget.units.frame_time.value = PIXEL, FRAME
    assert plain_D(user) == D
    widget.input.layer.axis_labels = ("z", "y", "x")
    user.press(widget, widget.run_button, fails=True)
    assert "(z, y, x)" in widget.problem.text()


@pytest.mark.parametrize("shape", [(100, 2, 64, 64), (2, 100, 64, 64), (100, 64, 64)])
@pytest.mark.parametrize("movie_first", [True, False])
def test_tracks_lie_on_a_movie_with_channels(user, tmp_path, D, shape, movie_first):
    if movie_first:
        user.viewer.add_image(np.zeros(shape))
    importer = start_import(user, tmp_path)
    user.press(importer, importer.import_button)

    def assert_on_the_movie(name):
        layer = user.viewer.layers[name]
        world = np.array([layer.data_to_world(row[-layer.ndim :]) for row in layer.data[::10]])
        time = shape.index(100) - len(shape)
        np.testing.assert_allclose(world[:, [time, -2, -1]], ROWS[::10], atol=0.3)

    if movie_first:
        assert_on_the_movie("a")
    else:
        user.viewer.add_image(np.zeros(shape))
    assert plain_D(user) == D
    assert_on_the_movie("a")
    assert_on_the_movie("a path")
    assert user.widget("Estimate").results.answer.text()


def test_tracks_too_short_to_tell_D_are_left_out_of_the_histogram(user, tmp_path):
    events = walks([0.4] * 40, 60)
    pt.write_events(tmp_path / "a.csv", events.select((events.track < 10) | (events.t < 0.025)))
    user.open(tmp_path / "a.csv")
    widget = user.widget("Estimate")
    widget.form.mode.value = "tracks"
    plain_D(user)
    ax = widget.results.histogram.figure.axes[0]
    assert ax.get_xscale() == "log"
    assert "30 of 40 tracks" in ax.get_title()
    assert ax.lines[0].get_xdata()[0] == pytest.approx(0.4, rel=0.15)
    table = widget.results.tracks
    assert table.columnViewportPosition(2) < table.width()
    assert table.column("status")[0] == "ok"
