"""The search, where the likelihood has two maxima."""

import numpy as np
import pytest
from slow_tracks import SIGMA, slow_tracks

import photontrack as pt

MODEL = pt.Model(psf=pt.Gaussian(SIGMA))


def has_another_peak(profiles):
    inner = profiles[:, 1:-1] - 1e-7
    return ((inner > profiles[:, :-2]) & (inner > profiles[:, 2:])).any(axis=1)


@pytest.mark.parametrize(
    ("length", "motion", "free", "end"),
    [(20, 10, "D", "D"), (20, 10, "D,sigma", "D"), (5, 100, "D,sigma", "sigma")],
)
def test_a_higher_maximum_at_zero_is_found(length, motion, free, end):
    events, profiles = slow_tracks(length, 4000, motion, seed=1)
    profiles = profiles[free]
    at_end = profiles.argmax(axis=1) == (0 if end == "D" else profiles.shape[1] - 1)
    tracks = np.flatnonzero(at_end & has_another_peak(profiles))
    assert len(tracks)

    table = pt.fit_tracks(events, MODEL, free).table.iloc[tracks]
    np.testing.assert_allclose(table["log_likelihood"], profiles[tracks].max(axis=1), atol=1e-3)
    assert not table[end].any()
    for track in tracks[:5]:
        alone = pt.fit(events.select(events.track == track), MODEL, free, check=False)
        assert alone.estimates[end] == 0
        assert "at-boundary" in [warning.code for warning in alone.warnings]
