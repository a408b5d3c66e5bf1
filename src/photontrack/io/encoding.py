"""Nested values in an HDF5 group: JSON, in which what JSON cannot hold is a tagged object.

``{"$": "array", "name": …}`` names a dataset of the group, and ``{"$": "events", …}`` a subgroup.
Models, tables, warnings and results are spelled out. No class is made but those that the reader
offers, so a file cannot run code.
"""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.errors import Caution, PhotonTrackError
from photontrack.io import models
from photontrack.io.formats.hdf5 import check_fields, holds_its_data
from photontrack.io.table import check_size
from photontrack.model import Model

_EVENT_FIELDS = ("t", "positions", "track", "sigma", "stop", "pixel_size", "frame_time")


class Writer:
    """Writes the groups of one file. `notes` gathers what could not be stored."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._events: dict[int, Any] = {}

    def write(self, group: Any, values: Mapping[str, Any], **plain: Any) -> None:
        """Arrays as datasets, and the rest as JSON. What is `plain` must be JSON already."""
        rest = {}
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                _dataset(group, name, value)
            else:
                rest[name] = self._encoded(group, value)
        group.attrs["json"] = json.dumps(rest | plain, default=_from_numpy)

    def events(self, parent: Any, events: Events, name: str = "events") -> None:
        """The same events again become a link, so that they are stored once."""
        if id(events) in self._events:
            parent[name] = self._events[id(events)]
            return
        self._events[id(events)] = group = parent.create_group(name)
        values = {key: getattr(events, key) for key in (*_EVENT_FIELDS, "time_origin", "notes")}
        self.write(group, {**values, "start": events.stated_start})

    def _encoded(self, group: Any, value: Any) -> Any:
        name = f"part {len(group)}"
        if isinstance(value, Caution):
            return {"$": "warning", "code": value.code, "text": value}
        if isinstance(value, Mapping):
            return {key: self._encoded(group, item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._encoded(group, item) for item in value]
        if isinstance(value, np.ndarray):
            _dataset(group, name, value)
            return {"$": "array", "name": name}
        if isinstance(value, Events):
            self.events(group, value, name)
            return {"$": "events", "name": name}
        if isinstance(value, Model):
            return {"$": "model", **self._encoded(group, models.describe(value, self.notes))}
        if hasattr(value, "iloc"):
            index = [key for key in value.index.names if key is not None]
            flat = value.reset_index() if index else value
            columns = [[key, flat[key].to_numpy()] for key in flat]
            return {"$": "table", "index": index, "columns": self._encoded(group, columns)}
        if dataclasses.is_dataclass(value):
            fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
            kind = type(value).__name__
            return {"$": "result", "kind": kind, "fields": self._encoded(group, fields)}
        return value


def _dataset(group: Any, name: str, array: Array) -> None:
    if array.dtype.kind not in "biufcS":
        array = np.char.encode(array.astype(str))
    # With a checksum, a damaged file gives an error and not other numbers.
    group.create_dataset(name, data=array, fletcher32=bool(array.size and array.ndim))


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise PhotonTrackError(
        f"A {type(value).__name__} cannot be saved. Give numbers, text, lists and dictionaries."
    )


class Reader:
    """Reads the groups of one file. `kinds` are the classes of results that it may hold."""

    def __init__(self, kinds: Mapping[str, type] | None = None) -> None:
        self._kinds = {"Path": Path, **(kinds or {})}
        self._events: dict[Any, Events] = {}

    def read(self, group: Any, *only: str) -> dict[str, Any]:
        """What `Writer.write` was given, or `only` some of it. Lists come back as tuples."""
        stored = {k: v for k, v in plain_json(group).items() if k in only or not only}
        found = {name: self._decoded(group, value) for name, value in stored.items()}
        for name in () if only else group:
            if isinstance(item := _member(group, name), h5py.Dataset) and holds_its_data(item):
                found[name] = _array(item)
        return found

    def events(self, parent: Any, name: str = "events") -> Events:
        """The events in a subgroup. Those that were stored once are made once."""
        group = _member(parent, name)
        if group not in self._events:
            stored = self.read(group)
            keys = (*_EVENT_FIELDS, "time_origin", "notes", "start")
            self._events[group] = Events(**{key: stored[key] for key in keys})
        return self._events[group]

    def _decoded(self, group: Any, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(self._decoded(group, item) for item in value)
        if not isinstance(value, dict):
            return value
        parts = {key: self._decoded(group, item) for key, item in value.items()}
        match parts.pop("$", None):
            case "warning":
                return Caution(parts["code"], parts["text"])
            case "array":
                dataset = _member(group, parts["name"])
                return _array(dataset) if holds_its_data(dataset) else None
            case "events":
                return self.events(group, parts["name"])
            case "model":
                return models.rebuild(parts)
            case "table":
                import pandas as pd

                table = pd.DataFrame(dict(parts["columns"]))
                return table.set_index(list(parts["index"])) if parts["index"] else table
            case "result" if parts["kind"] in self._kinds:
                return self._kinds[parts["kind"]](**parts["fields"])
            case "result":
                return parts["fields"]
        return parts


def plain_json(group: Any) -> dict[str, Any]:
    """A group's JSON as it stands."""
    return json.loads(group.attrs["json"])


def _member(group: Any, name: str) -> Any:
    if "/" in name or not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise PhotonTrackError(f"Its {name!r} links elsewhere, which no .ptrk file does.")
    return group[name]


def _array(dataset: Any) -> Array:
    check_size(max(len(dataset), dataset.size // 16) if dataset.ndim else 1)
    check_fields(dataset.dtype)
    array = np.asarray(dataset[()])
    return np.char.decode(array) if array.dtype.kind == "S" else array
