"""Worker processes that outlive each other."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context, parent_process
from typing import Any

from photontrack._work import thread_count


class Processes(Executor):
    """If a worker dies, only its own task fails, with `BrokenProcessPool`, and another starts.

    One `ProcessPoolExecutor` would fail every task, and not tell whose worker it was.
    """

    def __init__(self, workers: int, context: Any = None) -> None:
        self._context = context or get_context("spawn")
        self._minders = ThreadPoolExecutor(workers)
        self._pools: dict[int, ProcessPoolExecutor] = {}

    @classmethod
    def like(cls, pool: Executor | None) -> "Processes":
        """As many as a `ProcessPoolExecutor` has, started in the same way."""
        return cls(
            getattr(pool, "_max_workers", thread_count()), getattr(pool, "_mp_context", None)
        )

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._minders.submit(self._run, fn, args, kwargs)

    def _run(self, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        minder = threading.get_ident()
        if minder not in self._pools:
            self._pools[minder] = ProcessPoolExecutor(1, self._context, initializer=_start_worker)
        try:
            return self._pools[minder].submit(function, *args, **kwargs).result()
        except BrokenProcessPool:
            self._pools.pop(minder).shutdown()
            raise

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        self._minders.shutdown(wait, cancel_futures=cancel_futures)
        for pool in list(self._pools.values()):
            pool.shutdown(wait)


def _start_worker() -> None:
    os.environ["PHOTONTRACK_THREADS"] = "1"

    def leave_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    # A killed command would otherwise leave its workers waiting for ever.
    threading.Thread(target=leave_with_parent, daemon=True).start()
