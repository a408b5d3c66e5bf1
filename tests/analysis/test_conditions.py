import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.multitest import multipletests

import photontrack as pt
from photontrack.analysis.conditions import compare_conditions


def cells(seed=0, sizes=(6, 9, 7)):
    rng = np.random.default_rng(seed)
    labels = np.repeat(["control", "drug", "mutant"][: len(sizes)], sizes)
    D = rng.normal(1.0 - 0.3 * (labels == "drug"), 0.1 + 0.1 * (labels == "mutant"))
    files = [f"cell_{i}.csv" for i in range(len(D))]
    return pd.DataFrame({"file": files, "condition": labels, "D": D, "D_error": 0.001})


def codes(result):
    return [warning.code for warning in result.warnings]


def test_means_and_differences_are_students_and_welchs():
    table = cells()
    result, groups = compare_conditions(table, level=0.9), table.groupby("condition")["D"]
    assert not result.warnings
    for row in result.table.itertuples():
        values = groups.get_group(row.condition)
        expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
        assert (row.low, row.high, row.error) == pytest.approx((*expected, stats.sem(values)))
        assert row.unit == "µm²/s"
    for row in result.differences.itertuples():
        test = stats.ttest_ind(*map(groups.get_group, (row.condition, "control")), equal_var=False)
        expected = (*test.confidence_interval(0.9), test.pvalue)
        assert (row.low, row.high, row.p) == pytest.approx(expected)
    adjusted = multipletests(result.differences["p"], method="holm")[1]
    assert result.differences["p_adjusted"].to_numpy() == pytest.approx(adjusted)


def test_more_tracks_in_each_cell_do_not_shrink_the_error():
    table = cells()
    tracks = table.loc[table.index.repeat(50)].assign(track=np.tile(range(50), len(table)))
    pd.testing.assert_frame_equal(compare_conditions(tracks).table, compare_conditions(table).table)
    with pytest.raises(pt.PhotonTrackError, match="not independent"):
        compare_conditions(tracks.drop(columns="file"))
    assert "repeated-cells" in codes(compare_conditions(tracks.drop(columns="track")))


def test_it_takes_what_fit_files_returns_and_writes(tmp_path):
    labels = {}
    for i in range(10):
        model = pt.Model(pt.Motion(D=1.0 + i // 5), pt.Gaussian(0.03), rate=1000.0)
        pt.write_events(tmp_path / f"{i}.csv", pt.simulate(model, count=500, seed=i).events)
        labels[tmp_path / f"{i}.csv"] = "warm" if i // 5 else "cold"
    table = pt.fit_files(list(labels), model.replace(rate=None), out=tmp_path / "all.txt")
    for given in (table, pd.read_csv(tmp_path / "all.txt")):
        (row,) = compare_conditions(given, labels, reference="warm").differences.itertuples()
        assert (row.condition, row.unit) == ("cold", "µm²/s")
        assert row.low < -1 < row.high < 0


def test_few_failed_and_warned_cells_are_named():
    table = cells(sizes=(6, 2, 3)).assign(status="ok")
    table.loc[6, ["D", "status"]] = np.nan, "failed"
    table.loc[0, "status"] = "see warnings"
    result = compare_conditions(table)
    assert codes(result) == ["few-cells", "cells-left-out", "cells-warned"]
    assert "drug has 1, mutant has 3" in result.warnings[0]
    drug = result.differences.iloc[0]
    assert (drug["error"], drug["high"]) == (np.inf, np.inf)
    assert np.isnan(drug["p"])
    assert json.loads(result.to_json())["differences"][0]["error"] is None
    assert len(result.plot(Figure()).axes) == 1


def test_one_condition_has_no_differences():
    result = compare_conditions(cells(sizes=(6,)))
    assert result.differences.empty
    assert "control" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"conditions": "treatment"}, "no column 'treatment'"),
        ({"conditions": ["a", "b"]}, "2 conditions for 22 rows"),
        ({"conditions": {"cell_0.csv": "a"}}, "cell_1.csv has no condition"),
        ({"names": "file"}, "no column of numbers"),
        ({"reference": "sham"}, "control, drug, mutant"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        compare_conditions(cells(), **arguments)
