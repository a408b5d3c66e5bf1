import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import photontrack as pt
from photontrack import io

NUMBERS = st.floats(-1e12, 1e12)
SIZES = st.none() | st.floats(1e-9, 1e3)


@st.composite
def event_lists(draw):
    count, ndim = draw(st.integers(2, 12)), draw(st.integers(2, 3))
    t = draw(arrays(float, count, elements=NUMBERS))
    positions = draw(arrays(float, (count, ndim), elements=NUMBERS))
    positions[0, 2:] = positions[1, 2:] + 1  # A constant z would be dropped.
    errors = arrays(float, st.sampled_from([(count,), (count, ndim)]), elements=st.floats(0, 10))
    return pt.Events(
        t,
        positions,
        start=draw(st.sampled_from([None, t.min(), t.min() - 1])),
        stop=draw(st.sampled_from([None, t.max(), t.max() + 1])),
        track=draw(st.none() | arrays(np.int64, count, elements=st.integers(0, 2**62))),
        sigma=draw(st.none() | errors),
        pixel_size=draw(SIZES),
        frame_time=draw(SIZES),
        time_origin=draw(NUMBERS),
    )


@pytest.mark.parametrize(("write", "name"), [(io.write_events, "a.csv"), (io.save, "a.ptrk")])
@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(events=event_lists())
def test_events_come_back_exactly(tmp_path_factory, write, name, events):
    write(path := tmp_path_factory.getbasetemp() / name, events)
    back = pt.read(path)
    for column in ("t", "positions", "track", "sigma"):
        assert_array_equal(getattr(back, column), getattr(events, column), strict=True)
    for fact in ("stated_start", "stop", "pixel_size", "frame_time", "time_origin"):
        assert getattr(back, fact) == getattr(events, fact)


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(
    values=arrays(float, (4, 3), elements=st.floats(-1e6, 1e6)),
    style=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", "."), (" ", "."), ("|", ".")]
    ),
    order=st.permutations(["t_s", "x_µm", "y_µm"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_pandas_writes(tmp_path_factory, values, style, order, encoding, quoting):
    values[:, 0].sort()
    path, (separator, decimal) = tmp_path_factory.getbasetemp() / "b.csv", style
    table = pd.DataFrame(values, columns=["t_s", "x_µm", "y_µm"])[order]
    table.to_csv(
        path, sep=separator, decimal=decimal, encoding=encoding, quoting=quoting, index=False
    )
    events = pt.read(path)
    assert_array_equal(np.column_stack([events.t, events.positions]), values)


def test_identical_events_come_back_too(tmp_path):
    rows = np.random.default_rng(0).random((30, 3))[[0, *range(30)]]
    io.write_events(tmp_path / "a.csv", pt.Events(rows[:, 0], rows[:, 1:]))
    assert len(pt.read(tmp_path / "a.csv")) == 31


def test_the_simulated_label_is_passed_on(tmp_path):
    io.write_events(tmp_path / "a.csv", pt.Events([1], [[2, 3]]), simulated=True)
    io.write_events(tmp_path / "b.csv", pt.read(tmp_path / "a.csv"))
    assert pt.read(tmp_path / "b.csv").notes == (io.SIMULATED,)


def test_tracks_and_estimates(tmp_path):
    events = pt.Events([0, 1, 0, 1], [[0, 0], [2, 2], [0, 0], [4, 4]], track=[7, 7, 9, 9])
    fit, each = pt.fit(events, pt.Model()), pt.fit_tracks(events, pt.Model())
    io.write_tracks(path := tmp_path / "a.csv", fit.path)
    assert_array_equal(pt.read(path).positions, fit.path.positions)
    assert pt.read(path).sigma is None
    assert pd.read_csv(path)["sd y [um]"].tolist() == pytest.approx(fit.path.sd[:, 1])

    io.write_estimates(path, fit)
    expected = ["D", fit.estimates["D"], fit.errors["D"], "µm²/s"]
    assert pd.read_csv(path).iloc[0, :4].tolist() == pytest.approx(expected)
    io.write_estimates(path, each)
    assert pd.read_csv(path)["D_error [µm²/s]"].tolist() == pytest.approx(list(each.table.D_error))


def test_text_stays_text(tmp_path):
    texts = ["=1+1", "+1", "-a", "@SUM(A1)", " =1", "\t1"]
    io.write_table(tmp_path / "a.csv", pd.DataFrame({"=name": [*texts, "a=b"], "value": -1.5}))
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["'=name"].tolist() == [*(f"'{text}" for text in texts), "a=b"]
    assert table["value"].tolist() == [-1.5] * 7


@pytest.mark.parametrize(
    ("failure", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, pt.PhotonTrackError)]
)
def test_a_failed_write_leaves_the_old_file(tmp_path, failure, seen):
    def write(path):
        with io.atomic(path) as temporary:
            temporary.write_text("half")
            raise failure

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(seen):
        write(tmp_path / "a.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["absent/a.csv", "."])
def test_nowhere_to_write(tmp_path, name):
    with pytest.raises(pt.PhotonTrackError, match=r"folder exists|not a file"):
        io.write_events(tmp_path / name, pt.Events([1], [[2, 3]]))
