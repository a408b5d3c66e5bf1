"""An answer in a `.ptrk` file."""

import dataclasses
from typing import Any

from photontrack.io.archive import Saved, read_archive, write_archive
from photontrack.io.files import FilePath
from photontrack.workflow.answer import Answer
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.settings import recipe_from, settings_of

_APART = ("recipe", "fit", "fits")


def save_answer(path: FilePath, answer: Answer, around: Saved | None = None) -> tuple[str, ...]:
    """Store an answer. `around` has the whole recording that it is of, and a viewer's settings."""
    notes: list[str] = []
    names = [field.name for field in dataclasses.fields(answer) if field.name not in _APART]
    analysis = {name: getattr(answer, name) for name in names}
    analysis["recipe"] = settings_of(answer.recipe, notes)
    around = around or Saved(answer.events, answer.finest.model)
    saved = dataclasses.replace(around, fits=tuple(answer.results), notes=tuple(notes))
    return write_archive(path, saved, analysis)


def load_answer(path: FilePath) -> tuple[Saved, Answer | None]:
    """All that a file holds, and its fits as an answer if it has any."""
    saved, analysis = read_archive(path, _kinds())
    pooled: Any = next((fit for fit in saved.fits if hasattr(fit, "covariance")), None)
    each: Any = next((fit for fit in saved.fits if not hasattr(fit, "covariance")), None)
    if not saved.fits:
        return saved, None
    if analysis:
        names = {field.name for field in dataclasses.fields(Answer)} & analysis.keys()
        stored = {name: analysis[name] for name in names}
        stored["recipe"] = recipe_from(stored["recipe"])
        return saved, Answer(**stored, fit=pooled, fits=each)
    first = each if pooled is None else pooled
    found = pooled is None and saved.events.n_tracks == 1
    recipe = Recipe(
        model=first.model,
        free=first.free,
        stride=first.stride,
        seed=first.seed,
        find=found,
        per_track=each is not None and not found,
    )
    notes = (*saved.view.get("notes", ()), *saved.notes, *first.events.notes)
    return saved, Answer(
        recipe=recipe,
        events=first.events,
        fit=pooled,
        fits=each,
        warnings=tuple(dict.fromkeys(text for fit in saved.fits for text in fit.warnings)),
        notes=tuple(dict.fromkeys(notes)),
    )


def _kinds() -> dict[str, type]:
    from photontrack.analysis.diagnostics.time_scales import TimeScales  # They load numba.
    from photontrack.analysis.selection.populations import Populations
    from photontrack.analysis.tracking.drift import Drift
    from photontrack.inference.bounds.bound import Bound

    kinds = (Bound, Drift, Populations, TimeScales)
    return {kind.__name__: kind for kind in kinds}
