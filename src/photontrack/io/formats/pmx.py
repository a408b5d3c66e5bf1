"""pyMINFLUX's `.pmx`: the filtered localisations, in nm and s, with z already scaled."""

from pathlib import Path

import h5py

from photontrack.io.arrays import table_of
from photontrack.io.formats.hdf5 import stored
from photontrack.io.table import Table

_KEY = "paraview/dataframe"


def claims(path: Path, magic: bytes) -> bool:
    """An HDF5 file with pyMINFLUX's table."""
    with h5py.File(path, "r") as file:
        return _KEY in file and "column_names" in file[_KEY].attrs


def open_table(path: Path) -> Table:
    """File versions 1 to 3 keep this table alike."""
    with h5py.File(path, "r") as file:
        table = table_of({_KEY: stored(path, file[_KEY])})
    table.units |= {"tim": "s", "x": "nm", "y": "nm", "z": "nm"}
    return table
