"""A reconstruction on a worker thread, streamed into a viewer."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any

import napari
from psygnal import Signal
from qtpy.QtCore import QEventLoop, Qt, QTimer

from ..control import Control
from ..errors import DivergenceError, ScanError, ScanWarning, VerdictWarning
from ..files import PathLike
from ..progress import Preview, Stage, Status
from ..result import Result
from ..scan import Scan
from ..settings import Settings
from ..tuning.driver import iterate
from .background import POLL_MS, Background, Steps
from .canvas.layout import CanvasLayout, canvas_layout_of
from .canvas.result_layers import ResultLayers
from .canvas.tiles import Block, pixel_of
from .messages import explain, in_form_words, notify
from .pacing import Pacer
from .reconstructions import Reconstruction
from .thread_warnings import diverting_warnings

# Compiling a kernel cannot be interrupted. After this long its thread is left to end alone.
_STOP_PATIENCE_S = 0.4
_READING_S = 3.0
_SHARE_GAP_S = 1.0
_alive: set[Run] = set()


def start(
    viewer: napari.Viewer,
    scan: Scan,
    settings: Settings | None = None,
    *,
    start: Result | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    client: Any = None,
    auto: bool = False,
) -> Run:
    """Reconstruct `scan` in the background, into new layers of `viewer`, and return at once.

    The keywords are those of `iterate`. Call this on the GUI thread.
    """
    if not (isinstance(scan, Scan) and isinstance(settings, Settings | None)):
        given = f"{type(scan).__name__} and {type(settings).__name__}"
        raise ScanError(f"start takes a viewer, a Scan and Settings, and was given {given}.")
    keywords = {"start": start, "checkpoint": checkpoint, "resume": resume, "client": client}
    canvas = canvas_layout_of(viewer)
    made = Reconstruction(Block(canvas.family), scan=scan, settings=settings)
    return Run(canvas, made, {**keywords, "auto": auto})


def _model_in_words(result: Result) -> str:
    terms = {
        f"{len(result.probe)} probe modes": len(result.probe) > 1,
        "refined positions": result.settings.refine_positions,
        "flux": result.settings.fit_flux,
        "background": result.settings.fit_background,
        "a varying probe": result.settings.varying_probe,
    }
    fitted = ", ".join(name for name, is_on in terms.items() if is_on)
    return f"Reconstructing with {fitted}" if fitted else ""


class _Mailbox:
    """All that the two threads share. It holds one epoch, so frames are dropped, never queued."""

    def __init__(self) -> None:
        self.latest: Result | None = None
        self.previews: deque[Preview] = deque(maxlen=1)
        self.warnings: deque[str] = deque()
        self.unpaused = threading.Event()
        self.unpaused.set()

    def fill(self, epochs: Iterator[Result], control: Control) -> None:
        for result in epochs:
            self.previews.clear()
            self.latest = result
            while not (self.unpaused.wait(0.05) or control.stopped or control.finishing):
                pass


class Run:
    """The handle that `start` returns. Deleting all its layers, or closing the viewer, stops it."""

    changed = Signal()
    """The status changed, or more epochs are done."""
    finished = Signal()

    def __init__(
        self,
        canvas: CanvasLayout,
        made: Reconstruction,
        keywords: dict[str, Any],
        in_dock: bool = False,
    ) -> None:
        assert made.scan is not None
        scan, settings, block = made.scan, made.settings, made.block
        self._made, self._has_folder = made, keywords["checkpoint"] is not None
        self.done = False
        self.error: BaseException | None = None
        self.status: str = Status("Starting", Stage.WAITING)
        self._mailbox = mailbox = _Mailbox()
        self._control: Control | None = None
        self._weight: float | None = None
        self._waiting: list[QEventLoop] = []
        self._stopped_at, self._is_finishing = math.inf, False
        self._shown: Result | None = None
        self._pacer, self._said_at, self._told_at = Pacer(), 0.0, 0.0
        self._said_after, self._has_previewed = 0, False

        def takes(warning: ScanWarning) -> bool:
            if isinstance(warning, VerdictWarning):
                return in_dock  # The dock shows the verdict itself, and a script is warned.
            mailbox.warnings.append(in_form_words(str(warning)))
            return True

        def solve(control: Control) -> None:
            with (
                diverting_warnings(takes),
                closing(iterate(scan, settings, **keywords, control=control)) as epochs,
            ):
                mailbox.fill(epochs, control)

        made.is_automatic, made.is_running = keywords["auto"], True
        block.pixel_m = pixel_of(scan)
        block.name = canvas.unused_name("run")
        self._view = ResultLayers(canvas, made)
        self._view.emptied.connect(self._abandon)
        self._worker = Background(canvas.window)
        self._worker.status.connect(self._on_status)
        self._worker.destroyed.connect(self._on_window_destroyed)
        # The layers come first: beside a busy solver each would hold the GUI up for longer.
        self._steps = Steps(self._worker)
        self._steps.start(self._view.add_layers(), lambda: self._begin(solve), self._end)
        self._timer = QTimer(self._worker)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start(POLL_MS)
        _alive.add(self)

    @property
    def result(self) -> Result | None:
        """The latest epoch, if there has been one."""
        return self._mailbox.latest

    @property
    def paused(self) -> bool:
        return not self._mailbox.unpaused.is_set()

    @property
    def was_stopped(self) -> bool:
        return self._stopped_at < math.inf or self._is_finishing

    def pause(self) -> None:
        """Hold the run at the end of the epoch under way."""
        self._mailbox.unpaused.clear()
        self.changed.emit()

    def resume(self) -> None:
        self._mailbox.unpaused.set()
        self.changed.emit()

    def stop(self) -> None:
        """End the run. The last whole epoch is its result.

        With a checkpoint folder, the epoch under way is first ended and saved there, unless it is
        the first. Another call does not wait for that.
        """
        if self.done:
            return
        if self._has_folder and self._control and self.result and not self.was_stopped:
            self._is_finishing = True
            self._control.finish()
            self.resume()
        else:
            self._stop_at_once()

    def _stop_at_once(self) -> None:
        self._stopped_at = min(self._stopped_at, time.perf_counter())
        if self._control is not None:
            self._control.stop()

    def set_weight(self, weight: float) -> None:
        """Use another regularisation weight from the next epoch on."""
        (self._control or Control()).set_weight(weight)  # which also checks it
        self._weight, made = weight, self._made
        made.weights_set.append(weight)
        if made.settings is not None and made.settings.regularizer != "none":
            made.settings = made.settings.replace(weight=weight)

    def wait(self) -> Result:
        """Keep the viewer alive until the run ends. Return its result, or raise its error."""
        if not self.done:
            loop = QEventLoop()
            self._waiting.append(loop)
            loop.exec()
        if self.error is not None:
            raise self.error
        if self.result is None:
            raise ScanError("The run was stopped before its first epoch, so it has no result.")
        return self.result

    def _begin(self, solve: Callable[[Control], None]) -> None:
        self._pacer = Pacer()
        self._control = self._worker.start(
            solve, lambda _: self._end(None), self._end, on_preview=self._mailbox.previews.append
        )
        if self._weight is not None:
            self._control.set_weight(self._weight)
        self._view.say(self.status)

    def _tick(self) -> None:
        now, pacer = time.perf_counter(), self._pacer
        pacer.tick(now, time.thread_time())
        self._pass_warnings_on()
        if now > self._stopped_at + (0 if self._control is None else _STOP_PATIENCE_S):
            self._end(None)
        elif not self._view.is_painting:
            if (result := self.result) is None or result is self._shown:
                if self._mailbox.previews and (pacer.is_frame_due or not self._has_previewed):
                    self._show_preview()
            elif self._shown is None or self.paused or pacer.is_frame_due:
                self._shown = result
                pacer.note_frame()
                self._outdate_status(result, now)
                self._view.show(result, then=self.changed.emit)
            elif pacer.is_news_due:
                pacer.note_news()
                self._outdate_status(result, now)
                self.changed.emit()

    def _show_preview(self) -> None:
        with suppress(IndexError):  # An epoch has just taken its place.
            self._view.show_preview(self._mailbox.previews.pop())
            self._pacer.note_frame()
            self._has_previewed = True

    def _pass_warnings_on(self) -> None:
        known = self._made.warnings
        while self._mailbox.warnings:
            if (message := self._mailbox.warnings.popleft()) not in known:
                known.append(message)
                notify(message, is_error=False)

    def _on_status(self, status: str) -> None:
        self._said_at = time.perf_counter()
        # What comes before the first epoch is over by then, however late it is heard here.
        is_first = self._shown is None and getattr(status, "stage", None) is not None
        self._said_after = 0 if is_first or not self.result else self.result.epoch
        if status != self.status and not self._is_too_soon_for(status):
            self.status, self._told_at = status, self._said_at
            self._view.say(status)
            self.changed.emit()

    def _is_too_soon_for(self, status: str) -> bool:
        """Each word on the canvas costs a rendering, so a share that only grows is told seldom."""
        old, new = self.status, status
        if not (isinstance(old, Status) and isinstance(new, Status)):
            return False
        only_grows = old.stage == new.stage and None not in (old.share, new.share)
        return only_grows and self._said_at < self._told_at + _SHARE_GAP_S

    def _outdate_status(self, result: Result, now: float) -> None:
        """A report holds until the next epoch, or in an automatic run until it can be read."""
        if result.epoch == self._said_after:
            return
        if not self._made.is_automatic:
            self.status = ""
        elif getattr(self.status, "stage", None) in (Stage.COMPILING, Stage.READING, Stage.SAVING):
            self.status = _model_in_words(result)  # That is over, whether or not it was read.
        elif not self._said_after or now > self._said_at + _READING_S:
            self.status = _model_in_words(result)

    def _end(self, error: BaseException | None) -> None:
        """Show the last epoch, whatever was dropped before it, and then finish."""
        self._timer.stop()
        self._worker.cancel()
        self._steps.cancel()
        self.error = error
        try:
            self._show_end(error)
        except BaseException:  # Anybody's listener on a layer may raise, and `wait` must return.
            self._finish()
            raise

    def _show_end(self, error: BaseException | None) -> None:
        self._pass_warnings_on()
        mailbox, self._mailbox = self._mailbox, _Mailbox()  # a late epoch must not change `result`
        self._mailbox.latest = mailbox.latest
        if isinstance(error, DivergenceError) and error.last_good is not None:
            self._mailbox.latest = error.last_good
        if error is not None:
            self.status = explain(error)
            notify(self.status)
        if self.result is None:
            self._view.remove()
        if self.result is None or not self._view.layers:
            self._finish()
        else:
            self._view.show(self.result, refit=True, then=self._finish)

    def _abandon(self) -> None:
        self._stop_at_once()
        self._steps.cancel()
        if not self._timer.isActive():  # it was waiting for a last picture, which will not come
            self._finish()

    def _on_window_destroyed(self) -> None:
        self._finish(has_window=False)

    def _finish(self, has_window: bool = True) -> None:
        if self.done:
            return
        self.done, self._made.is_running = True, False
        self._view.emptied.disconnect(self._abandon)
        _alive.discard(self)
        while self._waiting:
            self._waiting.pop().quit()
        if has_window:  # without it, the listeners' widgets are gone
            self._worker.destroyed.disconnect(self._on_window_destroyed)
            self._worker.deleteLater()
            self.changed.emit()
            self.finished.emit()
