"""A list of the viewer's layers."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Layer

from photontrack.plugin.controls.fields import choice, offer


class LayerPicker:
    """A list of the viewer's layers of some kind. It holds their ids, and keeps none alive."""

    def __init__(self, viewer: Any, accepts: Callable[[Layer], bool], none: str = "") -> None:
        self.viewer, self.accepts, self.none = viewer, accepts, none
        self.box: ComboBox = choice({})
        self._known: set[str] = set()

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
        return next((x for x in self.viewer.layers if str(x.unique_id) == self.box.value), None)

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self.box.value = str(layer.unique_id) if layer is not None else ""

    def refresh(self, prefers: Callable[[Layer], bool]) -> None:
        """List the layers, topmost first, and move to a new one that it `prefers`."""
        found = {str(x.unique_id): x for x in reversed(self.viewer.layers) if self.accepts(x)}
        lost = self.box.value not in found and not self.none
        new = [k for k, x in found.items() if (lost or k not in self._known) and prefers(x)]
        self._known = set(found)
        options = {"": self.none} if self.none else {}
        offer(self.box, options | {k: x.name for k, x in found.items()}, new[0] if new else None)
