import numpy as np
import pytest
from matplotlib.colors import to_hex
from napari.utils.theme import get_theme
from PIL import Image

import photontrack as pt
from photontrack.plugin.controls.choices import Ending
from photontrack.plugin.widgets.crlb import sweeps


def curves(widget):
    return {bars.get_label(): bars.lines[0].get_xydata() for bars in axes(widget).containers}


def axes(widget):
    return widget.plot.figure.axes[0]


def test_the_curve_follows_the_form(user, tmp_path):
    widget = user.widget("CRLB")
    assert widget.body.verticalScrollBar().maximum() == 0
    widget.form["F"].value, widget.form["F"].tick.value = -10.0, True
    widget.form["D"].slider.value += 50
    assert widget.form["D"].value == 10.0
    model = pt.Model(pt.Motion(D=10.0, F=-10.0), rate=5000.0)
    for setting in ("count", "duration", "D", "F"):
        widget.against.value = setting
        user.wait(widget)
        x, sd = curves(widget)["bound"][1]
        if setting in model.owners:
            expected = pt.fisher(model.with_values({setting: x}), ["D", "F"], count=500)
        else:
            expected = pt.fisher(model, ["D", "F"], **{setting: x})
        assert sd == pytest.approx(expected.sd["D"], rel=0.03)
        # The axes are reused, and must keep nothing of the curve before.
        (low, high), shown = axes(widget).get_xlim(), curves(widget)["bound"][:, 0]
        assert 0 < shown.min() - low < 0.3 * np.ptp(shown) > high - shown.max() > 0
        assert len(axes(widget).containers) == 1
    expected = pt.fisher(model, ["D", "F"], count=500).sd
    shown = list(map(float, widget.table.column("root CRLB")))
    assert shown == pytest.approx(list(expected.values()), rel=0.03)

    for theme in ("light", "dark"):
        user.viewer.theme = theme
        widget.plot.draw()
        colours = get_theme(theme)
        assert to_hex(axes(widget).get_facecolor()) == to_hex(colours.background.as_hex())
        assert to_hex(axes(widget).get_xticklabels()[-1].get_color()) == colours.text.as_hex()
    user.will_save_as(tmp_path / "bound.png")
    user.press(widget, widget.save_button)
    assert Image.open(tmp_path / "bound.png").convert("RGB").getpixel((0, 0)) == (255, 255, 255)

    widget.form["sigma"].value = -1.0
    assert "sigma must be at least 0" in user.errors()[0]
    assert widget.table.isHidden()
    assert not widget.plot.figure.axes


def test_the_last_fit_is_checked_by_simulation(user, monkeypatch):
    monkeypatch.setattr(sweeps, "_REPEATS", 40)
    user.sample("gaussian")
    outcome = user.estimate()
    widget = user.widget("CRLB")
    user.press(widget, widget.from_fit_button)
    assert widget.ending.value == Ending("count", len(outcome.answer.events))
    assert widget.picture.bound.sd == pytest.approx(outcome.answer.bound.sd, rel=0.02)
    user.press(widget, widget.check_button)
    bound, spread = curves(widget)["bound"], curves(widget)["spread of 40 fits"]
    np.testing.assert_allclose(spread, bound, rtol=0.35)


def test_increments_and_planning(user):
    widget = user.widget("CRLB")
    for view in sweeps.VIEWS:
        widget.view.value = view
        user.wait(widget)
        widget.plot.draw()
        if view == "my PSFs compared":
            assert "only one PSF" in widget.problem.text()
            continue
        assert not widget.problem.text()
        assert axes(widget).has_data()
        if view == "information per photon":
            poisson, equal = (line.get_ydata() for line in axes(widget).lines)
            assert 1e-4 < abs(poisson[-100:].mean() / equal[-1] - 1) < 0.1
        elif view == "photons needed":
            assert f"{pt.plan(widget.form.model()).count:,} photons" in widget.answer.text()


def test_diffraction_sharpens_beside_its_gaussian_approximate(user, monkeypatch):
    monkeypatch.setattr(sweeps, "_PRECISION", 0.05)
    widget = user.widget("CRLB")
    widget.ending.value, widget.form.psf.kind.value = Ending("count", 60), "airy"
    widget.approximate.value = True
    user.qtbot.waitUntil(lambda: widget.picture.bound.runs == 2, timeout=300_000)
    user.wait(widget)
    assert widget.picture.bound.runs >= 32
    assert widget.picture.bound.sd_error["D"] > 0
    simple = pt.Model(psf=pt.Gaussian(1.323 / pt.Airy().alpha), rate=5000.0)
    approximate = dict(curves(widget)["Gaussian approximation"])[60]
    assert approximate == pytest.approx(pt.fisher(simple, count=60).sd["D"], rel=0.02)
