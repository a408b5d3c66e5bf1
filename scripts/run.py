#!/usr/bin/env python3
"""Install the project into .venv, with what it needs of the system, and run something.

    python scripts/run.py demo              open napari with a fitted sample
    python scripts/run.py test [PYTEST...]  run the tests
    python scripts/run.py lint              ruff, mypy and import-linter
    python scripts/run.py docs              build the manual into site/
    python scripts/run.py benchmark [NAME]  measure speed and memory
    python scripts/run.py validate [NAME]   run the long statistical studies

It needs only Python 3.11 or newer.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")

QT_PACKAGES = """libgl1 libgl1-mesa-dri libglx-mesa0 libegl1 libglib2.0-0 libdbus-1-3 libfontconfig1
fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1
libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0"""
SCREEN = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24"]


def call(*command: str | Path) -> None:
    if code := subprocess.call([str(word) for word in command], cwd=ROOT):
        sys.exit(code)


def headless() -> bool:
    return sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def installed(package: str) -> bool:
    # Newer releases have renamed some libraries, with the ending t64.
    query = ["dpkg-query", "-W", "-f=${Status}\n", package, f"{package}t64"]
    return "install ok installed" in subprocess.run(query, capture_output=True, text=True).stdout


def install_system(packages: list[str]) -> None:
    """On Debian and its relatives, install what is missing, or say how to."""
    if not shutil.which("dpkg-query") or not shutil.which("apt-get"):
        return
    missing = [package for package in packages if not installed(package)]
    if not missing:
        return
    become: list[str] = []
    if os.geteuid() != 0:
        become = ["sudo", "-n"]
        if not shutil.which("sudo") or subprocess.call(
            [*become, "true"], stderr=subprocess.DEVNULL
        ):
            sys.exit(f"Run this, then try again:\n  sudo apt-get install {' '.join(missing)}")
    apt = [*become, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    call(*apt, "update")
    call(*apt, "install", "-y", "--no-install-recommends", *missing)


def install_project(extra: str) -> None:
    """Install again only if something changed that the installation holds a copy of."""
    copied = [ROOT / "pyproject.toml", ROOT / "napari.yaml", *sorted(ROOT.glob("sample_data/*.*"))]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in copied)).hexdigest()
    stamp = VENV / f"installed-{extra}"
    if stamp.exists() and stamp.read_text() == digest:
        return
    if not shutil.which("pip", path=BIN):
        if subprocess.call([sys.executable, "-c", "import ensurepip"], stderr=subprocess.DEVNULL):
            install_system(["python3-venv"])
        call(sys.executable, "-m", "venv", VENV)
    print(f"Installing into {VENV}. The first time takes a few minutes.", flush=True)
    pip = [BIN / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    # Byte-compiling would take longer than the rest, for modules that are mostly never imported.
    call(*pip, "--no-compile", "--editable", f".[{extra}]")
    if extra == "benchmark":
        call(*pip, "--no-deps", "particles")  # it pins an old NumPy, which it does not need
    stamp.write_text(digest)


def prepare(extra: str, *, window: bool) -> list[str]:
    """Install everything, and return the prefix that gives a command a screen."""
    if window:
        install_system(QT_PACKAGES.split() + (["xvfb", "xauth"] if headless() else []))
        if headless() and not shutil.which("xvfb-run"):
            sys.exit("There is no display. Install Xvfb (xvfb-run), then try again.")
    install_project(extra)
    return SCREEN if window and headless() else []


def main(task: str = "", *arguments: str) -> None:
    if sys.version_info[:2] < (3, 11):  # noqa: UP036 - older versions must get this far
        sys.exit("This needs Python 3.11 or newer.")
    python = BIN / "python"
    if task == "demo":
        screen = prepare("gui", window=True)
        picture = ["--screenshot", "demo.png"] if screen else []
        call(*screen, python, "-m", "photontrack", "demo", *(arguments or picture))
    elif task == "test":
        screen = prepare("test", window=True)
        call(*screen, python, "-m", "pytest", *(arguments or ("-n", "2", "--dist", "worksteal")))
    elif task == "lint":
        prepare("test", window=False)
        call(python, "-m", "ruff", "check", ".")
        call(python, "-m", "ruff", "format", "--check", ".")
        call(python, "-m", "mypy")
        call(BIN / "lint-imports")
    elif task == "docs":
        prepare("test", window=False)
        call(python, "-m", "mkdocs", "build", "--strict")
    elif task in ("benchmark", "validate"):
        screen = prepare("benchmark", window=task == "benchmark")
        call(*screen, python, "benchmarks/run.py", task, *arguments)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
