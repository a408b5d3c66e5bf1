from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from dying import Dying

import photontrack as pt
from photontrack.workflow.workers import Processes


@pytest.mark.parametrize("pool", [Processes, ProcessPoolExecutor])
def test_a_dead_worker_fails_its_own_file_alone(pool, tmp_path):
    files = [tmp_path / f"{number}.csv" for number in range(4)]
    with pool(1, get_context("spawn")) as executor:
        messages = pt.fit_files(files, Dying(), executor=executor)["message"].tolist()
    assert "died" in messages.pop(1)
    assert messages == [f"It lived through {number}.csv." for number in (0, 2, 3)]
