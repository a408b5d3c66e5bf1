"""The file formats. Each is one module here, and one line in `FORMATS`.

A module has ``claims(path, magic) -> bool``, which goes by the content (`magic` is the file's
first bytes), and one of:

- ``open_table(path, options) -> Table``, for columns whose roles and units are still to be settled;
- ``read_events(path, options, progress) -> Events`` and ``outline(path) -> Outline``, for a file
  that is no table. A movie has ``open_movie`` in place of the outline.

A module loads only when a file has its signature.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple


class Format(NamedTuple):
    """What users call a format, the suffixes that it usually has, and how its files begin."""

    name: str
    suffixes: str
    signatures: tuple[bytes, ...] = (b"",)


_HDF5, _ZIP = b"\x89HDF\r\n\x1a\n", b"PK\x03\x04"

#: By module. The first that claims a file reads it.
FORMATS = {
    "ptrk": Format("photontrack", ".ptrk", (_HDF5,)),
    "pmx": Format("pyMINFLUX", ".pmx", (_HDF5,)),
    "photon_hdf5": Format("Photon-HDF5", "", (_HDF5,)),
    "pandas_hdf5": Format("pandas HDF5", "", (_HDF5,)),
    "hdf5": Format("HDF5", ".h5 .hdf5 .hdf", (_HDF5,)),
    "excel": Format("Excel", ".xlsx", (_ZIP,)),
    "npy": Format("NumPy", ".npy .npz .zip", (b"\x93NUMPY", _ZIP)),
    "parquet": Format("Parquet", ".parquet .pq", (b"PAR1",)),
    "tiff": Format("TIFF movie", ".tif .tiff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    "matlab": Format("MATLAB", ".mat", (b"MATLAB",)),
    "fits": Format("FITS events", ".fits .fit .fts .evt", (b"SIMPLE  =", b"\x1f\x8b")),
    "ptu": Format("PicoQuant PTU", ".ptu", (b"PQTTTR",)),
    "timepix": Format("Timepix3", ".tpx3", (b"TPX3",)),
    "photonscore": Format("Photonscore", ".photons"),
    "rapidstorm": Format("rapidSTORM", ""),
    "xml": Format("XML tracks", ".xml"),
    "text": Format("text table", ".csv .tsv .txt .dat .xls .gz"),
}

#: The usual suffixes of the files that can be read. The content decides, not the suffix.
SUFFIXES = tuple(suffix for entry in FORMATS.values() for suffix in entry.suffixes.split())


def identify(path: Path) -> tuple[str, ModuleType]:
    """The name and the module of a file's format."""
    with path.open("rb") as stream:
        magic = stream.read(64)
    for key, entry in FORMATS.items():
        if magic.startswith(entry.signatures):
            module = import_module(f"{__name__}.{key}")
            if module.claims(path, magic):
                break
    return entry.name, module
