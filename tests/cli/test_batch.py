"""Many files: 47 good ones and 3 bad."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import photontrack as pt


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    for i in range(47):
        run = pt.simulate(pt.Model(pt.Motion(D=1 + i), rate=5000.0), count=20_000, seed=i)
        pt.write_events(folder / f"{i:02}.csv", run.events)
    (folder / "05 empty.csv").touch()
    (folder / "20 no units.csv").write_text("t,x,y\n0,0,0\n1,1,1\n")
    (folder / "40 noise.csv").write_bytes(bytes(range(256)))
    return folder


@pytest.fixture(scope="module")
def unbroken(folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("out") / "table.csv"
    pt.fit_files(folder, pt.Model(), "D,sigma", out=out)
    return out


def wait_for_entries(count):
    deadline = time.monotonic() + 120
    while len(list(Path("t.csv.progress").glob("[!.]*"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_bad_files_are_reported_and_the_rest_go_on(command, folder, unbroken):
    outcome = command(f"fit {folder} --out t.csv")
    assert (outcome.code, outcome.err.count("Error:")) == (1, 3)
    table = pd.read_csv("t.csv")
    assert "--length-unit" in table[table["status"] == "failed"]["message"].iloc[1]
    good = table[table["status"] != "failed"]
    assert good["D [µm²/s]"].tolist() == pytest.approx(range(1, 48), rel=0.1)
    assert Path("t.csv").read_bytes() == unbroken.read_bytes()
    assert not Path("t.csv.progress").exists()


def test_a_killed_run_resumes_without_redoing_files(command, folder, unbroken, monkeypatch):
    line = [sys.executable, "-m", "photontrack", "fit", str(folder), "--out", "t.csv"]
    with subprocess.Popen(line) as process:
        wait_for_entries(23)
        process.kill()
    kept = len(list(Path("t.csv.progress").glob("[!.]*")))
    assert not Path("t.csv").exists()
    opened = []
    monkeypatch.setattr(
        "photontrack.io.read", lambda p, read=pt.read, **options: opened.append(p) or read(p)
    )
    command(f"fit {folder} --out t.csv")
    assert len(opened) == 50 - kept
    assert Path("t.csv").read_bytes() == unbroken.read_bytes()


def test_other_settings_do_not_resume_from_old_results(folder, tmp_path):
    def cancel(fraction, message):
        if fraction > 0:
            raise pt.Cancelled

    files, out = [folder / "00.csv", folder / "01.csv"], tmp_path / "t.csv"
    with ThreadPoolExecutor(1) as executor, pytest.raises(pt.Cancelled):
        pt.fit_files(files, pt.Model(), out=out, executor=executor, progress=cancel)
    assert pt.fit_files(files, pt.Model(), out=out, stride=2)["n_events"].tolist() == [10_000] * 2


def test_a_cluster_that_loses_a_worker_gives_the_same_results(command, folder, unbroken):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        victim = psutil.Process(next(iter(cluster.workers.values())).pid)
        killer = threading.Thread(target=lambda: (wait_for_entries(5), victim.kill()))
        killer.start()
        command(f"fit {folder} --out t.csv --scheduler {cluster.scheduler_address}")
        killer.join()
        assert not victim.is_running()
        line = "study --count 50 --repeats 12 --json"
        assert command(f"{line} --scheduler {cluster.scheduler_address}").json == command(line).json
    assert Path("t.csv").read_bytes() == unbroken.read_bytes()
