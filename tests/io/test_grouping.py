"""Molecules are never merged silently, and `where` and `group_by` choose among them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import photontrack as pt
from photontrack import io

UNITS = {"length_unit": "um", "frame_time": 0.02}


def doubts(events):
    return {note.code: note for note in events.notes if isinstance(note, pt.Caution)}


def walks(seed, count, length, *, timing="together", spread=20.0, frames=True):
    """Molecules that diffuse by 0.1 µm a frame, numbered in `molecule`."""
    random = np.random.default_rng(seed)
    steps = random.normal(0, 0.1, (count, length, 2)).cumsum(axis=1)
    x, y = (random.uniform(0, spread, (count, 1, 2)) + steps).reshape(-1, 2).T
    delays = {"together": 0, "staggered": length // 2, "in turn": length}[timing]
    frame = (np.arange(length) + delays * np.arange(count)[:, None]).ravel()
    time = {"frame": frame} if frames else {"t [s]": 0.02 * (frame + random.random(len(x)))}
    return pd.DataFrame({**time, "x": x, "y": y, "molecule": np.repeat(np.arange(count), length)})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("grouping") / "table.csv"

    def read(table, **options):
        table.to_csv(path, index=False)
        return pt.read(path, **(UNITS | options))

    read.path = path
    return read


LABELS = {
    "numbers": lambda k: k,
    "large numbers": lambda k: 10**9 + 7 * k,
    "negative numbers": lambda k: k - 1,
    "fractions": lambda k: 0.25 + k / 2,
    "words": lambda k: "part " + (k + 10).map(chr).str.encode("utf-8").map(bytes.hex) + "a",
}


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    name=st.sampled_from(["q", "Spur", "#", "id", "movie", "Kanal 2", "roi", "Cell (no)", "番号"]),
    labels=st.sampled_from(list(LABELS)),
    count=st.integers(2, 5),
    length=st.integers(12, 70),
    timing=st.sampled_from(["together", "staggered", "in turn"]),
    spread=st.sampled_from([0.0, 20.0]),
    frames=st.booleans(),
    order=st.sampled_from(["molecule", "time", "none"]),
    ids=st.booleans(),
)
def test_a_column_that_groups_the_rows_is_used_or_named(
    read, seed, name, labels, count, length, timing, spread, frames, order, ids
):
    table = walks(seed, count * (1 + ids), length, timing=timing, spread=spread, frames=frames)
    if order != "molecule":
        table = table.sort_values(table.columns[0], kind="stable")
    table = table.sample(frac=1, random_state=seed) if order == "none" else table
    molecule = table.pop("molecule")
    table[name] = LABELS[labels](molecule // (1 + ids))
    events = read(table.assign(track=molecule % 2) if ids else table)
    if events.n_tracks == molecule.nunique():
        assert molecule.iloc[events.rows].groupby(events.track).nunique().max() == 1
    else:
        assert any(repr(name) in note for note in doubts(events).values())


@pytest.mark.parametrize("seed", range(12))
def test_measurements_are_not_taken_for_labels(read, seed):
    random, count = np.random.default_rng(seed), [1, 6][seed % 2]
    table = walks(seed, count, 60).rename(columns={"molecule": "track"})
    table = table.drop(columns="track") if count == 1 else table
    size = len(table)
    events = read(
        table.assign(
            photons=random.poisson(300, size),
            iterations=random.integers(3, 6, size),
            failed=random.random(size) < 0.03,
            state=np.cumsum(random.random(size) < 0.15) % 2,
            x_detect=np.rint(table["x"] / 0.16),
            length=60,
            label=[f"spot {k}" for k in range(size)],
        )
    )
    assert (events.n_tracks, doubts(events)) == (count, {})


def test_molecules_in_turn_far_down_a_long_table(read, monkeypatch):
    monkeypatch.setattr("photontrack.io.grouping._WINDOW", 100)
    events = read(walks(0, 2, 900, timing="in turn").rename(columns={"molecule": "q"}))
    assert np.diff(events.offsets).tolist() == [900, 900]


def test_two_unknown_columns(read):
    table = walks(0, 6, 20)
    molecule = table.pop("molecule")
    events = read(table.assign(a=molecule // 3, b=molecule % 3))
    assert events.n_tracks == 6 or "tracks-merged" in doubts(events)
    assert read(table.assign(a=molecule // 3, b=molecule % 3), group_by="a,b").n_tracks == 6


def test_rows_left_over_by_a_tracker(read):
    table = walks(0, 6, 20).rename(columns={"molecule": "q"})
    events = read(table.assign(q=table["q"].where(table["q"] < 3, -1)))
    assert "'q'" in doubts(events)["tracks-merged"]


def test_rows_left_over_as_track_0_cut_no_track(read):
    table = walks(0, 4, 25)
    table["molecule"] = (table["molecule"] + 1) * (table["frame"] % 9 > 0)
    events = read(table)
    assert events.track_ids.tolist() == [0, 1, 2, 3, 4]
    assert "--where track=1.." in doubts(events)["tracks-merged"]
    assert (read(table, where="track=1..").n_tracks, doubts(read(table, where="track=1.."))) == (
        4,
        {},
    )


@pytest.mark.parametrize("order", ["track", "frame"])
def test_ids_that_restart_with_no_column_to_tell(read, order):
    movies = [walks(seed, 3, 20).rename(columns={"molecule": "track"}) for seed in (0, 1)]
    events = read(pd.concat(movie.sort_values(order, kind="stable") for movie in movies))
    assert (events.n_tracks, list(doubts(events))) == (6, ["tracks-parted"])


def test_ids_that_restart_as_time_goes_on(read):
    table = walks(0, 6, 20, timing="in turn")
    assert "tracks-merged" in doubts(read(table.assign(molecule=table["molecule"] % 3)))


def test_molecules_that_share_an_id(read):
    table = walks(0, 6, 20).sample(frac=1, random_state=0)
    events = read(table.assign(molecule=table["molecule"].clip(upper=4)))
    assert "such as 4" in doubts(events)["tracks-merged"]


@pytest.mark.parametrize("copies", [slice(None), slice(7, 9)])
def test_duplicated_rows(read, copies):
    table = walks(0, 3, 20)
    events = read(pd.concat([table, table[copies]]))
    assert (len(events), events.n_tracks, list(doubts(events))) == (60, 3, ["duplicate-rows"])


def test_photons_in_one_pixel_are_no_duplicates(read):
    pixels = np.rint(np.random.default_rng(0).normal(8, 1, (300, 2)))
    table = pd.DataFrame({"frame": np.arange(300) // 10, "x": pixels[:, 0], "y": pixels[:, 1]})
    assert (len(read(table)), doubts(read(table))) == (300, {})
    assert "duplicate-rows" in doubts(read(pd.concat([table, table])))


@pytest.fixture
def colours():
    table = walks(0, 4, 10)
    return table.assign(
        Channel=table["molecule"] // 2,
        cell=np.where(table["molecule"] % 2, "b 2", "a"),
        photons=np.arange(40) * 10,
    )


@pytest.mark.parametrize(
    ("where", "tracks", "count"),
    [
        ({"channel": 1}, [2, 3], 20),
        ({"Channel": "1.0", "cell": "B 2"}, [3], 10),
        ({"photons": [95, 200]}, [1, 2], 11),
        ({"cell": ["a", "b 2"], "photons": [None, 0]}, [0], 1),
        ("cell=a,photons=190..inf", [2], 10),
        ("track=3, frame=..4", [3], 5),
    ],
)
def test_where(read, colours, where, tracks, count):
    events = read(colours, where=where)
    assert (events.track_ids.tolist(), len(events)) == (tracks, count)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"channel": 5}}, "only '0', '1'"),
        ({"where": {"colour": 5}}, "names 'colour', but the columns are"),
        ({"where": {"photons": [9, 1]}}, "from low to high"),
        ({"where": "channel"}, "a value or a range"),
        ({"where": {"cell": [0, 1]}}, "not a number"),
        ({"group_by": ["movie"]}, "--group-by"),
        ({"group_by": 3}, "--group-by"),
        ({"z_scale": 0}, "above 0"),
        ({"detector_positions": [[0, 0]]}, "Leave out detector_positions"),
    ],
)
def test_a_choice_that_cannot_be_met(read, colours, options, message):
    with pytest.raises(pt.PhotonTrackError, match=message):
        read(colours, **options)


def test_pooled_channels_are_named_until_the_user_decides(read, colours):
    table = colours.drop(columns="cell")
    assert "--where Channel=0" in doubts(read(table))["groups-pooled"]
    assert "'Kanal'" in doubts(read(table.rename(columns={"Channel": "Kanal"})))["groups-pooled"]
    assert not doubts(read(table, where={"Channel": 0}))
    pooled = read(table, group_by=["Channel"])
    assert (pooled.track_ids.tolist(), doubts(pooled)) == ([0, 1, 2, 3], {})


def test_preview_lists_the_choices(read, colours):
    read(colours)
    assert io.preview(read.path).choices == {"Channel": ["0", "1"], "cell": ["a", "b 2"]}
    assert io.preview(read.path, **UNITS, where={"colour": 1}).missing == ("where",)
