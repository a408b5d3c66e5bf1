"""The `.ptrk` file: events, a model and fits in one HDF5 file. docs/formats.md gives its layout.

Each object is a group. Its arrays are datasets, and all else is JSON in the attribute `json`.
What version 1 means is fixed for good: add names freely, but change the meaning of none.
"""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from photontrack import __version__
from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.errors import PhotonTrackError
from photontrack.io import models
from photontrack.io.files import FilePath, atomic, reading
from photontrack.io.formats.hdf5 import holds_its_data
from photontrack.io.table import check_size
from photontrack.model import Model

if TYPE_CHECKING:
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits

VERSION = 1

_FORMAT = "photontrack"
_EVENT_ARRAYS = ("t", "positions", "track", "sigma")
_EVENT_FACTS = ("stop", "pixel_size", "frame_time", "time_origin", "notes")
# A fit computes these when they are first asked for. Those that it has are kept.
_PATHS = ("path", "filtered", "predicted")
_PER_EVENT = ("signal_probability", "residuals")


@dataclass(frozen=True, eq=False)
class Saved:
    """The arguments of `save`, as they come back, and `notes` on what could not be stored."""

    events: Events
    model: Model | None = None
    fits: tuple["Fit | TrackFits", ...] = ()
    truth: Path | None = None
    view: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def save(
    path: FilePath,
    events: Events,
    *,
    model: Model | None = None,
    fits: "Fit | TrackFits | Iterable[Fit | TrackFits]" = (),
    truth: Path | None = None,
    view: Mapping[str, Any] | None = None,
) -> tuple[str, ...]:
    """Save an analysis, so that `load` gives it back without computing anything.

    Returns notes on what could not be stored. If the write fails, an old file stays whole.

    Parameters
    ----------
    fits : Results of `fit` and `fit_tracks`. Their smoothed paths are computed if need be.
    truth : The true path, if the events are simulated.
    view : A viewer's settings: anything that JSON can hold.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/run.ptrk", Events([0.1], [[1, 2]]), model=Model(rate=500.0))
    ...     load(f"{folder}/run.ptrk").model.rate
    ()
    500.0
    """
    if not isinstance(events, Events):
        raise PhotonTrackError(
            f"events must be Events, not {type(events).__name__}. To save a fit, call "
            "save(path, fit.events, fits=[fit])."
        )
    notes: list[str] = []
    with atomic(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=_FORMAT, version=VERSION, written_by=__version__)
        written: dict[int, Any] = {}
        _write_events(file, events, written)
        if truth is not None:
            _write_path(file, "truth", truth)
        group = file.create_group("fits")
        for number, fit in enumerate(fits if isinstance(fits, Iterable) else [fits]):
            _write_fit(group.create_group(str(number)), fit, written, notes)
        described = None if model is None else models.describe(model, notes)
        notes = list(dict.fromkeys(notes))
        _write(file, {"model": described, "view": dict(view or {}), "notes": notes})
    return tuple(notes)


def load(path: FilePath) -> Saved:
    """Open a file that `save` wrote."""
    with reading(path) as source, _opened(source) as file:
        stored, known = _json(file), dict[Any, Events]()
        fits = file["fits"]
        return Saved(
            _read_events(file, known),
            stored["model"] and models.rebuild(stored["model"]),
            tuple(_read_fit(fits[str(number)], known) for number in range(len(fits))),
            Path(**_arrays(file["truth"])) if "truth" in file else None,
            stored["view"],
            tuple(stored["notes"]),
        )


def load_events(path: FilePath) -> Events:
    """The events alone."""
    with _opened(path) as file:
        return _read_events(file, {})


def is_archive(path: FilePath) -> bool:
    """Whether this is a `.ptrk` file, of any version."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return str(file.attrs.get("format")) == _FORMAT


@contextmanager
def _opened(path: FilePath) -> Iterator[Any]:
    if not is_archive(path):
        raise PhotonTrackError("This is not a .ptrk file. Open it with read.")
    with h5py.File(path, "r") as file:
        if (version := file.attrs["version"]) > VERSION:
            raise PhotonTrackError(
                f"It has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade napari-photontrack."
            )
        yield file


def _write(group: Any, values: Mapping[str, Any]) -> None:
    """Arrays as datasets, and the rest as JSON."""
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    for name, array in arrays.items():
        # With a checksum, a damaged file gives an error and not other numbers.
        group.create_dataset(name, data=array, fletcher32=bool(array.size))
    rest = {name: value for name, value in values.items() if name not in arrays}
    group.attrs["json"] = json.dumps(rest, default=_from_numpy)


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise PhotonTrackError(
        f"A {type(value).__name__} cannot be saved. Give numbers, text, lists and dictionaries."
    )


def _json(group: Any) -> dict[str, Any]:
    return json.loads(group.attrs["json"])


def _arrays(group: Any) -> dict[str, Array]:
    arrays = {}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise PhotonTrackError(f"Its {name!r} links elsewhere, which no .ptrk file does.")
        if isinstance(dataset := group[name], h5py.Dataset) and holds_its_data(dataset):
            check_size(len(dataset))
            arrays[name] = dataset[()]
    return arrays


def _write_events(parent: Any, events: Events, written: dict[int, Any]) -> None:
    if id(events) in written:
        parent["events"] = written[id(events)]  # A link, so that they are stored once.
        return
    written[id(events)] = group = parent.create_group("events")
    values = {name: getattr(events, name) for name in (*_EVENT_ARRAYS, *_EVENT_FACTS)}
    _write(group, {**values, "start": events.stated_start})


def _read_events(parent: Any, known: dict[Any, Events]) -> Events:
    group = parent["events"]
    if group not in known:
        stored: dict[str, Any] = _json(group) | _arrays(group)
        known[group] = Events(**{k: stored[k] for k in (*_EVENT_ARRAYS, *_EVENT_FACTS, "start")})
    return known[group]


def _write_path(parent: Any, name: str, path: Path) -> None:
    arrays = {key: value for key, value in vars(path).items() if isinstance(value, np.ndarray)}
    _write(parent.create_group(name), arrays)


def _fit_kinds() -> dict[str, type]:
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits

    return {"fit": Fit, "track_fits": TrackFits}


def _write_fit(group: Any, fit: Any, written: dict[int, Any], notes: list[str]) -> None:
    kind = next((name for name, cls in _fit_kinds().items() if isinstance(fit, cls)), None)
    if kind is None:
        raise PhotonTrackError(f"fits must come from fit or fit_tracks, not be {fit!r:.60}.")
    values = {f.name: getattr(fit, f.name) for f in dataclasses.fields(fit)}
    _write_events(group, values.pop("events"), written)
    values["model"] = models.describe(fit.model, notes)
    if "table" in values:
        _write_table(group.create_group("table"), values.pop("table"))
    try:
        fit.path  # noqa: B018
    except PhotonTrackError as error:
        notes.append(f"A fit is saved without its path: {error}")
    for name in vars(fit).keys() & _PATHS:
        _write_path(group, name, getattr(fit, name))
    values |= {name: getattr(fit, name) for name in vars(fit).keys() & _PER_EVENT}
    _write(group, {"kind": kind, **values})


def _read_fit(group: Any, known: dict[Any, Events]) -> Any:
    stored: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in _json(group).items()
    }
    stored |= _arrays(group)
    stored |= {"events": _read_events(group, known), "model": models.rebuild(stored["model"])}
    stored |= {name: Path(**_arrays(group[name])) for name in _PATHS if name in group}
    if "table" in group:
        stored["table"] = _read_table(group["table"])
    kind = _fit_kinds()[stored["kind"]]
    fit = kind(**{f.name: stored[f.name] for f in dataclasses.fields(kind) if f.name in stored})
    vars(fit).update({name: stored[name] for name in stored.keys() & {*_PATHS, *_PER_EVENT}})
    return fit


def _write_table(group: Any, table: Any) -> None:
    """Columns go by number, as a name may hold any character."""
    columns = {}
    for number, name in enumerate(table):
        column = table[name].to_numpy()
        numeric = column.dtype.kind in "biuf"
        columns[str(number)] = column if numeric else np.char.encode(column.astype(str))
    _write(group, {"columns": list(table), **columns})


def _read_table(group: Any) -> Any:
    import pandas as pd

    arrays = {k: np.char.decode(v) if v.dtype.kind == "S" else v for k, v in _arrays(group).items()}
    return pd.DataFrame({name: arrays[str(n)] for n, name in enumerate(_json(group)["columns"])})
