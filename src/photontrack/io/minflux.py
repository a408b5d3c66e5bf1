"""Abberior's MINFLUX records: `loc` in m, `tim` in s, and the track in `tid`.

In the older layout a row is a localisation, with its iterations nested in `itr`; the last one
counts. In the newer layout a row is an iteration, and `fnl` marks the last.
"""

from collections.abc import Callable, Sequence

import numpy as np

from photontrack._types import Array, Progress
from photontrack.io.table import HEAD_ROWS, Table, head_of

_UNITS = {"tim": "s", "x": "m", "y": "m", "z": "m"}


def holds(dtype: np.dtype) -> bool:
    """Whether records of this type are in either layout."""
    fields = set(dtype.names or ())
    return fields >= {"vld", "tim", "tid"} and (_nested(dtype) or fields >= {"loc", "fnl"})


def table_of(rows: Callable[[int], Array], count: int) -> Table:
    """The valid localisations among `count` records."""
    notes: list[str] = []

    def load(names: Sequence[str], progress: Progress) -> dict[str, Array]:
        progress(0.0, "Reading MINFLUX records")
        return _localisations(rows(count), notes)

    head = _localisations(rows(min(count, HEAD_ROWS)), [])
    return Table(list(head), head_of(head), load, dict(_UNITS), notes=notes)


def _nested(dtype: np.dtype) -> bool:
    return "itr" in (dtype.names or ()) and "loc" in (dtype["itr"].base.names or ())


def _localisations(records: Array, notes: list[str]) -> dict[str, Array]:
    if _nested(records.dtype):
        iterations = records["itr"]["loc"]
        loc = iterations[:, -1] if iterations.ndim == 3 else iterations
        final = np.ones(len(records), bool)
    else:
        loc, final = records["loc"], records["fnl"].astype(bool)
    keep = final & records["vld"].astype(bool)
    if invalid := final.sum() - keep.sum():
        notes.append(f"Set aside {invalid:,} of {final.sum():,} localisations marked as invalid.")
    axes = dict(zip("xyz", loc[keep].T, strict=False))
    return {"tid": records["tid"][keep], "tim": records["tim"][keep], **axes}
