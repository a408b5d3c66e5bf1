"""CSV files with units in the header. Numbers keep every digit, and text stays text."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.csv

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.io.columns import AXES
from photontrack.io.files import FilePath, atomic
from photontrack.io.grouping import Rows
from photontrack.io.layout import FACTS
from photontrack.io.repeats import first_copies
from photontrack.io.table import REPEATS, SIMULATED

if TYPE_CHECKING:
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits


def write_events(path: FilePath, events: Events, *, simulated: bool = False) -> None:
    """Write events so that `read` gives them back, to the last digit.

    Lines that begin with ``#`` hold the recording's window and calibration, where known, and
    the label of simulated data.

    Parameters
    ----------
    path : The CSV file.
    events : The photons or localisations.
    simulated : Whether to label them as simulated.
    """
    columns = _coordinates(events)
    if events.sigma is not None and events.sigma.ndim == 1:
        columns["localisation error [um]"] = events.sigma
    elif events.sigma is not None:
        columns |= _by_axis("localisation error {} [um]", events.sigma)
    facts = {name: getattr(events, name) for name in FACTS}
    facts |= {"start": events.stated_start, "time_origin": events.time_origin or None}
    comments = ["simulated"] if simulated or SIMULATED in events.notes else []
    comments += [f"{k} = {float(v)!r} {FACTS[k]}" for k, v in facts.items() if v is not None]
    if first_copies(Rows(events.t, events.positions, events.track), []) is not None:
        comments.append(REPEATS)  # Or `read` would set them aside.
    _write_numbers(path, columns, comments)


def write_tracks(path: FilePath, trajectory: Path, *, simulated: bool = False) -> None:
    """Write a trajectory, such as ``fit.path``, with its standard deviation along each axis.

    Parameters
    ----------
    path : The CSV file.
    trajectory : The positions against time.
    simulated : Whether to label it as simulated.
    """
    columns = _coordinates(trajectory)
    if trajectory.covariance is not None:
        columns |= _by_axis("sd {} [um]", trajectory.sd)
    _write_numbers(path, columns, ["simulated"] if simulated else [])


def write_estimates(path: FilePath, fit: "Fit | TrackFits") -> None:
    """Write a fit's estimates, with their errors and units.

    Parameters
    ----------
    path : The CSV file.
    fit : A `Fit`, for a row a parameter, or `TrackFits`, for a row a track.
    """
    if "track" in fit.table:
        units = {f"{n}{end}": u for n, u in fit.units.items() for end in ("", "_error") if u}
        table = fit.table.rename(columns={name: f"{name} [{u}]" for name, u in units.items()})
    else:
        # A number should not travel without the reasons to distrust it.
        table = fit.table.assign(warnings=" ".join(fit.warnings))
    write_table(path, table)


def write_table(path: FilePath, table: Any) -> None:
    """Write a pandas DataFrame, so that a spreadsheet takes none of its text for a formula."""
    named = any(name is not None for name in table.index.names)
    table = (table.reset_index() if named else table).astype(object).map(_inert)
    with atomic(path) as temporary:
        # The byte-order mark is how Excel knows that µ is in UTF-8.
        table.rename(columns=_inert).to_csv(temporary, index=False, encoding="utf-8-sig")


def _inert(cell: Any) -> Any:
    formula = isinstance(cell, str) and re.match(r"[\t\r\n]|\s*[=+\-@＝＋－＠]", cell)
    return f"'{cell}" if formula else cell


def _coordinates(points: Events | Path) -> dict[str, Array]:
    track = {} if points.track is None else {"track": points.track}
    return {"t [s]": points.t, **_by_axis("{} [um]", points.positions), **track}


def _by_axis(name: str, values: Array) -> dict[str, Array]:
    return {name.format(axis): column for axis, column in zip(AXES, values.T, strict=False)}


def _write_numbers(path: FilePath, columns: Mapping[str, Array], comments: Iterable[str]) -> None:
    lines = [*(f"# {comment}" for comment in comments), ",".join(columns), ""]
    with atomic(path) as temporary, temporary.open("wb") as stream:
        stream.write("\n".join(lines).encode())
        options = pyarrow.csv.WriteOptions(include_header=False)
        pyarrow.csv.write_csv(pa.table(dict(columns)), stream, options)
