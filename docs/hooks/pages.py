"""MkDocs hooks: fill the API reference from the code, and fit the pages of docs/ to a site."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Iterator
from typing import Any

import photontrack as pt
from photontrack._result import Result
from photontrack.model.parameters import Component

MARK = "<!-- The reference is made from the code by docs/hooks/pages.py. -->"

#: The reference's headings, by the start of a module's name. The first that matches holds.
TOPICS = {
    "Data and files": ("data", "io", "plots"),
    "Models and simulation": ("model",),
    "Fits and bounds": ("inference",),
    "Localising, linking and drift": ("analysis.tracking",),
    "Diagnostics": ("analysis.diagnostics",),
    "Motions, states and populations": ("analysis.selection",),
    "Planning": ("analysis.planning",),
    "Recipes, batches and conditions": ("workflow", "analysis"),
    "Warnings, errors and what results share": ("",),
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link that leaves docs/ has no target on the site, so only its text stays."""
    markdown = re.sub(r"(?<!!)\[([^\]]+)\]\(\.\./[^)]*\)", r"\1", markdown)
    return markdown.replace(MARK, "\n".join(_reference())) if MARK in markdown else markdown


def _reference() -> Iterator[str]:
    left = _documented()
    for topic, starts in TOPICS.items():
        yield f"## {topic}\n"
        for thing in [
            t for t in left if t.__module__.removeprefix("photontrack.").startswith(starts)
        ]:
            left.remove(thing)
            yield f"::: {thing.__module__}.{thing.__qualname__}"
            if inspect.isclass(thing):
                yield f"    options: {_options(thing)}"
            yield ""


def _documented() -> list[Any]:
    """Every public name, each followed by the classes that it returns and that are not public."""
    public = [getattr(pt, name) for name in sorted(pt.__all__, key=str.lower)]
    found: list[Any] = []

    def add(thing: Any) -> None:
        if thing not in found:
            found.append(thing)
            methods = (
                [getattr(thing, name) for name in _members(thing)]
                if inspect.isclass(thing)
                else [thing]
            )
            for kind in map(_returned, methods):
                if kind and kind not in public:
                    add(kind)

    for thing in [*public, Result]:
        add(thing)
    return found


def _returned(function: Any) -> type | None:
    try:
        kind = (
            typing.get_type_hints(function).get("return") if inspect.isfunction(function) else None
        )
    except NameError:  # a type of another package, which is imported only for the type checker
        return None
    return kind if inspect.isclass(kind) and kind.__module__.startswith("photontrack") else None


def _members(kind: type) -> list[str]:
    """Those meant for users. A model's parts also have the engines' interface, from their bases."""
    bases = [base for base in kind.__mro__[1:] if issubclass(base, Component)]
    return [
        name
        for name, member in vars(kind).items()
        if not name.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property))
        and member.__doc__
        and not any(hasattr(base, name) for base in bases)
    ]


def _options(kind: type) -> dict[str, Any]:
    """A user never builds a result, so its signature is left out."""
    built = not issubclass(kind, Result) and (
        dataclasses.is_dataclass(kind) or "__init__" in vars(kind)
    )
    return {"members": _members(kind), "merge_init_into_class": built}
