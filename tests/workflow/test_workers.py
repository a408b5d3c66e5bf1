from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pandas as pd
import pytest
from distributed import Client
from dying import Dying
from recipe_cases import CASES, write_files

import photontrack as pt
from photontrack.workflow.workers import Processes


@pytest.mark.parametrize("pool", [Processes, ProcessPoolExecutor])
def test_a_dead_worker_fails_its_own_file_alone(pool, tmp_path):
    files = [tmp_path / f"{number}.csv" for number in range(4)]
    with pool(1, get_context("spawn")) as executor:
        messages = pt.fit_files(files, Dying(), executor=executor)["message"].tolist()
    assert "died" in messages.pop(1)
    assert messages == [f"It lived through {number}.csv." for number in (0, 2, 3)]


def test_threads_processes_and_dask_give_the_same_tables(tmp_path):
    write_files(tmp_path)
    modes = ("states", "populations", "anomalous", "drift and memory", "movie")

    def tables(executor):
        chosen = (CASES[mode] for mode in modes)
        return [pt.fit_files(tmp_path / file, recipe, executor=executor) for file, recipe in chosen]

    with ThreadPoolExecutor(1) as threads:
        expected = tables(threads)
    assert "failed" not in set(pd.concat(expected)["status"])
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Processes(1, get_context("spawn")) as processes, Client(n_workers=1, **options) as client:
        for executor in (processes, client.get_executor(pure=False)):
            for table, wanted in zip(tables(executor), expected, strict=True):
                pd.testing.assert_frame_equal(table, wanted, check_exact=True)
