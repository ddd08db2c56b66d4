"""Slow work whose answer napari wants at once, as from a reader, done without a frozen window."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication, QLabel, QProgressBar, QProgressDialog

from ..control import Control
from ..errors import ScanError
from ..progress import Status
from .widgets.share_bar import set_share

T = TypeVar("T")
_UNNOTICED_S = 0.08
_POLL_MS = 20


class Cancelled(ScanError):
    """The user would not wait."""


def patiently(doing: str, work: Callable[[Control], T], *, can_cancel: bool = True) -> T:
    """The outcome of `work`, which runs on a thread while a dialog says what it is `doing`.

    The dialog shows what the work reports to its control, and Cancel stops that control.
    """
    reports: deque[Status] = deque(maxlen=1)
    control = Control(reports.append)
    if QApplication.instance() is None or threading.current_thread() is not threading.main_thread():
        return work(control)
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work(control))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="ptycho-waiting", daemon=True)
    thread.start()
    thread.join(_UNNOTICED_S)
    if thread.is_alive():
        _show_until(outcome.done, doing, reports, can_cancel)
    if can_cancel and not outcome.done():
        control.stop()
        raise Cancelled(f"{doing} was cancelled.")
    return outcome.result()


def _show_until(
    is_done: Callable[[], bool], doing: str, reports: deque[Status], can_cancel: bool
) -> None:
    dialog, loop, timer = QProgressDialog(QApplication.activeWindow()), QEventLoop(), QTimer()
    label = QLabel(f"{doing}…")
    label.setTextFormat(Qt.TextFormat.PlainText)
    dialog.setLabel(label)
    # The dialog's own `setValue` runs the event loop, and closes it at 100%.
    bar = QProgressBar()
    set_share(bar, None)
    dialog.setBar(bar)
    dialog.setWindowTitle("Ptychography")
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    if can_cancel:
        dialog.canceled.connect(loop.quit)
    else:
        dialog.setCancelButton(None)

    def look() -> None:
        if is_done():
            loop.quit()
        elif reports:
            status = reports.pop()
            label.setText(f"{doing}…\n{status}")
            set_share(bar, status.share)
            dialog.resize(dialog.size().expandedTo(dialog.sizeHint()))

    timer.timeout.connect(look)
    timer.start(_POLL_MS)
    dialog.show()
    loop.exec()
    timer.stop()
    dialog.hide()
    dialog.deleteLater()
