"""Saying what is being worked on, how far it has come, and offering to stop it."""

from __future__ import annotations

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar

from ..background import Background
from ..messages import duration
from .containers import Column, side_by_side
from .controls import Button, Text, small
from .share_bar import set_share

_UNNOTICED_MS = 200


def show_share(bar: QProgressBar, status: str) -> None:
    """Show a status's share and time left."""
    share, left = getattr(status, "share", None), getattr(status, "seconds_left", None)
    if share is not None:
        bar.setFormat("%p%" if left is None else f"%p%, {duration(left)} left")
    set_share(bar, share)


class Activity(Column):
    """Shows the newest of a dock's pieces of work, unless that ends before one could read of it."""

    def __init__(self) -> None:
        super().__init__()
        self._under_way: list[Background] = []
        self._unstoppable: list[Background] = []
        self.status, self.progress = self.add(Text()), QProgressBar()
        self.cancel_button = small(Button("Cancel", "Give this up.", self._cancel))
        self.add(side_by_side(self.progress, self.cancel_button))
        self._later = QTimer(self.native)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._show)
        self.hide()

    def watch(self, worker: Background, *, can_cancel: bool = True) -> Background:
        def on_busy(is_busy: bool) -> None:
            self._under_way = [one for one in self._under_way if one is not worker]
            self._unstoppable = [one for one in self._unstoppable if one is not worker]
            if is_busy:
                self._under_way.append(worker)
                self._unstoppable += [] if can_cancel else [worker]
                self._later.start(_UNNOTICED_MS)
            else:
                self._show()

        worker.busy_changed.connect(on_busy)
        worker.status.connect(self._on_status)
        return worker

    def _on_status(self, _: str) -> None:
        if not self.native.isHidden():
            self._show()

    def _show(self) -> None:
        self.visible = bool(self._under_way)
        if self._under_way:
            worker = self._under_way[-1]
            self.status.setText(worker.doing)
            show_share(self.progress, worker.doing)
            self.cancel_button.visible = worker not in self._unstoppable

    def _cancel(self) -> None:
        if self._under_way:
            self._under_way[-1].cancel()
