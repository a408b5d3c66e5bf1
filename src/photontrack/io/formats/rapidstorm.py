"""rapidSTORM's text: a line of XML that describes the columns, then numbers.

In a file of tracks, a line holds the track's summary, the number of its localisations, and then
those. Their columns are described in a nested element.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from defusedxml import ElementTree

from photontrack._types import Array, Progress
from photontrack.errors import PhotonTrackError
from photontrack.io import cells, layout, lines
from photontrack.io.calibration import Options
from photontrack.io.table import HEAD_ROWS, Table, head_of

_NAMES = {"ImageNumber-0-0": "frame"} | {
    f"Position-{index}-0{end}": axis + end.replace("-", " ")
    for index, axis in enumerate("xyz")
    for end in ("", "-uncertainty")
}


def claims(path: Path, magic: bytes) -> bool:
    """Text that begins with such a comment."""
    return bool(re.match(rb"\W{0,12}<localizations\W", lines.start(path, 200).replace(b"\0", b"")))


def open_table(path: Path, options: Options) -> Table:
    """Read the header and the first lines."""
    encoding, (header, *first), _ = lines.first_lines(path)
    # Whatever changed the separator or quoted the line has done so between the attributes too.
    header = re.sub(r"[\s;,|]", " ", header[header.index("<") : header.rindex(">") + 1])
    outer = ElementTree.fromstring(re.sub('"+ "+(?=[\\w/])', '" ', header).replace('""', '"'))
    inner = outer.find("localizations")
    fields = (outer if inner is None else inner).findall("field")
    names = [_name(field) for field in fields]
    skipped = 0 if inner is None else len(outer.findall("field")) + 1
    sample = "".join(first[:HEAD_ROWS])
    separator = r"[\s;|]+" if re.search(r"[\d\"][ \t;|]+[\d\"-]", sample) else r"[\s,]+"
    decimal = cells.decimal_mark(re.split(separator, sample.replace('"', "")))[0]
    order = names + ["track"] * bool(skipped)

    def batches(blocks: Iterator[str]) -> Iterator[layout.Batch]:
        tracks = 0
        for block in blocks:
            words, counts = _words(block, separator)
            yield _columns(words, counts, len(names), skipped, tracks)
            tracks += len(counts)

    def load(wanted: Sequence[str], progress: Progress) -> dict[str, Array]:
        return layout.gather(order, batches(lines.blocks(path, encoding, 1, progress)), decimal)

    head = layout.gather(order, batches(iter([sample])), decimal)
    units = {name: field.get("unit", "") for name, field in zip(names, fields, strict=True)}
    return Table(order, head_of(head), load, {n: units[n] for n in names if n in _NAMES.values()})


def _name(field: Any) -> str:
    return _NAMES.get(field.get("identifier"), field.get("identifier").removesuffix("-0-0"))


def _words(block: str, separator: str) -> tuple[pa.Array, Array]:
    """The cells of all lines that are not blank or comments, and how many each line has."""
    rows = pc.utf8_trim(pa.array(block.replace('"', "").split("\n")), " \t;,|")
    rows = rows.filter(pc.match_substring_regex(rows, "^[^#]"))
    words = pc.split_pattern_regex(rows, separator)
    return words.flatten(), np.diff(np.from_dlpack(words.offsets))


def _columns(words: pa.Array, counts: Array, width: int, skipped: int, before: int) -> layout.Batch:
    """The localisations' columns, and their tracks if each line has a summary to be `skipped`."""
    starts, points = np.cumsum(counts) - counts, (counts - skipped) // width
    sound = (counts == skipped + points * width) & (points >= 0 if skipped else points == 1)
    if skipped and sound.all():
        sound = cells.from_text(words.take(starts + skipped - 1)) == points
    if not sound.all():
        raise PhotonTrackError(
            f"Row {before + np.argmin(sound) + 1:,} of the data does not have the numbers that the "
            "header describes. Correct or delete that row."
        )
    track = np.repeat(np.arange(len(counts)), points)
    firsts = (track + 1) * skipped + np.arange(len(track)) * width
    columns = [words.take(firsts + index) for index in range(width)]
    return columns + [pa.array(before + track).cast(pa.string())] * bool(skipped)
