import dataclasses

import numpy as np
import pytest
from fine_grid import fine_filter
from reference_cases import CASES, events_of, model_of

import photontrack as pt
from photontrack.filters import make_filter
from photontrack.inference.fitting import optimise
from photontrack.inference.fitting.start import start_values

AIRY, DEFOCUSED = pt.Airy(1.4, 0.52), pt.BornWolf(1.4, 0.52, 1.515, z0=1.0)
FIELD = (-1.0, 1.0, -1.0, 1.0)
LISTS = {case["file"]: case for case in CASES["photon_lists"]}


def grid_value(events, model, **options):
    engine = make_filter(events, model, "grid", **options)
    value = engine.log_likelihood()
    assert not engine.warnings
    return value


@pytest.mark.parametrize("name", LISTS)
def test_reference_lists(name):
    case = LISTS[name]
    found = grid_value(events_of(case), model_of(case))
    assert found == pytest.approx(case["log_likelihood"], abs=0.003)


@pytest.mark.parametrize(
    ("psf", "D", "rate", "spacing", "size"),
    [
        (AIRY, 0.01, 1e5, 0.001, 96),
        (AIRY, 0.01, 1e3, 0.003, 160),
        (AIRY, 20.0, 1e5, 0.012, 192),
        (AIRY, 20.0, 1e3, 0.04, 300),
        (DEFOCUSED, 0.1, 2e4, 0.005, 128),
        (DEFOCUSED, 20.0, 1e3, 0.04, 300),
    ],
)
def test_slow_and_fast_bright_and_dim(psf, D, rate, spacing, size):
    model = pt.Model(pt.Motion(D, V=(D, 0), x0=(0, 0), P0=4 * spacing**2), psf, rate)
    events = pt.simulate(model, count=60, seed=3).events
    model = model.replace(rate=None)
    exact, means = fine_filter(events, model, (0, 0), spacing, size)
    assert grid_value(events, model) == pytest.approx(exact, abs=0.002)
    filtered = make_filter(events, model).path("filtered")
    assert (np.abs(filtered.positions - means) < 0.01 * filtered.sd).all()


@pytest.mark.parametrize("first", [(0.0, 0.1), (900.0, -40.0)], ids=["near", "far"])
def test_unknown_start(first):
    model = pt.Model(pt.Motion(1.0), AIRY, 5000.0)
    events = pt.simulate(model, count=50, seed=1).events
    events = events.replace(positions=np.vstack([first, events.positions[1:]]))
    model = model.replace(rate=None)
    exact, _ = fine_filter(events, model, (0, 0), 0.02, 200)
    assert grid_value(events, model) == pytest.approx(exact, abs=0.002)


@pytest.mark.parametrize("seed", [130, 224])
def test_unknown_start_of_a_slow_defocused_molecule(seed):
    """Diffusion does not smooth away the first photons' rings."""
    model = pt.Model(pt.Motion(0.01), DEFOCUSED)
    events = pt.simulate(model.replace(rate=1e4), count=500, seed=seed).events.select(slice(80))
    exact, _ = fine_filter(events, model, (0, 0), 0.015, 144)
    assert grid_value(events, model) == pytest.approx(exact, abs=0.005)


def test_far_photons_among_the_first():
    """Their rings multiply into finer ones, which a grid for the main peak misses by 0.12."""
    model = pt.Model(pt.Motion(0.01), AIRY)
    events = pt.simulate(model.replace(rate=1e5), count=500, seed=54).events.select(slice(80))
    exact, _ = fine_filter(events, model, (0, 0), 0.007, 320)
    assert grid_value(events, model) == pytest.approx(exact, abs=0.005)


def test_a_cloud_that_goes_negative_is_filtered_again():
    """In this list a chance run of photons magnifies the first pass's error to 0.17."""
    model = pt.Model(pt.Motion(0.1), AIRY)
    events = pt.simulate(model.replace(rate=1e4), count=500, seed=377).events
    exact, _ = fine_filter(events, model, (0, 0), 0.008, 200)
    assert grid_value(events, model) == pytest.approx(exact, abs=0.002)


DETECTORS = {
    "background": (AIRY, (0, 0), pt.Detector(FIELD, background=1250.0)),
    "unknown start": (AIRY, None, pt.Detector(FIELD, background=1250.0)),
    "at the edge": (AIRY, (0.95, 0.9), pt.Detector(FIELD, background=100.0)),
    "no background": (DEFOCUSED, (0.7, 0), pt.Detector(FIELD)),
    "pixels": (AIRY, (0, 0), pt.Detector(FIELD, background=500.0, pixel_size=0.1)),
    "Gaussian": (pt.Gaussian(0.1), (0.9, 0), pt.Detector(FIELD, background=500.0, pixel_size=0.2)),
}


@pytest.mark.parametrize("given_times", [False, True])
@pytest.mark.parametrize("name", DETECTORS)
def test_real_detectors(name, given_times):
    psf, x0, detector = DETECTORS[name]
    model = pt.Model(pt.Motion(1.0, x0=x0, P0=1e-3), psf, 5000.0, detector)
    events = pt.simulate(model, duration=0.006, seed=2).events
    exact, _ = fine_filter(events, model, x0 or (0, 0), 0.02, 120, given_times=given_times)
    assert grid_value(events, model, given_times=given_times) == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize("x0", [(0.5, -0.2), None])
def test_a_gaussian_image_gives_what_kalman_does(x0):
    motion = pt.Motion(D=(1.0, 0.2), F=(-30.0, 2.0), V=(3.0, -1.0), x0=x0)
    model = pt.Model(motion, pt.Gaussian((0.07, 0.1)))
    # Ties, a photon at the very start, a dark period and one too long for the largest grid.
    gaps = np.random.default_rng(0).exponential(2e-4, 300)
    gaps[[0, 20, 21, 100, 200]] = 0.0, 0.0, 0.0, 0.05, 2.0
    events = pt.simulate(model, times=np.cumsum(gaps), seed=1).events
    free = ("Dx", "Fy", "Vx", "sigma_y", *(("x0",) if x0 else ()))
    grid, kalman = (make_filter(events, model, method) for method in ("grid", "kalman"))
    ours, exact = grid.terms(model, 0, free), kalman.terms(model, 0, free)
    assert not ours.warnings
    np.testing.assert_allclose(ours.log_densities, exact.log_densities, atol=1e-3)
    scale = np.linalg.norm(exact.scores, axis=0)
    np.testing.assert_allclose(ours.scores / scale, exact.scores / scale, atol=2e-3)
    for kind in ("predicted", "filtered", "smoothed"):
        found, wanted = grid.path(kind), kalman.path(kind)
        np.testing.assert_allclose(found.positions, wanted.positions, atol=1e-4)
        np.testing.assert_allclose(found.sd, wanted.sd, rtol=5e-3, atol=1e-4)


@pytest.mark.parametrize("given_times", [False, True])
def test_scores_are_the_slopes_of_the_likelihood(given_times):
    detector = pt.Detector(FIELD, background=800.0, pixel_size=0.1)
    motion = pt.Motion(1.0, F=-20.0, V=(10.0, 0.0), x0=(0.7, 0.0))
    model = pt.Model(
        motion, dataclasses.replace(DEFOCUSED, z0=0.4), pt.Bleaching(8e3, 0.05), detector
    )
    events = pt.simulate(model, duration=0.03, seed=4).events
    free = ("D", "Fx", "Vx", "y0", "z0", "rate", "bleach_time", "background")
    scores = make_filter(events, model, given_times=given_times).terms(model, 0, free).scores
    for name, score, size in zip(
        free, scores.sum(axis=0), np.linalg.norm(scores, axis=0), strict=True
    ):
        step = 0.03 / size
        up, down = (
            grid_value(
                events,
                model.with_values({name: model.value(name) + change}),
                given_times=given_times,
            )
            for change in (step, -step)
        )
        assert score == pytest.approx((up - down) / (2 * step), abs=0.01 * size), name


def test_a_molecule_that_stays_at_a_known_point():
    model = pt.Model(pt.Motion(0.0, x0=(1.0, 2.0)), AIRY)
    events = pt.simulate(model, times=np.arange(200) * 1e-4, seed=1).events
    exact = np.log(AIRY.density(*(events.positions - (1.0, 2.0)).T)).sum()
    assert grid_value(events, model) == pytest.approx(exact, abs=0.003)
    score = make_filter(events, model, "grid").terms(model, 0, ("D",)).scores.sum()
    moving = grid_value(events, model.with_values({"D": 1e-6})) - grid_value(events, model)
    assert score == pytest.approx(moving / 1e-6, rel=0.02)


def test_paths_and_signal_probabilities_are_calibrated():
    model = pt.Model(pt.Motion(1.0, F=-20.0), AIRY, 5000.0, pt.Detector(FIELD, background=1250.0))
    # Long enough that the smoother has to filter several stretches again.
    run = pt.simulate(model, duration=0.5, seed=5)
    engine = make_filter(run.events, model)
    for kind in ("predicted", "filtered", "smoothed"):
        path = engine.path(kind)
        assert ((path.positions - run.path.positions) / path.sd).std() == pytest.approx(1, abs=0.07)
    assert np.median(engine.path("smoothed").sd) < 0.8 * np.median(engine.path("filtered").sd)
    # The chance given the true path has this one as its mean, and less noise than the label.
    light = 5000 * AIRY.density(*(run.events.positions - run.path.positions).T)
    chance, given_path = engine.signal_probability(), light / (light + 1250)
    for low, high in ((0.0, 0.2), (0.2, 0.8), (0.8, 1.0)):
        chosen = (chance >= low) & (chance <= high)
        misses = (given_path - chance)[chosen]
        assert abs(misses.sum()) < 3.5 * np.linalg.norm(misses) < 0.04 * len(misses)


def test_tracks_add_up_and_single_photons_count_for_nothing():
    model = pt.Model(pt.Motion(1.0), AIRY)
    first, second = (pt.simulate(model, times=np.arange(40) * 2e-4, seed=s).events for s in (1, 2))
    both = pt.Events(
        np.r_[first.t, second.t, 0.0],
        np.vstack([first.positions, second.positions + 7, [3, 3]]),
        track=np.repeat([0, 1, 2], [40, 40, 1]),
    )
    each = grid_value(first, model) + grid_value(second, model)
    assert grid_value(both, model) == pytest.approx(each, abs=1e-4)
    np.testing.assert_allclose(
        make_filter(both, model).path("smoothed").positions[-1], 3, atol=0.01
    )


@pytest.mark.parametrize(("D", "seed"), [(0.3, 4), (0.2, 4), (0.1, 3)])
def test_a_D_that_is_too_low_keeps_the_tolerance(D, seed):
    """The molecule is then in the cloud's far tails, which the usual grid leaves out."""
    truth = pt.Model(pt.Motion(1.0, x0=(0, 0), P0=1e-3), AIRY, 5000.0)
    events = pt.simulate(truth, count=300, seed=seed).events
    model = truth.replace(rate=None).with_values({"D": D})
    exact, _ = fine_filter(events, model, np.median(events.positions, axis=0), 0.008, 256)
    assert grid_value(events, model) == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("D", [0.001, 0.002, 0.003, 0.005])
def test_it_says_when_it_cannot_follow_the_molecule(D):
    truth = pt.Model(pt.Motion(1.0), AIRY, 5000.0)
    events = pt.simulate(truth, count=500, seed=1).events
    engine = make_filter(events, truth.with_values({"D": D}))
    engine.log_likelihood()
    assert "cannot meet its tolerance" in engine.warnings[0]


def test_it_says_when_it_has_lost_the_molecule():
    model = pt.Model(pt.Motion(0.1), AIRY, 5000.0)
    events = pt.simulate(model, count=200, seed=1).events
    jumped = events.replace(positions=events.positions + 2.0 * (np.arange(200) > 100)[:, None])
    with pytest.warns(RuntimeWarning, match="cannot meet its tolerance.*jumped"):
        pt.log_likelihood(jumped, model)


def test_it_says_when_the_grid_is_too_small():
    model = pt.Model(pt.Motion(500.0), AIRY, 10.0)
    with pytest.warns(RuntimeWarning, match="too large for the grid"):
        pt.log_likelihood(pt.simulate(model, count=20, seed=1).events, model)


@pytest.mark.parametrize("case", CASES["one_photon"])
def test_information_in_one_photon(case):
    bound = pt.fisher(model_of(case), ["D", "F"], times=[case["time"]])
    wanted = [case["fisher_diagonal"][name] for name in ("D", "F")]
    np.testing.assert_allclose(np.diag(bound.matrix), wanted, rtol=0.005)
    assert not bound.matrix_error.any()


@pytest.mark.parametrize("case", CASES["many_photons"])
def test_information_in_many_photons(case):
    times = np.linspace(0, case["duration"], case["count"] + 1)[1:]
    bound = pt.fisher(model_of(case), case["free"], times=times, runs=60, seed=1)
    combined = np.hypot(bound.matrix_error, case["standard_error"])
    assert (np.abs(bound.matrix - case["fisher"]) < 3 * combined).all()


def test_no_bound_on_the_defocus_in_focus():
    model = pt.Model(pt.Motion(1.0), pt.BornWolf(z0=0.0), 5000.0)
    bound = pt.fisher(model, ["D", "z0"], count=100, runs=4)
    assert bound.sd["z0"] == np.inf
    assert np.isfinite(bound.sd["D"])
    assert any("z0" in text for text in bound.warnings)


@pytest.mark.parametrize(
    ("psf", "detector", "free"),
    [
        (AIRY, pt.Detector(), ["D", "F", "V"]),
        (DEFOCUSED, pt.Detector(), ["D", "z0"]),
        (AIRY, pt.Detector((-2, 2, -2, 2), background=312.5), ["D", "rate", "background"]),
        (AIRY, pt.Detector((-2, 2, -2, 2), background=2500.0), ["D", "rate", "background"]),
    ],
)
def test_fits_find_the_truth_from_poor_values(psf, detector, free):
    truth = pt.Model(pt.Motion(1.0, F=-10.0), psf, 5000.0, detector)
    events = pt.simulate(truth, duration=0.2, seed=6).events
    poor = truth.with_values(dict.fromkeys(truth.expand(free), 30.0))
    result = pt.fit(events, poor, free)
    assert result.method == "grid"
    assert result.converged
    for name, value in result.estimates.items():
        assert abs(value - truth.value(name)) < 3 * result.errors[name], name
    assert result.errors["D"] == pytest.approx(result.bound().sd["D"], rel=0.25)


def test_far_background_photons_leave_no_bias():
    """They weigh the cloud before it has spread, which uncorrected costs 0.027 here."""
    detector = pt.Detector((-2, 2, -2, 2), background=2500.0)
    model = pt.Model(pt.Motion(1.0, F=-10.0, x0=(0, 0)), AIRY, 5000.0, detector)
    events = pt.simulate(model, duration=0.05, seed=1).events
    engine = make_filter(events, model)
    moved_each_time = engine._filter(model, 0, (), paths=True).record.terms.sum()
    assert engine.log_likelihood() == pytest.approx(moved_each_time, abs=0.008)


def test_a_start_that_is_a_small_part_of_the_field():
    model = pt.Model(pt.Motion(1.0), pt.Gaussian(0.1), 5000.0, pt.Detector((-3, 3, -3, 3), 1.0))
    events = pt.simulate(model, duration=0.006, seed=2).events
    exact, _ = fine_filter(events, model, (0, 0), 0.02, 120)
    assert grid_value(events, model) == pytest.approx(exact, abs=0.005)


def test_it_names_blinking_when_a_dark_molecule_returns():
    detector = pt.Detector((-2, 2, -2, 2), background=300.0)
    model = pt.Model(pt.Motion(0.5), AIRY, pt.Blinking(5e3, 50, 50), detector)
    events = pt.simulate(model, duration=0.3, seed=0).events
    with pytest.raises(pt.PhotonTrackError, match="allow for blinking"):
        pt.log_likelihood(events, model.replace(rate=2282.0).with_values({"D": 0.39}))


def test_a_sparse_molecule_that_sweeps_the_field_is_not_taken_for_background():
    detector = pt.Detector((-2.5, 2.5, -2.5, 2.5), background=0.0005)
    t = np.arange(1.0, 1100.0, 4.0)
    path = 1.5 * np.sin(2 * np.pi * t[:, None] / (1089, 768))
    events = pt.Events(t, path + np.random.default_rng(0).normal(0, 0.08, path.shape), start=0.0)
    model = pt.Model(pt.Motion(), AIRY, 1.0, detector)
    _, rate, _ = start_values(events, model, ("D", "rate", "background"), pooled=True)[0]
    assert rate == pytest.approx(0.25, rel=0.2)


def test_errors_by_one_sided_differences_are_those_of_central_ones(monkeypatch):
    case = LISTS["airy_confined.csv"]
    events, model = events_of(case), model_of(case)
    quick = pt.fit(events, model, "D,F", check=False).errors
    monkeypatch.setattr(optimise, "_STEADY", 0.0)
    central = pt.fit(events, model, "D,F", check=False).errors
    assert quick != central
    assert quick == pytest.approx(central, rel=0.01)


@pytest.mark.parametrize(("half", "warns"), [(0.7, True), (6.0, False)])
def test_a_dark_time_that_leaving_the_field_could_explain_is_reported(half, warns):
    detector = pt.Detector((-half, half, -half, half))
    model = pt.Model(pt.Motion(1.0, F=-20.0), AIRY, 4e3, detector)
    events = pt.simulate(model, duration=0.1, seed=1).events
    assert not pt.evaluate(events, model).warnings
    found = pt.evaluate(events.select(np.abs(events.t - 0.05) > 0.012), model).warnings
    assert ["gone dark" in text for text in found] == [True] * warns
