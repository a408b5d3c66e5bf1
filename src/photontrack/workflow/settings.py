"""A recipe as plain data, which the TOML file, the command's options and `.ptrk` files share.

Only what differs from the defaults is written. Each part of the model is a table with its `kind`.
A number may be text with a unit, and an array may be the name of a ``.npy`` or TIFF file.
"""

import dataclasses
import difflib
import inspect
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import photontrack as pt
from photontrack.errors import PhotonTrackError
from photontrack.io import models
from photontrack.io.files import FilePath, atomic, reading
from photontrack.model import Model
from photontrack.model.parameters import declared
from photontrack.workflow.choices import in_unit
from photontrack.workflow.recipe import Recipe

Settings = dict[str, Any]

#: What version 1 of the file means is fixed: add names freely, but change the meaning of none.
VERSION = 1

_HEADING = (
    '# A napari-photontrack recipe. Lengths are in µm and times in s, unless written "520nm".\n'
)
_ARRAY_FILES = (".npy", ".tif", ".tiff")
_LARGEST_FILE = 1 << 22


def settings_of(recipe: Recipe, notes: list[str]) -> Settings:
    """The recipe as plain data and arrays. What cannot be held is added to `notes`."""
    usual, found = Recipe(), {}
    for name in (field.name for field in dataclasses.fields(Recipe) if field.name != "model"):
        if not _same(value := getattr(recipe, name), getattr(usual, name)):
            found[name] = value
    if recipe.window:
        ends = zip(recipe.window, (-np.inf, np.inf), strict=True)
        found["window"] = [open_end if end is None else end for end, open_end in ends]
    for part, described in models.describe(recipe.model, notes).items():
        if isinstance(described, dict):
            described = _without_defaults(part, described)
        if described:
            found[part] = described
    return found


def _without_defaults(part: str, described: Settings) -> Settings:
    kind = models.KINDS[part].get(described["kind"])
    defaults = {field.name: field.default for field in dataclasses.fields(kind)} if kind else {}
    defaults["kind"] = "detector"
    return {k: v for k, v in described.items() if k not in defaults or not _same(v, defaults[k])}


def _same(value: Any, default: Any) -> bool:
    if isinstance(value, np.ndarray) or isinstance(value, bool) != isinstance(default, bool):
        return False
    return bool(value == default)


def recipe_from(settings: Mapping[str, Any]) -> Recipe:
    """The inverse of `settings_of`."""
    own = {name: value for name, value in settings.items() if name not in models.KINDS}
    known = {field.name for field in dataclasses.fields(Recipe)} - {"model"}
    _refuse_unknown("A recipe", own, known | set(models.KINDS))
    recipe = Recipe(model=model_from(settings), **own)
    for name, taker in (("reading", "read"), ("camera", "Camera"), ("localising", "localise")):
        if given := getattr(recipe, name):
            takes = inspect.signature(getattr(pt, taker)).parameters.keys()
            _refuse_unknown(f"[{name}]", given, takes - {"path", "movie", "progress"})
    return recipe.replace(camera={k: _array(v) for k, v in recipe.camera.items()})


def model_from(settings: Mapping[str, Any]) -> Model:
    """The model that settings describe."""
    return Model(**{part: _part(part, settings[part]) for part in models.KINDS if part in settings})


def kind_name(part: str, written: Any) -> str:
    """A kind as it is registered, whichever way it was written. By default the first."""
    names = {name.replace("_", "-"): name for name in models.KINDS[part]}
    name = str(written or next(iter(names))).lower().replace("_", "-")
    return names.get(name, name)


def _part(part: str, given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    name, kinds = kind_name(part, given.get("kind")), models.KINDS[part]
    fields = {key: value for key, value in given.items() if key != "kind"}
    if name == "measured" and "stack" in fields:
        return _measured(fields)
    if name != "unsaved":
        if name not in kinds:
            raise PhotonTrackError(f"The {part} must be one of {', '.join(kinds)}, not {name!r}.")
        _refuse_unknown(
            f"The {part} {name}", fields, (f.name for f in dataclasses.fields(kinds[name]))
        )
        units = {key: parameter.unit for key, (parameter, _) in declared(kinds[name]).items()}
        fields = {k: _numbers(k, _array(v), units.get(k, "µm")) for k, v in fields.items()}
    return models.component(part, {"kind": name, **fields})


def _measured(fields: Settings) -> Any:
    takes = inspect.signature(pt.MeasuredPSF.from_stack).parameters
    _refuse_unknown("A measured PSF", fields, takes)
    lengths = {k: _numbers(k, v, "µm") for k, v in fields.items() if k != "stack"}
    lengths.setdefault("pixel_size", None)
    return pt.MeasuredPSF.from_stack(fields["stack"], **lengths)


def _numbers(name: str, value: Any, unit: str) -> Any:
    if isinstance(value, list | tuple):
        return tuple(_numbers(name, item, unit) for item in value)
    return in_unit(value, unit, name=name) if isinstance(value, str) else value


def _names_array(value: Any) -> bool:
    return isinstance(value, str) and value.lower().endswith(_ARRAY_FILES)


def _array(value: Any) -> Any:
    if not _names_array(value):
        return value
    with reading(value) as file:
        if file.suffix.lower() == ".npy":
            return np.load(file, allow_pickle=False)
        import tifffile

        return tifffile.imread(file)


def _refuse_unknown(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    known = sorted(known)
    for name in (name for name in given if name not in known):
        close = difflib.get_close_matches(name, known, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"It has {', '.join(known)}."
        raise PhotonTrackError(f"{owner} has no setting {name!r}. {remedy}")


def as_toml(recipe: Recipe, stem: str = "recipe") -> tuple[str, dict[str, np.ndarray]]:
    """The text of the file, and the arrays that it names, by file name."""
    notes: list[str] = []
    arrays: dict[str, np.ndarray] = {}

    def written(value: Any, name: str) -> Any:
        if isinstance(value, Mapping):
            # TOML has no None. Among the columns it means that a role is left out.
            return {k: written("" if v is None else v, f"{name}.{k}") for k, v in value.items()}
        if isinstance(value, np.ndarray) and value.size > 9:
            arrays[f"{name}.npy"] = value
            return f"{name}.npy"
        if isinstance(value, list | tuple):
            return [written(item, name) for item in value]
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    settings = settings_of(recipe, notes)
    if notes:
        raise PhotonTrackError("A model that holds Python code cannot be written as a recipe.")
    return _HEADING + tomli_w.dumps({"version": VERSION, **written(settings, stem)}), arrays


def write_toml(path: FilePath, recipe: Recipe) -> None:
    """Write a recipe, and its arrays beside it."""
    text, arrays = as_toml(recipe, Path(path).stem)
    for name, array in arrays.items():
        with atomic(Path(path).with_name(name)) as temporary, temporary.open("wb") as stream:
            np.save(stream, array)
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def read_settings(path: FilePath) -> Settings:
    """The settings in a TOML or `.ptrk` file. Files that they name are found beside it."""
    from photontrack.io.archive import is_archive, load_recipe

    with reading(path) as file:
        if is_archive(file):
            return load_recipe(file)
        if file.stat().st_size > _LARGEST_FILE:
            raise PhotonTrackError("This is too large for a recipe.")
        try:
            settings = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise PhotonTrackError(f"This is not a recipe in TOML: {error}.") from None
        if (version := settings.pop("version", VERSION)) != VERSION:
            raise PhotonTrackError(
                f"It has version {version!r}, and this release reads {VERSION}. "
                "Upgrade napari-photontrack."
            )
    for name in {*models.KINDS, "camera"} & settings.keys():
        if isinstance(table := settings[name], dict):
            table |= {k: str(Path(path).parent / v) for k, v in table.items() if _names_array(v)}
    given = settings.get("reading")
    if isinstance(given, dict) and isinstance(columns := given.get("columns"), dict):
        given["columns"] = {role: column or None for role, column in columns.items()}
    return settings


def read_recipe(path: FilePath) -> Recipe:
    """The recipe in a TOML or `.ptrk` file."""
    settings = read_settings(path)
    try:
        return recipe_from(settings)
    except PhotonTrackError as error:
        raise PhotonTrackError(f"{path}: {error}") from None
