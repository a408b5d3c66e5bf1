"""Pictures of the tables in `analysis.planning.paper`. The end of a table's name says its kind."""

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from photontrack.analysis.planning.paper import BORN_WOLF


def draw(name: str, table: pd.DataFrame) -> Figure:
    """The figure of one table."""
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    title, painter = next(value for end, value in _KINDS.items() if name.endswith(end))
    psf = next((label for start, label in _PSFS.items() if name.startswith(start)), None)
    figure.suptitle(f"{psf} PSF, simulated: {title}" if psf else title)
    painter(figure, table)
    return figure


def _label(name: str, prefix: str = "") -> str:
    return f"{prefix}{name} ({BORN_WOLF.parameters[name].unit})"


def _psfs(figure: Figure, table: pd.DataFrame) -> None:
    axes = figure.subplots(2, 3)
    for (above, below), (name, label) in zip(axes.T, _PSFS.items(), strict=True):
        reach = 2.0 if name == "born_wolf" else 0.6
        x = np.linspace(-reach, reach, 301)
        picture = np.interp(np.hypot(x, x[:, None]), table["r"], table[name])
        above.imshow(picture, extent=(-reach, reach) * 2, norm=PowerNorm(0.5), cmap="magma")
        above.set(title=f"{label} (root scale)", xlabel="x (µm)", ylabel="y (µm)")
        below.plot(table["r"], table[name])
        below.set(xlim=(0, reach), xlabel="r (µm)", ylabel="density (1/µm²)")


def _errors(figure: Figure, table: pd.DataFrame) -> None:
    columns = 1 if table.shape[1] <= 3 else 2
    for i, (name, errors) in enumerate(table.items(), start=1):
        ax = figure.add_subplot(-(-table.shape[1] // columns), columns, i)
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.plot(errors, ".")
        ax.set(xlabel="recording", ylabel=_label(str(name)))
        summary = f"mean {errors.mean():.3g} ± {errors.sem():.2g}, spread {errors.std():.3g}"
        ax.set_title(summary, fontsize="medium")


def _prediction(figure: Figure, table: pd.DataFrame) -> None:
    axes = figure.subplot_mosaic([["map", "x", "early x"], ["map", "y", "early y"]])
    limits = {}
    for axis in "xy":
        limits[axis] = tuple(table[f"photon_{axis}"].quantile([0.03, 0.97]) + np.array([-0.3, 0.3]))
        for key, rows in ((axis, table), (f"early {axis}", table[table["t"] <= 0.0275])):
            ax, t, mean = axes[key], 1000 * rows["t"], rows[f"predicted_{axis}"]
            band = 2 * rows[f"predicted_sd_{axis}"]
            ax.plot(t, rows[f"photon_{axis}"], ".", color="0.7", markersize=2, label="photons")
            ax.plot(t, rows[f"true_{axis}"], color="C1", label="truth")
            ax.plot(t, mean, color="C0", linewidth=1, label="prediction ± 2 sd")
            ax.fill_between(t, mean - band, mean + band, color="C0", alpha=0.2, linewidth=0)
            shown = (mean.min() - 2 * band.max(), mean.max() + 2 * band.max())
            ax.set(xlabel="t (ms)", ylabel=f"{axis} (µm)", ylim=shown)
    axes["x"].legend(fontsize="small")
    axes["map"].plot(table["photon_x"], table["photon_y"], ".", color="0.7", markersize=2)
    axes["map"].plot(table["true_x"], table["true_y"], color="C1", linewidth=1)
    axes["map"].set(xlabel="x (µm)", ylabel="y (µm)", xlim=limits["x"], ylim=limits["y"], aspect=1)


def _spread(figure: Figure, table: pd.DataFrame) -> None:
    axes = figure.subplots(2, 2, sharex=True)
    for (above, below), (name, rows) in zip(axes.T, table.groupby("parameter"), strict=True):
        count, bound = rows["count"], rows["bound"]
        above.errorbar(count, bound, rows["bound_error"], label="root CRLB")
        above.errorbar(count, rows["spread"], rows["spread_error"], fmt="o", label="estimates")
        above.set(ylabel=_label(str(name), "spread of "))
        above.legend()
        excess, error = 100 * (rows["spread"] / bound - 1), 100 * rows["spread_error"] / bound
        below.axhline(0, color="C0")
        below.errorbar(count, excess, error, fmt="o", color="C1")
        below.set(xlabel="mean photon count", ylabel="spread over root CRLB (%)")


def _one_photon(figure: Figure, table: pd.DataFrame) -> None:
    for ax, (name, rows) in zip(figure.subplots(1, 2), table.groupby("parameter"), strict=True):
        ax.plot(rows["value"], rows["airy"], label="Airy")
        ax.plot(rows["value"], rows["gaussian"], "--", label="Gaussian, sigma = 1.323/α")
        unit = BORN_WOLF.parameters[str(name)].unit
        ax.set(xlabel=_label(str(name)), ylabel=f"information on {name} (1/({unit})²)")
        ax.legend()


def _draws(figure: Figure, table: pd.DataFrame) -> None:
    axes = figure.subplots(2, 2, sharex=True)
    for (above, below), (name, both) in zip(axes.T, table.groupby("parameter"), strict=True):
        for fixed, rows in both.groupby("fixed"):
            above.errorbar(rows["count"], rows["median"], rows["sd"], label=f"fixed {fixed}")
            below.plot(rows["count"], 100 * rows["sd"] / rows["median"], "o-")
        above.set(ylabel=_label(str(name), "median root CRLB of "))
        above.legend()
        below.set(xlabel="photon count", ylabel="its sd between draws (%)", ylim=(0, None))


def _increments(figure: Figure, table: pd.DataFrame) -> None:
    left, right = figure.subplots(1, 2)
    for label, rows in table.groupby("times"):
        left.plot(1000 * rows["t"], rows["increment"], ".", label=f"{label} times")
        right.plot(1000 * rows["t"], rows["total"])
    left.set(xlabel="t (ms)", ylabel="information on D that a photon adds (s²/µm⁴)")
    right.set(xlabel="t (ms)", ylabel="information on D so far (s²/µm⁴)")
    left.legend()


_PSFS = {"airy": "Airy", "gaussian": "Gaussian", "born_wolf": "Born–Wolf"}
_KINDS = {
    "image_functions": ("The three PSFs", _psfs),
    "errors": ("estimate less truth", _errors),
    "prediction": ("predicted and true positions", _prediction),
    "spread": ("the estimates' spread beside the bound", _spread),
    "one_photon": ("Information in one photon at 20 ms", _one_photon),
    "poisson_draws": ("The bound across simulated Poisson times", _draws),
    "increments": ("Simulated Poisson times against equal times", _increments),
}
