"""What the plots share: labels, the theme's ink, and logarithmic axes that are easy to read."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter


def labelled(name: str, unit: str) -> str:
    """A quantity and its unit, if it has one."""
    return f"{name} ({unit})" if unit else name


def ink(ax: Axes) -> Any:
    """The colour of the text, which shows on a light and on a dark theme."""
    return ax.yaxis.label.get_color()


def legend_above(ax: Axes) -> None:
    """A legend in one line above the axes, since a small plot has no room inside."""
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.2,
    )


def ring(ax: Axes, x: float, y: float, label: str) -> None:
    """Mark the point that answers the question."""
    ax.plot([x], [y], "o", color="C1", ms=9, mfc="none", mew=1.5, label=label)


def logarithmic(ax: Axes, which: str) -> None:
    """Make the axes named in `which` logarithmic, once the data are drawn."""
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        low, high = axis.get_view_interval()
        plain_ticks(axis, high / low)


def plain_ticks(axis: Axis, span: float) -> None:
    """Ordinary numbers on a logarithmic axis: easier to read, and far quicker to draw."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 150 else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())
