"""Read a file of any format, or look into it first."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from photontrack._types import Progress
from photontrack._work import silent
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.io.calibration import Options, settle
from photontrack.io.columns import Choice, assign_roles, chosen_columns, stated_unit, usual_roles
from photontrack.io.conversion import Conversion
from photontrack.io.files import FilePath, reading
from photontrack.io.formats import identify
from photontrack.io.table import Outline, Table
from photontrack.io.units import Unit

_SHOWN_ROWS = 20


def read(
    path: FilePath,
    *,
    columns: Choice = None,
    length_unit: str | None = None,
    time_unit: str | None = None,
    pixel_size: float | str | None = None,
    frame_time: float | str | None = None,
    z_step: float | str | None = None,
    magnification: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Events:
    """Read photons or localisations, in µm and s. Their `notes` say what was set aside.

    The format is known by the content: a table (text, Excel, Parquet, NumPy, HDF5), TrackMate
    XML, MINFLUX, a photon-counting TIFF, or a ``.ptrk`` file. A unit is never guessed: give the
    options that the file leaves open, and the error says which they are.

    Parameters
    ----------
    columns : The column for any of the roles ``t``, ``frame``, ``x``, ``y``, ``z``, ``track``
        and ``sigma`` (or ``sigma_x`` and so on), as in ``{"t": "toa"}``. None leaves a role out.
    length_unit : Of the positions, such as ``"nm"``, ``"um"`` or ``"px"``.
    time_unit : Of the times, such as ``"s"``, ``"frame"`` or a tick, ``"1.5625ns"``.
    pixel_size : In µm, or text with a unit. Positions without a unit are then pixels.
    frame_time : In s, or text with a unit. Times without a unit are then frames.
    z_step : In µm, or text with a unit: the spacing of slices, if z counts them.
    magnification : A number or 2×2 matrix `M`, if positions are on the detector: ``r → M⁻¹ r``.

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
    options = Options.checked(
        columns, length_unit, time_unit, pixel_size, frame_time, z_step, magnification
    )
    with reading(path) as file:
        module = identify(file)[1]
        if hasattr(module, "open_table"):
            return Conversion(module.open_table(file), options).events(progress or silent)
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


def preview(path: FilePath, **options: Any) -> Preview:
    """Look at a file's first rows, and at what `read` would still need with these options."""
    with reading(path) as file:
        name, module = identify(file)
        source = module.open_table(file) if hasattr(module, "open_table") else module.outline(file)
    found = {key: source.facts.get(key) for key in ("pixel_size", "frame_time")}
    try:
        if isinstance(source, Table):
            found |= _described(source, usual_roles(source))
            checked = Options.checked(**options)
            found |= _described(
                source, assign_roles(source, chosen_columns(source, checked.columns))
            )
            Conversion(source, checked)
        elif source.movie_shape:
            found["movie_shape"] = source.movie_shape
            _check_movie(source, Options.checked(**options))
    except PhotonTrackError as error:
        found |= {"missing": getattr(error, "options", ()), "message": str(error)}
    return Preview(name, **found)


def recognises(path: FilePath) -> bool:
    """Whether a file is plainly events: it has a time, an x and a y, whatever their units.

    A movie is not, as it is an image first. Only the start of the file is read.
    """
    try:
        with reading(path) as file:
            module = identify(file)[1]
            if not hasattr(module, "open_table"):
                return module.outline(file).movie_shape is None
            roles = usual_roles(module.open_table(file))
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


def _check_movie(movie: Outline, options: Options) -> None:
    settle(
        lambda: options.length.size_of(Unit(None), movie.facts, "A movie"),
        lambda: options.time.size_of(Unit(None), movie.facts, "A movie"),
    )
