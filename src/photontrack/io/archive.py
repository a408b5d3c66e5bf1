"""The `.ptrk` file: events, a model and fits in one HDF5 file. docs/formats.md gives its layout.

Each object is a group, written as `encoding` says. What a released version means is fixed for
good: add names freely, but change the meaning of none.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import h5py

from photontrack import __version__
from photontrack.data import Events, Path
from photontrack.errors import PhotonTrackError
from photontrack.io import models
from photontrack.io.encoding import Reader, Writer, plain_json
from photontrack.io.files import FilePath, atomic, reading
from photontrack.io.migration import with_code
from photontrack.model import Model

if TYPE_CHECKING:
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits

VERSION = 2

_FORMAT = "photontrack"
# A fit computes these when they are first asked for. Those that it has are kept.
_PATHS = ("path", "filtered", "predicted")
_PER_EVENT = ("signal_probability", "residuals", "state_probabilities")


@dataclass(frozen=True, eq=False)
class Saved:
    """What a `.ptrk` file holds.

    Attributes
    ----------
    events, model, fits, truth, view : The arguments of `save`, as they come back.
    notes : What could not be stored.
    """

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

    If the write fails, an old file stays whole. `Answer.save` stores a recipe and all its results.

    Parameters
    ----------
    path : The file, which should end in ``.ptrk``.
    events : The recording.
    model : The model that it was simulated from, or is to be fitted with.
    fits : Results of `fit` and `fit_tracks`. Their smoothed paths are computed if need be.
    truth : The true path, if the events are simulated.
    view : A viewer's settings: anything that JSON can hold.

    Returns
    -------
    Notes on what could not be stored.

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
    fits = tuple(fits) if isinstance(fits, Iterable) else (fits,)
    return write_archive(path, Saved(events, model, fits, truth, dict(view or {})), {})


def write_archive(path: FilePath, saved: Saved, analysis: Mapping[str, Any]) -> tuple[str, ...]:
    """`save`, with the `analysis`: a recipe's settings, and its results besides the fits."""
    writer = Writer()
    writer.notes += saved.notes
    with atomic(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=_FORMAT, version=VERSION, written_by=__version__)
        writer.events(file, saved.events)
        if saved.truth is not None:
            _write_path(writer, file, "truth", saved.truth)
        group = file.create_group("fits")
        for number, fit in enumerate(saved.fits):
            _write_fit(writer, group.create_group(str(number)), fit)
        if analysis:
            writer.write(file.create_group("analysis"), analysis)
        model = saved.model and models.describe(saved.model, writer.notes)
        notes = tuple(dict.fromkeys(writer.notes))
        writer.write(file, {"model": model, "notes": notes}, view=saved.view)
    return notes


def load(path: FilePath) -> Saved:
    """Open a `.ptrk` file of this release or any earlier one.

    Parameters
    ----------
    path : The file.

    Returns
    -------
    Its events, model, fits, true path and view.
    """
    return read_archive(path)[0]


def read_archive(
    path: FilePath, kinds: Mapping[str, type] | None = None
) -> tuple[Saved, dict[str, Any]]:
    """The inverse of `write_archive`. Results of other `kinds` come back as their fields."""
    with reading(path) as source, _opened(source) as file:
        reader, fits = Reader(kinds), file["fits"]
        stored = reader.read(file, "model", "notes")
        saved = Saved(
            reader.events(file),
            stored["model"] and models.rebuild(stored["model"]),
            tuple(_read_fit(reader, fits[str(number)]) for number in range(len(fits))),
            Path(**reader.read(file["truth"])) if "truth" in file else None,
            plain_json(file)["view"],
            stored["notes"],
        )
        return saved, reader.read(file["analysis"]) if kinds and "analysis" in file else {}


def load_events(path: FilePath) -> Events:
    """The events alone."""
    with _opened(path) as file:
        return Reader().events(file)


def load_recipe(path: FilePath) -> dict[str, Any]:
    """The settings of the recipe alone."""
    with _opened(path) as file:
        if "analysis" not in file:
            raise PhotonTrackError("It holds no recipe. Open it in napari, and save one there.")
        return Reader().read(file["analysis"], "recipe")["recipe"]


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


def _write_path(writer: Writer, parent: Any, name: str, path: Path) -> None:
    arrays = {field.name: getattr(path, field.name) for field in dataclasses.fields(Path)}
    writer.write(parent.create_group(name), arrays)


def _fit_kinds() -> dict[str, type]:
    from photontrack.inference.fitting.result import Fit
    from photontrack.inference.fitting.tracks import TrackFits

    return {"fit": Fit, "track_fits": TrackFits}


def _write_fit(writer: Writer, group: Any, fit: Any) -> None:
    kind = next((name for name, cls in _fit_kinds().items() if isinstance(fit, cls)), None)
    if kind is None:
        raise PhotonTrackError(f"fits must come from fit or fit_tracks, not be {fit!r:.60}.")
    values = {f.name: getattr(fit, f.name) for f in dataclasses.fields(_fit_kinds()[kind])}
    writer.events(group, values.pop("events"))
    values["model"] = models.describe(fit.model, writer.notes)
    try:
        fit.path  # noqa: B018
    except PhotonTrackError as error:
        writer.notes.append(f"A fit is saved without its path: {error}")
    for name in vars(fit).keys() & _PATHS:
        _write_path(writer, group, name, getattr(fit, name))
    values |= {name: getattr(fit, name) for name in vars(fit).keys() & _PER_EVENT}
    writer.write(group, {"kind": kind, **values})


def _read_fit(reader: Reader, group: Any) -> Any:
    stored = reader.read(group)
    stored |= {"events": reader.events(group), "model": models.rebuild(stored["model"])}
    stored |= {name: Path(**reader.read(group[name])) for name in _PATHS if name in group}
    stored["warnings"] = tuple(map(with_code, stored["warnings"]))
    if "table" in group:  # version 1 numbered the columns in a group of their own
        import pandas as pd

        table = reader.read(group["table"])
        stored["table"] = pd.DataFrame({k: table[str(n)] for n, k in enumerate(table["columns"])})
    kind = _fit_kinds()[stored["kind"]]
    fit = kind(**{f.name: stored[f.name] for f in dataclasses.fields(kind) if f.name in stored})
    vars(fit).update({name: stored[name] for name in stored.keys() & {*_PATHS, *_PER_EVENT}})
    return fit
