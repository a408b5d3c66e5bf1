"""What the commands print, and the pools that they work in."""

import json
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from photontrack._result import plain
from photontrack._types import Progress
from photontrack.errors import PhotonTrackError


def print_json(content: Mapping[str, Any]) -> None:
    """One object on standard output. JSON has no infinity, so that becomes null."""
    print(json.dumps(plain(content), indent=2, allow_nan=False))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error; where that is no terminal, a line for each tenth of long work."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, printed = bar.add_task("", total=1.0), 0

        def report(fraction: float, message: str) -> None:
            nonlocal printed
            bar.update(task, completed=fraction, description=message)
            slow = (bar.tasks[0].elapsed or 0.0) > 20
            if not console.is_terminal and slow and int(10 * fraction) > printed:
                printed = int(10 * fraction)
                console.print(f"{fraction:4.0%} {message}", markup=False)

        yield report


@contextmanager
def pool(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """A Dask cluster's executor, or one of processes, or None for the default."""
    if scheduler is not None and workers is not None:
        raise PhotonTrackError("Give --workers or --scheduler, not both.")
    if scheduler is not None:
        with _client(scheduler) as client:
            yield client.get_executor(pure=False)
    elif workers is not None:
        from photontrack.workflow.workers import Processes

        with Processes(workers) as processes:
            yield processes
    else:
        yield None


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise PhotonTrackError("--scheduler needs Dask: pip install distributed") from None
    try:
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PhotonTrackError(f"No Dask scheduler answers at {scheduler}: {error}") from None
