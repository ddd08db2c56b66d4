"""Keeping the event loop free: work on a thread of its own, or in short steps.

A thread never touches Qt and sends no signal, so nothing queues up and a widget may be
destroyed at any moment.
"""

from __future__ import annotations

import atexit
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from ..control import Control, WatchedControl
from ..progress import Preview, Status
from .messages import explain, notify

POLL_MS = 25
_TURN_S = 0.03
_EXIT_PATIENCE_S = 3
_running: set[_Job] = set()
_Shower = Callable[[Preview], object]
END_OF_TURN = True
"""A step yields this when Qt should paint before the next one."""


class _Job(threading.Thread):
    def __init__(self, work: Callable[[Control], Any], on_preview: _Shower | None) -> None:
        super().__init__(name="ptycho-viewer", daemon=True)
        self.statuses: deque[Status] = deque(maxlen=1)
        report = self.statuses.append
        self.control = WatchedControl(report, on_preview) if on_preview else Control(report)
        self.value: Any = None
        self.error: BaseException | None = None
        self._work = work

    def run(self) -> None:
        try:
            self.value = self._work(self.control)
        except BaseException as error:
            self.error = error
        finally:
            del self._work
            _running.discard(self)


@atexit.register
def _end_all() -> None:
    """Let unfinished runs clear their scratch files."""
    for job in list(_running):
        job.control.stop()
        job.join(_EXIT_PATIENCE_S)


def _stop(jobs: list[_Job]) -> None:
    for job in jobs:
        job.control.stop()


class Background(QObject):
    """Runs one piece of work at a time. Starting another, or losing the parent, cancels it."""

    status = Signal(object)
    busy_changed = Signal(bool)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.doing = Status("")
        """The work's last report, or what it was said to be."""
        self._jobs: list[_Job] = []
        self._callbacks: list[Callable[[Any], None]] = []
        self._timer = QTimer(self)
        self._timer.setInterval(POLL_MS)
        self._timer.timeout.connect(self._collect)
        jobs = self._jobs
        self.destroyed.connect(lambda: _stop(jobs))

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def start(
        self,
        work: Callable[[Control], Any],
        on_done: Callable[[Any], None],
        on_error: Callable[[BaseException], None] = lambda error: notify(explain(error)),
        *,
        doing: str = "Working",
        on_preview: _Shower | None = None,
    ) -> Control:
        """Call `work` on a new thread, then one of the callbacks on this one.

        `on_preview` is called on the work's thread.
        """
        self.cancel()
        job, self.doing = _Job(work, on_preview), Status(doing)
        self._jobs.append(job)
        self._callbacks = [on_done, on_error]
        _running.add(job)
        job.start()
        self._timer.start()
        self.busy_changed.emit(True)
        return job.control

    def cancel(self) -> None:
        """Ask the work to stop, and drop its outcome. This never waits."""
        if self._jobs:
            self._release().control.stop()

    def _release(self) -> _Job:
        job, self._callbacks = self._jobs.pop(), []
        self._timer.stop()
        self.busy_changed.emit(False)
        return job

    def _collect(self) -> None:
        job, (on_done, on_error) = self._jobs[0], self._callbacks
        if job.is_alive():
            if job.statuses:
                self.doing = job.statuses.popleft()
                self.status.emit(self.doing)
            return
        self._release()
        if job.error is None:
            on_done(job.value)
        else:
            on_error(job.error)


class Steps(QObject):
    """Runs a generator on the GUI thread, and lets the event loop in between its steps."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._work: tuple[Iterator[Any], Callable[[], None], Callable[[Any], None]] | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._advance)

    def start(
        self,
        steps: Iterator[bool | None],
        on_done: Callable[[], None],
        on_error: Callable[[BaseException], None],
    ) -> None:
        self._work = steps, on_done, on_error
        self._timer.start(1)

    def cancel(self) -> None:
        self._work = None
        self._timer.stop()

    def _advance(self) -> None:
        work, deadline = self._work, time.perf_counter() + _TURN_S
        assert work is not None
        steps, on_done, on_error = work
        try:
            for ends_turn in steps:
                if ends_turn or self._work is not work or time.perf_counter() > deadline:
                    return
        except Exception as error:
            self.cancel()
            on_error(error)
        else:
            if self._work is work:
                self.cancel()
                on_done()
