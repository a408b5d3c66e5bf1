import numpy as np
import pytest
from scipy import stats

import photontrack as pt


def test_a_seed_fixes_the_run():
    model = pt.Model(rate=5000.0)
    first, again, other = (pt.simulate(model, duration=0.1, seed=s).events for s in (1, 1, 2))
    np.testing.assert_array_equal(first.positions, again.positions)
    assert first.t[0] != other.t[0]
    assert (first.start, first.stop) == (0.0, 0.1)


def test_long_gaps_are_exact():
    """An Euler step of five relaxation times would explode."""
    motion = pt.Motion(D=2.0, F=-10.0, V=(30.0, 0.0))
    x = pt.simulate(pt.Model(motion), times=0.5 * np.arange(1, 20_001), seed=1).path.positions
    assert stats.kstest(x[:, 0], stats.norm(3.0, np.sqrt(0.2)).cdf).pvalue > 0.01


def test_gaps_between_photons_are_exponential():
    events = pt.simulate(pt.Model(rate=200.0), count=5000, seed=3).events
    assert len(events) == 5000
    assert stats.kstest(np.diff(events.t), stats.expon(scale=1 / 200).cdf).pvalue > 0.01


def test_a_full_exposure_gives_berglunds_blur():
    model = pt.Model(pt.Motion(D=1.0), pt.Gaussian(0.0), detector=pt.Detector(exposure=1.0))
    steps = np.diff(pt.simulate(model, times=np.arange(100_000), seed=1).events.positions, axis=0)
    assert steps.var() == pytest.approx(4 / 3, rel=0.01)
    assert (steps[1:] * steps[:-1]).mean() == pytest.approx(1 / 3, rel=0.03)


def test_a_field_loses_photons_adds_background_and_reports_pixels():
    detector = pt.Detector(field=(0, 2, -1, 1), background=2500.0, pixel_size=0.1)
    on_the_edge = pt.Model(pt.Motion(D=0.0, x0=(0.0, 0.0)), rate=40_000.0, detector=detector)
    run = pt.simulate(on_the_edge, duration=1.0, seed=1)
    assert run.from_molecule.sum() == pytest.approx(20_000, abs=450)
    assert (~run.from_molecule).sum() == pytest.approx(10_000, abs=300)
    np.testing.assert_allclose(run.events.positions % 0.1, 0.05, atol=1e-9)
    given = pt.simulate(on_the_edge, times=np.linspace(0, 1, 9000), seed=1)
    assert given.from_molecule.mean() == pytest.approx(2 / 3, abs=0.015)


def test_an_unknown_start_is_placed_in_the_field():
    model = pt.Model(pt.Motion(D=0.0), rate=100.0, detector=pt.Detector(field=(0, 4, 0, 6)))
    assert pt.simulate(model, count=3, seed=1).path.positions.tolist() == [[2, 3]] * 3


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (pt.Model(rate=1.0), {}, "exactly one"),
        (pt.Model(), {"duration": 1.0}, "no rate"),
        (pt.Model(rate=1.0), {"duration": -1.0}, "duration must be above 0"),
        (pt.Model(rate=1.0), {"count": 2.5}, "whole number"),
        (pt.Model(rate=1e12), {"duration": 1.0}, "limit"),
        (pt.Model(), {"times": [-1.0]}, "before start"),
        (pt.Model(), {"times": [1.0], "seed": -1}, "seed"),
        (pt.Model(pt.Motion(F=1000.0)), {"times": [1.0, 2.0]}, "infinity"),
        (
            pt.Model(pt.Motion(x0=(9, 9)), rate=1e5, detector=pt.Detector(field=(0, 1, 0, 1))),
            {"count": 10, "seed": 1},
            "leaves the field",
        ),
    ],
)
def test_bad_requests_are_refused(model, arguments, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.simulate(model, **arguments)
