"""Read a file of any format, or look into it first."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from numpy.typing import ArrayLike

from photontrack._types import Progress
from photontrack._work import silent
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io import vendors
from photontrack.io.calibration import Options, PixelSize, settle
from photontrack.io.cells import labelled
from photontrack.io.columns import Choice, assign_roles, chosen_columns, stated_unit, usual_roles
from photontrack.io.conversion import Conversion
from photontrack.io.files import FilePath, reading
from photontrack.io.flags import flag_columns
from photontrack.io.formats import identify
from photontrack.io.grouping import hint_of, label_columns
from photontrack.io.recordings import RECORDING
from photontrack.io.selection import GroupBy, Where
from photontrack.io.table import ImportOptionsError, Table
from photontrack.io.units import Unit

_SHOWN_ROWS = 20
_SURVEYED_BYTES, _MOST_CHOICES, _FEW = 1 << 20, 200, 8


def read(
    path: FilePath,
    *,
    columns: Choice = None,
    length_unit: str | None = None,
    time_unit: str | None = None,
    pixel_size: PixelSize = None,
    frame_time: float | str | None = None,
    z_step: float | str | None = None,
    magnification: ArrayLike | None = None,
    where: Where = None,
    group_by: GroupBy = None,
    z_scale: float | None = None,
    detector_positions: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Events:
    """Read photons or localisations, in µm and s.

    The format is known by the content: a table (text, Excel, Parquet, NumPy, HDF5, MATLAB), tracks
    as XML, MINFLUX, a photon counter's own file, a photon-counting TIFF, or a ``.ptrk`` file. A
    unit is never guessed: give the options that the file leaves open, and the error says which.

    Parameters
    ----------
    path : The file.
    columns : The column for any of the roles ``t``, ``frame``, ``x``, ``y``, ``z``, ``track``
        and ``sigma`` (or ``sigma_x`` and so on), as in ``{"t": "toa"}``. None leaves a role out.
    length_unit : Of the positions, such as ``"nm"``, ``"um"`` or ``"px"``.
    time_unit : Of the times, such as ``"s"``, ``"frame"`` or a tick, ``"1.5625ns"``.
    pixel_size : In µm, or text with a unit. Positions without a unit are then pixels. Pixels
        that are not square have a width and a height, as in ``"100nm x 120nm"``.
    frame_time : In s, or text with a unit. Times without a unit are then frames.
    z_step : In µm, or text with a unit: the spacing of slices, if z counts them.
    magnification : A number or 2×2 matrix `M`, if positions are on the detector: ``r → M⁻¹ r``.
    where : Keep the rows whose columns have a value, or lie in a range in the file's units, as in
        ``{"channel": 1, "photons": [500, 9000]}``. It also chooses a file's ``recording``, and a
        TIFF's ``series``, ``channel`` or ``plane``.
    group_by : Columns whose values never share a track, such as ``["movie"]``.
    z_scale : Multiplies z. For MINFLUX it replaces pyMINFLUX's factor, which is 0.7 by default.
    detector_positions : The (x, y) of detector 0, 1, …, for a file that has only their numbers.
    progress : Called with the share that is done and a message. It may raise `Cancelled`.

    Returns
    -------
    `Events`, whose `notes` say what was set aside or assumed. A doubt among them is a `Caution`.

    Raises
    ------
    PhotonTrackError : If the file cannot be read, or leaves something open, or contradicts an
        option.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "spots.csv")
    ...     _ = file.write_text("frame;x [nm];y [nm]\\n4;250,0;500,0\\n")
    ...     events = read(file, frame_time="10ms")
    >>> events.t.tolist(), events.positions.tolist()
    ([0.04], [[0.25, 0.5]])
    """
    units = length_unit, time_unit, pixel_size, frame_time, z_step, magnification
    options = Options.checked(columns, *units, where, group_by, z_scale, detector_positions)
    with reading(path) as file:
        module = identify(file)[1]
        if hasattr(module, "open_table"):
            return Conversion(_open(module, file, options), options).events(progress or silent)
        return module.read_events(file, options, progress or silent)


@dataclass(frozen=True)
class Preview:
    """What a file shows of itself before it is read.

    Attributes
    ----------
    format : The format's name.
    names, rows : The columns, and the first rows as text. Empty if the file is no table.
    columns : The column of each role that was recognised or chosen.
    length_unit, time_unit : As the file states them.
    pixel_size, frame_time : As the file states them, in µm and s.
    movie_shape : (frames, y, x), if it is a movie.
    movie_kind : "photons" for counts, which `read` takes, or "camera" for grey levels.
    exposure : As a movie states it, in s.
    choices : What `where` and `group_by` may name, and its values: columns of a few labels, and a
        file's recordings, series, channels and planes. Of a large table, the first rows' values.
    missing, message : The arguments of `read` that would settle what is open, and why.
    """

    format: str
    names: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    length_unit: str | None = None
    time_unit: str | None = None
    pixel_size: float | None = None
    frame_time: float | None = None
    movie_shape: tuple[int, int, int] | None = None
    missing: tuple[str, ...] = ()
    message: str = ""
    movie_kind: str | None = None
    exposure: float | None = None
    choices: dict[str, list[str]] = field(default_factory=dict)


def preview(path: FilePath, **options: Any) -> Preview:
    """Look at a file's first rows, and at what `read` would still need.

    Parameters
    ----------
    path : The file.
    options : Those of `read`.

    Returns
    -------
    A `Preview`. What the options leave open or get wrong is its `message`, and no error.
    """
    found: dict[str, Any] = {}
    with reading(path) as file:
        name, module = identify(file)
        look = _look_at_table if hasattr(module, "open_table") else _look_at_other
        try:
            look(module, file, Options.checked(**options), found)
        except PhotonTrackError as error:
            if not found:  # The fault may be the options', and then the file still has a face.
                with suppress(ImportOptionsError):
                    look(module, file, Options.checked(), found)
            found |= {"missing": getattr(error, "options", ()), "message": str(error)}
    return Preview(name, **found)


def _open(module: ModuleType, file: Path, options: Options) -> Table:
    table = module.open_table(file, options)
    vendors.complete(table, file, options)
    return table


def _look_at_table(module: ModuleType, file: Path, options: Options, found: dict[str, Any]) -> None:
    table = _open(module, file, options)
    found |= {key: table.facts.get(key) for key in ("pixel_size", "frame_time")}
    found |= _described(table, usual_roles(table))
    found["choices"] = _choices(table, found["columns"], file.stat().st_size < _SURVEYED_BYTES)
    found |= _described(table, assign_roles(table, chosen_columns(table, options.columns)))
    Conversion(table, options)


def _look_at_other(module: ModuleType, file: Path, options: Options, found: dict[str, Any]) -> None:
    if not hasattr(module, "open_movie"):
        found |= module.outline(file).facts
        return
    with module.open_movie(file, options, ask=False) as movie:
        found |= {key: movie.stated.get(key) for key in ("pixel_size", "frame_time", "exposure")}
        found |= {"movie_shape": movie.shape, "movie_kind": movie.kind, "choices": movie.choices}
    settle(
        lambda: module.open_movie(file, options).close(),
        lambda: options.length.size_of(Unit(None), movie.stated, "A movie"),
        lambda: options.time.size_of(Unit(None), movie.stated, "A movie"),
    )


def _choices(table: Table, roles: dict[str, str], whole: bool) -> dict[str, list[str]]:
    """The columns that have a few values, in the `whole` table or else in its first rows."""
    names = label_columns(table, [*roles.values(), *flag_columns(table, ()).values()], tracked=True)
    found = {
        name: list(dict.fromkeys(row[table.names.index(name)].strip() for row in table.head))
        for name in names
    }
    if whole and names:
        with suppress(Exception):  # Reading the file will say what is wrong with it.
            loaded = table.load(names, silent)
            found = {name: labelled(loaded[name])[1] for name in names}
    return {
        name: values
        for name, values in found.items()
        if (whole < len(values) <= _MOST_CHOICES if hint_of(name) else 1 < len(values) <= _FEW)
    } | ({RECORDING: list(table.recordings)} if table.recordings else {})


def recognises(path: FilePath) -> bool:
    """Whether a file is plainly events: it has a time, an x and a y, whatever their units.

    A movie is not, as it is an image first.

    Parameters
    ----------
    path : The file. Of most formats only the start is read.

    Returns
    -------
    False also for a file that cannot be read.
    """
    try:
        with reading(path) as file:
            module = identify(file)[1]
            if not hasattr(module, "open_table"):
                return not hasattr(module, "open_movie")
            roles = usual_roles(module.open_table(file, Options.checked()))
    except PhotonTrackError:
        return False
    return roles.keys() >= {"x", "y"} and bool(roles.keys() & {"t", "frame"})


def _described(table: Table, roles: dict[str, str]) -> dict[str, Any]:
    units = {role: stated_unit(table, name) for role, name in roles.items()}
    return {
        "names": table.names,
        "rows": table.head[:_SHOWN_ROWS],
        "columns": roles,
        "length_unit": units.get("x"),
        "time_unit": units.get("t", "frame" if "frame" in roles else None),
    }
