import threading

import numpy as np
import pytest
from qtpy.QtCore import Qt

import photontrack as pt
from photontrack import filters
from photontrack.plugin.widgets.estimate import form

MODEL = pt.Model(pt.Motion(D=1.0, x0=(3.0, 1.0)), pt.Gaussian(0.07), rate=5000.0)


def world(layer):
    rows = layer.data[:, -layer.ndim :]
    return np.array([layer.data_to_world(row) for row in rows])


def in_frames(diffusions, frames=200):
    """Localisations 10 µm apart, every 10 ms: rows of (id, frame, y, x)."""
    rng = np.random.default_rng(1)
    tracks = []
    for number, D in enumerate(diffusions):
        walk = rng.normal(0, np.sqrt(2 * D * 0.01), (frames, 2)).cumsum(axis=0)
        places = walk + rng.normal(10 * number, 0.02, (frames, 2))
        tracks.append(np.column_stack([np.full(frames, number + 5), np.arange(frames), places]))
    return np.vstack(tracks)


@pytest.fixture
def gate(monkeypatch):
    """Holds every fit back until it is set."""
    gate, fit = threading.Event(), pt.fit

    def held(*args, progress, **options):
        while not gate.wait(0.005):
            progress(0.0, "Held")
        return fit(*args, progress=progress, **options)

    monkeypatch.setattr(pt, "fit", held)
    return gate


def test_the_filters_on_offer_are_those_that_exist():
    assert form.METHODS == filters.METHODS


def test_a_sample_gives_the_librarys_fit_and_a_rerun_updates_its_layer(user):
    user.sample("gaussian")
    outcome = user.estimate()
    widget = user.widget("Estimate")
    expected = pt.fit(outcome.recording.events, pt.Model(), ["D", "sigma"])
    table = widget.results.estimates
    assert list(map(float, table.column("estimate"))) == pytest.approx(
        list(expected.estimates.values()), rel=1e-3
    )
    assert float(table.column("root CRLB")[0]) == pytest.approx(expected.errors["D"], rel=0.1)
    assert table.column("unit") == ["µm²/s", "µm"]
    path = user.viewer.layers["simulated gaussian path"]
    np.testing.assert_allclose(world(path)[:, :0:-1], expected.path.positions, atol=1e-6)
    np.testing.assert_allclose(world(path)[:, 0], expected.path.t, atol=1e-9)
    np.testing.assert_allclose(path.features["sd_x"], expected.path.sd[:, 0], rtol=1e-4)
    assert widget.body.verticalScrollBar().maximum() == 0
    assert widget.results.answer.text().startswith("D = 1.09 ± 0.12 µm²/s")
    assert user.viewer.window.geometry()[2:] == (1366, 768)

    user.press(widget, widget.results.interval_button)
    low, high = map(float, table.column("95% interval")[0].split(" to "))
    assert (low, high) == pytest.approx(expected.interval("D"), rel=0.01)

    path.tail_width, widget.form.stride.value, widget.form.stop.value = 5, 2, 0.1
    user.estimate()
    assert [layer.name for layer in user.viewer.layers].count(path.name) == 1
    assert user.viewer.layers[path.name] is path
    assert len(path.data) == len(path.features) == ((expected.events.t <= 0.1).sum() + 1) // 2
    assert path.tail_width == 5
    assert "Stride" in widget.filters.toggle.text()


def test_minflux_track(user, real_data):
    user.open(real_data / "minflux_one_track.csv")
    user.estimate()
    shown = user.widget("Estimate").results.estimates.column("estimate")
    assert shown[0] == "0.2886"
    assert float(shown[1]) == pytest.approx(0.01485, abs=1e-5)
    assert len(user.viewer.layers["minflux_one_track path"].data) == 3691


def test_errors_are_notified_and_leave_the_widget_usable(user, monkeypatch):
    widget = user.widget("Estimate")
    user.press(widget, widget.run_button, fails=True)
    user.viewer.add_points([[0.0, 1.0, 1.0]], name="<b>one</b>")
    user.press(widget, widget.run_button, fails=True)
    assert "'<b>one</b>' has no unit of time" in widget.problem.text()
    assert widget.problem.textFormat() == Qt.TextFormat.PlainText
    assert not Qt.mightBeRichText(user.errors()[-1])
    widget.units.pixel_size.value = widget.units.frame_time.value = 1.0
    user.press(widget, widget.run_button, fails=True)
    assert "at least 2 events" in user.errors()[-1]

    user.sample("gaussian")
    widget.form.model["F"].edit.value = "0,5"
    user.press(widget, widget.run_button, fails=True)
    assert user.errors()[-1].startswith("F cannot be '0,5'")
    widget.form.model["F"].value = 0.0
    with monkeypatch.context() as patch:
        patch.setattr(pt, "fit", lambda *_, **__: (_ for _ in ()).throw(RuntimeError("broken")))
        user.press(widget, widget.run_button, fails=True)
    assert len(user.errors()) == 5
    assert user.estimate().fit.converged


def test_cancelling_deleting_and_closing_during_a_run(user, gate):
    photons, _ = user.sample("gaussian")
    widget = user.widget("Estimate")
    widget.run_button.native.click()
    assert widget.jobs.bar.isVisible()
    assert not widget.run_button.native.isEnabled()
    widget.jobs.cancel_button.native.click()
    assert widget.run_button.native.isEnabled()

    widget.run_button.native.click()
    user.viewer.layers.remove(photons)
    gate.set()
    user.wait(widget)
    assert "deleted" in widget.problem.text()
    assert len(user.viewer.layers) == 1

    gate.clear()
    user.viewer.add_layer(photons)
    widget.run_button.native.click()
    job = widget.jobs.job
    user.viewer.window.remove_dock_widget(widget.native)
    user.qtbot.waitUntil(lambda: not job.thread.is_alive())
    assert len(user.viewer.layers) == 2

    gate.set()
    assert user.estimate().fit.converged
    assert not user.errors()


def test_each_track_of_another_plugins_layer(user):
    rows = in_frames([0.4, 0.1, 1.6])
    events = pt.Events(rows[:, 1] / 100, rows[:, :1:-1].copy(), track=rows[:, 0])
    expected = pt.fit_tracks(events, pt.Model(), "D,sigma").table
    rows[:, 2:] /= 0.16
    options = {"scale": (10, 160, 160), "translate": (500, -2000, 300), "units": ("ms", "nm", "nm")}
    source = user.viewer.add_tracks(rows, name="spots", **options)
    widget = user.widget("Estimate")
    assert widget.units.native.isHidden()
    widget.form.mode.value, widget.form.memory.value = "tracks", 0
    table = user.estimate().fits.table
    np.testing.assert_allclose(table["D"], expected["D"], rtol=1e-3)
    path = user.viewer.layers["spots path"]
    assert (path.units, path.color_by) == (source.units, "log10 D")
    np.testing.assert_allclose(world(path)[:, 0], world(source)[:, 0])
    assert np.abs(world(path) - world(source)).max() < 80

    tracks = widget.results.tracks
    tracks.sortByColumn(3, Qt.SortOrder.DescendingOrder)
    assert tracks.column("track") == [7, 5, 6]
    cell = tracks.visualRect(tracks.model().index(2, 0)).center()
    user.qtbot.mouseClick(tracks.viewport(), Qt.MouseButton.LeftButton, pos=cell)
    middle = np.median(world(source)[200:400, 1:], axis=0)
    assert np.abs(user.viewer.scene.camera.center[1:] - middle).max() < 500
    assert widget.results.plot.figure.axes[-1].get_xlabel().endswith("track 6")
    bars = widget.results.histogram.figure.axes[0].patches
    assert sum(bar.get_height() for bar in bars) == 3


def test_linking_and_a_region(user):
    rows = in_frames([0.2, 0.2, 0.2], frames=60)
    user.viewer.add_points(rows[:, 1:] * [1, 10, 10], name="spots")
    widget = user.widget("Estimate")
    widget.units.pixel_size.value, widget.units.frame_time.value = 0.1, 0.01
    assert widget.form.link.value
    widget.form.mode.value, widget.form.search_range.value = "tracks", 0.5
    assert user.estimate().fits.table["n_events"].tolist() == [60, 60, 60]

    corners = np.array([[60, 60], [60, 140], [140, 140], [140, 60]])
    widget.region.layer = user.viewer.add_shapes(corners, shape_type="ellipse")
    widget.form.mode.value, widget.form.link.value = "pooled", False
    np.testing.assert_allclose(user.estimate().fit.events.positions, rows[60:120, :1:-1])


@pytest.mark.parametrize(
    "placing",
    [{}, {"scale": (2, 0.5, 0.5), "translate": (4, -30, 70), "rotate": 20}],
    ids=["bare", "moved"],
)
def test_a_file_in_pixels_is_laid_over_the_users_image(user, tmp_path, placing):
    rows = in_frames([0.1, 0.1], frames=30)
    rows[:, 2:] = rows[:, 2:] / 0.25 + 20
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="track,frame,y,x", comments="")
    image = user.viewer.add_image(np.zeros((30, 80, 80)), **placing)
    assert user.open(tmp_path / "a.csv") == []
    importer = user.widget("Import")
    importer.units.pixel_size.value, importer.units.frame_time.value = 0.25, 0.01
    user.press(importer, importer.import_button)
    user.estimate()
    expected = np.array([image.data_to_world(row) for row in rows[:, 1:]])
    np.testing.assert_allclose(world(user.viewer.layers["a"]), expected, atol=1e-6)
    np.testing.assert_allclose(world(user.viewer.layers["a path"]), expected, atol=0.3)
    assert user.viewer.layers.units == image.units


def test_a_binary_spad_movie_gives_back_its_d_over_the_movie(user):
    camera = pt.Detector(field=(0, 6.4, -1, 3.8), pixel_size=0.1)
    run = pt.simulate(MODEL.replace(rate=10_000.0, detector=camera), duration=0.1, seed=2)
    frames = np.floor(run.events.t / 1e-5).astype(int)
    columns, lines = np.floor((run.events.positions - [0, -1]) / 0.1).astype(int).T
    movie = np.zeros((10_000, 48, 64), bool)
    movie[frames, lines, columns] = True
    placing = {"scale": (10, 0.1, 0.1), "translate": (0, -0.95, 0.05), "units": ("µs", "µm", "µm")}
    user.viewer.add_image(movie, name="spad", **placing)
    fit = user.estimate().fit
    assert abs(fit.estimates["D"] - 1.0) < 3 * fit.errors["D"]
    t, y, x = world(user.viewer.layers["spad path"]).T
    for shown, true in zip((x, y), run.path.positions.T, strict=True):
        misses = shown - np.interp(t * 1e-6, run.path.t, true)
        assert abs(misses.mean()) < 0.01
        assert misses.std() < 0.035


def test_background_photons_are_coloured_by_their_probability(user):
    user.sample("background")
    fit = user.estimate().fit
    for name, truth in {"D": 1.0, "rate": 5000.0, "background": 300.0}.items():
        assert abs(fit.estimates[name] - truth) < 3 * fit.errors[name]
    layer = user.viewer.layers["simulated background signal"]
    chance = layer.features["signal_probability"].to_numpy()
    far = np.linalg.norm(fit.events.positions - fit.path.positions, axis=1) > 1
    assert chance[far].mean() < 0.1 < 0.6 < chance[~far].mean()
    assert np.corrcoef(chance, layer.face_color[:, 1])[0, 1] > 0.99

    user.viewer.add_points([[0.0, 1.0, 1.0]])
    assert user.widget("Estimate").form.model.model() == pt.Model()


def test_the_molecules_of_the_sample_movie_are_found_on_it(user):
    movie, _ = user.sample("molecules")
    table = user.estimate().fits.table.sort_values("D")
    assert (abs(table["D"] - [0.2, 0.5, 1.0, 2.0]) < 3 * table["D_error"]).all()
    points = world(user.viewer.layers["simulated molecules path"])
    cells = np.add([movie.world_to_data(point) for point in points], [0, 0.5, 0.5])
    frame, line, column = np.floor(cells).astype(int).T
    assert np.median(movie.data[frame, line, column]) >= 4 > 20 * movie.data.mean()


def test_diagnostics_lead_to_a_refit_and_motions_are_compared(user):
    # The velocity lasts some frames, so D looks too small until the stride has passed them.
    wandering = pt.Model(pt.PersistentMotion(5.0, 0.01), pt.Gaussian(0.005))
    events = pt.simulate(wandering, times=np.arange(20_000) * 0.01, seed=1).events
    rows = np.column_stack([events.t, events.positions[:, ::-1]])
    user.viewer.add_points(rows, units=("s", "µm", "µm"), visible=False)
    widget = user.widget("Estimate")
    first = user.estimate().fit
    assert "correlated" in widget.results.warnings.text()
    assert widget.results.warnings.isVisible()
    tab = widget.results.diagnostics
    user.press(widget, tab.check_button)
    for title in tab.picker.choices:
        tab.picker.value = title
        tab.plot.draw()
        assert tab.plot.figure.axes[0].has_data()
    user.press(widget, tab.refit_button)
    refit = widget.results.outcome.fit
    assert refit.stride == tab.stride > 1
    assert abs(refit.estimates["D"] - 0.25) < abs(first.estimates["D"] - 0.25) / 2

    user.viewer.layers.clear()
    simulator = user.widget("Simulate")
    simulator.form["F"].value, simulator.seed.value = -200.0, 1
    user.press(simulator, simulator.run_button)
    assert user.estimate().fit.free == ("D", "F", "sigma")
    tab = widget.results.motion
    user.press(widget, tab.compare_button)
    assert tab.table.column("motion")[0] == "confined"
    user.press(widget, tab.confinement_button)
    assert tab.table.column("estimate")[0] == pytest.approx(0.1, rel=0.25)
    user.press(widget, tab.bootstrap_button)
    assert tab.table.column("parameter") == ["D", "F", "sigma"]


def test_a_cancel_leaves_no_large_layer_hidden(user, tmp_path):
    pt.write_events(tmp_path / "a.csv", pt.simulate(MODEL, count=6000, seed=1).events)
    user.open(tmp_path / "a.csv")
    widget, before = user.widget("Estimate"), len(user.viewer.layers)
    user.viewer.layers.events.inserted.connect(lambda: widget.jobs.cancel())
    user.press(widget, widget.run_button)
    (added,) = user.viewer.layers[before:]
    assert len(added.data) == 6000
    assert added.visible
