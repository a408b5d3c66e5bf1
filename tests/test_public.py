"""Every public name is typed and documented."""

import dataclasses
import inspect
import re
import subprocess
import sys
import typing

import pytest

import photontrack as pt
from photontrack._result import Result
from photontrack.model.parameters import Component


def described(function):
    """The names that a docstring explains, as in ``a, b : what they are``."""
    heads = re.findall(r"^([\w, *]+?) :", inspect.getdoc(function) or "", re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def gaps(name, thing):
    """What the docstring of a function or class leaves out."""
    if not inspect.getdoc(thing):
        yield f"{name} has no docstring"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    signature = inspect.signature(thing)
    for argument in signature.parameters.keys() - described(thing) - {"self"}:
        yield f"{name} does not explain {argument}"
    returns = not inspect.isclass(thing) and signature.return_annotation is not None
    if returns and "Returns\n-------" not in (inspect.getdoc(thing) or ""):
        yield f"{name} does not say what it returns"


def methods(kind):
    """Those meant for users. A model's parts also have the engines' interface."""
    for name, member in inspect.getmembers(kind, inspect.isroutine):
        ours = getattr(member, "__module__", None) or ""
        if name.startswith("_") or not ours.startswith("photontrack") or not callable(member):
            continue
        if not issubclass(kind, Component) or inspect.ismethod(member):
            yield name, member


def result_of(function):
    # `io` may not import the results that it writes, but names them in its hints.
    public = {name: getattr(pt, name) for name in pt.__all__}
    kind = inspect.isfunction(function) and typing.get_type_hints(function, None, public)
    kind = kind and kind.get("return")
    return kind if dataclasses.is_dataclass(kind) else None


@pytest.mark.parametrize("name", pt.__all__)
def test_every_argument_and_return_is_documented(name):
    thing = getattr(pt, name)
    found = list(gaps(name, thing))
    if kind := thing if inspect.isclass(thing) else result_of(thing):
        found += gaps(kind.__name__, kind) if kind is not thing else []
        for method, member in methods(kind):
            found += gaps(f"{kind.__name__}.{method}", member)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", pt.__all__)
def test_whatever_returns_warnings_returns_a_result(name):
    kind = result_of(getattr(pt, name))
    if kind and "warnings" in {field.name for field in dataclasses.fields(kind)}:
        assert issubclass(kind, Result)
        assert typing.get_type_hints(kind)["warnings"] == tuple[pt.Caution, ...]
        assert ":" in kind._drawn_by


def test_a_type_checker_knows_every_public_name(tmp_path):
    lines = [f"reveal_type(pt.{name})" for name in pt.__all__]
    (tmp_path / "script.py").write_text("\n".join(["import photontrack as pt", *lines]))
    # Other packages' types are not in question, and reading them takes most of a minute.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = skip\n[mypy-photontrack.*]\nfollow_imports = silent\n"
    )
    command = [sys.executable, "-m", "mypy", "script.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    types = re.findall(r'Revealed type is "(.*)"', said)
    assert len(types) == len(lines), said
    assert all(kind.startswith(("def (", "Overload(", "def [")) for kind in types), said
