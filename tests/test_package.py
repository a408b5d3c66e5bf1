"""The package as a whole: its public names, what it loads, and its examples."""

import doctest
import importlib
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import photontrack as pt
from photontrack.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [m.name for m in pkgutil.walk_packages(pt.__path__, "photontrack.")]


def python(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options)


@pytest.mark.parametrize("name", pt.__all__)
def test_each_public_name_loads_and_is_in_the_reference(name):
    assert getattr(pt, name).__doc__
    assert re.search(rf"`{name}[`(]", (ROOT / "docs/python.md").read_text(encoding="utf-8"))


def test_import_and_help_load_neither_numba_nor_qt():
    loaded = python(
        "import contextlib, sys, photontrack, photontrack.cli\n"
        "for line in (['--help'], ['fit', '--help']):\n"
        "    with contextlib.suppress(SystemExit):\n"
        "        photontrack.cli.main(line)\n"
        "print('\\n', *sys.modules)"
    )
    packages = {name.split(".")[0] for name in loaded.splitlines()[-1].split()}
    assert "typer" in packages
    assert not packages & {"numba", "qtpy", "PyQt6", "PySide6", "napari", "matplotlib"}


CACHE_HITS = """
import photontrack as pt
from photontrack.model.motions.recurrence import run_recurrence
pt.simulate(pt.Model(rate=1.0), count=3)
print(sum(run_recurrence.stats.cache_hits.values()))
"""


def test_compiled_kernels_are_cached(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert [int(python(CACHE_HITS, env=environment)) for _ in range(2)] == [0, 1]


def test_it_works_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would be, which stops even the superuser."""
    copy = tmp_path / "photontrack"
    shutil.copytree(pt.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = str(copy / "__pycache__")
    names = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(names, blocked)
    assert int(python(CACHE_HITS, env=environment, cwd=tmp_path)) == 0
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_examples_in_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 50
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_and_examples_of_a_page_work(page, tmp_path, monkeypatch):
    """Python blocks run, and so do the lines of `console` blocks."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists()
    for language, code in re.findall(r"^```(python|console)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in re.findall(r"^\$ photontrack (.*)", code, re.M):
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line, comments=True))
            assert stop.value.code == 0, line
