"""What every registered motion and PSF must do, and the traps that a new one could fall into."""

import dataclasses
import json

import numpy as np
import pytest
import typer

import photontrack as pt
from photontrack.cli import main, options
from photontrack.filters import make_filter
from photontrack.model.motions import MOTIONS
from photontrack.model.parameters import declare, declared
from photontrack.model.psfs import PSFS
from photontrack.plugin.controls.forms import ModelForm
from photontrack.workflow.scripts import word

TIMES = np.arange(1, 61) * 2e-3
MODELS = {name: pt.Model(kind(), pt.Gaussian(0.03)) for name, kind in MOTIONS.items()}
MODELS |= {name: pt.Model(pt.Motion(D=0.2), kind()) for name, kind in PSFS.items()}
# At the default rates, so short a recording may never visit one of the states.
MODELS["switching"] = pt.Model(
    pt.SwitchingMotion(D=(0.5, 10.0), k=((0, 60), (60, 0))), pt.Gaussian(0.03)
)


def inside(model):
    """The model with every parameter off its bounds, and the names of those that have values."""
    names = [
        n for n, part in model.owners.items() if part in ("motion", "psf") and model.has_value(n)
    ]
    names = [n for n in names if model.locate(n)[1] is None or not model.parameters[n].shared]
    at_bound = [n for n in names if model.value(n) == model.parameters[n].lower]
    return model.with_values({n: 0.3 * model.parameters[n].scale for n in at_bound}), names


def slopes(events, model, names):
    """The filter's scores, those by finite differences, and each one's standard deviation."""
    engine = make_filter(events, model)
    values = np.array([[model.value(name) for name in names]])
    _, score, information = engine.totals(names, values, np.zeros(1, int))
    sd = np.sqrt(np.diag(information[0]))
    size = np.array([abs(model.value(n)) or model.parameters[n].scale for n in names])
    steps = np.minimum((1e-3 if engine.exact else 0.03) / sd, 0.05 * size)
    steps = 0.25 * size if engine.noisy else steps
    ends = [
        [pt.log_likelihood(events, model.with_values({n: model.value(n) + s})) for s in (-h, h)]
        for n, h in zip(names, steps, strict=True)
    ]
    return score[0], np.diff(ends)[:, 0] / (2 * steps), sd, engine


@pytest.mark.parametrize("name", MODELS)
def test_a_part_works_in_every_engine_and_is_saved(name, tmp_path):
    model, names = inside(MODELS[name])
    names = [n for n in names if (name, n) != ("correlated", "F")]  # These errors refuse a trap.
    events = pt.simulate(model, times=TIMES, seed=1).events
    score, by_differences, sd, engine = slopes(events, model, names)
    assert (sd > 0).all()
    tolerance = 1.0 if engine.noisy else 1e-3 if engine.exact else 0.05
    np.testing.assert_allclose(score / sd, by_differences / sd, atol=tolerance)

    free = names[:1] if name in MOTIONS else ["D"]
    free = ["x0", "y0"] if free == ["x0"] else free
    fit = pt.fit(events, model, free, check=False)
    bound = pt.fisher(model, free, times=TIMES, runs=4)
    assert abs(fit.estimates[free[0]] - model.value(free[0])) < 4 * bound.sd[free[0]] < np.inf

    assert pt.save(tmp_path / "a.ptrk", events, model=model, fits=[fit]) == ()
    saved = pt.load(tmp_path / "a.ptrk")
    assert (saved.model, saved.fits[0].estimates) == (model, fit.estimates)
    pt.Recipe(model=model).save(tmp_path / "a.toml")
    assert pt.Recipe.load(tmp_path / "a.toml").model == model


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"correlated"}))
def test_a_part_has_its_options_and_its_form(name, tmp_path, qtbot):
    model = inside(MODELS[name])[0].replace(rate=500.0)
    line = ["simulate", "--out", str(tmp_path / "a.ptrk"), "--count", "3", "--rate", "500"]
    for flag, part, kinds in (("--motion", model.motion, MOTIONS), ("--psf", model.psf, PSFS)):
        line += [flag, next(key for key in kinds if kinds[key] is type(part))]
        for field in declared(type(part)):
            if (value := getattr(part, field)) is not None:
                line += [options.flag(field), word(value)]
    with pytest.raises(SystemExit) as stop:
        main(line)
    assert stop.value.code == 0
    assert pt.load(tmp_path / "a.ptrk").model == model

    form = ModelForm("simulate")
    form.adopt(model, ["rate"])
    assert form.model() == model


@dataclasses.dataclass(frozen=True)
class Heated(pt.Motion):
    heat: float = declare(1.0, pt.Parameter("", "Multiplies D", positive=True))

    def per_axis(self):
        axes = super().per_axis()
        return axes._replace(D=self.heat * axes.D)


def test_a_motions_own_parameter_in_per_axis_is_fitted():
    events = pt.simulate(pt.Model(pt.Motion(D=3.0)), times=TIMES, seed=1).events
    plain = pt.fit(events, pt.Model(), "D")
    heated = pt.fit(events, pt.Model(Heated(D=0.5)), "heat")
    assert heated.converged
    assert 0.5 * heated.estimates["heat"] == pytest.approx(plain.estimates["D"], rel=1e-2)
    assert make_filter(events, pt.Model(Heated(), pt.Airy())).name == "particle"


def test_a_name_that_two_parts_share_is_noticed():
    @dataclasses.dataclass(frozen=True)
    class Smeared(pt.Gaussian):
        F: float = declare(1.0, pt.Parameter())

    with pytest.raises(pt.PhotonTrackError, match="motion and its psf both have a parameter F"):
        pt.Model(psf=Smeared())
    own = pt.Model(pt.LinearMotion(G=lambda sigma: sigma, values={"sigma": 1.0}))
    fit = pt.fit(pt.simulate(own, times=TIMES, seed=1).events, own, "sigma")
    assert "shared-name" in [warning.code for warning in fit.warnings]


def test_a_tuple_as_a_default_makes_an_option(monkeypatch, capsys):
    @dataclasses.dataclass(frozen=True)
    class Flowing(pt.Motion):
        flow: tuple = declare((1.0, 2.0), pt.Parameter("µm/s", "Flow", axes=("ux", "uy", "uz")))

    monkeypatch.setitem(options.KINDS["motion"], "flowing", Flowing)
    app = typer.Typer()

    @app.command()
    @options.taking(options.model_options())
    def show(**given):
        print(json.dumps(options.model_from(given).motion.flow))

    for line, flow in ((["--flow", "3,4"], [3, 4]), ([], [1, 2])):
        app(["--motion", "flowing", *line], standalone_mode=False)
        assert json.loads(capsys.readouterr().out) == flow


def test_the_particle_filter_refuses_a_motion_that_it_does_not_implement():
    @dataclasses.dataclass(frozen=True)
    class Flights(pt.Motion):
        is_gaussian = False

    events = pt.simulate(pt.Model(), times=TIMES, seed=1).events
    for method in ("auto", "particle"):
        with pytest.raises(pt.PhotonTrackError, match="does not implement Flights"):
            pt.log_likelihood(events, pt.Model(Flights(), pt.Airy()), method=method)
