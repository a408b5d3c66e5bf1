"""Photonscore's LINCam files, through photonsfile."""

from pathlib import Path

import numpy as np

from photontrack.io.calibration import Options
from photontrack.io.files import optional
from photontrack.io.table import Table, check_size, table_in_memory


def claims(path: Path, magic: bytes) -> bool:
    """The signature follows a few bytes that vary."""
    return b"D7 Photons Data" in magic


def open_table(path: Path, options: Options) -> Table:
    """Decode all photons. The file has the index of the first one in each millisecond."""
    check_size(path.stat().st_size // 20, "photons")
    found = optional("photonsfile", "photons").read_photons(str(path))
    firsts = found.pop("ms").astype(np.int64)
    # The photons after the last index belong to a millisecond that was cut short.
    check_size(count := min(firsts[-1], *map(len, found.values())), "photons")
    columns = {"t": np.searchsorted(firsts, np.arange(count), "right") - 1}
    columns |= {name: column[:count] for name, column in found.items()}
    units = {"t": "ms", "x": "px", "y": "px"}
    notes = ["Each photon has the time at which its millisecond began."]
    return table_in_memory(columns, units=units, facts={"frame_time": 1e-3}, notes=notes, labels=[])
