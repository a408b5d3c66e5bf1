from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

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


def test_recordings_that_cannot_be_fitted_are_counted():
    result = pt.study(GAUSSIAN, duration=5e-4, repeats=30)
    assert f"{30 - len(result.estimates)} fit(s) failed" in " ".join(result.warnings)
    assert "failed-fits" in result.to_dict()["warning_codes"]


def test_each_entry_of_a_list_or_a_matrix_gets_its_row():
    model = pt.Model(pt.SwitchingMotion(D=(0.02, 1.0), k=((0, 4), (8, 0))), pt.Gaussian(0.02))
    settings = {"times": 0.01 * np.arange(2000), "repeats": 10, "intervals": "normal"}
    result = pt.study(model, "D,k", **settings)
    table = result.table
    assert table["truth"].to_dict() == {"D_1": 0.02, "D_2": 1.0, "k_12": 4, "k_21": 8}
    assert (abs(table["bias"]) < 4 * table["bound"] / 10**0.5).all()
    assert "k_21" in repr(result)
    assert len(result.plot(Figure()).axes) == 4
    for change, message in (({"D": (1.0, 0.02)}, "slowest first"), ({"depth": 0.7}, "focal slice")):
        with pytest.raises(pt.PhotonTrackError, match=message):
            pt.study(model.replace(motion=replace(model.motion, **change)), "D,k", **settings)


def test_progress_can_cancel():
    def cancel(fraction, message):
        if fraction > 0.1:
            raise pt.Cancelled

    with pytest.raises(pt.Cancelled):
        pt.study(GAUSSIAN, count=50, repeats=10_000, progress=cancel)
