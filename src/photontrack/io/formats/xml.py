"""Tracks as XML: TrackMate's project and its export, the ISBI 2012 challenge's, and Icy's."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from photontrack._types import Array, Progress
from photontrack._work import silent
from photontrack.errors import PhotonTrackError
from photontrack.io import limits
from photontrack.io.calibration import Options
from photontrack.io.formats.trackmate import Element, open_project
from photontrack.io.table import HEAD_ROWS, Table, check_size, head_of
from photontrack.io.units import parse_unit

_DETECTION = ["t", "x", "y", "z"]
_VIRTUAL = "2"  # Icy's type for a point that fills a gap
_LONGEST_ELEMENT = 1 << 23


def claims(path: Path, magic: bytes) -> bool:
    """Any XML that says so, to be refused for what it is. A table may begin with < too."""
    start = rb"\W{0,10}<(\?xml|!|(TrackMate|Tracks|root)(\s|>\s*<))"
    return bool(re.match(start, magic.replace(b"\0", b"")))


def open_table(path: Path, options: Options) -> Table:
    """Read as far as the first points."""
    (root, attributes), *first = islice(_elements(path, silent), 50)
    if root == "TrackMate":
        return open_project(lambda progress: _elements(path, progress))
    known = {"TrackContestISBI2012", "trackgroup"} & {tag for tag, _ in first}
    if root != "Tracks" and not known:
        raise PhotonTrackError(
            "This XML is not TrackMate's, Icy's or the ISBI challenge's. Export the tracks as CSV."
        )

    def load(wanted: Sequence[str], progress: Progress) -> dict[str, Array]:
        return _detections(_elements(path, progress), icy)

    icy = "trackgroup" in known
    head = _detections(islice(_elements(path, silent), HEAD_ROWS), icy)
    table = Table(list(head), head_of(head), load, may_fork=True)
    stated = {key.lower(): value for key, value in attributes.items()}
    length = stated.get("spatialunits", stated.get("spaceunits", "")) if not known else "px"
    table.units = dict.fromkeys("xyz", length) | {"t": "frame"}
    # An uncalibrated movie has an interval of 0, of 1 "frame", or with its pixels of 1 "sec".
    unit = parse_unit(stated.get("timeunits", ""), "time")
    interval = float(stated.get("frameinterval", 0)) * unit.size if unit and unit.size else 0
    if interval > 0 and (interval != 1 or length not in ("pixel", "pixels")):
        table.facts["frame_time"] = interval
    return table


class _Source:
    """A file for the parser, which would take ever longer over an element that does not end."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream, self.pending = stream, 0

    def read(self, size: int) -> bytes:
        limits.check_count(self.pending, _LONGEST_ELEMENT, "bytes in one element")
        data = self.stream.read(min(max(size, self.pending), 1 << 20))
        self.pending += len(data)
        return data


def _elements(path: Path, progress: Progress) -> Iterator[Element]:
    size, parents = path.stat().st_size, []
    with path.open("rb") as stream:
        source = _Source(stream)
        try:
            for count, (event, element) in enumerate(
                ElementTree.iterparse(source, ("start", "end"))
            ):
                source.pending = 0
                if count % 20_000 == 0:
                    progress(stream.tell() / size, f"Reading {path.name}")
                if event == "start":
                    parents.append(element)
                    limits.check_depth(len(parents))
                    yield element.tag, dict(element.attrib)
                else:
                    parents.pop().clear()
        except DefusedXmlException:
            raise PhotonTrackError(
                "It declares XML entities, which are not safe to expand. Save it again from the "
                "program that made it."
            ) from None


def _detections(elements: Iterator[Element], icy: bool) -> dict[str, Array]:
    """The points of each track. Here `t` is the frame."""
    columns: dict[str, list[float]] = defaultdict(list)
    track = group = -1
    for tag, values in elements:
        track, group = track + (tag in ("particle", "track")), group + (tag == "trackgroup")
        if tag == "detection":
            columns["TRACK_ID"].append(track)
            columns["track group"].append(group)
            columns["detection type"].append(values.get("type") != _VIRTUAL)
            for key in _DETECTION:
                columns[key].append(float(values.get(key, "nan")))
            check_size(len(columns["t"]))
    names = [*_DETECTION, "TRACK_ID", *(["track group", "detection type"] if icy else [])]
    return {name: np.array(columns[name]) for name in names}
