"""One table of estimates from many files."""

import hashlib
import json
import os
import shutil
from collections.abc import Generator, Iterable
from concurrent.futures import Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import photontrack as pt
from photontrack import __version__
from photontrack._types import Progress
from photontrack._work import as_finished, silent
from photontrack.errors import Cancelled, PhotonTrackError
from photontrack.io.export import write_table
from photontrack.io.files import FilePath, atomic
from photontrack.io.formats import SUFFIXES
from photontrack.model import Model
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.settings import settings_of
from photontrack.workflow.workers import Processes

Rows = list[dict[str, Any]]

_DIED = "The process that was fitting it died, most likely for lack of memory. Split the file."


def fit_files(
    paths: FilePath | Iterable[FilePath],
    model: Model | Recipe,
    free: str | Iterable[str] | None = None,
    *,
    out: FilePath | None = None,
    per_track: bool = False,
    method: str = "auto",
    stride: int = 1,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Analyse each file alike, and gather the estimates in one table.

    Parameters
    ----------
    paths : Files, and folders whose files of known kinds are taken.
    model : A `Recipe`, or the `Model` to fit.
    free : What to estimate. By default what the recipe says, or `D`.
    out : Write the table to this CSV file. Until then, finished files are kept in the folder
        ``<out>.progress``, so that an interrupted run resumes when it is started again.
    per_track, method, stride, seed : As in a `Recipe`. If given, they outrank the recipe's.
    executor : Any `concurrent.futures.Executor`. By default, threads on all cores.
    progress : Called as ``progress(fraction, message)``. It may raise `Cancelled`.
    reading : Arguments of `read`.

    Returns
    -------
    A row a file, or a row a track. A file that cannot be fitted gets the ``status`` ``failed``,
    with the cause as its ``message``.
    """
    recipe = model if isinstance(model, Recipe) else Recipe(model=model, free="D")
    given = {"free": free, "per_track": per_track, "method": method, "stride": stride, "seed": seed}
    changes = {name: v for name, v in given.items() if v != getattr(Recipe(), name)}
    # No table holds a curve.
    changes["time_scales"] = False
    recipe = recipe.replace(**changes, reading={**recipe.reading, **reading})
    files = _files([paths] if isinstance(paths, str | os.PathLike) else paths, out)
    journal = _Journal(out, recipe, files)
    done = {file: rows for file in files if (rows := journal.recall(file))}
    waiting, report = [file for file in files if file not in done], progress or silent
    report(len(done) / len(files), f"Fitting {len(waiting):,} of {len(files):,} files")
    with closing(_as_fitted(recipe, waiting, executor)) as finished:
        for file, rows in finished:
            done[file] = rows
            journal.keep(file, rows)
            report(len(done) / len(files), f"Fitted {len(done):,} of {len(files):,} files")

    table = pd.DataFrame([{"file": str(file), **row} for file in files for row in done[file]])
    last = ["status", "message"]
    table = table[[name for name in table if name not in last] + last]
    table = table.astype(
        {name: "Int64" for name in ("n_events", "n_tracks", "track") if name in table}
    )
    if out is not None:
        write_table(out, table.rename(columns=with_units(recipe)))
        journal.discard()
    return table


def _as_fitted(
    recipe: Recipe, files: list[Path], executor: Executor | None
) -> Generator[tuple[Path, Rows], None, None]:
    """Each file's rows. A dead worker breaks a whole `ProcessPoolExecutor`: ours then go on."""
    left = dict(enumerate(file.absolute() for file in files))  # workers may stand elsewhere

    def failed(error: Exception) -> Rows:
        broken = isinstance(error, BrokenProcessPool) and isinstance(executor, ProcessPoolExecutor)
        if broken or not (isinstance(error, BrokenProcessPool) or "Killed" in type(error).__name__):
            raise error
        return [{"status": "failed", "message": _DIED}]

    try:
        work = as_finished(partial(rows_of, recipe), list(left.values()), executor, failed)
        with closing(work):
            for index, rows in work:
                del left[index]
                yield files[index], rows
    except BrokenProcessPool:
        with Processes.like(executor) as others:
            yield from _as_fitted(recipe, [files[index] for index in left], others)


def _files(paths: Iterable[FilePath], out: FilePath | None) -> list[Path]:
    files, output = [], Path(out).resolve() if out else None
    for path in map(Path, paths):
        if path.is_dir():
            known = (f for f in sorted(path.iterdir()) if f.name.lower().endswith(tuple(SUFFIXES)))
            files += [f for f in known if not f.name.startswith(".") and f.resolve() != output]
        elif path.resolve() == output:
            raise PhotonTrackError(
                f"{out} is one of the inputs. Choose another name for the table."
            )
        else:
            files.append(path)
    if not files:
        raise PhotonTrackError(f"There is no file to fit. Known endings: {', '.join(SUFFIXES)}.")
    return list(dict.fromkeys(files))


def with_units(recipe: Recipe) -> dict[str, str]:
    """The column names of the estimates, and the same with their units."""
    units = units_of(recipe).items()
    return {name + end: f"{name}{end} [{u}]" for name, u in units for end in ("", "_error")}


def units_of(recipe: Recipe) -> dict[str, str]:
    """The unit of all that a recipe may estimate, if it has one."""
    model = recipe.model
    if recipe.states:
        rates = tuple(map(tuple, 1 - np.eye(4)))
        model = model.replace(motion=pt.SwitchingMotion(D=(1, 2, 3, 4), k=rates))
    with suppress(PhotonTrackError):
        model = model.for_events(3)
    units = {name: parameter.unit for name, parameter in model.parameters.items() if parameter.unit}
    several = ("D", "D_mean", "D_1", "D_2", "D_3") if recipe.states or recipe.populations else ()
    return units | dict.fromkeys(several, "µm²/s")


def rows_of(recipe: Recipe, source: Any, progress: Progress | None = None) -> Rows:
    """A source's rows of the table: one for each track if each is fitted, or else one."""
    try:
        answer = recipe.run(source, progress=progress)
    except Cancelled:
        raise
    except Exception as error:  # whatever one file does, the others go on
        cause = str(error) if isinstance(error, PhotonTrackError) else repr(error)
        return [{"status": "failed", "message": cause.removeprefix(f"{source}: ")}]
    message, fit = " ".join([*answer.warnings, *answer.notes]), answer.fit
    if answer.fits is not None:
        return [row | {"message": message} for row in answer.fits.table.to_dict("records")]
    assert fit is not None
    row: dict[str, Any] = {"n_events": len(fit.events), "n_tracks": fit.events.n_tracks}
    for name, (value, sd) in answer.estimates.items():
        row |= {name: value, f"{name}_error": sd}
    status = "see warnings" if answer.warnings else "ok"
    return [row | {"log_likelihood": fit.log_likelihood, "status": status, "message": message}]


class _Journal:
    """The rows of finished files. Other settings, or a file that has changed, find none."""

    def __init__(self, out: FilePath | None, recipe: Recipe, files: list[Path]) -> None:
        self.folder, self.entries = Path(f"{out}.progress"), dict[Path, Path]()
        if out is None:
            return
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise PhotonTrackError(f"Cannot write beside {out}: {error.strerror}.") from None
        # The repr of a large array leaves most of it out.
        arrays = json.dumps(settings_of(recipe, []), default=lambda a: np.asarray(a).tolist())
        choices = hashlib.sha256(f"{recipe!r} {arrays}".encode()).hexdigest()
        for file in filter(Path.exists, files):
            state = file.stat()
            key = repr((__version__, choices, file.resolve(), state.st_size, state.st_mtime_ns))
            self.entries[file] = self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.json"

    def recall(self, file: Path) -> Rows:
        try:
            return json.loads(self.entries[file].read_text())
        except (KeyError, OSError, ValueError):
            return []

    def keep(self, file: Path, rows: Rows) -> None:
        # A failure may pass, as when a disk was away, so it is tried again.
        if file in self.entries and rows[0]["status"] != "failed":
            with atomic(self.entries[file]) as temporary:
                temporary.write_text(json.dumps(rows))

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
