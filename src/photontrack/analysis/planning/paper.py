"""The numbers behind each figure of Vahid, Hanzon and Ober, and two that they could not compute.

All data are simulated. Each figure is one table, in µm and s.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from photontrack._types import Array, Progress
from photontrack._work import part
from photontrack.analysis.planning.studies import Study, study
from photontrack.filters import make_filter
from photontrack.inference.bounds.information import fisher
from photontrack.model import Model
from photontrack.model.motions import Motion
from photontrack.model.psfs import Airy, BornWolf, Gaussian
from photontrack.model.simulation import simulate

RATE = 5000.0
_FROM_4, _FROM_5 = (Motion(D=1.0, F=-10.0, x0=(x, x), P0=1e-5) for x in (4.4, 5.0))
_IN_FOCUS = Airy(na=1.4, wavelength=0.52)

GAUSSIAN = Model(_FROM_5, Gaussian(0.07), RATE)
AIRY = Model(_FROM_4, _IN_FOCUS, RATE)
BORN_WOLF = Model(_FROM_4, BornWolf(na=1.4, wavelength=0.52, n_immersion=1.515, z0=1.0), RATE)
DRIFTING = Model(_FROM_4, Gaussian(0.51), RATE).with_values({"Vx": 100.0, "Vy": 100.0})


def paper_tables(
    quick: bool, seed: int, executor: Executor | None, progress: Progress
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each figure's name and table. If `quick`, with too few repeats to conclude anything."""
    joint = ["V", "D", "x0", "y0"]
    # With the share of the time that each takes.
    figures: dict[str, tuple[float, Callable[[_Bench], pd.DataFrame]]] = {
        "image_functions": (0.1, lambda _: _psfs()),
        "born_wolf_errors": (8, lambda b: b.errors(BORN_WOLF, [["D"], ["F"], ["z0"]])),
        "born_wolf_prediction": (0.1, lambda b: b.prediction(BORN_WOLF)),
        "airy_errors": (3, lambda b: b.errors(AIRY, [["D"], ["F"]])),
        "airy_prediction": (0.1, lambda b: b.prediction(AIRY)),
        "gaussian_errors": (1, lambda b: b.errors(DRIFTING, [["F", *joint]])),
        "gaussian_axes_errors": (1, lambda b: b.errors(DRIFTING, [["Fx", "Fy", *joint]])),
        "gaussian_prediction": (0.1, lambda b: b.prediction(DRIFTING)),
        "gaussian_spread": (15, lambda b: b.spread(GAUSSIAN, [["D"], ["F"]], 1000)),
        "one_photon": (1, lambda b: b.one_photon()),
        "poisson_draws": (1, lambda b: b.poisson_draws()),
        "increments": (0.1, lambda b: b.increments()),
        "airy_spread": (30, lambda b: b.spread(AIRY, [["D", "F"]], 200)),
        "born_wolf_spread": (40, lambda b: b.spread(BORN_WOLF, [["D", "F"]], 200)),
    }
    ends = np.cumsum([0.0, *(share for share, _ in figures.values())])
    for i, (name, (_, make)) in enumerate(figures.items()):
        step = part(progress, ends[i] / ends[-1], ends[i + 1] / ends[-1])
        step(0.0, name)
        yield name, make(_Bench(name, quick, seed, executor, step))


def _psfs() -> pd.DataFrame:
    """The radial profiles of the PSFs, which the paper calls image functions."""
    r = np.linspace(0.0, 3.0, 1201)
    models = {"airy": AIRY, "gaussian": GAUSSIAN, "born_wolf": BORN_WOLF}
    return pd.DataFrame({"r": r} | {name: m.psf.density(r, 0.0) for name, m in models.items()})


@dataclass
class _Bench:
    name: str
    quick: bool
    seed: int
    executor: Executor | None
    progress: Progress

    @property
    def counts(self) -> Sequence[int]:
        return (250, 500) if self.quick else (250, 500, 750, 1000, 1250)

    def _study(
        self, model: Model, free: list[str], repeats: int, job: int, jobs: int, **more: Any
    ) -> Study:
        step = part(self.progress, job / jobs, (job + 1) / jobs)
        return study(
            model,
            free,
            repeats=5 if self.quick else repeats,
            intervals="normal",
            executor=self.executor,
            progress=lambda fraction, _: step(fraction, self.name),
            **more,
        )

    def _poisson_times(self, count: int, draw: int, *, fixed_count: bool = False) -> Array:
        recording: dict[str, Any] = {"count": count} if fixed_count else {"duration": count / RATE}
        return simulate(GAUSSIAN, seed=[self.seed, count, draw], **recording).events.t

    def errors(self, model: Model, fits: list[list[str]]) -> pd.DataFrame:
        """Estimate less truth, a row a recording. One seed gives every fit the same 100."""
        columns = {}
        for i, free in enumerate(fits):
            found = self._study(model, free, 100, i, len(fits), duration=0.1, seed=self.seed)
            for name, truth in found.table["truth"].items():
                columns[name] = found.estimates[name] - truth
        return pd.DataFrame(columns).rename_axis("list")

    def prediction(self, model: Model) -> pd.DataFrame:
        """One recording: the truth, the photons, and each position as predicted beforehand."""
        run = simulate(model, duration=0.1, seed=self.seed)
        predicted = make_filter(run.events, model).path("predicted")
        series = {
            "true": run.path.positions,
            "photon": run.events.positions,
            "predicted": predicted.positions,
            "predicted_sd": predicted.sd,
        }
        columns = {f"{k}_{axis}": v[:, i] for k, v in series.items() for i, axis in enumerate("xy")}
        return pd.DataFrame({"t": run.events.t} | columns)

    def spread(self, model: Model, fits: list[list[str]], repeats: int) -> pd.DataFrame:
        """Spread and bound against the mean count. Recordings of one count share their times."""
        jobs, tables = [(count, free) for count in self.counts for free in fits], []
        for i, (count, free) in enumerate(jobs):
            settings = {"times": self._poisson_times(count, 0), "seed": [self.seed, count]}
            found = self._study(model, free, repeats, i, len(jobs), **settings)
            tables.append(found.table.assign(count=count))
        return pd.concat(tables)

    def one_photon(self) -> pd.DataFrame:
        """The information in one photon at 20 ms, with one parameter varied at a time."""
        points = 3 if self.quick else 20
        ranges = {"D": np.linspace(0.1, 2.0, points), "F": np.linspace(-30.0, -1.0, points)}
        psfs = {"airy": _IN_FOCUS, "gaussian": Gaussian(_IN_FOCUS.width)}
        rows = []
        for name, values in ranges.items():
            for value in values:
                model = GAUSSIAN.with_values({name: value})
                rows.append({"parameter": name, "value": value})
                for label, psf in psfs.items():
                    bound = fisher(model.replace(psf=psf), name, times=[0.02])
                    rows[-1][label] = bound.matrix[0, 0]
        return pd.DataFrame(rows)

    def poisson_draws(self) -> pd.DataFrame:
        """The median and standard deviation of the root bound over draws of the times."""
        rows = []
        for fixed in ("duration", "count"):
            for count in self.counts:
                draws = range(5 if self.quick else 200)
                times = [self._poisson_times(count, i, fixed_count=fixed == "count") for i in draws]
                matrices = np.array([fisher(GAUSSIAN, "D,F", times=t).matrix for t in times])
                for i, name in enumerate("DF"):
                    sd = matrices[:, i, i] ** -0.5
                    figures = {"median": np.median(sd), "sd": sd.std(ddof=1)}
                    rows.append({"parameter": name, "fixed": fixed, "count": count} | figures)
        return pd.DataFrame(rows)

    def increments(self) -> pd.DataFrame:
        """What each of about 250 photons in 50 ms adds on `D`, at Poisson and at equal times."""
        tables = []
        equal = np.linspace(0.0, 0.05, 251)[1:]
        for label, t in (("Poisson", self._poisson_times(250, 0)), ("equal", equal)):
            added = fisher(GAUSSIAN, "D", times=t).increments[:, 0, 0]
            columns = {"times": label, "t": t, "increment": added, "total": np.cumsum(added)}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)
