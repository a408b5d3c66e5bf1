import re

import numpy as np
import pytest
from optics_cases import FLAWS, IDEAL, photons

import photontrack as pt

OPEN = IDEAL.replace(detector=pt.Detector())


def codes(fit):
    return [warning.code for warning in fit.warnings]


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_psf_is_named_and_a_free_one_mends_D(flaw):
    events = photons(FLAWS[flaw], 1)
    fixed, free = (pt.fit(events, IDEAL, names) for names in ("D", "D,psf"))
    assert codes(free) == []
    assert abs(free.estimates["D"] - 1) < 2.5 * free.errors["D"] < 0.33
    assert codes(fixed) == ([] if flaw == "Ideal" else ["psf-misfit"])
    for warning in fixed.warnings:
        stated = float(re.search(r"D is likely about (\S+) times too high", warning)[1])
        assert stated == pytest.approx(fixed.estimates["D"] / free.estimates["D"], rel=0.1)


def test_a_psf_that_is_far_off_is_not_taken_for_confinement():
    truth = OPEN.replace(psf=pt.Airy(psf_scale=1.3, psf_blur=0.08))
    fit = pt.fit(pt.simulate(truth, count=1000, seed=1).events, OPEN)
    assert codes(fit)[0] == "psf-misfit"
    assert "confine" not in " ".join(fit.warnings)


def test_a_directed_motion_is_not_taken_for_the_psf():
    events = pt.simulate(OPEN.replace(motion=pt.Motion(V=(200, 0))), count=1000, seed=1).events
    assert codes(pt.fit(events, OPEN)) == ["correlated-residuals"]


def test_a_gaussian_psf_is_tested_too():
    events = pt.simulate(pt.Model(psf=pt.Gaussian(0.077), rate=2e4), count=2000, seed=1).events
    assert "psf-misfit" in codes(pt.fit(events, pt.Model()))
    assert codes(pt.fit(events, pt.Model(), "D,psf")) == []


def test_too_few_photons_to_calibrate():
    fit = pt.fit(pt.simulate(OPEN, count=40, seed=1).events, OPEN, "D,psf")
    assert "psf-few-photons" in codes(fit)


@pytest.mark.parametrize(
    ("truth", "free"),
    [
        (IDEAL.replace(psf=pt.BornWolf(z0=0.6, psf_scale=1.15, psf_blur=0.04)), "D,z0,psf"),
        (IDEAL.replace(psf=pt.Airy(psf_scale=1.8, psf_blur=0.05)), "D,psf"),
        (IDEAL.replace(motion=pt.Static(), psf=pt.Airy(psf_scale=1.2, psf_blur=0.03)), "x0,y0,psf"),
    ],
)
def test_the_calibration_is_found_from_the_ideal(truth, free):
    events = pt.simulate(truth, count=1000, seed=1).events
    fit = pt.fit(events, truth.replace(psf=type(truth.psf)()), free, check=False)
    for name, value in fit.estimates.items():
        assert abs(value - truth.value(name)) < 3 * fit.errors[name], name


def test_the_bound_counts_the_cost_of_not_knowing_the_blur():
    known, unknown = (pt.fisher(IDEAL, free, count=500, runs=4) for free in ("D", "D,psf"))
    assert 1.01 < unknown.sd["D"] / known.sd["D"] < 1.2


@pytest.mark.parametrize("method", ["grid", "particle"])
@pytest.mark.parametrize("blur", [1e-4, 0.03])
def test_scores_are_the_slopes_of_the_likelihood(method, blur):
    from photontrack.filters import make_filter

    model = IDEAL.replace(psf=pt.Airy(psf_scale=1.1, psf_blur=blur))
    events, free = pt.simulate(model, count=60, seed=1).events, model.expand("psf")
    scores = make_filter(events, model, method).terms(model, 0, free).scores

    def at(**values):
        return pt.log_likelihood(events, model.with_values(values))

    by_scale = (at(psf_scale=1.101) - at(psf_scale=1.099)) / 0.002
    by_blur = (at(psf_blur=np.hypot(blur, 0.002)) - at()) / 0.002**2 * 2 * blur
    assert (
        abs(scores.sum(axis=0) - [by_scale, by_blur]) < 0.2 * np.linalg.norm(scores, axis=0)
    ).all()


def test_a_slow_molecule_is_mended_too():
    events = photons(FLAWS["10% wider"], 1, D=0.05)
    fixed, free = pt.fit(events, IDEAL, "D"), pt.fit(events, IDEAL, "D,psf", check=False)
    assert codes(fixed) == ["psf-misfit"]
    assert fixed.estimates["D"] > 1.5 * free.estimates["D"]
    assert abs(free.estimates["D"] - 0.05) < 2 * free.errors["D"] < 0.04


def test_molecules_too_dim_alone_share_one_psf():
    each = [photons(FLAWS["10% wider"], seed, 1.0, OPEN.detector, 0.005) for seed in range(10)]
    events = pt.Events(
        np.concatenate([one.t for one in each]),
        np.vstack([one.positions for one in each]),
        track=np.repeat(np.arange(10), [len(one) for one in each]),
    )
    fit = pt.fit(events, OPEN, "D,psf")
    assert "psf-few-photons" not in codes(fit)
    assert abs(fit.estimates["psf_scale"] - 1.1) < 3 * fit.errors["psf_scale"] < 0.05
    assert abs(fit.estimates["D"] - 1) < 2.5 * fit.errors["D"]


@pytest.mark.parametrize("seed", [1, 5])
def test_a_scale_on_one_of_many_ripples_is_not_stated_as_sure(seed):
    truth = OPEN.replace(psf=pt.Airy(psf_scale=1.2, psf_blur=0.05))
    events = pt.simulate(truth, duration=0.05, seed=seed).events
    local, fit = (pt.fit(events, OPEN, "D,psf", check=check) for check in (False, True))
    miss = abs(fit.estimates["psf_scale"] - 1.2)
    assert 10 * local.errors["psf_scale"] < miss < 2 * fit.errors["psf_scale"] < 0.25
