"""A matplotlib plot that follows napari's theme, and can be zoomed and saved."""

from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backend_bases import NavigationToolbar2
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QMenu

from photontrack import io
from photontrack.errors import PhotonTrackError
from photontrack.plots.view import Draw, paint
from photontrack.plugin.controls import panel

_FORMATS = "png svg pdf"
# Left, right, bottom and top, in pixels. A layout engine would double the time of a redraw.
_MARGINS = (66, 14, 40, 20)
_SETTLING = 30  # ms


def _style(theme_name: str) -> Any:
    theme = get_theme(theme_name)
    ink, paper = theme.text.as_hex(), theme.background.as_hex()
    inked = "text.color axes.labelcolor axes.edgecolor xtick.color ytick.color"
    return {
        **dict.fromkeys(inked.split(), ink),
        **dict.fromkeys(["figure.facecolor", "axes.facecolor", "legend.facecolor"], paper),
        "font.size": 8,
        "axes.titlesize": 8,
        "axes.titlepad": 4,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-3, 5),
    }


def _without_curves(ax: Any) -> Any:
    """Unlike `Axes.clear`, this keeps the ticks, whose making takes most of a redraw."""
    for artist in (*ax.lines, *ax.collections, *filter(None, [ax.get_legend()])):
        artist.remove()
    ax.containers.clear()
    ax.relim()
    ax.set(xscale="linear", yscale="linear", autoscale_on=True)
    # Labels that keep their place need not measure the ticks.
    for axis, place, shift in ((ax.xaxis, (0.5, 0), (0, -16)), (ax.yaxis, (0, 0.5), (-34, 0))):
        axis.set_label_coords(*place, offset_copy(ax.transAxes, ax.figure, *shift, "points"))
    return ax


class Plot(FigureCanvasQTAgg):
    """Drag to zoom, double-click to see all again, and right-click for a menu."""

    def __init__(self, owner: panel.Panel, height: int = 170) -> None:
        super().__init__(Figure())
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self.draw_idle)
        self._owner, self._viewer, self._height = owner, owner.viewer, height
        self._picture: tuple[Draw, int] | None = None
        self._style = _style(self._viewer.theme)
        self.figure.set_facecolor(self._style["figure.facecolor"])
        self.setMinimumHeight(height)
        self.setToolTip("Drag to zoom, double-click to see all, right-click to save.")
        self._tools = NavigationToolbar2(self)
        self._tools.draw_rubberband = self._outline  # type: ignore[method-assign]
        self._tools.remove_rubberband = lambda: self.drawRectangle(None)  # type: ignore[method-assign]
        self._tools.zoom()
        self.mpl_connect("button_press_event", self._on_press)
        self._viewer.events.theme.connect(self._restyle)

    def sizeHint(self) -> QSize:
        return QSize(300, self._height)

    def present(self, draw: Draw, rows: int = 1, *, same_axes: bool = False) -> None:
        """Draw in place of what was there. With `same_axes` only curves change, which is quick."""
        self._picture = draw, rows
        with rc_context(self._style):
            if same_axes and self.figure.axes:
                draw([_without_curves(ax) for ax in self.figure.axes])
                self._tools.update()
            else:
                self.figure.clear()
                self.figure.set_layout_engine(None if rows else "constrained")
                self._paint(self.figure)
                self._soon.start(_SETTLING)
        self.draw_idle()

    def draw_idle(self) -> None:
        # New axes wait for the layout to settle, and the window answers in between.
        if not self._soon.isActive():
            super().draw_idle()

    def clear(self) -> None:
        """Show nothing."""
        self._picture = None
        self.figure.clear()
        self.draw_idle()

    def draw(self) -> None:
        # Ticks are made while drawing, so the style must be in force here too.
        width, height = self.get_width_height()
        left, right, bottom, top = _MARGINS
        laid_out = self.figure.get_layout_engine() is not None
        if not laid_out and width > left + right and height > bottom + top:
            self.figure.subplots_adjust(
                left / width, bottom / height, 1 - right / width, 1 - top / height, hspace=0.12
            )
        with rc_context(self._style):
            super().draw()

    def save(self, path: str) -> None:
        """Write the plot as it is zoomed, in black on white."""
        kind = Path(path).suffix[1:].lower()
        if kind not in _FORMATS.split():
            raise PhotonTrackError(f"A plot cannot be saved as {path!r}. Use one of: {_FORMATS}.")
        figure = Figure(figsize=(6, 4), layout="constrained")
        self._paint(figure)
        for new, shown in zip(figure.axes, self.figure.axes, strict=True):
            new.set(xlim=shown.get_xlim(), ylim=shown.get_ylim())
        with io.atomic(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=200)

    def ask_to_save(self) -> None:
        """Save under a name that the user chooses."""
        if self._picture is None:
            raise PhotonTrackError("There is no plot to save yet.")
        if path := panel.ask_path(self, "Save the plot", "plot", _FORMATS):
            self.save(path)

    def contextMenuEvent(self, event: Any) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Save plot…", lambda: self._owner.attempt(self.ask_to_save))
        menu.addAction("Show all", self._tools.home)
        menu.popup(event.globalPos())

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # The widget around scrolls.

    def _paint(self, figure: Figure) -> None:
        if self._picture is not None:
            paint(figure, *self._picture)

    def _restyle(self) -> None:
        self._style = _style(self._viewer.theme)
        self.figure.set_facecolor(self._style["figure.facecolor"])
        if self._picture is not None:
            self.present(*self._picture)
        self.draw_idle()

    def _on_press(self, event: Any) -> None:
        if event.dblclick:
            self._tools.home()

    def _outline(self, event: Any, x0: float, y0: float, x1: float, y1: float) -> None:
        top = self.figure.bbox.height - y0
        self.drawRectangle([int(x0), int(top), int(x1 - x0), int(y0 - y1)])
