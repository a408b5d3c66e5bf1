"""The molecules that were found: where they went, and each one's estimate."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from photontrack.analysis.tracking.finding import Molecules
from photontrack.plots.axes import ink, labelled, legend_above

_MOST_LABELS = 30


def draw_molecules(figure: Figure, found: Molecules) -> None:
    """The paths as they lie on the image, above the first free parameter of each molecule."""
    field, values = figure.subplots(2, height_ratios=[2, 1])
    path, table, name = found.fits.path, found.table, found.fits.free[0]
    for row, number in enumerate(table["track"]):
        x, y = path.positions[np.asarray(path.track) == number, :2].T
        field.plot(x, y, color=f"C{number % 10}", lw=0.7)
        if len(table) <= _MOST_LABELS:
            field.text(x.max(), y.min(), str(number), color=ink(field), size="small")
        estimate, error = table[[name, f"{name}_error"]].iloc[row]
        values.errorbar(number, estimate, error, fmt=".", color=f"C{number % 10}")
    field.set(xlabel="x (µm)", ylabel="y (µm)")
    field.set_aspect("equal", adjustable="datalim")
    field.invert_yaxis()
    if name in (shared := getattr(found, "estimates", {})):
        values.axhline(shared[name], color=ink(values), ls="--", lw=0.8, label="all together")
        legend_above(values)
    values.set(xlabel="molecule", ylabel=labelled(name, found.fits.units[name]))
    values.xaxis.set_major_locator(MaxNLocator(integer=True))
