import shlex
from pathlib import Path

import numpy as np
import pytest
import typer.main
from recipe_cases import CASES, SQUARE, walks

import photontrack as pt
from photontrack.cli import app, recipes
from photontrack.workflow.remedies import remedies
from photontrack.workflow.scripts import as_command, as_python

RECIPES = {name: recipe for name, (_, recipe) in CASES.items()} | {
    "reading": pt.Recipe(reading={"pixel_size": "160nm", "where": "channel=1", "z_scale": 0.7}),
    "a rate matrix": pt.Recipe(
        model=pt.Model(pt.SwitchingMotion(D=(0, 1, 2), k=1 - np.eye(3)), rate=pt.Bleaching()),
        free="k",
    ),
}


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_comes_back_from_its_file_its_script_and_its_command(name, tmp_path):
    recipe = RECIPES[name]
    recipe.save(tmp_path / "a.toml")
    assert pt.Recipe.load(tmp_path / "a.toml") == recipe
    assert len((tmp_path / "a.toml").read_text().splitlines()) < 40

    exec(as_python(recipe, "a.csv").split("answer =")[0], names := {})
    assert names["recipe"] == recipe

    fit = typer.main.get_command(app).commands["fit"]
    given = fit.make_context("fit", shlex.split(as_command(recipe, "a b.csv"))[2:]).params
    assert recipes.recipe_of(given, None) == recipe


def test_version_1_of_the_file_stays_readable():
    """Users have files like this one: never change it."""
    recipe = pt.Recipe.load(Path(__file__).with_name("version_1.toml"))
    assert recipe == pt.Recipe(
        model=pt.Model(pt.Motion(F=-2.0), pt.Airy(1.2, 0.68), detector=pt.Detector(exposure=0.01)),
        free=("D", "psf"),
        reading={"pixel_size": "160nm", "columns": {"track": "id", "z": None}},
        window=(0.5, None),
        link=0.4,
        drift="auto",
    )


def test_arrays_go_beside_the_file(tmp_path, monkeypatch):
    gain = np.arange(1.0, 17).reshape(4, 4)
    pt.Recipe(camera={"gain": gain, "offset": 100}).save(tmp_path / "a.toml")
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_array_equal(pt.Recipe.load(tmp_path / "a.toml").camera["gain"], gain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strid = 2", "no setting 'strid'. Did you mean stride"),
        ("stride = 2.5", "stride must be a whole number"),
        ('drift = "yes"', "drift must be true or false"),
        ("window = [2, 1]", "ends .* before it begins"),
        ("region = [[1, 2]]", "list of polygons"),
        ("version = 2", "Upgrade"),
        ('[psf]\nkind = "bessel"', "psf must be one of"),
        ('[psf]\nkind = "airy"\nNA = 1.2', "no setting 'NA'"),
        ('[psf]\nsigma = "wide"', "sigma must be a number"),
        ("[reading]\npixelsize = 1", "Did you mean pixel_size"),
        ("find = true\nlink = 1", "not both"),
        ("stride = ", "not a recipe in TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named(text, message, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(pt.PhotonTrackError, match=rf"a\.toml: .*{message}"):
        pt.Recipe.load(tmp_path / "a.toml")


def test_a_region_keeps_whole_tracks_and_a_length_its_own():
    events = walks([0.5] * 16, 50)
    events = events.select((events.track != 1) | (events.t < 0.1))
    kept = pt.Recipe(region=SQUARE, min_length=20).run(events).events
    assert kept.track_ids.tolist() == [0, 2, 3, 8, 9, 10, 11]
    assert len(kept) == 7 * 50


def test_a_warnings_remedy_removes_it_and_is_not_offered_again():
    events = walks([0.1] * 12, 200, drift=0.05)
    first = pt.Recipe().run(events)
    (warning,) = [text for text in first.warnings if text.code == "common-motion"]
    assert not first.trusted
    assert "do not trust" in first.title
    (remedy,) = remedies(first, warning)
    second = remedy.recipe.run(events)
    assert second.trusted
    assert abs(second.fit.estimates["D"] - 0.1) < 3 * second.fit.errors["D"]
    assert remedies(second, warning) == []


def test_the_report_holds_the_recipe_and_each_track(tmp_path):
    answer = pt.Recipe(per_track=True, stride=2).run(walks([0.1, 0.4], 60))
    pt.write_report(tmp_path / "a.html", answer)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "stride = 2" in page
    assert all(f"<td>{D:.6g}</td>" in page for D in answer.fits.table["D"])


def test_a_memory_that_fast_tracks_blur_does_not_bend_a_slow_tracks_D():
    truth, misses = [0.02, 0.4, 3.0], []
    for seed in range(6):
        answer = pt.Recipe(memory=3, per_track=True).run(walks(truth, 300, seed=seed))
        misses.append((answer.fits.table["D"] - truth) / answer.fits.table["D_error"])
    assert np.abs(misses).max() < 3.5
