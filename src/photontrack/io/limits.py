"""What is refused before it is read, so that no file costs more than its size warrants."""

from photontrack.errors import PhotonTrackError

#: Levels of groups, elements, structures and cells.
MOST_NESTED = 16
#: Groups and arrays in a file.
MOST_ARRAYS = 20_000
#: Of a table.
MOST_COLUMNS = 2_000
#: Of a line of text or a row of an array.
MOST_ROW_BYTES = 1 << 20

# Measured positions compress less than tenfold.
_MOST_EXPANSION, _ANY_FILE = 200, 32 << 20


def most_unpacked(packed: int) -> int:
    """The bytes that so many bytes of a file may stand for."""
    return _ANY_FILE + _MOST_EXPANSION * packed


def check_expansion(unpacked: float, packed: int) -> None:
    """Refuse data that are far larger than their file."""
    if unpacked > most_unpacked(packed):
        raise PhotonTrackError(
            f"Its {packed:,} bytes stand for {unpacked:,.0f} or more, and the limit is "
            f"{_MOST_EXPANSION} times as many. If it is not damaged, save it without compression."
        )


def check_depth(depth: int) -> None:
    """Refuse parts that lie too deep within one another."""
    if depth > MOST_NESTED:
        raise PhotonTrackError(
            f"Its parts are nested too deeply: the limit is {MOST_NESTED} levels. Save the events "
            "in a file of their own."
        )


def check_count(count: float, limit: int, what: str) -> None:
    """Refuse too many of anything but events."""
    if count > limit:
        raise PhotonTrackError(
            f"It has {count:,.0f} {what} or more, and the limit is {limit:,}. Save the events as a "
            "table of their own, with a row for each."
        )
