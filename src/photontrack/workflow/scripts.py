"""A recipe as a Python script, and as a line of the command."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import photontrack as pt
from photontrack.errors import PhotonTrackError
from photontrack.io import models
from photontrack.model.parameters import declared
from photontrack.workflow.choices import usual_free
from photontrack.workflow.recipe import Recipe
from photontrack.workflow.settings import as_toml, settings_of

#: The option that chooses the kind of each part of a model.
CHOOSERS = {"motion": "motion", "psf": "psf", "rate": "rate_law", "detector": ""}
#: Fields whose own names are taken: --pixel-size calibrates a file.
RENAMED = {"pixel_size": "detector_pixel"}


def flag(name: str) -> str:
    """The command's option for a name."""
    return "--" + name.replace("_", "-")


def _settings(recipe: Recipe) -> dict[str, Any]:
    if as_toml(recipe)[1]:
        raise PhotonTrackError(
            "This recipe holds an array, which does not fit on a line. Save the recipe, and "
            "run it with --recipe or Recipe.load."
        )
    return settings_of(recipe, [])


def as_python(recipe: Recipe, source: str) -> str:
    """A script that runs the recipe on the file `source`."""
    settings = _settings(recipe)
    parts = [f"{p}={_part(recipe, p, settings.pop(p))}" for p in models.KINDS if p in settings]
    lines = [f"model=pt.Model({', '.join(parts)})"] if parts else []
    lines += [f"{name}={_python(getattr(recipe, name))}" for name in settings]
    body = "".join(f"    {line},\n" for line in lines)
    return (
        f"import photontrack as pt\n\nrecipe = pt.Recipe(\n{body})\n"
        f"answer = recipe.run({source!r})\nprint(answer)\n"
    )


def _part(recipe: Recipe, part: str, described: Any) -> str:
    if not isinstance(described, Mapping):
        return _python(described)
    name = type(getattr(recipe.model, part)).__name__
    if name not in pt.__all__:
        raise PhotonTrackError(f"{name} has no public name. Save the recipe, and load it.")
    fields = (f"{key}={_python(value)}" for key, value in described.items() if key != "kind")
    return f"pt.{name}({', '.join(fields)})"


def _python(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {_python(item)}' for key, item in value.items())}}}"
    if isinstance(value, np.ndarray | np.generic):
        return _python(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_python, value))}]"
    return f"float('{value}')" if isinstance(value, float) and np.isinf(value) else repr(value)


def as_command(recipe: Recipe, source: str) -> str:
    """A line for a POSIX shell that runs the recipe on `source`."""
    words = ["photontrack", "fit", source]
    for name, value in _options(recipe):
        if value is True:
            words.append(flag(name))
        elif value is not False:
            words += [flag(name), word(value)]
    return shlex.join(words)


def in_brief(recipe: Recipe) -> str:
    """The choices that are not defaults, on one line."""
    said = []
    for name, value in settings_of(recipe.replace(reading={}, localising={}), []).items():
        if name == "region":
            said.append(f"{len(value)} region(s)")
        elif isinstance(value, Mapping):
            unused = ("kind", *(recipe.free or ()))
            small = {k: v for k, v in value.items() if np.size(v) <= 4 and k not in unused}
            kind = value.get("kind", "")
            said += [kind] if kind not in ("", next(iter(models.KINDS.get(name, [""])))) else []
            said += [f"{key} {word(item)}" for key, item in small.items()]
        elif name not in (recipe.free or ()):
            said.append(name if value is True else f"{name} {word(value)}")
    return "; ".join(said).replace("_", " ").replace(",", ", ")


def _options(recipe: Recipe) -> Iterator[tuple[str, Any]]:
    settings = _settings(recipe)
    # The command would leave out of its default whatever it is given a value for.
    if recipe.free is None and len(settings.get("psf", ())) > 1:
        yield "free", usual_free(recipe.model)
    for name, value in settings.items():
        if name in models.KINDS:
            yield from _part_options(recipe, name, value)
        elif name in ("reading", "camera", "localising"):
            yield from value.items()
        elif name == "window":
            yield name, ["" if end is None else end for end in recipe.window or ()]
        elif name == "region":
            yield from ((name, np.ravel(outline)) for outline in value)
        elif name == "drift" and value == "auto":
            yield "drift_if_found", True
        elif name == "populations" and value is not True:
            yield "distinct", value
        else:
            yield name, value


def _part_options(recipe: Recipe, part: str, described: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(described, Mapping):
        yield part, described
        return
    kind: type = type(getattr(recipe.model, part))
    for name, value in described.items():
        if name == "kind":
            if value != next(iter(models.KINDS[part])):
                yield CHOOSERS[part], value
        elif name in declared(kind) or name == "field":
            yield str(RENAMED.get(name, name)), value
        else:
            raise PhotonTrackError(
                f"The command has no option for {name}. Save the recipe, and use --recipe."
            )


def word(value: Any) -> str:
    """A value as the command's options write it."""
    if isinstance(value, Mapping):
        return ",".join(f"{key}={word(item).replace(',', '..')}" for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return (";" if len(value) and np.ndim(value[0]) else ",").join(map(word, value))
    return "" if value is None else str(value)
