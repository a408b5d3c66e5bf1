"""Progress reports, and the thread pool that spreads kernels over the cores."""

import os
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from typing import TypeVar

from photontrack._types import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_NAME = "photontrack-pool"


def silent(fraction: float, message: str) -> None:
    """The progress callback of those who want none."""


def part(progress: Progress | None, low: float, high: float) -> Progress:
    """The callback for a step that takes the work from `low` to `high`."""
    report = progress or silent
    return lambda fraction, message: report(low + (high - low) * fraction, message)


def thread_count() -> int:
    """The usable cores, or ``PHOTONTRACK_THREADS`` if that is set."""
    wanted = os.environ.get("PHOTONTRACK_THREADS", "")
    if wanted.isdigit():
        return max(1, int(wanted))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order, on all cores. Nested calls run serially."""
    items = list(items)
    workers = min(thread_count(), len(items)) if len(items) > 1 else 1
    if workers < 2 or threading.current_thread().name.startswith(_THREAD_NAME):
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(workers, thread_name_prefix=_THREAD_NAME)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def as_finished(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    executor: Executor | None,
    failed: Callable[[Exception], Result] | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Each item's index and result as it finishes. Stopping early cancels those not begun.

    `failed` turns an item's error, such as the death of its worker, into its result.
    """
    pool = executor or ThreadPoolExecutor(thread_count(), thread_name_prefix=_THREAD_NAME)
    futures = {}
    try:
        for index, item in enumerate(items):
            futures[pool.submit(function, item)] = index
        for future in as_completed(futures):
            error = future.exception() if failed else None
            yield futures[future], failed(error) if failed and error else future.result()  # type: ignore[arg-type]
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)
