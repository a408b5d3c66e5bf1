import pickle

import numpy as np
import pytest

import photontrack as pt

PLACES = [[0.0, 1.0], [2.0, 3.0], [4.0, 5.0]]


def test_times_out_of_order_are_sorted_with_a_note():
    events = pt.Events([3, 1, 2], PLACES, sigma=[0.3, 0.1, 0.2])
    assert events.positions[:, 0].tolist() == [2, 4, 0]
    assert events.sigma.tolist() == [0.1, 0.2, 0.3]
    assert "out of order" in events.notes[0]


def test_interleaved_tracks_are_grouped_without_a_note():
    events = pt.Events([0, 0, 1], PLACES, track=[9, 4, 9])
    assert (events.track_ids.tolist(), events.offsets.tolist()) == ([4, 9], [0, 1, 3])
    assert events.notes == ()


def test_events_are_immutable_and_leave_their_input_alone():
    t = np.arange(3.0)
    events = pt.Events(t, PLACES)
    t[0] = 7
    assert events.t[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        events.t[0] = 1
    with pytest.raises(AttributeError, match="immutable"):
        events.stop = 1


def test_a_clock_that_ran_long_before_does_not_count_as_recording():
    assert pt.Events([0.1, 0.2, 0.3], PLACES).start == 0
    assert pt.Events([107.1, 107.2, 107.3], PLACES).start == 107.1
    assert pt.Events([107.1, 107.2, 107.3], PLACES, start=100).start == 100


def test_a_stride_restarts_in_each_track():
    events = pt.Events(np.arange(7), np.zeros((7, 2)), track=[0, 0, 0, 1, 1, 1, 1])
    assert events.every(2).t.tolist() == [0, 2, 3, 5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t": [0, np.nan, 2]}, "t is NaN or infinite in 1 row"),
        ({"t": ["a", "b", "c"]}, "t must be an array of numbers"),
        ({"t": [0, 1]}, "shape"),
        ({"positions": [1, 2, 3]}, "shape"),
        ({"track": [0, 0.5, 1]}, "whole number"),
        ({"sigma": [1, -1, 1]}, "negative in row 1"),
        ({"start": 1}, "before start"),
        ({"stop": 1}, "after stop"),
        ({"magnification": [[1, 2], [2, 4]]}, "invertible"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        pt.Events(**{"t": [0, 1, 2], "positions": PLACES, **changes})


def test_events_stay_immutable_in_another_process():
    events = pickle.loads(pickle.dumps(pt.Events([0, 1], [[0, 0], [1, 1]], track=[3, 3])))
    assert (events.offsets.tolist(), events.positions.flags.writeable) == ([0, 2], False)
