"""Work of a millisecond on all cores. `thread_map` takes a third of that to start its threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from photontrack._work import _THREAD_NAME, thread_count

Item = TypeVar("Item")


@cache
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """Threads that wait for work. A forked `process` has none of its parent's."""
    return ThreadPoolExecutor(count, thread_name_prefix=_THREAD_NAME)


def share_out(work: Callable[[Item], None], items: Sequence[Item], long: bool = False) -> None:
    """`work` on each item, by the caller and by any helpers that come in time.

    A thread of a pool calls for help only with `long` work: other cores may soon be idle.
    """
    if len(items) == 1:
        return work(items[0])
    waiting, futures = deque(items), []

    def drain() -> None:
        while True:
            try:
                item = waiting.popleft()
            except IndexError:
                return
            work(item)

    nested = threading.current_thread().name.startswith(_THREAD_NAME)
    if (long or not nested) and (count := thread_count() - 1):
        pool = _helpers(os.getpid(), count)
        futures = [pool.submit(drain) for _ in range(min(count, len(items) - 1))]
    try:
        drain()
    finally:
        waiting.clear()
        for future in futures:
            if not future.cancel():
                future.result()
