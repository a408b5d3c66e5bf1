"""Take the pictures of docs/images in a real window: ``python scripts/screenshots.py [FOLDER]``."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import napari

from photontrack.plugin import launch
from photontrack.plugin.layers import scene


def press(widget: Any, button: Any) -> None:
    button.native.click()
    launch.wait_until(lambda: not widget.jobs.busy)
    assert not widget.problem.text(), widget.problem.text()


def estimate(viewer: Any, sample: str) -> Any:
    viewer.open_sample(scene.PLUGIN, sample)
    widget = scene.dock(viewer, "Estimate")
    launch.wait_until(lambda: True)
    press(widget, widget.run_button)
    return widget


def demo(viewer: Any) -> None:
    launch.fitted_sample(viewer)


def molecules(viewer: Any) -> None:
    estimate(viewer, "molecules")


def diagnostics(viewer: Any) -> None:
    widget = estimate(viewer, "background")
    tab = widget.results.diagnostics
    widget.results.tabs.setCurrentWidget(tab.native)
    press(widget, tab.check_button)


def crlb(viewer: Any) -> None:
    simulator = scene.dock(viewer, "Simulate")
    simulator.form.psf.kind.value, simulator.seed.value = "airy", 1
    press(simulator, simulator.run_button)
    widget = scene.dock(viewer, "CRLB")
    widget.form.psf.kind.value, widget.stand_in.value = "airy", True
    press(widget, widget.check_button)


def importing(viewer: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "spots.csv")
        file.write_text("frame,particle,x,y\n0,0,12.31,40.02\n1,0,12.58,39.71\n2,0,12.44,39.95\n")
        widget = scene.dock(viewer, "Import")
        widget.propose(file)
        launch.wait_until(lambda: not widget.jobs.busy)
        widget.file.line_edit.native.setText(file.name)


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for stage in (demo, molecules, diagnostics, crlb, importing):
        viewer = napari.Viewer(title="PhotonTrack")
        viewer.window.resize(*launch.WINDOW)
        launch.wait_until(lambda: True, 300)
        stage(viewer)
        launch.save_window(viewer, folder / f"{stage.__name__}.png")
        viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "images")
