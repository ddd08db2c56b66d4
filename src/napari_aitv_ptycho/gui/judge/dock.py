"""Judging a result: against a truth, by FRC and held-out patterns, by a sweep, and its phase."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import napari
import numpy as np
from napari.layers import Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QTabWidget, QVBoxLayout

from ... import analysis
from ...errors import ScanError
from ...options import Options
from ...result import Result
from ...scan import Scan
from ...settings import Settings
from ...tuning.auto.autopilot import CHOICES
from ..background import Background, explain
from ..canvas.layout import canvas_layout_of
from ..canvas.regions import object_region, start_drawing
from ..canvas.tiles import Block
from ..widgets.controls import (
    Column,
    Dock,
    Text,
    scrolling,
    side_by_side,
    small_button,
    task_button,
)
from ..widgets.forms import OptionsForm, parse_number
from ..widgets.plot import Plot
from ..widgets.result_choice import ResultChoice
from . import derived_layers

_SCORE_MS = 300


class _Sweep(Options):
    setting: Literal["weight", "alpha", "method"] = "weight"
    """The setting to vary. The others are the result's."""
    values: str | None = None
    """The values to try, with commas between them. Left empty, a usual spread."""


class JudgeDock(Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._canvas = canvas_layout_of(self.viewer)
        self._scorer = Background(self)
        self._scored: Result | None = None
        self._scores: dict[int, tuple[float, float]] = {}
        self._scored_block = -1
        self.buttons: dict[str, Any] = {}
        head, foot = Column(), Column()
        self.results = ResultChoice(self, head)
        self.status = foot.add(Text())
        self.tabs = QTabWidget()
        for title, page in (
            ("Truth", self._truth_page()),
            ("Resolution", self._resolution_page()),
            ("Sweep", self._sweep_page()),
            ("Phase", self._phase_page()),
        ):
            self.tabs.addTab(scrolling(page), title)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        for part in (head, self.tabs, foot):
            layout.addWidget(part, stretch=int(part is self.tabs))
        timer = QTimer(self)
        timer.timeout.connect(self._score)
        timer.start(_SCORE_MS)
        self.closed.connect(timer.stop)

    @property
    def busy(self) -> bool:
        return any(background.busy for background in self.findChildren(Background))

    def _task(self, text: str, tooltip: str, plan: Callable[[], tuple[Any, Any]]) -> Any:
        """A button for work that `plan` gives as (what a thread does, what to do with it)."""
        worker = Background(self)
        worker.status.connect(self.status.setText)
        worker.busy_changed.connect(lambda busy: self.status.setText("Working" if busy else ""))
        self.buttons[text] = task_button(text, tooltip, worker, lambda: worker.start(*plan()))
        return self.buttons[text]

    def _truth_page(self) -> Column:
        page = Column()
        self.score = page.add(Text())
        self.score_plot = page.add(Plot(self.viewer, ("magnitude", "phase"), "SSIM by epoch"))
        return page

    def _resolution_page(self) -> Column:
        page = Column()
        tooltip = "Reconstruct two halves of the patterns, and correlate them."
        page.add(self._task("Split-half FRC", tooltip, self._frc))
        self.resolution = page.add(Text())
        self.frc_plot = page.add(Plot(self.viewer, ("FRC", "half-bit"), ""))
        self.frc_plot.hide()
        tooltip = "Run without a tenth of the patterns, and see how well they are predicted."
        page.add(self._task("Held-out misfit", tooltip, self._held_out))
        self.misfit = page.add(Text())
        return page

    def _sweep_page(self) -> Column:
        page = Column()
        self.sweep_form = page.add(OptionsForm(_Sweep, _Sweep.model_fields))
        page.add(self._task("Sweep", "A run for each value, as one stack.", self._sweep))
        self.ranking = page.add(Text())
        return page

    def _phase_page(self) -> Column:
        page = Column()
        self.region = self.layer_choice(lambda one: isinstance(one, Shapes), "all lit")
        self.draw_button = small_button("Draw", "Drag a rectangle over the result.", self._draw)
        page.add_row(
            "Level over",
            side_by_side(self.region.native, self.draw_button),
            "A Shapes layer that marks where the phase should be level, such as empty space.",
        )
        for text, tooltip, plan in (
            ("Remove phase ramp", "Add a levelled copy of the result.", self._level),
            ("Unwrap phase", "Add the phase without jumps of 2 pi.", self._unwrap),
            ("Show illumination", "Where it is dark, do not trust the image.", self._illumination),
        ):
            page.add(self._task(text, tooltip, plan))
        return page

    def _score(self) -> None:
        """Score the epoch on show. Those that pass meanwhile are skipped."""
        block = self.results.find()
        if block is None or block.result is None or block.truth is None or block.scan is None:
            self._scored = None
            self.score.setText("Reconstruct a sample or a simulated scan to see its scores live.")
            self.score_plot.hide()
            return
        if self._scorer.busy or block.result is self._scored:
            return
        result = self._scored = block.result
        truth, positions = block.truth, block.scan.positions
        if block.order != self._scored_block:
            self._scored_block, self._scores = block.order, {}

        def show(found: analysis.Comparison) -> None:
            self._scores[result.epoch] = found.magnitude_ssim, found.phase_ssim
            self.score.setText(f"Epoch {result.epoch}: {found}")
            self.score_plot.draw(list(self._scores), *np.transpose(list(self._scores.values())))
            self.score_plot.show()

        self._scorer.start(
            lambda _: analysis.compare(result, truth, positions),
            show,
            lambda error: self.score.setText(explain(error)),
        )

    def _rerun(self) -> tuple[Block, Scan, Settings]:
        block, result = self.results.block()
        if block.scan is None:
            raise ScanError(f"This needs the patterns of {block.name}. Reconstruct its scan here.")
        scan, settings = block.scan, block.settings or result.settings
        if block.is_automatic:  # These runs are plain, so they are given what that one found.
            scan = replace(scan, positions=result.positions, probe=result.probe)
            settings = settings.replace(**result.settings.model_dump(include=set(CHOICES)))
        return block, scan, settings.replace(epochs=result.epoch)

    def _frc(self) -> tuple[Any, Any]:
        block, scan, settings = self._rerun()

        def show(found: analysis.RingCorrelation) -> None:
            caution = " A regulariser that both halves share can flatter this."
            self.resolution.setText(f"{found}.{caution * (settings.regularizer != 'none')}")
            pixel = max(block.pixel_m) * 1e6 if block.pixel_m else 1
            self.frc_plot.set_title(f"against cycles / {'µm' if block.pixel_m else 'pixel'}")
            self.frc_plot.draw(found.frequency / pixel, found.correlation, found.half_bit)
            self.frc_plot.show()

        return lambda control: analysis.split_half_frc(scan, settings, control=control), show

    def _held_out(self) -> tuple[Any, Any]:
        _, scan, settings = self._rerun()
        return (
            lambda control: analysis.held_out_misfit(scan, settings, control=control),
            lambda misfit: self.misfit.setText(f"Held-out misfit {misfit:.4g}. Less is better."),
        )

    def _sweep(self) -> tuple[Any, Any]:
        (block, scan, settings), asked = self._rerun(), self.sweep_form.read()
        values: Any = (asked.values or "").replace(",", " ").split() or None
        if values and asked.setting != "method":
            values = [parse_number(asked.setting, value) for value in values]

        def show(found: analysis.Sweep) -> None:
            self.ranking.setText("\n".join(derived_layers.add_sweep(self._canvas, block, found)))

        return (
            lambda control: analysis.sweep(scan, settings, asked.setting, values, control=control),
            show,
        )

    def _draw(self) -> None:
        block, _ = self.results.block()
        self.region.value = start_drawing(self._canvas, self.region.value, "level region", block)

    def _level(self) -> tuple[Any, Any]:
        (block, result), shapes = self.results.block(), self.region.value
        region = None if shapes is None else object_region(self._canvas, shapes, block)

        def show(level: Result) -> None:
            self.region.value = None
            derived_layers.add_result(self._canvas, block, level, "levelled")

        return lambda _: analysis.remove_phase_ramp(result, region), show

    def _unwrap(self) -> tuple[Any, Any]:
        return self._map(analysis.unwrap_phase, "unwrapped phase", "cividis")

    def _illumination(self) -> tuple[Any, Any]:
        return self._map(analysis.illumination, "illumination", "magma")

    def _map(self, make: Callable[[Result], np.ndarray], name: str, colormap: str) -> Any:
        block, result = self.results.block()
        return (
            lambda _: derived_layers.map_picture(result, make(result)),
            lambda made: derived_layers.add_map(self._canvas, block, name, colormap, *made),
        )
