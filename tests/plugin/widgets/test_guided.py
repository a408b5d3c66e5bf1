"""The way from a dropped file to an answer, and what a user does after it."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint
from recipe_cases import walks

import photontrack as pt
from photontrack.plugin.layers import samples
from photontrack.plugin.widgets.estimate import widget as pages


def in_view(user, part):
    window = user.viewer.window._qt_window
    corner = part.mapTo(window, QPoint(part.width(), part.height()))
    whole = part.visibleRegion().boundingRect().height() == part.height()
    return whole and corner.x() <= 1366 and corner.y() <= 768


def opened(user, tmp_path, events, **options):
    pt.write_events(tmp_path / "a.csv", events)
    user.open(tmp_path / "a.csv")
    widget = user.widget("Estimate", **options)
    widget.form.memory.value = 0
    return widget


def test_the_sample_movie_takes_one_click_once_the_widget_is_open(user):
    user.viewer.open(samples.sample_file("camera.tif"), plugin="napari")
    widget = user.widget("Estimate")
    assert "camera movie" in widget.hint.text()
    user.press(widget, widget.run_button)
    answer = widget.results.outcome.answer
    truth = samples.CAMERA.model.value("D")
    assert abs(answer.fit.estimates["D"] - truth) < 2 * answer.fit.errors["D"] < 0.15 * truth
    assert answer.trusted
    user.qtbot.wait(50)
    assert in_view(user, widget.results.answer)
    assert in_view(user, widget.results.plot)
    assert widget.results.picker.value == "D against the time scale"
    movie, spots = user.viewer.layers[0], user.viewer.layers["camera spots"]
    pixels = np.round([movie.world_to_data(spots.data_to_world(row)) for row in spots.data])
    assert np.median(movie.data[tuple(pixels.astype(int).T)]) > np.quantile(movie.data, 0.99)


def test_the_real_beads_take_two_clicks(user, real_data):
    user.open(real_data / "bead_tracks.csv")
    importer = user.widget("Import")
    importer.units.pixel_size.edit.value, importer.units.frame_time.edit.value = "1/2.85", "1/24"
    importer.exposure.edit.value = "1/24"
    user.press(importer, importer.import_button)
    widget = user.viewer.window.dock_widgets["Estimate (napari-photontrack)"]
    assert in_view(user, widget.run_button.native)
    user.press(widget, widget.run_button)
    fit = widget.results.outcome.fit
    assert fit.estimates["D"] == pytest.approx(0.415, rel=0.07)
    assert abs(fit.estimates["D"] - 0.415) < 2.5 * fit.errors["D"] < 0.075
    assert in_view(user, widget.results.answer)


def test_detections_follow_the_threshold_and_the_frame(user):
    user.sample("camera")
    widget = user.widget("Estimate")

    def shown(text):
        user.qtbot.waitUntil(lambda: text in widget.tally.text(), timeout=120_000)
        user.qtbot.waitUntil(lambda: not widget.surveyor.busy)
        return len(user.viewer.layers[-1].data)

    user.viewer.dims.set_current_step(0, 3)
    widget.form.preview.value = True
    few = shown("in frame 3.")
    widget.form.false_alarms.value = 30.0
    user.viewer.dims.set_current_step(0, 4)
    assert shown("in frame 4.") > few + 5 > 5
    widget.form.preview.value = False
    user.qtbot.waitUntil(lambda: len(user.viewer.layers) == 1)


def test_filters_are_counted_live_and_a_quick_fit_follows_them(user):
    events = walks([0.3] * 6, 50)
    rows = np.column_stack([events.track, events.t, events.positions[:, ::-1]])
    features = {"mass": 100.0 * events.track}
    user.viewer.add_tracks(rows, features=features, units=("s", "µm", "µm"))
    widget = user.widget("Estimate")
    widget.form.where.value, widget.form.stop.value = "mass=150..450", 0.195
    counted = "60 of 300 events in 3 of 6"
    user.qtbot.waitUntil(lambda: widget.tally.text().startswith(counted), timeout=60_000)
    user.estimate()
    assert len(user.estimate().fit.events) == 60

    widget.live.value = True
    for stop, count in ((0.295, 90), (0.395, 120)):
        widget.form.stop.value = stop
        user.qtbot.waitUntil(
            lambda n=count: len(widget.results.outcome.fit.events) == n, timeout=60_000
        )
        user.wait(widget)
    cold = pt.fit(widget.results.outcome.fit.events, pt.Model(), "D,sigma")
    assert widget.results.outcome.fit.estimates == pytest.approx(cold.estimates, rel=1e-3)
    assert widget.history.list.count() == 3


def test_a_remedy_is_one_button(user, tmp_path):
    widget = opened(user, tmp_path, walks([0.1] * 12, 200, drift=0.05))
    widget.form.drift.value = False
    assert not user.estimate().answer.trusted
    (button,) = [b for b in widget.results.remedy_buttons if b.text == "Remove the drift"]
    user.press(widget, button)
    assert widget.results.outcome.answer.trusted
    assert (widget.form.drift.value, widget.results.remedy_buttons) == (True, [])
    user.will_save_as(tmp_path / "drift.csv")
    user.choose(widget, widget.save_button, "Drift (.csv)")
    assert len(pt.read(tmp_path / "drift.csv")) == 200


def test_a_refit_leaves_what_was_kept_and_the_history_goes_back(user, tmp_path):
    widget = opened(user, tmp_path, walks([0.3] * 2, 100))
    first = user.estimate()
    user.viewer.layers["a path"].name = "mine"
    widget.form.stride.value = 2
    user.estimate()
    user.press(widget, widget.keep_button)
    widget.form.stride.value = 4
    user.estimate()
    lengths = {layer.name: len(layer.data) for layer in user.viewer.layers[2:]}
    assert lengths == {"mine": 200, "a path (fit 2)": 100, "a path": 50}

    widget.pages.setCurrentIndex(pages.HISTORY)
    assert "stride 4" in widget.history.list.item(0).text()
    widget.history.list.itemClicked.emit(widget.history.list.item(2))
    assert (widget.form.stride.value, widget.results.outcome.fit) == (1, first.fit)
    assert len(user.viewer.layers["a path"].data) == 200


def test_conditions_are_compared_by_cells(user, tmp_path):
    widget = opened(user, tmp_path, walks([0.3] * 4, 50))
    page, means = widget.conditions, []
    for name, cells in {"control": (0.2, 0.3, 0.4), "drug": (0.8, 1.0, 1.2)}.items():
        (tmp_path / name).mkdir()
        files = {tmp_path / name / f"{D}.csv": walks([D] * 8, 80) for D in cells}
        for file, events in files.items():
            pt.write_events(file, events)
        means.append([pt.fit(e, pt.Model(), "D,sigma").estimates["D"] for e in files.values()])
        user.will_open(*files)
        user.press(widget, page.files_button)
    user.press(widget, page.run_button)
    assert page.table.column("condition") == ["control", "drug"]
    assert page.table.column("estimate") == pytest.approx(np.mean(means, axis=1), rel=0.05)
    assert page.table.column("error") == pytest.approx(np.std(means, 1, ddof=1) / 3**0.5, rel=0.15)

    boxes = [[[y - 1.4, -2], [y + 1.4, 2]] for y in (0, 3)]
    widget.region.layer = user.viewer.add_shapes(boxes, units=("µm", "µm"))
    user.press(widget, page.regions_button)
    user.press(widget, page.run_button)
    assert page.table.column("cells") == [3, 3, 2]


def test_tracks_are_coloured_by_state(user):
    user.sample("switching")
    fit = user.estimate().fit
    for name in ("D_2", "k_12", "k_21"):
        assert abs(fit.estimates[name] - samples.SWITCHING.model.value(name)) < 3 * fit.errors[name]
    layer = user.viewer.layers[-1]
    assert len(np.unique(layer.track_colors, axis=0)) == 2
    np.testing.assert_array_equal(layer.features["state"], fit.state_probabilities.argmax(1) + 1)


def test_the_sample_of_imperfect_optics_shows_the_difference(user):
    user.sample("real_psf")
    widget, ideal = user.widget("Estimate"), user.estimate()
    assert "psf-misfit" in [warning.code for warning in ideal.answer.warnings]
    user.press(widget, widget.results.remedy_buttons[0])
    fit = widget.results.outcome.fit
    assert abs(fit.estimates["D"] - 1.0) < 2 * fit.errors["D"]
    assert ideal.fit.estimates["D"] > 1.5


def test_a_measured_psf_is_offered_fitted_compared_and_saved(user, tmp_path):
    offsets = 0.05 * (np.arange(81) - 40)
    bead = 100 + np.random.default_rng(0).poisson(
        5000 * pt.Airy().density(offsets, offsets[:, None]) + 20
    )
    user.viewer.add_image(bead, name="beads", scale=(50, 50), units=("nm", "nm"))
    measurer = user.widget("Measure PSF")
    user.press(measurer, measurer.run_button)
    user.sample("airy")
    widget = user.widget("Estimate")
    ideal = user.estimate().fit
    widget.form.model.psf.kind.value = "PSF of beads"
    fit = user.estimate().fit
    assert isinstance(fit.model.psf, pt.MeasuredPSF)
    assert abs(fit.estimates["D"] - ideal.estimates["D"]) < ideal.errors["D"]
    user.will_save_as(tmp_path / "a.ptrk")
    user.choose(widget, widget.save_button, "Everything (.ptrk)")
    assert pt.load(tmp_path / "a.ptrk").fits[0].model == fit.model

    bound = user.widget("CRLB")
    bound.view.value = "my PSFs compared"
    user.wait(bound)
    assert bound.answer.text() == "D is measured best with gaussian."
