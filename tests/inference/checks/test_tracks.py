import numpy as np
import pytest
from pooled import pool

import photontrack as pt
from photontrack.analysis.selection.populations import simulate_populations

FRAMES = 0.01 * np.arange(12)


def warnings_of(events, model=None, free="D,sigma"):
    return {each.code: each for each in pt.fit(events, model or pt.Model(), free).warnings}


@pytest.mark.parametrize("free", ["D", "D,sigma"])
def test_very_short_tracks_of_very_different_speeds_differ(free):
    run = simulate_populations((0.01, 20.0), (0.4, 0.6), tracks=400, depth=0.7, lifetime=5, seed=1)
    found = warnings_of(run.events, pt.Model(psf=pt.Gaussian(0.03)), free)
    assert "far off" in found["heavy-tails"]
    assert "switching states" in found["tracks-differ"]
    assert "fit populations" in found["tracks-differ"]


def test_wild_rows_are_not_taken_for_tracks_that_differ():
    events = pool([pt.Model(pt.Motion(0.3), pt.Gaussian(0.03))] * 200, 1, times=FRAMES)
    rng = np.random.default_rng(0)
    jumps = (rng.random((len(events), 1)) < 0.02) * rng.normal(0, 2.0, (len(events), 2))
    found = warnings_of(events.replace(positions=events.positions + jumps))
    assert "far off" in found["heavy-tails"]
    assert "tracks-differ" not in found


def test_a_switching_motions_own_states_are_no_misfit():
    model = pt.Model(pt.SwitchingMotion(D=(0.02, 2.0), k=((0, 5), (5, 0))), pt.Gaussian(0.03))
    events = pool([model] * 100, 1, times=FRAMES)
    assert "tracks-differ" in warnings_of(events)
    assert "tracks-differ" not in warnings_of(events, model, "D,k,sigma")


def test_the_tracks_in_real_nuclei_differ(real_data):
    events = pt.read(real_data / "saspt_tracks.csv", pixel_size=0.16, frame_time=0.00748)
    assert all("tracks-differ" in warnings_of(events, free=free) for free in ("D", "D,sigma"))
