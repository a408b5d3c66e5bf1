"""A remedy's recipe runs, and meets its warning."""

import pytest
import tifffile
from movie_cases import SCALE, SCMOS, recorded

import photontrack as pt
from photontrack.workflow.remedies import remedies


def remedied(answer, code, label, source):
    (warning,) = [text for text in answer.warnings if text.code == code]
    (remedy,) = remedies(answer, warning)
    assert remedy.label == label
    second = remedy.recipe.run(source)
    assert remedies(second, warning) == []
    return second


def test_blinking_is_allowed():
    events = pt.simulate(pt.Model(rate=pt.Blinking(1e4, 100.0, 100.0)), duration=0.5, seed=1).events
    second = remedied(pt.Recipe(free="D,rate").run(events), "blinking", "Allow blinking", events)
    assert second.trusted
    assert abs(second.fit.estimates["k_off"] - 100.0) < 3 * second.fit.errors["k_off"]


def first_answer(movie, folder, free=None):
    tifffile.imwrite(file := folder / "movie.tif", movie)
    camera = {"gain": SCMOS.gain, "offset": SCMOS.offset, "read_noise": SCMOS.read_noise}
    return pt.Recipe(reading=SCALE, camera=camera, free=free).run(file), file


def test_dim_spots_are_fitted_in_their_pixels(tmp_path):
    first, file = first_answer(recorded(55, frames=30).movie, tmp_path)
    second = remedied(first, "dim-spots", "Fit the pixels", file)
    assert second.trusted
    assert second.together.estimate["D"] == pytest.approx(0.1, abs=0.05)
    assert not any("its default" in note for note in second.notes)


def test_spots_of_another_shape_get_their_precision_fitted(tmp_path):
    movie = recorded(20_000, frames=30, psf=pt.Airy(0.9, 0.6)).movie
    first, file = first_answer(movie, tmp_path, "D")
    assert remedied(first, "spot-misfit", "Fit the precision too", file).fit.free == ("D", "sigma")
