"""Installs from a wheel, an sdist and git, outside the checkout and without a network."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

OPEN_AND_FIT = """
import sys, photontrack as pt, photontrack_assets
from napari.components import ViewerModel
from npe2 import PluginManager
from photontrack.plugin import launch
assert pt.__file__.startswith(sys.prefix) and photontrack_assets.__path__[0].startswith(sys.prefix)
manager = PluginManager.instance()
manager.discover()
sample = manager["napari-photontrack"].contributions.sample_data[0]
layers = ViewerModel().open_sample("napari-photontrack", sample.key)
points = next(layer for layer in layers if type(layer).__name__ == "Points")
events = pt.Events(points.features["t"], points.data[:, :0:-1] * points.scale[:0:-1])
print(pt.fit(events, pt.Model(), "D,sigma").estimates["sigma"])
"""


def run(*command, **options):
    return subprocess.check_output([str(word) for word in command], text=True, **options)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    folder = tmp_path_factory.mktemp("dist")
    # The wheel is built from the sdist, where a git-ignored sample would be missing.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return {
        "wheel": next(folder.glob("*.whl")),
        "sdist": next(folder.glob("*.tar.gz")),
        "git": f"git+{ROOT.as_uri()}",
    }


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_installed_copy_is_found_opens_a_sample_and_fits_it(sources, kind, tmp_path):
    venv.create(tmp_path, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": tmp_path, "platbase": tmp_path})
    python = Path(paths["scripts"], "python")
    # Dependencies are borrowed from this environment. The new copy comes before them.
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    run(python, "-m", "pip", "install", *options, sources[kind], cwd=tmp_path)
    listed = run(python, "-m", "npe2", "list", "--format", "json", cwd=tmp_path)
    assert "napari-photontrack" in listed
    assert float(run(python, "-c", OPEN_AND_FIT, cwd=tmp_path)) == pytest.approx(0.07, rel=0.1)
