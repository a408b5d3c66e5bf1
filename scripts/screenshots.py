"""Take docs/images in a real window: ``python scripts/screenshots.py [FOLDER [NAME...]]``."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import napari

from photontrack.plugin import launch
from photontrack.plugin.layers import scene
from photontrack.plugin.widgets.estimate.widget import HISTORY


def press(widget: Any, button: Any) -> None:
    button.native.click()
    launch.wait_until(
        lambda: not (widget.jobs.busy or getattr(widget, "compiler", widget.jobs).busy)
    )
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


def movie_setup(viewer: Any) -> None:
    viewer.open_sample(scene.PLUGIN, "camera")
    widget = scene.dock(viewer, "Estimate")
    widget.form.exposure.value, widget.form.preview.value = 0.02, True
    launch.wait_until(lambda: len(viewer.layers) > 1 and not widget.compiler.busy)


def movie_result(viewer: Any) -> None:
    estimate(viewer, "camera")


def states(viewer: Any) -> None:
    estimate(viewer, "switching")


def real_psf(viewer: Any) -> None:
    widget = estimate(viewer, "real_psf")
    press(widget, widget.results.remedy_buttons[0])
    widget.pages.setCurrentIndex(HISTORY)


def crlb(viewer: Any) -> None:
    simulator = scene.dock(viewer, "Simulate")
    simulator.form.psf.kind.value, simulator.seed.value = "airy", 1
    press(simulator, simulator.run_button)
    widget = scene.dock(viewer, "CRLB")
    widget.form.psf.kind.value, widget.approximate.value = "airy", True
    press(widget, widget.check_button)


def importing(viewer: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "spots.csv")
        file.write_text("frame,particle,x,y\n0,0,12.31,40.02\n1,0,12.58,39.71\n2,0,12.44,39.95\n")
        widget = scene.dock(viewer, "Import")
        widget.propose(file)
        launch.wait_until(lambda: not widget.jobs.busy)
        widget.file.line_edit.native.setText(file.name)


STAGES = (demo, movie_setup, movie_result, states, real_psf, molecules, crlb, importing)


def main(folder: Path, names: list[str]) -> None:
    folder.mkdir(exist_ok=True)
    for stage in (stage for stage in STAGES if stage.__name__ in names or not names):
        viewer = napari.Viewer(title="PhotonTrack")
        viewer.window.resize(*launch.WINDOW)
        launch.wait_until(lambda: True, 300)
        stage(viewer)
        launch.save_window(viewer, folder / f"{stage.__name__}.png")
        viewer.close()


if __name__ == "__main__":
    main(
        Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "images",
        sys.argv[2:],
    )
