"""The cache of compiled kernels: never stale, and never fatal when damaged."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import photontrack as pt
from photontrack import _jit

HELPER = """
from photontrack._jit import inline

@inline
def factor():
    return {}
"""
KERNEL = """
from photontrack._jit import kernel
from photontrack.helper import factor

@kernel
def scaled(x):
    return factor() * x
"""
RUN = """
from photontrack.user import scaled
print(scaled(2.0), sum(scaled.stats.cache_hits.values()))
"""
# One process, in which the kernel's module is loaded anew after each kind of damage.
DAMAGE = """
import importlib, pathlib
from photontrack import user

def flipped(data):
    at = data.index(b"ELF") + 70 if b"ELF" in data else len(data) // 2
    return data[:at] + bytes(byte ^ 255 for byte in data[at : at + 40]) + data[at + 40 :]

def swapped(data):
    return next(pathlib.Path("cache").rglob("*.2.nbc")).read_bytes()

user.scaled(2.0), user.scaled(2)
for pattern, damage in [
    ("*.1.nbc", swapped),
    ("*.nbc", flipped),
    ("*.nbc", lambda data: data[: len(data) // 2]),
    ("*.nbi", lambda data: b""),
    ("*.nbi", lambda data: data[:-20]),
    ("*.nbi", lambda data: b"not an index"),
]:
    files = list(pathlib.Path("cache").rglob(pattern))
    assert files
    for file in files:
        file.write_bytes(damage(file.read_bytes()))
    for _ in range(2):
        scaled = importlib.reload(user).scaled
        print(scaled(2.5), sum(scaled.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    """The modules that compile and cache, with a kernel whose helper is in another file."""
    folder = tmp_path / "photontrack"
    folder.mkdir()
    for name in ("_jit.py", "_cache.py", "_linking.py"):
        shutil.copy(Path(pt.__path__[0]) / name, folder)
    (folder / "__init__.py").touch()
    (folder / "helper.py").write_text(HELPER.format(3.0))
    (folder / "user.py").write_text(KERNEL)
    return folder


def printed(package, code):
    home = package.parent
    environment = os.environ | {"NUMBA_CACHE_DIR": str(home / "cache"), "PYTHONPATH": str(home)}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=home, env=environment, text=True).splitlines()


def test_an_update_of_a_helper_reaches_the_kernel_that_calls_it(package):
    assert printed(package, RUN) + printed(package, RUN) == ["6.0 0", "6.0 1"]
    (package / "helper.py").write_text(HELPER.format(4.0))
    assert printed(package, RUN) == ["8.0 0"]


def test_a_damaged_cache_is_compiled_again_and_mended(package):
    assert printed(package, DAMAGE) == ["7.5 0", "7.5 1"] * 6


def test_a_helper_that_a_kernel_has_changed_for_itself_is_not_served_to_others():
    from photontrack.filters.tables.density import tail_at

    tail = np.random.default_rng(0).random((2, 3, 7))

    def twice(tail, x):
        """With so many constants, the compiler strips the helper of its arguments."""
        return tail_at(tail, 0, 1.0, 2.0, x, x, 3.0) + tail_at(tail, 0, 1.0, 2.0, x, 3.0, x)

    assert _jit._compiled(twice)(tail, 0.5) == pytest.approx(twice(tail, 0.5))
    arguments = tail, 1, 2.0, 3.0, 0.1, 4.0, 5.0
    found = numba.njit(lambda *given: tail_at(*given))(*arguments)
    assert found == pytest.approx(tail_at.py_func(*arguments))
