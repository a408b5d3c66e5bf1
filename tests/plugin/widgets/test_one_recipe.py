"""Python, the command and the real widget give one answer to one recipe."""

import json
import shlex

import pytest
from qtpy.QtWidgets import QApplication
from recipe_cases import CASES, write_files

import photontrack as pt
from photontrack.cli import main
from photontrack.plugin import launch


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("files"))
    return folder


def command(capsys, *words):
    capsys.readouterr()
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words), "--json"])
    said = capsys.readouterr()
    assert stop.value.code == 0, said.err
    return json.loads(said.out)


def assert_same(found, expected):
    for name in ("warnings", "warning_codes", "notes", "n_events", "n_tracks", "answer"):
        assert found[name] == expected[name]
    for name in ("estimates", "errors"):
        assert list(found[name]) == list(expected[name])
        for key, value in expected[name].items():
            assert found[name][key] == pytest.approx(value, rel=1e-9)


def in_widget(user, file, recipe_file):
    launch.open_viewer([str(file)], user.viewer, **pt.Recipe.load(recipe_file).reading)
    widget = user.widget("Estimate")
    user.will_open(recipe_file)
    user.choose(widget, widget.recipe_button, "Load recipe…")
    return widget, user.estimate().answer


def test_every_mode(user, folder, tmp_path, capsys):
    for name, (file, recipe) in CASES.items():
        print(name)
        expected = recipe.run(folder / file).to_dict()
        recipe.save(toml := tmp_path / "recipe.toml")
        assert_same(command(capsys, "fit", folder / file, "--recipe", toml), expected)
        user.viewer.layers.clear()
        widget, answer = in_widget(user, folder / file, toml)
        assert_same(answer.to_dict(), expected)
        for title in widget.results.picker.choices:
            widget.results.picker.value = title
            widget.results.plot.draw()

        user.will_save_as(saved := tmp_path / "all.ptrk")
        user.choose(widget, widget.save_button, "Everything (.ptrk)")
        assert pt.Answer.load(saved).to_dict() == answer.to_dict()
        assert pt.Recipe.load(saved) == answer.recipe


def test_the_copies_run_as_they_are(user, folder, tmp_path, capsys):
    file, recipe = CASES["each track in a region"]
    recipe.replace(window=(0.05, None), stride=2).save(tmp_path / "recipe.toml")
    widget, answer = in_widget(user, folder / file, tmp_path / "recipe.toml")
    user.choose(widget, widget.recipe_button, "Copy as command")
    assert_same(
        command(capsys, *shlex.split(QApplication.clipboard().text())[1:]), answer.to_dict()
    )
    user.choose(widget, widget.recipe_button, "Copy as Python")
    exec(QApplication.clipboard().text(), names := {})
    assert_same(names["answer"].to_dict(), answer.to_dict())


BEADS = {"pixel_size": 1 / 2.85, "frame_time": 1 / 24}


@pytest.mark.parametrize(
    ("name", "recipe", "D"),
    [
        ("minflux_tracking.npy.zip", pt.Recipe(), 0.12036),
        (
            "bead_tracks.csv",
            pt.Recipe(
                model=pt.Model(detector=pt.Detector(exposure=1 / 24)),
                free="D,V,sigma",
                reading=BEADS,
            ),
            0.3360,
        ),
    ],
)
def test_real_files_and_a_folder_of_them(user, real_data, tmp_path, capsys, name, recipe, D):
    expected = recipe.run(real_data / name).to_dict()
    assert expected["estimates"]["D"] == pytest.approx(D, rel=0.005)
    recipe.save(tmp_path / "given.toml")
    widget, answer = in_widget(user, real_data / name, tmp_path / "given.toml")
    assert_same(answer.to_dict(), expected)
    user.will_save_as(toml := tmp_path / "saved.toml")
    user.choose(widget, widget.recipe_button, "Save recipe…")
    assert_same(command(capsys, "fit", real_data / name, "--recipe", toml), expected)

    (tmp_path / "cells").mkdir()
    for copy in "ab":
        (tmp_path / "cells" / f"{copy} {name}").symlink_to(real_data / name)
    rows = command(capsys, "fit", tmp_path / "cells", "--recipe", toml)["files"]
    assert [row["D"] for row in rows] == [expected["estimates"]["D"]] * 2
