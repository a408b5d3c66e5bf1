import dataclasses
import json

import pytest
from matplotlib.figure import Figure

import photontrack as pt

MODEL = pt.Model(pt.Motion(D=1.0), pt.Gaussian(0.03), rate=2000.0)


@pytest.fixture(scope="module")
def fit():
    return pt.fit(pt.simulate(MODEL, count=300, seed=1).events, MODEL, "D,sigma")


def test_a_bootstrap_has_the_face_of_a_result(fit):
    result = pt.bootstrap(fit, runs=20)
    found = json.loads(result.to_json())
    assert found["warning_codes"] == ["few-runs"]
    assert [row["error"] for row in found["table"]] == list(result.errors.values())
    assert "20 simulated fits" in result._repr_html_()
    assert [ax.get_xlabel() for ax in result.plot(Figure()).axes] == ["D (µm²/s)", "sigma (µm)"]


def test_a_focal_slice_cannot_be_simulated(fit):
    sliced = dataclasses.replace(fit, model=MODEL.replace(motion=pt.SwitchingMotion(depth=0.7)))
    with pytest.raises(pt.PhotonTrackError, match="focal slice"):
        pt.bootstrap(sliced)
