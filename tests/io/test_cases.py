"""Small made-up files in users' real layouts, each with its right answer or its doubt."""

import json
from pathlib import Path

import numpy as np
import pytest

import photontrack as pt
from photontrack import io

INPUTS = Path(__file__).parent / "inputs"
CASES = {case["file"]: case for case in json.loads((INPUTS / "cases.json").read_text("utf-8"))}


def options_of(case):
    """The arguments of `read` and the free parameters, from the command's options."""
    flags, values = case["options"][::2], case["options"][1::2]
    options = {flag[2:].replace("-", "_"): v for flag, v in zip(flags, values, strict=True)}
    return options, options.pop("free").split(",")


def fitted(path, events, free, **options):
    """A movie is fitted with its own pixels and field."""
    shape = io.preview(path, **options).movie_shape
    detector = io.movie_detector(shape, pixel_size=events.pixel_size) if shape else pt.Detector()
    return pt.fit(events, pt.Model(detector=detector), free)


@pytest.mark.parametrize("name", [name for name in CASES if "right" in CASES[name]])
def test_the_right_answer(name):
    options, free = options_of(CASES[name])
    events, right = pt.read(INPUTS / name, **options), CASES[name]["right"]
    assert (len(events), events.n_tracks) == (right["n_events"], right["n_tracks"])
    fit = fitted(INPUTS / name, events, free, **options)
    assert fit.converged
    if "D" in right:
        assert fit.estimates["D"] == pytest.approx(right["D"], rel=0.005)


@pytest.mark.parametrize("name", [name for name in CASES if "right" not in CASES[name]])
def test_the_doubt_is_named(name):
    try:
        notes = pt.read(INPUTS / name, **options_of(CASES[name])[0]).notes
        said = " ".join(note for note in notes if isinstance(note, pt.Caution))
    except pt.PhotonTrackError as error:
        said = str(error).removeprefix(str(INPUTS / name))
    assert any(word in said.lower() for word in CASES[name]["or_refuse_naming"])


@pytest.mark.parametrize("seed", range(10))
def test_a_small_movie_fits_as_its_photons_do_in_a_table(seed):
    random = np.random.default_rng(seed)
    path = 8 + np.cumsum(random.normal(0, 0.5, (30, 2)), axis=0)
    movie = np.zeros((30, 16, 16), int)
    for frame, centre in zip(movie, path, strict=True):
        pixels = np.rint(centre + random.normal(0, 1.1, (random.poisson(11), 2))).astype(int)
        np.add.at(frame, tuple(pixels[((pixels >= 0) & (pixels < 16)).all(axis=1)].T), 1)
    events = io.events_from_movie(movie, pixel_size=0.125, frame_time=0.02)
    model = pt.Model(detector=io.movie_detector(movie.shape, pixel_size=0.125))
    fit, table = (pt.fit(events, each, ["D", "sigma"]) for each in (model, pt.Model()))
    assert fit.converged
    assert fit.estimates["D"] == pytest.approx(table.estimates["D"], rel=0.05)
    assert "correlated-residuals" not in [warning.code for warning in fit.warnings]
