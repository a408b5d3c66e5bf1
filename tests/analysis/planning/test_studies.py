from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import photontrack as pt
from photontrack.analysis.planning.paper import GAUSSIAN


def test_estimates_spread_as_the_bound_says_and_intervals_cover():
    table = pt.study(GAUSSIAN, "D,F", duration=0.1, repeats=300, seed=1).table
    assert (abs(table["spread"] - table["bound"]) < 3 * table["spread_error"]).all()
    assert (abs(table["coverage"] - 0.95) < 3 * table["coverage_error"]).all()
    assert table["spread_error"].to_numpy() == pytest.approx(table["spread"] / 600**0.5, rel=0.3)


def test_a_seed_fixes_the_table_whatever_the_workers():
    def table(workers, seed):
        with ThreadPoolExecutor(workers) as executor:
            return pt.study(GAUSSIAN, count=50, repeats=23, seed=seed, executor=executor).table

    pd.testing.assert_frame_equal(table(1, 7), table(3, 7), check_exact=True)
    assert not table(1, 7).equals(table(1, 8))


def test_lists_that_cannot_be_fitted_are_counted():
    result = pt.study(GAUSSIAN, duration=5e-4, repeats=30)
    assert f"{30 - len(result.estimates)} fit(s) failed" in " ".join(result.warnings)


def test_progress_can_cancel():
    def cancel(fraction, message):
        if fraction > 0.1:
            raise pt.Cancelled

    with pytest.raises(pt.Cancelled):
        pt.study(GAUSSIAN, count=50, repeats=10_000, progress=cancel)
