"""The manifest, the reader, Import, the writers and the command's entry points."""

import contextlib
import runpy
import warnings
from importlib.resources import files
from pathlib import Path

import napari
import numpy as np
import pytest
import tifffile
from npe2 import PluginManifest
from PIL import Image

import photontrack as pt
from photontrack import io
from photontrack.plugin import launch
from photontrack.plugin.layers import opening, samples, scene
from photontrack.plugin.layers.records import tag_of

ROOT = Path(__file__).parents[3]

# The options that a user would type, and the rows and tracks that must come of them.
REAL_FILES = {
    "minflux_one_track.csv": ({}, 3691, 1),
    "minflux_tracking.npy.zip": ({}, 38105, 52),
    "pmx_format_v1.pmx": ({}, 1056, None),
    "pmx_format_v3.pmx": ({}, 404, None),
    "trackmate_four_headers.csv": ({}, 433, 16),
    "trackmate_one_header.csv": ({"length_unit": "µm", "time_unit": "s"}, 180, 2),
    "trackmate_project.xml": ({}, None, None),
    "saspt_tracks.csv": ({"pixel_size": 0.16, "frame_time": 0.00748}, 3907, 2387),
    "thunderstorm_requoted.csv": ({"frame_time": 0.01}, 19, 1),
    "bead_tracks.csv": ({"pixel_size": 1 / 2.85, "frame_time": 1 / 24}, 77922, 1059),
    "xray_photons.csv": ({"pixel_size": 1.0, "time_unit": "s"}, 4612, 1),
}


def test_the_installed_manifest_and_samples_are_those_of_the_checkout():
    for path in [ROOT / "napari.yaml", *(ROOT / "sample_data").iterdir()]:
        installed = files("photontrack_assets") / path.relative_to(ROOT).as_posix()
        assert installed.read_bytes() == path.read_bytes(), "Install the package again."
    manifest = PluginManifest.from_file(ROOT / "napari.yaml")
    manifest.validate_imports()
    patterns = {pattern[1:] for pattern in manifest.contributions.readers[0].filename_patterns}
    assert patterns == set(io.SUFFIXES) - {".tif", ".tiff"}
    keys = {sample.key for sample in manifest.contributions.sample_data}
    assert keys == {*samples.SAMPLES, "molecules", "switching", "camera"}


def test_the_script_makes_the_samples(tmp_path):
    runpy.run_path(str(ROOT / "scripts" / "make_samples.py"))["main"](tmp_path)
    for path in (ROOT / "sample_data").glob("*.csv"):
        kept, made = pt.read(path), pt.read(tmp_path / path.name)
        assert io.SIMULATED in kept.notes
        np.testing.assert_allclose(made.positions, kept.positions, atol=2e-4)


def test_files_of_naparis_own_are_handed_on(user, tmp_path):
    np.save(tmp_path / "picture.npy", np.arange(64.0).reshape(8, 8))
    napari.layers.Points([[1.0, 2.0]]).save(str(tmp_path / "points.csv"))
    (image,), (points,) = user.open(tmp_path / "picture.npy"), user.open(tmp_path / "points.csv")
    assert (image.data[7, 7], points.data.tolist()) == (63, [[1, 2]])
    (tmp_path / "fruit.csv").write_text("fruit,kilos\napple,1\n")
    assert user.open(tmp_path / "fruit.csv") == []
    assert "columns" in user.widget("Import").question.text()
    assert not user.errors()
    assert opening.get_reader(str(tmp_path / "absent.csv")) is None


def test_a_failed_save_is_shown(user, tmp_path):
    layer = user.viewer.add_points([[0.0, 1.0, 2.0]], name="bare")
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        layer.save(str(tmp_path / "a.ptrk"), plugin=scene.PLUGIN)
    assert "Nothing was saved. The layer 'bare' has no unit" in user.errors()[0]
    assert not list(tmp_path.glob("*.ptrk"))


def test_far_photons_do_not_wreck_the_zoom_and_bad_files_are_named(user, tmp_path):
    positions = np.random.default_rng(0).normal(5, 0.2, (300, 2))
    positions[7] = 1000
    pt.write_events(tmp_path / "far.csv", pt.Events(np.arange(300) / 1e3, positions))
    user.open(tmp_path / "far.csv")
    camera = user.viewer.scene.camera
    assert camera.center[1:] == pytest.approx((5, 5), abs=0.1)
    assert 1 < min(user.viewer.canvas.size) / camera.zoom < 3

    (tmp_path / "empty.csv").write_text("t [s],x [um],y [um]\n")
    assert user.open(tmp_path / "empty.csv") == []
    assert "empty.csv" in user.errors()[0]


def test_import_asks_for_columns_and_units(user, tmp_path):
    (tmp_path / "odd.csv").write_text("east,<i>when</i>,north\n100,1000,300\n200,3000,400\n")
    widget = user.widget("Import")
    widget.propose(tmp_path / "odd.csv")
    user.wait(widget)
    assert widget.table.column("<i>when</i>") == ["1000", "3000"]
    assert "columns" in widget.question.text()
    for role, name in {"t": "<i>when</i>", "x": "east", "y": "north"}.items():
        widget.roles[role].value = name
    user.press(widget, widget.import_button, fails=True)
    assert not user.viewer.layers

    widget.units.time_unit.value = "µs"
    for unit, size in {"µm": 1.0, "nm": 1e-3}.items():
        widget.units.length_unit.value = unit
        user.press(widget, widget.import_button)
        (layer,) = user.viewer.layers
        np.testing.assert_allclose(layer.data[:, 1:], size * np.array([[300, 100], [400, 200]]))
    np.testing.assert_allclose(layer.features["t"], [1e-3, 3e-3])


def test_every_real_file_opens(user, real_data):
    for name, (options, rows, tracks) in REAL_FILES.items():
        if not user.open(real_data / name):
            widget = user.widget("Import")
            assert options, widget.question.toolTip()
            for option, value in options.items():
                getattr(widget.units, option).value = value
            user.press(widget, widget.import_button)
        points = user.viewer.layers[name.split(".")[0]]
        assert len(points.data) == (rows or len(pt.read(real_data / name)))
        assert tracks in (None, tag_of(points).recording.events.n_tracks)
        user.viewer.layers.clear()


def test_bead_paths_lie_on_the_dark_beads(user, real_data):
    paths = [str(real_data / name) for name in ("bead_tracks.csv", "bead_movie.tif")]
    launch.open_viewer(paths, user.viewer, **REAL_FILES["bead_tracks.csv"][0])
    form = user.widget("Estimate").form
    form.model["V"].tick.value, form.exposure.value = True, 1 / 24
    form.drift.value, form.memory.value = False, 0
    assert user.estimate().fit.estimates["D"] == pytest.approx(0.3360, rel=0.005)
    movie, path = user.viewer.layers[0], user.viewer.layers[-1]
    cells = (path.data[:, 1:] * path.scale + path.translate - movie.translate) / movie.scale
    cells = np.round(cells).astype(int)
    cells = cells[(cells < movie.data.shape).all(axis=1)]
    assert np.median(movie.data[tuple(cells.T)]) < np.quantile(movie.data, 0.02)


def test_a_saved_analysis_reopens_as_it_was(user, tmp_path):
    user.sample("gaussian")
    user.viewer.layers[0].translate = (0.0, 3.0, 4.0)
    form = user.widget("Estimate").form
    form.stride.value, form.stop.value = 2, 0.2
    fit = user.estimate().fit
    widget, before = user.widget("Estimate"), list(user.viewer.layers)
    actions = {action.text(): action for action in widget.save_button.menu().actions()}
    names = ["all.ptrk", "report.html", "estimates.csv", "path.csv", "events.csv", "plot.svg"]
    del actions["Drift (.csv)"]
    for action, name in zip(actions.values(), names, strict=True):
        user.will_save_as(tmp_path / name)
        action.trigger()
        user.wait(widget)
        assert (tmp_path / name).is_file(), widget.problem.text()
    np.testing.assert_array_equal(pt.read(tmp_path / "path.csv").positions, fit.path.positions)
    assert user.viewer.layers.save(str(tmp_path / "layers.ptrk"), plugin=scene.PLUGIN)
    assert before[-1].save(str(tmp_path / "layer.csv"))
    assert (tmp_path / "layer.csv").read_bytes() == (tmp_path / "path.csv").read_bytes()

    for name in ("all.ptrk", "layers.ptrk"):
        user.viewer.layers.clear()
        after = user.open(tmp_path / name)
        assert [layer.name for layer in after] == [layer.name for layer in before]
        for index in (0, 2):
            np.testing.assert_array_equal(after[index].data, before[index].data)
            np.testing.assert_allclose(after[index].extent.world, before[index].extent.world)
        assert widget.results.outcome.fit.estimates == fit.estimates
        assert (form.stride.value, form.stop.value) == (2, 0.2)
        assert float(widget.results.estimates.column("root CRLB")[0]) > 0
    assert user.estimate().fit.estimates == pytest.approx(fit.estimates)
    assert len(user.viewer.layers) == 3


def test_view_opens_a_movie_underneath(user, tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", np.zeros((5, 8, 8), np.uint8))
    (tmp_path / "spots.csv").write_text("frame,x,y\n0,1,2\n4,6,3\n")
    paths = [str(tmp_path / name) for name in ("spots.csv", "movie.tif")]
    launch.open_viewer(paths, user.viewer, pixel_size="160nm", frame_time="10ms")
    movie, spots = user.viewer.layers
    assert movie.world_to_data(spots.data_to_world(spots.data[1])) == pytest.approx([4, 3, 6])
    assert user.widget("Estimate").input.layer is spots
    with pytest.raises(pt.PhotonTrackError, match="absent"):
        launch.open_viewer([str(tmp_path / "absent.csv")], user.viewer)


def test_demo_saves_the_window(user, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(napari, "Viewer", lambda **_: user.viewer)
        patch.setattr(type(user.viewer), "close", lambda _: None)
        fit = launch.demo(tmp_path / "demo.png")
    assert abs(fit.estimates["D"] - 1.0) < 3 * fit.errors["D"]
    picture = np.asarray(Image.open(tmp_path / "demo.png"), dtype=int)
    assert picture.shape == (768, 1366, 3)
    canvas = picture[30:700, 340:940]
    assert (canvas[..., 2] - canvas[..., 0] > 120).sum() > 500, "The blue path is drawn."


def test_widgets_from_the_menus_share_one_place(user):
    docks = [
        user.viewer.window.add_plugin_dock_widget(scene.PLUGIN, name)[0]
        for name in ("Simulate", "Estimate", "Import")
    ]
    user.qtbot.waitUntil(lambda: len(docks[0].parent().tabifiedDockWidgets(docks[0])) == 2)
    assert user.viewer.window.geometry()[2:] == (1366, 768)
