"""The simulated samples. `scripts/make_samples.py` writes their files from these definitions."""

from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from photontrack import io
from photontrack.data import Path
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.model.motions import Motion, SwitchingMotion
from photontrack.model.psfs import Airy, BornWolf, Gaussian
from photontrack.plugin.layers import building
from photontrack.plugin.layers.building import LayerData
from photontrack.plugin.layers.opening import for_napari
from photontrack.plugin.layers.records import Placement, Recording
from photontrack.workflow.recipe import Recipe


class Sample(NamedTuple):
    """The model that a sample was simulated from, for how long, and what to estimate.

    If the microscope is not as its user believes, `believed` is the PSF that they would fit with.
    """

    model: Model
    duration: float
    free: tuple[str, ...]
    believed: Airy | None = None


MOVIE_PIXEL, MOVIE_FRAME = 0.125, 0.02

SAMPLES = {
    "gaussian": Sample(Model(Motion(D=1.0), Gaussian(0.07), 5000.0), 0.25, ("D", "sigma")),
    "airy": Sample(Model(Motion(D=1.0, F=-10.0), Airy(), 5000.0), 0.1, ("D", "F", "psf")),
    "defocused": Sample(Model(Motion(D=1.0), BornWolf(z0=1.0), 5000.0), 0.1, ("D", "z0")),
    "background": Sample(
        Model(Motion(D=1.0), Airy(), 5000.0, Detector((-2.0, 2.0, -2.0, 2.0), background=300.0)),
        0.1,
        ("D", "psf", "rate", "background"),
    ),
    "real_psf": Sample(
        Model(
            Motion(D=1.0),
            Airy(psf_scale=1.2, psf_blur=0.05),
            20_000.0,
            Detector((-2.0, 2.0, -2.0, 2.0), background=50.0),
        ),
        0.1,
        ("D", "rate", "background"),
        believed=Airy(),
    ),
}

#: Camera tracks of this duration, and so many of them.
SWITCHING = Sample(
    Model(
        SwitchingMotion(D=(0.01, 0.5), k=((0, 2), (4, 0))),
        Gaussian(0.025),
        detector=Detector(exposure=MOVIE_FRAME),
    ),
    1.0,
    ("D", "k", "sigma"),
)
SWITCHING_TRACKS = 60

#: An sCMOS movie of several molecules.
CAMERA = Sample(
    Model(Motion(D=0.2), Gaussian(0.13), 30_000.0, Detector(exposure=MOVIE_FRAME)), 2.0, ("D",)
)

#: Several molecules in one field. Each has a start and a `D` of its own.
MOLECULES = Sample(
    Model(Motion(), Airy(), 4000.0, Detector((0.0, 8.0, 0.0, 8.0), background=30.0)),
    0.2,
    ("D", "psf"),
)
MOLECULE_STARTS = {0.2: (1.8, 2.0), 0.5: (6.0, 1.9), 1.0: (2.2, 5.9), 2.0: (5.8, 5.7)}


def sample_file(name: str) -> str:
    """The path of one of the installed files."""
    return str(files("photontrack_assets") / "sample_data" / name)


def sample_layers(key: str) -> list[LayerData]:
    """The photons and the true path of one of `SAMPLES`."""
    events, true = (io.read(sample_file(f"{key}{end}.csv")) for end in ("", "_truth"))
    model, _, free, believed = SAMPLES[key]
    fitted = model.replace(psf=believed or model.psf, rate=model.detector.field and model.rate)
    recording = Recording(
        f"simulated {key.replace('_psf', ' PSF')}",
        events,
        Placement.physical(events),
        model=model,
        recipe=Recipe(model=fitted, free=free),
        truth=Path(true.t, true.positions),
    )
    return building.recording_layers(recording)


def gaussian() -> list[Any]:
    """A freely diffusing molecule with a Gaussian PSF."""
    return for_napari(sample_layers("gaussian"))


def airy() -> list[Any]:
    """A confined molecule in focus."""
    return for_napari(sample_layers("airy"))


def defocused() -> list[Any]:
    """A molecule 1 µm out of focus."""
    return for_napari(sample_layers("defocused"))


def background() -> list[Any]:
    """A molecule that gives only half of the photons in its field."""
    return for_napari(sample_layers("background"))


def molecules() -> list[Any]:
    """A movie of four molecules, and the photons that it was binned from."""
    import tifffile

    events = io.read(sample_file("molecules.csv"))
    placement = Placement.physical(events.replace(frame_time=MOVIE_FRAME))
    recipe = Recipe(model=MOLECULES.model, free=MOLECULES.free, find=True)
    recording = Recording("simulated molecules", events, placement, recipe=recipe)
    frames = tifffile.imread(sample_file("molecules.tif"))
    movie = building.movie_layer(frames, recording, MOVIE_PIXEL, np.full(2, MOVIE_PIXEL / 2))
    return for_napari([movie, *building.recording_layers(recording)])


def real_psf() -> list[Any]:
    """A molecule under a PSF that is wider than its objective promises."""
    return for_napari(sample_layers("real_psf"))


def switching() -> list[Any]:
    """Tracks of molecules that bind and let go."""
    events = io.read(sample_file("switching.csv"))
    recipe = Recipe(model=Model(detector=SWITCHING.model.detector), states="auto")
    recording = Recording("simulated switching", events, Placement.physical(events), recipe=recipe)
    return for_napari(building.recording_layers(recording))


def camera() -> list[Any]:
    """A camera's movie of diffusing molecules, in grey levels."""
    import tifffile

    scale = {"scale": (MOVIE_FRAME, MOVIE_PIXEL, MOVIE_PIXEL), "units": ("s", "µm", "µm")}
    options = {"name": "simulated camera movie", "axis_labels": ("t", "y", "x"), **scale}
    return [(tifffile.imread(sample_file("camera.tif")), options, "image")]
