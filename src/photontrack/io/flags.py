"""Rows that the program which wrote a table has itself marked as unfit for use."""

from collections.abc import Collection, Mapping

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.io import cells
from photontrack.io.columns import split_name
from photontrack.io.table import Table

# A column `valid` is no flag: N-STORM writes 0 there for good rows.
# In the order in which they apply: what a row is, and what is wrong with it if its flag is false.
_FLAGS = {
    "fnl": None,
    "itr": None,
    "vld": "localisations marked as invalid",
    "visibility": "spots that TrackMate's filters hide",
    "trackvisible": "spots in tracks that TrackMate's filters hide",
    "detectiontype": "detections that Icy interpolated",
}
_FALSE = {"0", "0.0", "false", "f", "no", "falsch", "faux", "falso", "virtual"}


def flag_columns(table: Table, overruled: Collection[str]) -> dict[str, str]:
    """The column of each flag that a table has, but for those whose rows the user chooses."""
    names = {split_name(name)[0]: name for name in table.names}
    if "fnl" in names or not ("vld" in names or names.keys() >= {"tid", "tim"}):
        names.pop("itr", None)
    if "positionx" not in names:
        names.pop("visibility", None)
    if names.get("itr") in overruled or any(split_name(name)[0] == "itr" for name in overruled):
        names.pop("fnl", None)
    return {flag: names[flag] for flag in _FLAGS if flag in names and names[flag] not in overruled}


def unflagged(flags: Mapping[str, Array], keep: Array, notes: list[str]) -> Array:
    """Of the rows to `keep`, those that no flag rules out."""
    for flag, column in flags.items():
        if flag == "itr":
            # Without `fnl`, a localisation is complete at the last iteration of the sequence.
            iteration = cells.plain(cells.numbers(column, flag))
            good = iteration == np.nanmax(iteration)
        else:
            codes, labels = cells.labelled(column)
            good = np.array([*(label.lower() not in _FALSE for label in labels), True])[codes]
        before, keep = np.count_nonzero(keep), keep & good
        if _FLAGS[flag] and (lost := before - np.count_nonzero(keep)):
            notes.append(f"Set aside {lost:,} of {before:,} {_FLAGS[flag]}.")
        if before and not keep.any():
            raise PhotonTrackError(
                f"Its flag {flag!r} rules out every row. Loosen the filters of the program that "
                "wrote it."
            )
    return keep
