"""TrackMate's XML: a project, or the simpler export of tracks. Entities are refused."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.errors import PhotonTrackError
from photontrack.io.branches import split_by_links
from photontrack.io.table import HEAD_ROWS, Table, check_size
from photontrack.io.units import parse_unit

Element = tuple[str, dict[str, str]]

_SPOT = ["POSITION_T", "FRAME", "POSITION_X", "POSITION_Y", "POSITION_Z"]
_DETECTION = ["t", "x", "y", "z"]


def claims(path: Path, magic: bytes) -> bool:
    """Any XML, so that other kinds are refused for what they are."""
    return bool(re.match(rb"\W{0,10}<[?!A-Za-z]", magic.replace(b"\0", b"")))


def open_table(path: Path) -> Table:
    """Read as far as the first spots. Their tracks come later in a project."""
    elements = _elements(path, silent)
    root, attributes = next(elements)
    if root not in ("TrackMate", "Tracks"):
        raise PhotonTrackError("This XML is not TrackMate's. Export the tracks as CSV.")
    tag, names = ("Spot", _SPOT) if root == "TrackMate" else ("detection", _DETECTION)
    head = []
    for name, values in elements:
        attributes = values if name == "Model" else attributes
        if name == "AllSpots":
            check_size(int(values.get("nspots", 0)), "spots")
        if name == tag:
            head.append([*(values.get(key, "") for key in names), ""])
        if len(head) == HEAD_ROWS:
            break
    parse = _project if root == "TrackMate" else _tracks

    def load(wanted: Sequence[str], progress: Progress) -> dict[str, Array]:
        return parse(_elements(path, progress), table)

    table = Table([*names, "TRACK_ID"], head, load)
    stated = {key.lower(): value for key, value in attributes.items()}
    length, time = (
        stated.get("spatialunits", stated.get("spaceunits", "")),
        stated.get("timeunits", ""),
    )
    table.units = dict.fromkeys(names[-3:], length) | {names[0]: time}
    if root == "Tracks":
        # Here `t` is the frame. An uncalibrated movie has an interval of 0, or of 1 "frame".
        table.units["t"], unit = "frame", parse_unit(time, "time")
        if unit and unit.size and (interval := float(stated.get("frameinterval", 0))):
            table.facts["frame_time"] = interval * unit.size
    return table


def _elements(path: Path, progress: Progress) -> Iterator[Element]:
    size = path.stat().st_size
    with path.open("rb") as stream:
        try:
            for count, (event, element) in enumerate(
                ElementTree.iterparse(stream, ("start", "end"))
            ):
                if count % 20_000 == 0:
                    progress(stream.tell() / size, f"Reading {path.name}")
                if event == "start":
                    yield element.tag, dict(element.attrib)
                else:
                    element.clear()
        except DefusedXmlException:
            raise PhotonTrackError(
                "It declares XML entities, which are not safe to expand. Save it again from "
                "TrackMate."
            ) from None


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


def _tracks(elements: Iterator[Element], table: Table) -> dict[str, Array]:
    columns: dict[str, list[float]] = defaultdict(list)
    current = -1
    for tag, values in elements:
        current += tag == "particle"
        if tag == "detection":
            columns["TRACK_ID"].append(current)
            for key in _DETECTION:
                columns[key].append(float(values.get(key, "nan")))
    table.may_fork = True
    return {name: np.array(columns[name]) for name in table.names}
