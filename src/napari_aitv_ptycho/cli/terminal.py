"""Messages, the progress bar and signals."""

from __future__ import annotations

import math
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ..control import Control
from ..errors import DivergenceError, ScanError, ScanWarning, VerdictWarning
from ..io import AmbiguousFile
from ..progress import Stage, Status
from ..result import Result
from .flags import flag

# File names and other users' text are never read as markup.
_PLAIN: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False, "soft_wrap": True}
_READING_S = 3.0
# How often a batch job's log is told of the time left before the first epoch.
_LOG_S = 10.0
_out, _err = Console(**_PLAIN), Console(stderr=True, **_PLAIN)


def say(*lines: str) -> None:
    for line in lines:
        _out.print(_printable(line, _out))


def remark(*lines: str) -> None:
    for line in lines:
        _err.print(_printable(line, _err))


def say_findings(result: Result) -> None:
    """A run's last lines."""
    say(*(f"Note: {note}" for note in result.notes))
    if result.verdict is not None:
        say(str(result.verdict))


def _printable(text: str, console: Console) -> str:
    """`text` with escapes for control characters and for what the terminal cannot encode."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    return shown.encode(console.encoding, "backslashreplace").decode(console.encoding)


def fail(message: str, code: int = 1) -> NoReturn:
    remark(message)
    raise typer.Exit(code)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings and the failures that a user can mend as one message each."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", ScanWarning)
        warnings.simplefilter("ignore", VerdictWarning)  # The last line says it.
        warnings.showwarning = lambda message, *_, **__: remark(f"Warning: {message}")
        try:
            yield
        except AmbiguousFile as error:
            fail(f"Error: {error} The flag is {flag(error.option)}.")
        except (ScanError, DivergenceError, OSError) as error:
            fail(f"Error: {error}")
        except MemoryError:
            fail("Error: the memory ran out. Set a lower --memory-limit, or crop the patterns.")


class Watch:
    """Shows a run's progress, and turns Ctrl-C and SIGTERM into requests to its control.

    The first signal lets the epoch end, and the second does not. Either sets `exit_code`.
    """

    def __init__(self, *, counts_epochs: bool = True) -> None:
        self.control = Control(on_status=self._on_status)
        self.exit_code = 0
        columns = (BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            *(columns if counts_epochs else ()),
            console=_err,
            transient=True,
            disable=not _err.is_terminal,
        )
        self._task = self._progress.add_task("Starting", total=None)
        self._handlers: dict[int, Any] = {}
        self._tenths, self._is_reading = -1, False
        self._said_at = self._logged_at = self._counted_at = -math.inf

    def __enter__(self) -> Watch:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers[number] = signal.signal(number, self._on_signal)
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if _err.is_terminal:
            self._progress.stop()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def epoch(self, done: int, total: int, misfit: float) -> None:
        self._is_reading = False
        self._progress.update(self._task, completed=done, total=total)
        if time.monotonic() > self._said_at + _READING_S:
            self._show(f"Misfit {misfit:.4g}")
        # A batch job's log gets a line for each tenth of the run in place of a bar.
        tenths, self._tenths = self._tenths, 10 * done // total
        if not _err.is_terminal and tenths != self._tenths:
            remark(f"Epoch {done} of {total}, misfit {misfit:.4g}")

    def _on_status(self, status: Status) -> None:
        self._show(status)
        is_amid = status.share is not None and status.share < 1
        self._is_reading = is_amid and status.stage is Stage.READING and self._tenths < 0
        now = time.monotonic()
        if self._tenths >= 0:  # Between epochs, it says what an automatic run is trying.
            self._said_at = now
            if not _err.is_terminal and now > self._logged_at + _READING_S:
                self._logged_at = now
                remark(status)
        elif not _err.is_terminal and status.seconds_left and now > self._counted_at + _LOG_S:
            self._counted_at = now
            remark(status)

    def _show(self, status: str) -> None:
        if not self.exit_code:
            self._progress.update(self._task, description=status)

    def _on_signal(self, number: int, _: object) -> None:
        if not self.exit_code and self._is_reading:  # There is no epoch to finish.
            self.control.stop()
        elif not self.exit_code:
            self.control.finish()
            self._progress.update(
                self._task, description="Ending; press Ctrl-C again to stop at once"
            )
        elif not self.control.stopped:
            self.control.stop()
        else:
            # Whatever holds the run up, a third signal gets out.
            raise SystemExit(128 + number)
        self.exit_code = 128 + number


@contextmanager
def watched_task() -> Iterator[Control]:
    """The control of work that has no result to save. A signal ends the command."""
    with Watch(counts_epochs=False) as watch:
        try:
            yield watch.control
        except ScanError:
            if not watch.exit_code:
                raise
    if watch.exit_code:
        fail("Stopped.", watch.exit_code)
