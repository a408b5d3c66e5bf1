import numpy as np
import pytest
from drifting import drifting

import photontrack as pt

MODEL = pt.Model(pt.Motion(), pt.Gaussian(0.02))


def warns(events, free="D,sigma", model=MODEL):
    return "common-motion" in [warning.code for warning in pt.fit(events, model, free).warnings]


@pytest.mark.parametrize(
    ("in_view", "settings"),
    [(5, {}), (2, {"length": None}), (200, {}), (10, {"irregular": True})],
)
def test_a_fit_warns_of_drift_until_it_is_removed(in_view, settings):
    scene = drifting(in_view, 0, **settings)
    assert warns(scene.events)
    assert not warns(scene.at_rest)
    assert not warns(pt.remove_drift(scene.events, scene.stage))


def test_a_steady_flow_is_no_fault_if_the_model_has_it():
    events = drifting(20, 1, stage_D=0.0).events
    events = events.replace(positions=events.positions + np.outer(events.t, [0.3, 0.0]))
    assert warns(events)
    assert not warns(events, "D,V,sigma")


def test_tracks_that_differ_or_are_few_raise_no_false_alarm():
    scenes = [drifting(4, seed, frames=40, D=(0.001, 0.3), stage_D=0.0) for seed in range(60)]
    assert not any(warns(scene.events) for scene in scenes)
