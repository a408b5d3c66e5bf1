"""What a recipe gives."""

import dataclasses
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from photontrack._result import Result
from photontrack._text import measured, table
from photontrack._types import Array, Progress
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.model.motions.switching import SwitchingMotion
from photontrack.workflow.recipe import Recipe

if TYPE_CHECKING:
    import pandas as pd

    from photontrack.analysis.diagnostics.time_scales import TimeScales
    from photontrack.analysis.selection.populations import Populations
    from photontrack.inference.bounds.bound import Bound
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits

# Warnings on single tracks, which leave the answer as a whole standing.
_MINOR = {"single-events", "track-status"}
_NUISANCES = {"V", "x0", "entry"}
# In µm²/s: the usual limit below which a molecule in a cell is called bound.
_BOUND_D = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(Result):
    """The results of a `Recipe`. Those that it did not ask for are None.

    Attributes
    ----------
    recipe : The recipe that was run.
    events : Those that were chosen, after linking and the removal of drift, before any stride.
    fit : The fit of all tracks together.
    fits : The fit of each track, or of each molecule that was found.
    together : The ``estimate`` and ``error`` that molecules found in a movie's pixels share.
    drift : The stage's path, which was removed from `events`.
    hot_pixels : Rows of `x`, `y` and side in µm, of those whose events were left out.
    time_scales : `D` against the time scale.
    populations : The distribution of `D` over the tracks.
    bound : The Cramér–Rao bound of `fit`, once `with_bound` has computed it.
    warnings : Reasons to distrust the answer, from every step.
    notes : What was done or assumed on the way.
    """

    recipe: Recipe
    events: Events
    fit: "Fit | None" = None
    fits: "TrackFits | None" = None
    together: "pd.DataFrame | None" = None
    drift: Path | None = None
    hot_pixels: Array | None = None
    time_scales: "TimeScales | None" = None
    populations: "Populations | None" = None
    bound: "Bound | None" = None
    warnings: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()

    _drawn_by = "answer:draw_answer"

    @property
    def results(self) -> "list[Fit | TrackFits]":
        """The fits that are there, the pooled one first."""
        return [result for result in (self.fit, self.fits) if result is not None]

    @property
    def finest(self) -> "Fit | TrackFits":
        """Each track's fit if there is one, else the pooled fit."""
        return self.results[-1]

    @property
    def table(self) -> "pd.DataFrame":
        """The table of `finest`."""
        return self.finest.table

    @property
    def estimates(self) -> dict[str, tuple[float, float]]:
        """The value and error of all that was estimated for the recording as a whole."""
        main = self.fit if self.populations is None else self.populations
        if main is None:
            return {}
        found = {name: (value, main.errors[name]) for name, value in main.estimates.items()}
        for row in self.fit.states.itertuples() if self.fit and self.has_states else ():
            found[f"occupancy_{row.state}"] = row.occupancy, row.occupancy_error
        return found

    @property
    def has_states(self) -> bool:
        """Whether the pooled fit is of states that switch."""
        return self.fit is not None and isinstance(self.fit.model.motion, SwitchingMotion)

    @property
    def parts(self) -> "pd.DataFrame | None":
        """The table of the states, of the populations, or of what found molecules share."""
        if self.together is not None:
            return self.together.reset_index()
        if self.populations is not None:
            return self.populations.table
        return self.fit.states if self.fit and self.has_states else None

    @property
    def trusted(self) -> bool:
        """Whether no warning bears on the answer as a whole."""
        return all(warning.code in _MINOR for warning in self.warnings)

    @property
    def title(self) -> str:
        """The answer in one sentence, with its error and whether to trust it."""
        count = sum(warning.code not in _MINOR for warning in self.warnings)
        if any(warning.code == "unsettled-D" for warning in self.warnings):
            return "There is no one D: it changes with the time scale, so read it from that curve."
        if not count:
            return f"{self._finding()}; no check speaks against it."
        return (
            f"{self._finding()}, but do not trust it before you read the warning{'s'[: count - 1]}."
        )

    def _finding(self) -> str:
        fit, fits = self.fit, self.fits
        if self.populations is not None:
            return _populations_found(self.populations)
        if self.together is not None:
            shared = _said(*next(self.together.itertuples()))
            return f"{shared} in {self.events.n_tracks:,} molecule(s)"
        if fit is None:
            assert fits is not None
            name = "D" if "D" in fits.free else fits.free[0]
            values = fits.table[name]
            span = f"{values.min():.3g} to {values.max():.3g} {fits.units[name]}".strip()
            return f"{name} is {span} in {len(fits):,} track(s), each with its error in the table"
        model = fit.model
        motion = [n for n in fit.free if model.owners[n] == "motion"]
        names = [n for n in motion if model.locate(n)[0] not in _NUISANCES] or fit.free
        return ", ".join(_said(n, fit.estimates[n], fit.errors[n], fit.units[n]) for n in names[:4])

    def with_bound(self, *, progress: Progress | None = None) -> "Answer":
        """Compute the Cramér–Rao bound of the pooled fit.

        Parameters
        ----------
        progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.

        Returns
        -------
        A copy with the `bound`.
        """
        if self.fit is None:
            raise PhotonTrackError("A bound is of one fit, and here each molecule has its own.")
        return dataclasses.replace(self, bound=self.fit.bound(progress=progress))

    def save(self, path: str | os.PathLike[str]) -> tuple[str, ...]:
        """Store the events, the recipe and every result. `load` and napari open the file.

        Parameters
        ----------
        path : The file, which should end in ``.ptrk``.

        Returns
        -------
        Notes on what could not be stored.
        """
        from photontrack.workflow.storing import save_answer

        return save_answer(path, self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Answer":
        """Open a stored analysis, without computing anything.

        Parameters
        ----------
        path : A ``.ptrk`` file that holds a fit.

        Returns
        -------
        The answer. Of a file without a recipe, the recipe is what its fits tell.
        """
        from photontrack.workflow.storing import load_answer

        if (answer := load_answer(path)[1]) is None:
            raise PhotonTrackError(f"{path} holds no fit. Open its events with read.")
        return answer

    def _figures(self) -> dict[str, Any]:
        figures = self.finest.to_dict() | {"answer": self.title, "notes": self.notes}
        if self.fit is not None and self.fits is not None:
            figures["pooled"] = self.fit.to_dict()
        elif self.fit is not None:
            figures["monte_carlo_errors"] = self.fit.monte_carlo_errors
        elif self.together is not None:
            figures["pooled"] = self.together.add_suffix("s").to_dict()
        if self.drift is not None:
            figures["drift"] = {"t": self.drift.t} | dict(
                zip("xyz", self.drift.positions.T, strict=False)
            )
        if self.hot_pixels is not None:
            figures["hot_pixels"] = self.hot_pixels
        for name in ("time_scales", "populations", "bound"):
            if (result := getattr(self, name)) is not None:
                figures[name] = result.to_dict()
        return figures

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        return self.finest._rows()

    def __repr__(self) -> str:
        shown = [*self.results, self.populations, self.time_scales]
        # Each would repeat warnings that are said once, at the end.
        tables = [table(each.title, *each._rows()) for each in shown if each is not None]
        tables += [self.fit.states.to_string(index=False)] if self.fit and self.has_states else []
        said = [f"Warning: {text}" for text in self.warnings] + [f"Note: {n}" for n in self.notes]
        return "\n\n".join(filter(None, [self.title, *tables, "\n".join(said)]))


def _said(name: str, value: float, error: float, unit: str) -> str:
    return f"{name} = {' ± '.join(measured(value, error, 2))} {unit}".strip()


def _populations_found(found: "Populations") -> str:
    if not found.count:
        mean = _said("The mean D", found.estimates["D_mean"], found.errors["D_mean"], "µm²/s")
        share, error = (f"{100 * x:.0f}" for x in found.share(high=_BOUND_D))
        return f"{mean}, and {share} ± {error}% of the molecules are below {_BOUND_D:g} µm²/s"
    return ", ".join(
        f"{' ± '.join(measured(100 * row.share, 100 * row.share_error, 2))}% have "
        + _said("D", row.D, row.D_error, "µm²/s")
        for row in found.table.itertuples()
    )
