"""Work off the GUI thread, with progress and Cancel.

A job is a generator. It runs on a thread of its own and touches nothing of Qt's: a timer on the
GUI thread collects what it yields. So a job can outlive its widget, and every error reaches the
user. (napari's workers lose a `RuntimeError`, and cannot be stopped between two yields.)
"""

import gc
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import contextmanager
from typing import Any

from magicgui.widgets import Container, PushButton
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QProgressBar

from photontrack._types import Progress
from photontrack.errors import Cancelled

Work = Callable[[Progress], Iterable[Any]]

_POLL_MS = 3
_LONGEST_PAUSE = 1.0
# One redraw gives up the interpreter some hundred times, and by default waits 5 ms for it each
# time that a job is compiling.
_SWITCH_INTERVAL = 2e-4

_running: set["Job"] = set()
_lock = threading.Lock()
_usual_interval = sys.getswitchinterval()


class Job:
    """One run of some work. It starts once the job `after` has stopped."""

    def __init__(self, work: Work, after: "Job | None") -> None:
        self.results: deque[Any] = deque()
        self.state = (0.0, "Starting")
        self.error: Exception | None = None
        self.cancelled = False
        #: Set when all results have been drawn. Beside a busy job, that takes twice as long.
        self.may_go_on = threading.Event()
        self.thread = threading.Thread(target=self._run, args=(work, after), daemon=True)
        self.thread.start()

    def cancel(self) -> None:
        """Stop at the next report of progress."""
        self.cancelled = True
        self.may_go_on.set()

    def _report(self, fraction: float, message: str) -> None:
        if self.cancelled:
            raise Cancelled
        self.state = (fraction, message or self.state[1])

    def _run(self, work: Work, after: "Job | None") -> None:
        with self._counted():
            try:
                if after is not None:
                    after.thread.join()
                self._report(*self.state)
                for result in work(self._report):
                    self.results.append(result)
                    self.may_go_on.clear()
                    if not self.cancelled:
                        self.may_go_on.wait(_LONGEST_PAUSE)
                    self._report(*self.state)
            except Exception as error:
                self.error = error

    @contextmanager
    def _counted(self) -> Any:
        with _lock:
            _running.add(self)
            sys.setswitchinterval(_SWITCH_INTERVAL)
            # Compiling sets off full collections, and one over napari's objects takes 0.3 s.
            gc.freeze()
        try:
            yield
        finally:
            with _lock:
                _running.discard(self)
                if not _running:
                    sys.setswitchinterval(_usual_interval)
                    gc.unfreeze()


def cancel_all() -> None:
    """Stop every job, so that none holds up the exit."""
    with _lock:
        for job in _running:
            job.cancel()


class JobBar(Container):
    """Runs one job at a time, and shows its progress and a Cancel button while it does."""

    failed = Signal(Exception)
    busy_changed = Signal(bool)

    def __init__(self) -> None:
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop, and keep earlier results")
        super().__init__(widgets=[self.cancel_button], layout="horizontal", labels=False)
        self.margins = (0, 0, 0, 0)
        self.bar = QProgressBar()
        self.native.layout().insertWidget(0, self.bar, stretch=1)
        self.busy = False
        self.job: Job | None = None
        self._receive: Callable[[Any], None] = print
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._collect)
        self.cancel_button.clicked.connect(self.cancel)
        QApplication.instance().aboutToQuit.connect(cancel_all)
        self._set_busy(False)

    def start(self, work: Work, receive: Callable[[Any], None]) -> None:
        """Run `work` in place of any other, and pass what it yields to `receive`."""
        if self.job is not None:
            self.job.cancel()
        self.job, self._receive = Job(work, self.job), receive
        self._set_busy(True)

    def keep_room(self) -> None:
        """Take up room when idle too, so that short jobs do not resize what is above."""
        policy = self.cancel_button.native.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.cancel_button.native.setSizePolicy(policy)

    def cancel(self) -> None:
        """Free the widget at once. The job stops by itself, and nothing more of it is shown."""
        if self.job is not None:
            self.job.cancel()
        self._set_busy(False)

    def _set_busy(self, busy: bool) -> None:
        self.bar.setVisible(busy)
        self.cancel_button.native.setVisible(busy)
        if busy:
            self._timer.start(_POLL_MS)
        else:
            self._timer.stop()
        if busy != self.busy:
            self.busy = busy
            self.busy_changed.emit(busy)

    def _collect(self) -> None:
        """Hand over one result at most, so that the window is redrawn between two."""
        job = self.job
        assert job is not None
        finished = not job.thread.is_alive()
        self.bar.setValue(round(100 * job.state[0]))
        self.bar.setFormat(job.state[1])
        if job.results:
            try:
                self._receive(job.results.popleft())
            except Exception as error:
                self.cancel()
                self.failed.emit(error)
        elif not finished:
            job.may_go_on.set()
        else:
            self._set_busy(False)
            if job.error is not None and not job.cancelled:
                self.failed.emit(job.error)
