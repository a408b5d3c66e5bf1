"""One table of estimates from many files."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from photontrack import __version__
from photontrack._types import Progress
from photontrack._work import as_finished, silent
from photontrack.errors import PhotonTrackError
from photontrack.inference.fitting.result import Fit
from photontrack.io.export import write_table
from photontrack.io.files import FilePath, atomic
from photontrack.io.formats import SUFFIXES
from photontrack.model import Model
from photontrack.workflow.analysis import Analysis

Rows = list[dict[str, Any]]


def fit_files(
    paths: FilePath | Iterable[FilePath],
    model: Model,
    free: str | Iterable[str] = ("D",),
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
    """`fit` each file, and gather one row a file, or with `per_track` one row a track.

    A file that cannot be fitted gets the ``status`` ``failed``, with the cause as its ``message``.

    Parameters
    ----------
    paths : Files, and folders whose files of known kinds are taken.
    out : Write the table to this CSV file. Until then, finished files are kept in the folder
        ``<out>.progress``, so that an interrupted run resumes when it is started again.
    executor : Any `concurrent.futures.Executor`. By default, threads on all cores.
    reading : Arguments of `read`.
    """
    names = tuple(free.split(",") if isinstance(free, str) else free)
    analysis = Analysis(
        model, names, reading, per_track=per_track, method=method, stride=stride, seed=seed
    )
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    return run_batch(analysis, paths, out=out, executor=executor, progress=progress)


def run_batch(
    analysis: Analysis,
    paths: Iterable[FilePath],
    *,
    out: FilePath | None,
    executor: Executor | None,
    progress: Progress | None,
) -> pd.DataFrame:
    """`fit_files`, for any analysis."""
    files = _files(paths, out)
    journal = _Journal(out, analysis, files)
    done = {file: rows for file in files if (rows := journal.recall(file))}
    waiting, report = [file for file in files if file not in done], progress or silent
    report(len(done) / len(files), f"Fitting {len(waiting):,} of {len(files):,} files")
    absolute = [file.absolute() for file in waiting]  # workers may stand in another folder
    with closing(as_finished(partial(_rows, analysis), absolute, executor)) as finished:
        for index, rows in finished:
            done[waiting[index]] = rows
            journal.keep(waiting[index], rows)
            report(len(done) / len(files), f"Fitted {len(done):,} of {len(files):,} files")

    table = pd.DataFrame([{"file": str(file), **row} for file in files for row in done[file]])
    last = ["status", "message"]
    table = table[[name for name in table if name not in last] + last]
    table = table.astype(
        {name: "Int64" for name in ("n_events", "n_tracks", "track") if name in table}
    )
    if out is not None:
        write_table(out, table.rename(columns=with_units(analysis.model)))
        journal.discard()
    return table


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


def with_units(model: Model) -> dict[str, str]:
    """The column names of the estimates, and the same with their units."""
    with suppress(PhotonTrackError):
        model = model.for_events(3)
    units = {name: parameter.unit for name, parameter in model.parameters.items() if parameter.unit}
    return {name + end: f"{name}{end} [{u}]" for name, u in units.items() for end in ("", "_error")}


def _rows(analysis: Analysis, file: Path) -> Rows:
    try:
        events, result = analysis.run(file)
    except Exception as error:  # whatever one file does, the others go on
        cause = str(error) if isinstance(error, PhotonTrackError) else repr(error)
        return [{"status": "failed", "message": cause.removeprefix(f"{file}: ")}]
    message = " ".join([*result.warnings, *events.notes])
    if not isinstance(result, Fit):
        return [row | {"message": message} for row in result.table.to_dict("records")]
    row: dict[str, Any] = {"n_events": len(result.events), "n_tracks": result.events.n_tracks}
    for name, value in result.estimates.items():
        row |= {name: value, f"{name}_error": result.errors[name]}
    status = "see warnings" if result.warnings else "ok"
    return [row | {"log_likelihood": result.log_likelihood, "status": status, "message": message}]


class _Journal:
    """The rows of finished files. Other settings, or a file that has changed, find none."""

    def __init__(self, out: FilePath | None, analysis: Analysis, files: list[Path]) -> None:
        self.folder, self.entries = Path(f"{out}.progress"), dict[Path, Path]()
        if out is None:
            return
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise PhotonTrackError(f"Cannot write beside {out}: {error.strerror}.") from None
        for file in filter(Path.exists, files):
            state = file.stat()
            key = repr((__version__, analysis, file.resolve(), state.st_size, state.st_mtime_ns))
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
