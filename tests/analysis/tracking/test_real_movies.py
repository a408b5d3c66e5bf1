"""Public movies, whose answers were found with other software."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from movie_cases import codes
from scipy.spatial import KDTree

import photontrack as pt


@pytest.mark.parametrize(
    ("name", "part", "pixel_size", "frame_time", "exposure", "D", "error"),
    [
        ("single_molecule", np.s_[:], 0.16, 0.025, 0.018, 1.15, 0.24),
        ("biplane_particle", np.s_[:, 0], 0.12, 0.02, 0.02, 0.069, 0.008),
    ],
)
def test_both_routes_give_the_known_D(
    real_data, name, part, pixel_size, frame_time, exposure, D, error
):
    movie = tifffile.imread(real_data / "optics" / f"{name}_movie.tif")[part]
    scale = {"pixel_size": pixel_size, "frame_time": frame_time}
    model = pt.Model(detector=pt.Detector(exposure=exposure))
    tracks = pt.link(pt.localise(movie, **scale))
    assert pt.fit(tracks, model, "D").estimates["D"] == pytest.approx(D, abs=error)
    early = pt.fit(tracks.select(tracks.t < 19.5 * frame_time), model, "D", check=False)
    direct = pt.find_in_movie(movie[:20], model, **scale)
    assert direct.estimates["D"] == pytest.approx(early.estimates["D"], abs=2 * early.errors["D"])


def test_tracks_lie_on_the_dark_beads(real_data):
    movie = tifffile.imread(real_data / "bead_movie.tif")
    tracks = pt.link(pt.localise(movie, pixel_size=1.0, frame_time=1.0))
    assert "compressed-movie" in codes(tracks.notes)
    theirs = pd.read_csv(real_data / "bead_tracks.csv").query("frame < 60 and x < 315 and y < 251")
    ours = KDTree(np.column_stack([tracks.positions, 100 * tracks.t]))
    distance, _ = ours.query(theirs[["x", "y", "frame"]] * [1, 1, 100])
    assert np.mean(distance < 1) > 0.95
    assert np.median(distance) < 0.25
