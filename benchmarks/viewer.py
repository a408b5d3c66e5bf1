"""How long the user waits in napari, and the longest that its window does not answer.

Each figure is from a new process with a real window, under Xvfb if there is no display.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import photontrack as pt

PHOTONS = 1_000_000


def run():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "photons.csv")
        model = pt.Model(pt.Motion(D=1.0, F=-10.0), pt.Gaussian(0.07), rate=50_000.0)
        pt.write_events(file, pt.simulate(model, count=PHOTONS, seed=1).events, simulated=True)
        empty_cache = {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        large = in_window("open_and_fit", file, **empty_cache)
        airy = in_window("fit_sample", "airy", **empty_cache)
    drag = in_window("drag_crlb")
    return [
        ("Open a CSV of a million photons in napari", f"{large['open']:.1f} s", "about 3 s"),
        ("Longest stall, first fit of them (compiles)", stalled(large["first"]), "about 200 ms"),
        ("Longest stall, second fit of them", stalled(large["second"]), "about 200 ms"),
        ("Longest stall, first Airy fit (compiles)", stalled(airy), "about 200 ms"),
        (
            "CRLB widget, 1,250 photons, D and F: from a slider's move to the drawn curve",
            f"median {1e3 * statistics.median(drag):.0f} ms, slowest {1e3 * max(drag):.0f} ms",
            "under 100 ms",
        ),
    ]


def stalled(times):
    return f"{1e3 * times['stall']:.0f} ms in {times['total']:.1f} s"


def in_window(task, *arguments, **environment):
    """What a function of this file returns, when it is given a viewer in a new process."""
    headless = sys.platform == "linux" and not os.environ.get("DISPLAY")
    command = ["xvfb-run", "-a"] * headless + [sys.executable, __file__, task, *map(str, arguments)]
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return json.loads(output.splitlines()[-1])


def watch_fit(widget):
    """Press Estimate, and note the longest gap between the ticks of a 1 ms timer."""
    ticks = [time.perf_counter()]

    def done():
        ticks.append(time.perf_counter())
        return not widget.jobs.busy

    widget.run_button.native.click()
    launch.wait_until(done, 1)
    settled = time.perf_counter() + 0.3  # The last redraw comes after the job has ended.
    launch.wait_until(lambda: done() and ticks[-1] > settled, 1)
    assert widget.results.outcome.answer.bound is not None, widget.problem.text()
    return {"stall": np.diff(ticks).max(), "total": settled - 0.3 - ticks[0]}


def open_and_fit(viewer, file):
    began = time.perf_counter()
    viewer.open(file, plugin=scene.PLUGIN)
    launch.wait_until(lambda: True, 1)
    viewer.screenshot(flash=False)
    opened = time.perf_counter() - began
    widget = scene.dock(viewer, "Estimate")
    launch.wait_until(lambda: True, 300)
    return {"open": opened, "first": watch_fit(widget), "second": watch_fit(widget)}


def fit_sample(viewer, key):
    viewer.open_sample(scene.PLUGIN, key)
    widget = scene.dock(viewer, "Estimate")
    launch.wait_until(lambda: True, 300)
    return watch_fit(widget)


def drag_crlb(viewer):
    widget, drawn, waits = scene.dock(viewer, "CRLB"), [], []
    widget.ending.count.value, widget.form["F"].value = 1250, -10.0
    widget.form["F"].tick.value = True

    def note_new_curve(_):
        if widget.picture is not old:
            drawn.append(time.perf_counter())

    old = None
    widget.plot.mpl_connect("draw_event", note_new_curve)
    for _ in range(20):
        launch.wait_until(lambda: not widget.jobs.busy, 200)
        drawn.clear()
        old, began = widget.picture, time.perf_counter()
        widget.form["D"].slider.value += 1
        launch.wait_until(lambda: bool(drawn), 1)
        waits.append(drawn[0] - began)
    return waits


if __name__ == "__main__":
    import napari

    from photontrack.plugin import launch
    from photontrack.plugin.layers import scene

    window = napari.Viewer()
    window.window.resize(*launch.WINDOW)
    launch.wait_until(lambda: True, 500)
    print(json.dumps(globals()[sys.argv[1]](window, *sys.argv[2:])))
    window.close()
