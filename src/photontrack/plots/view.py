"""A plot that is drawn later, on whichever figure is to show it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

#: Draws on a list of axes that share their x; or, if there are to be none, on the figure.
Draw = Callable[[Any], Any]


class View(NamedTuple):
    """What draws, and on how many axes."""

    draw: Draw
    rows: int


def on_axes(plot: Callable[..., Any], *arguments: Any) -> View:
    """The view of ``plot(ax, *arguments)``."""
    return View(lambda axes: plot(axes[0], *arguments), 1)


def paint(figure: Figure, draw: Draw, rows: int) -> None:
    """Draw a `View` on an empty figure."""
    draw(list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0]) if rows else figure)
