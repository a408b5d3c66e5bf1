"""Raw Timepix3 packets, through tpx3awkward, which lays the chips out as a quad of 512 × 512."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from photontrack.errors import Caution
from photontrack.io.calibration import Options
from photontrack.io.files import optional
from photontrack.io.table import Table, check_size, table_in_memory

_HITS = Caution(
    "unclustered-hits",
    "Each row is one pixel's hit. Behind an intensifier one photon lights several pixels, and "
    "counting them all makes the errors too small. Cluster the hits with tpx3awkward, and open "
    "the table of their centres.",
)


def claims(path: Path, magic: bytes) -> bool:
    """Text could begin with the same letters, but goes on with no chip's number."""
    return len(magic) > 8 and magic[4] < 8


def open_table(path: Path, options: Options) -> Table:
    """Decode all packets."""
    check_size(path.stat().st_size // 8, "packets")
    decoding = optional("tpx3awkward.processing.decoding", "timepix")
    with redirect_stdout(io.StringIO()) as said:
        hits = decoding.decode_tpx3_binary(np.fromfile(path, "<u8"))[0]
    notes: list[str] = [_HITS]
    if complaint := said.getvalue().partition("\n")[0]:
        text = f"The decoder says: {complaint} Check that the recording is whole."
        notes.append(Caution("packets-missing", text))
    columns = {name: hits[name].to_numpy() for name in ("t", "x", "y", "ToT", "chip")}
    units = {"t": "1.5625 ns", "x": "px", "y": "px"}
    return table_in_memory(columns, units=units, notes=notes, labels=[])
