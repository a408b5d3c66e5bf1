from dataclasses import dataclass

import numpy as np
import pytest

import photontrack as pt
from photontrack.model.motions import MOTIONS
from photontrack.model.parameters import declare
from photontrack.plugin.controls.choices import Ending
from photontrack.plugin.layers.records import tag_of


def test_photons_path_and_movie_agree_in_space_and_time(user):
    widget = user.widget("Simulate")
    widget.form["x0"].value, widget.form["V"].value, widget.seed.value = (5, -2), (10, 0), 3
    user.press(widget, widget.run_button)
    movie, photons, truth = user.viewer.layers
    model = pt.Model(pt.Motion(V=(10, 0), x0=(5, -2)), rate=5000.0)
    run = pt.simulate(model, duration=0.1, seed=3)
    np.testing.assert_array_equal(photons.features["t"], run.events.t)
    np.testing.assert_array_equal(truth.data[:, :1:-1], run.path.positions)

    counted = np.zeros_like(movie.data)
    for point in photons.data:
        counted[tuple(np.round(movie.world_to_data(photons.data_to_world(point))).astype(int))] += 1
    np.testing.assert_array_equal(counted, movie.data)
    user.viewer.dims.set_current_step(0, 7)
    assert len(photons._view_indices) == movie.data[7].sum() == movie._slice.image.raw.sum() > 0

    user.estimate()
    widget.ending.value = Ending("count", 77)
    user.press(widget, widget.run_button)
    assert list(user.viewer.layers) == [movie, photons, truth]
    assert len(photons.data) == movie.data.sum() == 77
    assert user.widget("Estimate").results.outcome is None
    assert len(user.estimate().answer.events) == 77


def test_a_path_in_three_dimensions_shows_in_the_3d_view(user):
    widget = user.widget("Simulate")
    user.press(widget, widget.run_button)
    widget.form["D"].value = (1.0, 1.0, 0.5)
    user.press(widget, widget.run_button)
    fit = user.estimate().fit
    assert user.viewer.dims.ndisplay == 3
    assert [layer.ndim for layer in user.viewer.layers] == [4] * 4
    np.testing.assert_array_equal(user.viewer.layers[-1].data[:, 2], fit.path.positions[:, 2])
    assert len(user.widget("Estimate").results.plot.figure.axes) == 3


def test_every_registered_kind_is_offered_and_runs(user, monkeypatch):
    @dataclass(frozen=True)
    class Hop(pt.Static):
        height: float = declare(2.0, pt.Parameter("µm", "How high", lower=0.0))

    monkeypatch.setitem(MOTIONS, "hop", Hop)
    widget = user.widget("Simulate")
    for part in widget.form.parts:
        for name, kind in part.kinds.items():
            part.kind.value = name
            assert part.component() == kind()
    user.press(widget, widget.run_button)
    assert tag_of(user.viewer.layers[0]).recording.model.value("height") == 2.0


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("D", -1, "D must be at least 0"), ("rate", 1e-3, "No photon"), ("background", 5, "field")],
)
def test_bad_values_are_named(user, name, value, message):
    widget = user.widget("Simulate")
    widget.form[name].value, widget.seed.value = value, 1
    user.press(widget, widget.run_button, fails=True)
    assert message in user.errors()[0]
    assert not user.viewer.layers
