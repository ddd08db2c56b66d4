"""The foot of the dock, in sight on every page: convergence, progress and the run's buttons."""

from __future__ import annotations

from collections.abc import Callable

import napari
import numpy as np
from qtpy.QtWidgets import QProgressBar

from ...result import Result
from ..run import Run
from ..widgets.controls import Column, Text, button, side_by_side
from ..widgets.plot import Plot

_RECENT_EPOCHS = 5


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class RunPanel(Column):
    def __init__(
        self, viewer: napari.Viewer, start: Callable[[], None], stop: Callable[[], None]
    ) -> None:
        super().__init__()
        self.run: Run | None = None
        self._before = 0
        self._plotted: Result | None = None
        self._is_busy = self._is_crowded = False
        self.plot = self.add(Plot(viewer, ("misfit", "change"), "by epoch", height=140, log=True))
        self.plot.hide()
        self.status = self.add(Text())
        self.progress = self.add(QProgressBar())
        self.progress.hide()
        self.start_button = button("Reconstruct", "Start a run, in new layers.", start)
        self.start_button.setStyleSheet("font-weight: bold;")
        self.pause_button = button("Pause", "Hold the run after this epoch.", self._toggle_pause)
        self.stop_button = button("Stop", "End the run, and keep its last epoch.", stop)
        self.add(side_by_side(self.start_button, self.pause_button, self.stop_button))
        self.set_busy(False)

    def tell(self, text: str) -> None:
        """Show a line, unless a run has the floor."""
        if not self._is_busy:
            self.status.setText(text)

    def set_busy(self, busy: bool, preparing: bool = False) -> None:
        self._is_busy = busy
        self.start_button.setEnabled(not busy)
        self.stop_button.setEnabled(busy)
        self.pause_button.setEnabled(self.run is not None)
        self.progress.setVisible(busy)
        if preparing:
            self.progress.setRange(0, 0)
            self.status.setText("Preparing the scan")

    def make_room(self, is_crowded: bool) -> None:
        """A page that needs the room has it, unless a run is under way."""
        self._is_crowded = is_crowded
        self._fit_plot()

    def clear_plot(self) -> None:
        self.plot.draw([], [], [])
        self._fit_plot()

    def _fit_plot(self) -> None:
        self.plot.setVisible(self.run is not None or not (self._is_crowded or self.plot.is_empty))

    def follow(self, run: Run, epochs_before: int) -> None:
        self.run, self._before = run, epochs_before
        run.changed.connect(self._show)
        run.finished.connect(self._on_finished, priority=1)
        self.clear_plot()
        self._show()

    def let_go(self) -> None:
        if self.run is not None:
            self.run.changed.disconnect(self._show)
            self.run.finished.disconnect(self._on_finished)
        self.run = self._plotted = None

    def _toggle_pause(self) -> None:
        if self.run is not None:
            self.run.resume() if self.run.paused else self.run.pause()

    def _show(self) -> None:
        assert self.run is not None
        run, result = self.run, self.run.result
        self.pause_button.setText("Resume" if run.paused else "Pause")
        self.status.setText("Paused." if run.paused else run.status or "Reconstructing")
        if result is None or result is self._plotted:
            return
        self._plotted, history = result, result.history
        total = max(result.epoch, self._before + result.settings.epochs)
        # A run's first epoch may include compiling, and says little of the others.
        recent = history["seconds"][self._before + 1 :][-_RECENT_EPOCHS:]
        left = (
            f", {duration(np.median(recent) * (total - result.epoch))} left" if recent.size else ""
        )
        self.progress.setRange(0, total)
        self.progress.setValue(result.epoch)
        self.progress.setFormat(f"Epoch %v of %m{left}")
        self.plot.draw(np.arange(1, result.epoch + 1), history["misfit"], history["change"])

    def _on_finished(self) -> None:
        assert self.run is not None
        run, result = self.run, self.run.result
        self.let_go()
        self.pause_button.setText("Pause")
        if run.error is not None:
            kept = f" Epoch {result.epoch} is kept." if result is not None else ""
            self.status.setText(f"⚠ {run.status}{kept}")
        elif result is None:
            self.status.setText("Stopped before the first epoch.")
        else:
            seconds = duration(result.history["seconds"][self._before :].sum())
            how = "Stopped" if run.was_stopped else "Finished"
            powers = ", ".join(f"{power:.1%}" for power in result.mode_powers)
            modes = f" Mode powers: {powers}." if len(result.probe) > 1 else ""
            grade = f" Verdict: {result.verdict.grade}." if result.verdict else ""
            self.status.setText(f"{how} at epoch {result.epoch}, after {seconds}.{modes}{grade}")
        self._fit_plot()
