"""The foot of the dock, in sight on every page: convergence, progress and the run's buttons."""

from __future__ import annotations

import time
from collections.abc import Callable

import napari
import numpy as np
from qtpy.QtWidgets import QProgressBar

from ...result import Result
from ..messages import duration
from ..run import Run
from ..widgets.activity import show_share
from ..widgets.containers import Column, side_by_side
from ..widgets.controls import Button, Text, set_tooltip
from ..widgets.plot import Plot

_RECENT_EPOCHS = 5


class RunPanel(Column):
    def __init__(
        self, viewer: napari.Viewer, start: Callable[[], None], stop: Callable[[], None]
    ) -> None:
        super().__init__()
        self.run: Run | None = None
        self._before, self._folder, self._began = 0, "", 0.0
        self._plotted: Result | None = None
        self._is_busy = self._is_crowded = self._is_open_ended = False
        self.plot = self.add(Plot(viewer, ("misfit", "noise alone"), "", height=140, log=True))
        set_tooltip(
            self.plot,
            "How far the modelled patterns are from the measured ones, by epoch. A good run ends "
            "near the level that noise alone would leave, or on bright measured data a few times "
            "above it.",
        )
        self.plot.hide()
        self.status = self.add(Text())
        self.progress = self.add(QProgressBar())
        self.progress.hide()
        self.start_button = Button("Reconstruct", "Start a run, in new layers.", start)
        self.start_button.setStyleSheet("font-weight: bold;")
        self.pause_button = Button("Pause", "Hold the run after this epoch.", self._toggle_pause)
        self.stop_button = Button(
            "Stop",
            "End the run, and keep its last epoch. With a checkpoint folder, the epoch under way "
            "is first saved there; press again not to wait for that.",
            stop,
        )
        self.add(side_by_side(self.start_button, self.pause_button, self.stop_button))
        self.set_busy(False)

    def tell(self, text: str) -> None:
        """Show a line, unless a run has the floor."""
        if not self._is_busy:
            self.status.setText(text)

    def set_busy(self, busy: bool, preparing: bool = False) -> None:
        self._is_busy = busy
        self.start_button.enabled, self.stop_button.enabled = not busy, busy
        self.pause_button.enabled = self.run is not None
        self.progress.setVisible(busy)
        if preparing:
            self.progress.setRange(0, 0)
            self.status.setText("Preparing the scan")

    def make_room(self, is_crowded: bool) -> None:
        """A page that needs the room has it, unless a run is under way."""
        self._is_crowded = is_crowded
        self._fit_plot()

    def show_history(self, result: Result | None) -> None:
        """Plot a result's misfit, unless a run has the floor."""
        if self.run is None:
            self._plot(result)
            self._fit_plot()

    def _plot(self, result: Result | None) -> None:
        if result is self._plotted:
            return
        self._plotted = result
        misfit = np.asarray(result.history.get("misfit", ()) if result else ())
        noise = result and result.noise_misfit
        if noise and misfit.size:
            ratio = np.format_float_positional(misfit[-1] / noise, 2, False, False, "-")
            self.plot.set_title(
                f"{{0}} is {ratio} \N{MULTIPLICATION SIGN} that of {{1}}", is_whole=True
            )
        else:
            self.plot.set_title("{0} by epoch", is_whole=True)
        self.plot.setXRange(0, max(misfit.size, 10))
        # A misfit of 1 is that of no light at all. A trial that blew up would flatten the rest.
        shown = np.minimum(misfit, np.maximum(1, misfit[:1]))
        self.plot.draw(np.arange(misfit.size) + 1, shown, np.full(misfit.size, noise or np.nan))

    def _fit_plot(self) -> None:
        self.plot.setVisible(not self.plot.is_empty and (bool(self.run) or not self._is_crowded))

    def follow(self, run: Run, epochs_before: int, folder: str | None, is_open_ended: bool) -> None:
        self.run, self._before, self._folder = run, epochs_before, folder or ""
        self._began, self._is_open_ended = time.monotonic(), is_open_ended
        run.changed.connect(self._show)
        run.finished.connect(self._on_finished, priority=1)
        self._plot(None)
        self._show()

    def let_go(self) -> None:
        if self.run is not None:
            self.run.changed.disconnect(self._show)
            self.run.finished.disconnect(self._on_finished)
        self.run = None

    def _toggle_pause(self) -> None:
        if self.run is not None:
            self.run.resume() if self.run.paused else self.run.pause()

    def _show(self) -> None:
        assert self.run is not None
        run, result = self.run, self.run.result
        self.pause_button.setText("Resume" if run.paused else "Pause")
        self.stop_button.setText("Stop now" if run.was_stopped else "Stop")
        self.pause_button.enabled = not run.was_stopped
        status = "Paused." if run.paused else run.status or "Reconstructing"
        if run.was_stopped and self._folder and result is not None:
            status = "Ending this epoch, to write a checkpoint"
        self.status.setText(status)
        self._plot(result)
        self._fit_plot()
        if result is None or getattr(run.status, "share", None) is not None:
            show_share(self.progress, run.status)
        elif self._is_open_ended:
            self._count_up(result)
        else:
            self._count_down(result)

    def _count_up(self, result: Result) -> None:
        """Nobody knows how long an automatic run will take, so the bar promises nothing."""
        passed = duration(time.monotonic() - self._began)
        self.progress.setRange(0, 1)
        self.progress.setFormat(f"Epoch {result.epoch}, {passed} so far")
        self.progress.setValue(0)

    def _count_down(self, result: Result) -> None:
        history = result.history
        total = max(result.epoch, self._before + result.settings.epochs)
        # A run's first epoch may include compiling, and says little of the others.
        recent = history["seconds"][self._before + 1 :][-_RECENT_EPOCHS:]
        left = (
            f", {duration(np.median(recent) * (total - result.epoch))} left" if recent.size else ""
        )
        self.progress.setRange(0, total)
        self.progress.setFormat(f"Epoch %v of %m{left}")
        self.progress.setValue(result.epoch)  # last, since this repaints the window at once

    def _on_finished(self) -> None:
        assert self.run is not None
        run, result = self.run, self.run.result
        self.let_go()
        self.pause_button.text, self.stop_button.text = "Pause", "Stop"
        if run.error is not None:
            kept = f" Epoch {result.epoch} is kept." if result is not None else ""
            self.status.setText(f"⚠ {run.status}{kept}")
        elif result is None:
            self.status.setText("Stopped before the first epoch.")
        else:
            seconds = duration(time.monotonic() - self._began)
            how = "Stopped" if run.was_stopped else "Finished"
            grade = f" Verdict: {result.verdict.grade}." if result.verdict else ""
            self.status.setText(f"{how} at epoch {result.epoch}, after {seconds}.{grade}")
        self._fit_plot()
