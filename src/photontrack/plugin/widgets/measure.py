"""The *Measure PSF* widget: from an image or z-stack of beads to a PSF for the other widgets."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer

import photontrack as pt
from photontrack._types import Progress
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter
from photontrack.plugin.controls.fields import Message, Number, row
from photontrack.plugin.controls.panel import Panel
from photontrack.plugin.controls.pickers import LayerPicker
from photontrack.plugin.layers.records import PSF_TAG
from photontrack.plugin.layers.snapshots import size_of

_PIXEL = Parameter("µm", "Size of a pixel in the sample", positive=True, fit=False)
_Z_STEP = Parameter("µm", "Spacing of the slices", positive=True, fit=False)
_BEAD = Parameter("µm", "Diameter of the beads, which widens their spots", lower=0.0, fit=False)
# The layer that shows the PSF is so many of its widths across, in so many pixels.
_WIDTHS, _SHOWN = 16, 97


class MeasureWidget(Panel):
    """Adds a layer that shows the PSF. *Estimate*, *Simulate* and *CRLB* then offer it by name."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.input = LayerPicker(self.viewer, _is_stack)
        self.pixel_size = Number("Pixel size", _PIXEL, None, empty="needed")
        self.z_step = Number("z step", _Z_STEP, None, empty="needed for a stack")
        self.bead_size = Number("Bead size", _BEAD, 0.0)
        self.run_button = self.main_button(
            "Measure PSF", "Find the beads, and average them", self._run
        )
        self.summary = Message()
        layer = row("Beads", self.input.box, tip="An image or a (z, y, x) stack of sparse beads.")
        self.lay_out(
            layer, self.pixel_size, self.z_step, self.bead_size, self.run_button, self.summary
        )
        self.disable_while_busy(self.run_button.native)
        self.input.box.changed.connect(self._take_scale)
        self.follow_layers()

    def reset_choices(self, *_: Any) -> None:
        """Follow the viewer's layers."""
        before = self.input.box.value
        self.input.refresh(lambda layer: True)
        if self.input.box.value != before:
            self._take_scale()

    def _take_scale(self, *_: Any) -> None:
        if (layer := self.input.layer) is not None:
            sizes = [size_of(f"{unit:~}", "length") for unit in layer.units]
            steps = [
                size and abs(size * scale) for size, scale in zip(sizes, layer.scale, strict=True)
            ]
            self.pixel_size.value, self.z_step.value = (
                steps[-1],
                steps[0] if layer.ndim == 3 else None,
            )

    def _run(self) -> None:
        if (layer := self.input.layer) is None:
            raise PhotonTrackError("Open an image or a z-stack of beads first.")
        names = ("pixel_size", "z_step", "bead_size")
        settings = {name: getattr(self, name).value for name in names}
        stack = layer.data[0] if layer.multiscale else layer.data
        self.jobs.start(partial(_measured, stack, settings), partial(self._show, layer.name))

    def _show(self, name: str, psf: Any) -> None:
        offsets, step = np.linspace(-1, 1, _SHOWN, retstep=True)
        reach = _WIDTHS * psf.width / 2
        layer = self.viewer.add_image(
            psf.density(reach * offsets, reach * offsets[:, None]),
            name=f"PSF of {name}",
            metadata={PSF_TAG: psf},
            scale=(reach * step,) * 2,
            translate=(-reach,) * 2,
            units=("µm", "µm"),
            colormap="inferno",
            gamma=0.5,
        )
        self.summary.say(f"Choose {layer.name!r} as the PSF in Estimate, Simulate or CRLB.")


def _is_stack(layer: Layer) -> bool:
    return (
        isinstance(layer, Image)
        and layer.ndim <= 3
        and not layer.rgb
        and PSF_TAG not in layer.metadata
    )


def _measured(stack: Any, settings: dict[str, Any], progress: Progress) -> Iterator[Any]:
    progress(0.0, "Measuring the PSF")
    yield pt.MeasuredPSF.from_stack(np.asarray(stack), **settings)
