"""A TrackMate project: its spots, their links, and what its filters hide."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.errors import PhotonTrackError
from photontrack.io.branches import split_by_links
from photontrack.io.table import HEAD_ROWS, Table, check_size
from photontrack.io.units import parse_unit

Element = tuple[str, dict[str, str]]

_SPOT = ["POSITION_T", "FRAME", "POSITION_X", "POSITION_Y", "POSITION_Z", "VISIBILITY"]


def open_project(elements: Callable[[Progress], Iterator[Element]]) -> Table:
    """Read as far as the first spots. Their tracks come later."""
    head, model = [], dict[str, str]()
    for tag, values in elements(silent):
        model = {key.lower(): values[key] for key in values} if tag == "Model" else model
        if tag == "AllSpots":
            check_size(int(values.get("nspots", 0)), "spots")
        if tag == "Spot":
            head.append([*(values.get(key, "") for key in _SPOT), ""])
        if len(head) == HEAD_ROWS:
            break

    def load(wanted: Sequence[str], progress: Progress) -> dict[str, Array]:
        return _project(elements(progress), table)

    table = Table([*_SPOT, "TRACK_ID"], head, load)
    table.units = dict.fromkeys(_SPOT[2:5], model.get("spatialunits", ""))
    table.units["POSITION_T"] = model.get("timeunits", "")
    return table


def _project(elements: Iterator[Element], table: Table) -> dict[str, Array]:
    rows: dict[str, int] = {}
    spots: list[list[float]] = []
    kept: list[int] | None = None
    links, current = [], -1
    for tag, values in elements:
        if tag == "Spot":
            rows[values["ID"]] = len(spots)
            spots.append([float(values.get(key, "nan")) for key in _SPOT])
        elif tag == "Track":
            current = int(values["TRACK_ID"])
        elif tag == "Edge":
            links.append([rows[values["SPOT_SOURCE_ID"]], rows[values["SPOT_TARGET_ID"]], current])
        elif tag == "FilteredTracks":
            kept = []
        elif tag == "TrackID" and kept is not None:
            kept.append(int(values["TRACK_ID"]))
        elif tag == "ImageData":
            _note_pixel_size(values, table)
    columns = dict(zip(_SPOT, np.reshape(spots, (-1, len(_SPOT))).T, strict=True))
    edges = np.array(links, np.int64).reshape(-1, 3)
    if kept is not None and (hidden := np.setdiff1d(edges[:, 2], kept)).size:
        if not kept:
            raise PhotonTrackError("Its filters hide every track. Loosen them in TrackMate.")
        table.notes.append(
            f"TrackMate's filters keep {len(kept):,} of {len(kept) + len(hidden):,} tracks. "
            "The spots of the others count as having none."
        )
        edges = edges[np.isin(edges[:, 2], kept)]
    track, pairs = np.full(len(spots), -1), edges[:, :2]
    track[pairs] = edges[:, 2:]
    # A link that was drawn by hand may point back in time.
    pairs = np.take_along_axis(pairs, np.argsort(columns["FRAME"][pairs], axis=1), axis=1)
    return columns | {"TRACK_ID": split_by_links(track, pairs, table.notes)}


def _note_pixel_size(image: dict[str, str], table: Table) -> None:
    unit, width = parse_unit(table.units["POSITION_X"], "length"), image.get("pixelwidth")
    if unit and unit.size and width and width == image.get("pixelheight"):
        table.facts["pixel_size"] = float(width) * unit.size
