"""What every format gives: named columns, and whatever the file says about them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from photontrack._types import Array, Progress
from photontrack.data import events
from photontrack.errors import PhotonTrackError

#: The note on events from a file that is labelled as simulated.
SIMULATED = "These data are simulated."

#: The note on a file whose identical rows are different events, and the comment that says so.
REPEATS = "Identical rows are different events."

#: How many rows a table shows before it is loaded.
HEAD_ROWS = 200


class ImportOptionsError(PhotonTrackError):
    """The file leaves its columns or units open, or contradicts those that were given.

    `options` names the arguments of `read` that would settle it.
    """

    def __init__(self, message: str, options: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.options = tuple(options)


@dataclass
class Table:
    """A file's table. Opening one is quick; `load` does the work.

    Attributes
    ----------
    names : The columns' names, as in the file and all different.
    head : The first rows, as text.
    load : Gives the columns with these names: arrays of numbers or text, masked where empty.
    units : Units that are stated outside the names, by column.
    facts : Those of `start`, `stop`, `time_origin`, `pixel_size`, `frame_time` that are stated,
        and `z_scaled`, the factor by which z was multiplied before it was saved.
    notes : What was mended or set aside. `load` may add to them.
    may_fork : Whether a track's spots at one time are branches, and not photons that tie.
    labels : The only columns that may tell molecules apart, if the format fixes them.
    apart : Columns whose values never share a track.
    recordings : The names of the file's tables, if it has several.
    numbered_detectors : Whether positions come from a map of detectors, which the user may give.
    length : The number of rows, if it is known before they are loaded.
    """

    names: list[str]
    head: list[list[str]]
    load: Callable[[Sequence[str], Progress], dict[str, Array]]
    units: dict[str, str] = field(default_factory=dict)
    facts: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    may_fork: bool = False
    labels: Sequence[str] | None = None
    apart: Sequence[str] = ()
    recordings: Sequence[str] = ()
    numbered_detectors: bool = False
    length: int = 0


@dataclass(frozen=True)
class Outline:
    """What a file that is no table shows before it is read: `facts`, as in `Table`."""

    facts: dict[str, float]


def head_of(columns: Mapping[str, Array]) -> list[list[str]]:
    """The first rows of equally long columns, as text."""
    cells = [map(str, column[:HEAD_ROWS].tolist()) for column in columns.values()]
    return [list(row) for row in zip(*cells, strict=True)]


def table_in_memory(columns: Mapping[str, Array], **fields: Any) -> Table:
    """The table of columns that are read already. The `fields` are those of `Table`."""
    check_size(length := len(next(iter(columns.values()))))
    return Table(list(columns), head_of(columns), lambda *_: dict(columns), length=length, **fields)


def check_size(count: float, what: str = "rows") -> None:
    """Refuse what would not fit in memory, before it is read."""
    if count > events.MAX_EVENTS:
        raise PhotonTrackError(
            f"It holds {count:,.0f} {what} or more, and the limit is {events.MAX_EVENTS:,} "
            "events. Split the recording."
        )


def listed(names: Sequence[str], most: int = 30) -> str:
    """The first names, for a message."""
    shown = ", ".join(repr(name[:40]) for name in names[:most])
    return shown + (", …" if len(names) > most else "")


def option(name: str, example: str) -> str:
    """An argument of `read` and the command's option for it, for a message."""
    return f'{name}="{example}" (--{name.replace("_", "-")} {example})'


def columns_option(**roles: str) -> str:
    """The `columns` argument and the command's option for it, for a message."""
    pairs = ",".join(f"{role}={name}" for role, name in roles.items())
    pairs = f'"{pairs}"' if " " in pairs else pairs
    return f"columns={roles!r} (--columns {pairs})"
