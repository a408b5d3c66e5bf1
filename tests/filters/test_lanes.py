"""The kernels give the same numbers without numba's low-level interface."""

import subprocess
import sys

import pytest

import photontrack as pt
from photontrack.filters import lanes, make_filter

# As with a numba in which `vectors` cannot be loaded.
BROKEN = """
import sys, warnings
sys.modules["photontrack.filters.vectors"] = None
import photontrack as pt
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    from photontrack.filters import lanes, make_filter
assert lanes.BLOCK == 1 and any("more slowly" in str(each.message) for each in caught)
model = pt.Model(pt.Motion(1.0, F=-5.0), pt.Airy())
events = pt.simulate(model, times=[2e-4 * i for i in range(60)], seed=1).events
terms = make_filter(events, model).terms(model, 0, ("D", "Fx"))
print(terms.log_densities.sum(), *terms.scores.sum(axis=0))
print(pt.log_likelihood(pt.simulate(pt.Model(rate=5e3), count=12_000, seed=1).events, pt.Model()))
"""


def test_the_plain_fallback_gives_the_same_likelihood_and_scores(tmp_path, monkeypatch):
    assert lanes.BLOCK > 1
    model = pt.Model(pt.Motion(1.0, F=-5.0), pt.Airy())
    events = pt.simulate(model, times=[2e-4 * i for i in range(60)], seed=1).events
    terms = make_filter(events, model).terms(model, 0, ("D", "Fx"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    plain = subprocess.check_output([sys.executable, "-c", BROKEN], text=True).split()
    wanted = [terms.log_densities.sum(), *terms.scores.sum(axis=0)]
    assert list(map(float, plain[:3])) == pytest.approx(wanted, abs=1e-3)
    many = pt.simulate(pt.Model(rate=5e3), count=12_000, seed=1).events
    assert float(plain[3]) == pytest.approx(pt.log_likelihood(many, pt.Model()), rel=1e-12)
