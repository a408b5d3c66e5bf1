import numpy as np
import pytest
from movie_cases import codes

import photontrack as pt
from photontrack.analysis.tracking.linking import link, suggest_range


@pytest.mark.parametrize("ndim", [2, 3])
def test_separate_molecules_get_their_own_tracks(ndim):
    rng = np.random.default_rng(0)
    paths = 10 * np.arange(5)[:, None] + rng.normal(0, 0.1, (40, 5, ndim)).cumsum(axis=0)
    t, sigma = np.repeat(np.arange(40) * 0.03, 5), rng.random(200)
    linked = link(pt.Events(t, paths.reshape(-1, ndim), sigma=sigma), search_range=0.8)
    assert linked.positions.tolist() == paths.transpose(1, 0, 2).reshape(-1, ndim).tolist()
    assert linked.sigma.tolist() == sigma.reshape(40, 5).T.ravel().tolist()
    assert linked.track.tolist() == np.repeat(range(5), 40).tolist()
    assert len(linked.notes) == 1


@pytest.mark.parametrize(("memory", "tracks"), [(0, 3), (1, 3), (2, 2), (50, 2)])
def test_memory_counts_empty_frames(memory, tracks):
    events = pt.Events([0, 1, 4, 5, 1e9], np.zeros((5, 2)), frame_time=1.0)
    assert link(events, search_range=1, memory=memory).n_tracks == tracks


def test_a_tight_range_is_noted():
    events = pt.Events([0, 1, 2], [[0, 0], [0.9, 0], [1.8, 0]])
    assert "larger range" in link(events, search_range=1).notes[-1]


def test_a_crowd_is_refused():
    crowd = pt.Events(np.repeat([0, 1], 60), np.random.default_rng(0).random((120, 2)))
    with pytest.raises(pt.PhotonTrackError, match=r"t = 1 s too many.*search_range"):
        link(crowd, search_range=5)


def test_photons_are_refused():
    photons = pt.simulate(pt.Model(rate=1000), count=100, seed=0).events
    with pytest.raises(pt.PhotonTrackError, match="uneven"):
        link(photons, search_range=1)


@pytest.mark.parametrize("options", [{"search_range": 0}, {"search_range": 1, "memory": 0.5}])
def test_bad_options(options):
    with pytest.raises(pt.PhotonTrackError, match=list(options)[-1]):
        link(pt.Events([0], [[0, 0]]), **options)


def walkers(count, side, step):
    rng = np.random.default_rng(0)
    paths = rng.uniform(0, side, (count, 2)) + rng.normal(0, step, (60, count, 2)).cumsum(axis=0)
    return pt.Events(np.repeat(np.arange(60.0), count), paths.reshape(-1, 2))


def test_the_chosen_range_keeps_the_long_steps():
    linked = link(walkers(30, 100, 0.1))
    assert linked.n_tracks <= 32
    assert "chosen from the data" in linked.notes[0]
    assert not codes(linked.notes)


@pytest.mark.parametrize(
    ("side", "search_range", "code"), [(100, 0.2, "short-range"), (4, 0.4, "crowded")]
)
def test_links_that_lower_D_are_named(side, search_range, code):
    linked = link(walkers(60, side, 0.1), search_range)
    assert pt.fit(linked, pt.Model(psf=pt.Gaussian(0.0)), check=False).estimates["D"] < 0.0048
    assert code in codes(linked.notes)


def test_missed_spots_do_not_stretch_the_range():
    seen = walkers(4, 100, 0.1).select(np.random.default_rng(1).random(240) < 0.45)
    assert suggest_range(seen) < 1


def test_spots_that_only_flash_give_no_range():
    with pytest.raises(pt.PhotonTrackError, match="Give search_range"):
        link(pt.Events([0, 1, 5, 6], np.arange(8.0).reshape(4, 2)))
