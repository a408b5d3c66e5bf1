"""The cases in `reference/`, as events and models."""

import json
from pathlib import Path

import numpy as np

import photontrack as pt
from photontrack.model.psfs import PSFS

FOLDER = Path(__file__).parent / "reference"
CASES = json.loads((FOLDER / "cases.json").read_text())


def model_of(case):
    psf = dict(case["psf"])
    return pt.Model(pt.Motion(**case["motion"]), PSFS[psf.pop("kind")](**psf))


def events_of(case):
    table = np.loadtxt(FOLDER / case["file"], delimiter=",", skiprows=1)
    return pt.Events(table[:, 0], table[:, 1:], start=0.0)
