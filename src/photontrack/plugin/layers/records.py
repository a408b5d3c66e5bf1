"""What the plugin's layers carry in their metadata, and where they lie in napari's world.

napari shows a point within half a data unit of the slider, so a layer's time coordinate counts
display steps and its scale holds the step. Space stays in µm. Axes here are in napari's order:
time, perhaps z, then y and x.
"""

import math
import time
import uuid
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.model import Model
from photontrack.model.detector import Detector
from photontrack.workflow.answer import Answer
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.sources import Frames, Source

if TYPE_CHECKING:
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits

#: The key of a layer's `Tag` in its metadata.
TAG = "photontrack"

#: The key of the `MeasuredPSF` in the metadata of the layer that shows it.
PSF_TAG = "photontrack PSF"

# The shader's time is single precision.
_MOST_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Placement:
    """Where times in s and positions in µm lie in napari's world.

    Attributes
    ----------
    step, origin : The slider's step, and the time at which step 0 begins, in s.
    matrix : The affine map from ``(t, [z], y, x, 1)`` to the world.
    units, labels : Of the world's axes.
    """

    step: float
    origin: float
    matrix: Array
    units: tuple[str, ...]
    labels: tuple[str, ...]

    @classmethod
    def physical(cls, events: Events, ndim: int | None = None) -> "Placement":
        """The world in s and µm, with `ndim` axes of space."""
        ndim = ndim or events.ndim
        labels = ("t", *"zyx"[-ndim:])
        return cls(*timeline(events), np.eye(ndim + 2), ("s", *["µm"] * ndim), labels)

    @property
    def ndim(self) -> int:
        """The number of axes of space."""
        return len(self.units) - 1

    @property
    def clock(self) -> Array:
        """The affine map from a layer's data to ``(t, [z], y, x, 1)``."""
        matrix = np.eye(self.ndim + 2)
        matrix[0, 0], matrix[0, -1] = self.step, self.origin
        return matrix

    def is_like(self, other: "Placement") -> bool:
        """Whether the two put a layer in the same place."""
        same = (self.step, self.origin, self.units) == (other.step, other.origin, other.units)
        return same and np.allclose(self.matrix, other.matrix)

    def steps(self, t: Array) -> Array:
        """Times in steps. A frame's time that rounding put just short of its step is on it."""
        steps = (t - self.origin) / self.step
        whole = np.round(steps)
        return np.maximum(np.where(np.abs(steps - whole) < 1e-6, whole, steps), 0.0)

    def transform(self) -> dict[str, Any]:
        """The keywords that put a layer here."""
        matrix, size = self.matrix @ self.clock, self.ndim + 1
        scale, translate, affine = np.diag(matrix)[:-1], matrix[:-1, -1], np.eye(size + 1)
        if np.count_nonzero(matrix[:-1, :-1] - np.diag(scale)):
            scale, translate, affine = np.ones(size), np.zeros(size), matrix
        return {
            "scale": tuple(scale),
            "translate": tuple(translate),
            "affine": affine,
            "units": self.units,
            "axis_labels": self.labels,
        }


def timeline(events: Events, step: float | None = None) -> tuple[float, float]:
    """The step and origin of a slider: a frame, or a round time that holds some 50 events."""
    first, last = (float(events.t.min()), float(events.t.max())) if len(events) else (0.0, 0.0)
    step = step or events.frame_time
    if not step or last - first > _MOST_STEPS * step:
        rough = (last - first) / np.clip(len(events) / 50, 10, 200) or 1.0
        power = 10.0 ** math.floor(math.log10(rough))
        step = power * max(digit for digit in (1, 2, 5) if digit * power <= rough * 1.1)
    return step, step * math.floor(first / step + 1e-6)


@dataclass(frozen=True, eq=False)
class Recording:
    """Events, and what is known about them.

    Attributes
    ----------
    key : The same for every layer that shows this recording or a result of it.
    edition : Changes with the events, as when a simulation is run again.
    model, truth : What a simulation was made from, and its true path.
    recipe : What *Estimate* should propose, for a sample or a saved analysis.
    file, reading : The file that it came from, and the arguments of `read`.
    exposure : In s, if the file or the user has told it.
    sensor : The field and the pixels of a photon-counting movie.
    frames : A camera's movie, whose `events` are none until a recipe has localised them.
    """

    name: str
    events: Events
    placement: Placement
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    model: Model | None = None
    truth: Path | None = None
    recipe: Recipe | None = None
    file: str | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    exposure: float | None = None
    sensor: Detector | None = None
    frames: Frames | None = None
    edition: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def source(self) -> Source:
        """What a recipe runs on."""
        return Source(None if self.frames else self.events, self.frames, self.sensor)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One run of *Estimate*.

    Attributes
    ----------
    moved : Whether the recording was laid over an image, so that its own layers must follow.
    seconds : How long the recipe took.
    finished : Tells runs apart, and orders them. It stays when the bound is added.
    """

    recording: Recording
    answer: Answer
    moved: bool = False
    seconds: float = math.inf
    finished: float = field(default_factory=time.monotonic)

    @property
    def fit(self) -> "Fit | None":
        """The fit of all tracks together."""
        return self.answer.fit

    @property
    def fits(self) -> "TrackFits | None":
        """The fit of each track."""
        return self.answer.fits


@dataclass(frozen=True, eq=False)
class Tag:
    """Marks a layer as ours, with its `role` in `building.STYLES` and the `name` we gave it."""

    role: str
    recording: Recording
    outcome: Outcome | None = None
    name: str = ""

    def __deepcopy__(self, memo: Any) -> "Tag":
        # Duplicating a layer copies its metadata, and a tag never changes.
        return self


def tag_of(layer: Any) -> Tag | None:
    """The tag of a layer, if it is ours."""
    tag = layer.metadata.get(TAG)
    return tag if isinstance(tag, Tag) else None
