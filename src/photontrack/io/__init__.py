"""Files in and out. Units and calibration are settled here, so that all else is in µm and s.

A format (`formats`) turns a file into a `Table` of named columns. `columns` says which column
plays which role, `calibration` settles their units, and `conversion` makes the `Events`.
Each name loads on first use.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "archive": "Saved load save",
    "columns": "ROLES",
    "export": "write_estimates write_events write_table write_tracks",
    "files": "atomic",
    "formats": "SUFFIXES",
    "movie": "events_from_movie movie_detector",
    "reading": "Preview preview read recognises",
    "table": "SIMULATED ImportOptionsError",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
