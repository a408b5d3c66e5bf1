from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from scenes import scene

import photontrack as pt

PAPER = "--F -10 --x0 5,5 --P0 1e-5 --sigma 70nm"
MODEL = pt.Model(pt.Motion(1.0, -10.0, x0=(5, 5), P0=1e-5), pt.Gaussian(0.07), 5000.0)


@pytest.fixture
def photons(command):
    assert command(f"simulate --out a.csv {PAPER} --duration 100ms --seed 3").code == 0
    return pt.simulate(MODEL, duration=0.1, seed=3).events


def test_simulate_and_fit_give_what_the_library_gives(command, photons):
    expected = pt.fit(photons, MODEL, "D,F")
    found = command(f"fit a.csv {PAPER} --free D,F --intervals --json").json
    assert found["estimates"] == pytest.approx(expected.estimates)
    assert found["errors"] == pytest.approx(expected.errors)
    assert found["intervals"]["D"] == pytest.approx(expected.interval("D"))
    assert (found["n_events"], found["n_tracks"], found["warnings"]) == (len(photons), 1, [])


def test_the_table_has_units_and_names_what_was_assumed(command, photons):
    text = command("fit a.csv --free D").out
    assert "µm²/s" in text
    assert "sigma was taken as 0.07 µm" in text


def test_a_fit_writes_what_it_is_asked_to(command, photons):
    line = "fit a.csv --out a.ptrk --tracks path.csv --report r.html --json"
    found = command(f"{line} --compare --confinement --bootstrap 20").json
    saved = pt.load("a.ptrk").fits[0]
    assert saved.estimates == found["estimates"]
    np.testing.assert_array_equal(pt.read("path.csv").positions, saved.path.positions)
    assert "a.csv" in Path("r.html").read_text(encoding="utf-8")
    assert sum(row["weight"] for row in found["compare"]["table"]) == pytest.approx(1)
    assert found["confinement"]["table"]
    assert found["bootstrap"]["table"]


def test_a_window_keeps_its_events_and_its_own_clock(command, photons):
    found = command("fit a.csv --window 20ms,70ms --free D,rate --json").json
    count = np.count_nonzero((photons.t >= 0.02) & (photons.t <= 0.07))
    assert found["n_events"] == count
    assert found["estimates"]["rate"] == pytest.approx(count / 0.05)


def test_molecules_are_found_in_a_photon_list(command):
    motions = [pt.Motion(D, x0=(x, 4)) for D, x in ((0.2, 2), (2.0, 6))]
    options = {"size": 8, "background": 100, "duration": 0.05, "seed": 1}
    pt.write_events("two.csv", scene(motions, [2e4, 2e4], pt.Airy(), **options)[0])
    found = command("fit two.csv --find --psf airy --na 1.4 --wavelength 520nm --json").json
    assert sorted(found["estimates"]["D"]) == pytest.approx([0.2, 2.0], rel=0.5)


def test_a_binary_movie_gives_back_its_D(command):
    detector = pt.movie_detector((1, 32, 32), pixel_size=0.1, background=100.0)
    model = pt.Model(pt.Motion(1.0, x0=(1.6, 1.6)), pt.Airy(), 10_000.0, detector)
    events = pt.simulate(model, duration=0.1, seed=1).events
    movie = np.zeros((10_000, 32, 32), np.uint8)
    column, row = np.round(events.positions / 0.1).astype(int).T
    movie[(events.t / 1e-5).astype(int), row, column] = 1
    tifffile.imwrite("spad.tif", movie)
    line = "fit spad.tif --pixel-size 100nm --frame-time 10us --psf airy --free D,rate,background"
    found = command(f"{line} --json").json
    assert abs(found["estimates"]["D"] - 1) < 3 * found["errors"]["D"] < 0.6
    assert found["warnings"] == []


def test_localisations_are_linked_and_fitted_one_by_one(command):
    t = np.arange(200) * 0.01
    runs = [pt.simulate(pt.Model(pt.Motion(0.1, x0=x)), times=t, seed=x) for x in (0, 20)]
    places = np.concatenate([run.events.positions for run in runs])
    pt.write_events("spots.csv", pt.Events(np.tile(t, 2), places, frame_time=0.01))
    found = command("fit spots.csv --link 1um --per-track --sigma 0.07 --json").json
    assert found["estimates"]["D"] == pytest.approx([0.1, 0.1], rel=0.5)


def test_crlb_gives_the_bound_and_plans(command):
    found = command(f"crlb {PAPER} --free D,F --count 500 --json").json
    assert found["sd"] == pytest.approx(pt.fisher(MODEL, "D,F", count=500).sd)
    planned = command(f"crlb {PAPER} --target 10% --json").json
    assert pt.fisher(MODEL, count=planned["count"]).sd["D"] == pytest.approx(0.1, rel=0.03)
    mapped = command("crlb --map rate=1e3,1e4 --map duration=0.1,0.2 --json").json
    assert len(mapped["table"]) == 4
    assert command("crlb --binning --count 500 --json").json["loss"] > 0.99


def test_an_infinite_bound_is_null_with_its_reason(command):
    found = command("crlb --psf born-wolf --z0 0 --free D,z0 --count 50 --json").json
    assert found["sd"]["z0"] is None
    assert "z0" in found["warnings"][0]


def test_a_study_is_the_same_in_other_processes(command):
    line = "study --count 50 --repeats 12 --motion straight --free V --rate-law bleaching --json"
    assert command(f"{line} --workers 2").json == command(line).json


def test_the_quick_study_makes_every_figure_of_the_paper(command):
    names = command("study paper --quick --out figures --json").json["figures"]
    assert len(names) == 14
    for name in names:
        assert Path(f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert pd.read_csv(f"figures/{name}.csv").notna().all(axis=None)
    totals = pd.read_csv("figures/increments.csv").groupby("times")["increment"].sum()
    assert totals["equal"] == pytest.approx(18.06, abs=0.01)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.csv", "no such file"),
        ("fit a.csv --D -1 --free sigma", "D must be at least 0"),
        ("fit a.csv --free G", "no parameter 'G'"),
        ("fit a.csv --background 5", "Background needs a field"),
        ("fit a.csv --find --stride 2", "needs every photon"),
        ("fit a.csv --memory some", "--memory takes a whole number"),
        ("fit a.csv --gain 2", "gain and offset together"),
        ("fit a.csv --recipe a.csv", "not a recipe in TOML"),
        ("fit a.csv --psf bessel", "--psf must be one of"),
        ("fit a.csv --z0 1", "--z0 needs another --psf"),
        ("fit a.csv --sigma wide", "--sigma must be a number"),
        ("fit a.csv --window 5,6", "No event lies"),
        ("fit a.csv --out a.csv", "would be lost"),
        ("fit a.csv --out nowhere/b.csv", "folder does not exist"),
        ("fit a.csv --find --intervals", "one pooled fit"),
        ("fit bare.csv", "--length-unit"),
        ("fit one.csv", "at least 2 events"),
        ("crlb", "--duration"),
        ("simulate --out b.txt --count 5", ".csv or .ptrk"),
        ("study paper", "--out"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(command, photons, line, message):
    Path("bare.csv").write_text("t,x,y\n0,1,2\n1,2,3\n")
    Path("one.csv").write_text("t [s],x [um],y [um]\n0,1,2\n")
    outcome = command(line)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


@pytest.mark.parametrize(
    ("line", "D", "sigma"),
    [
        ("minflux_one_track.csv --psf gaussian --free D,sigma", 0.28856, 0.014853),
        (
            "bead_tracks.csv --free D,V,sigma --pixel-size 0.3509 --frame-time 0.04167 "
            "--exposure 0.04167",
            0.3360,
            0.0341,
        ),
        ("saspt_tracks.csv --pixel-size 160nm --frame-time 7.48ms", 8.928, 0.0),
    ],
)
def test_real_files_give_their_known_answers(command, real_data, line, D, sigma):
    found = command(f"fit {real_data}/{line} --json").json["estimates"]
    assert (found["D"], found["sigma"]) == pytest.approx((D, sigma), rel=0.005, abs=0)
