import re

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

import photontrack as pt

MODEL = pt.Model(pt.Motion(0.5), pt.Gaussian(0.05))


@pytest.fixture(scope="module")
def result():
    return pt.fit(pt.simulate(MODEL, times=0.01 * np.arange(4000), seed=1).events, MODEL, "D,sigma")


@pytest.fixture(scope="module")
def diagnostics(result):
    return pt.diagnose(result)


def test_the_right_model_stays_in_its_bands(result, diagnostics):
    correlation, quantiles = diagnostics.autocorrelation, diagnostics.quantiles
    theirs = np.mean([acf(axis, nlags=20)[1:] for axis in result.residuals[1:].T], axis=0)
    np.testing.assert_allclose(correlation.values, theirs, atol=2e-3)
    assert (np.abs(correlation.values) < correlation.band).mean() >= 0.85
    inside = (quantiles.low < quantiles.observed) & (quantiles.observed < quantiles.high)
    assert inside.mean() > 0.8
    assert (diagnostics.suggested_stride, diagnostics.warnings) == (1, ())
    assert all(-0.1 < heights.max() < 1e-3 for _, heights in diagnostics.profiles.values())


def test_displacements_are_the_plain_mean_squares_beside_the_models(result, diagnostics):
    msd, positions, (D, sigma) = diagnostics.msd, result.events.positions, result.estimates.values()
    plain = [2 * np.mean((positions[lag:] - positions[:-lag]) ** 2) for lag in (1, 2, 3)]
    np.testing.assert_allclose(msd.measured[:3], plain)
    np.testing.assert_allclose(msd.expected[:8], 4 * (D * msd.lags[:8] + sigma**2), rtol=0.03)


def test_a_lag_without_data_is_absent():
    bursts = (np.arange(0, 100, 1.0)[:, None] + 0.001 * np.arange(4)).ravel()
    msd = pt.diagnose(pt.fit(pt.simulate(MODEL, times=bursts, seed=1).events, MODEL)).msd
    assert not ((msd.lags > 0.004) & (msd.lags < 0.9)).any()
    assert (msd.measured > 0).all()


def test_a_stride_gets_past_smoothed_positions():
    events = pt.simulate(MODEL, times=0.01 * np.arange(40_000), seed=1).events
    events = events.replace(positions=lfilter([0.4], [1, -0.6], events.positions, axis=0))
    first = pt.fit(events, MODEL, "D,sigma")
    stride = pt.diagnose(first).suggested_stride
    assert first.estimates["D"] < 0.2
    assert "correlated" in " ".join(first.warnings)
    assert pt.fit(events, MODEL, "D,sigma", stride=stride).estimates["D"] > 0.42


def test_the_report_is_one_file_in_which_text_stays_text(result, diagnostics, tmp_path):
    path = tmp_path / "report.html"
    pt.write_report(path, result, diagnostics=diagnostics, source="<script>.csv")
    text = path.read_text(encoding="utf-8")
    assert "&lt;script&gt;.csv" in text
    assert pt.__version__ in text
    sources = re.findall(r'(?:src|href)="(.{5})', text)
    assert len(sources) >= 5
    assert set(sources) == {"data:"}


def test_other_events_than_the_fits_are_refused(result):
    with pytest.raises(pt.PhotonTrackError, match="given to the fit"):
        pt.diagnose(result, events=result.events.every(2))
