"""pyMINFLUX's `.pmx`: the filtered localisations, in nm and s, with z already scaled."""

from pathlib import Path

import h5py

from photontrack.io.arrays import table_of
from photontrack.io.calibration import Options
from photontrack.io.formats.hdf5 import member, stored, whole
from photontrack.io.table import Table

_KEY = "paraview/dataframe"


def claims(path: Path, magic: bytes) -> bool:
    """An HDF5 file with pyMINFLUX's table."""
    with h5py.File(path, "r") as file:
        return "column_names" in getattr(member(file, _KEY), "attrs", ())


def open_table(path: Path, options: Options) -> Table:
    """File versions 1 to 3 keep this table alike."""
    with h5py.File(path, "r") as file:
        table = table_of({_KEY: stored(path, file[_KEY])}, path.stat().st_size, options)
        if (factor := member(file, "parameters/z_scaling_factor")) is not None:
            table.facts["z_scaled"] = float(whole(factor))
    table.units |= {"tim": "s", "x": "nm", "y": "nm", "z": "nm"}
    return table
