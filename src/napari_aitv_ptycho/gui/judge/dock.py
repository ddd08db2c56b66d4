"""Judging a result: against a truth, by FRC and held-out patterns, by a sweep, and its phase."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from napari.layers import Shapes
from qtpy.QtCore import QTimer

from ... import analysis
from ...errors import ScanError
from ...options import Options
from ...result import Result
from ...scan import Scan
from ...settings import Settings
from ...tuning.auto.autopilot import CHOICES
from ..background import Background
from ..canvas.layout import canvas_layout_of
from ..canvas.regions import outlines_on, region_inside, start_drawing
from ..messages import explain
from ..reconstructions import Reconstruction
from ..widgets.containers import Column, add_tabs, side_by_side
from ..widgets.controls import Button, Text, small, task_button
from ..widgets.dock import Dock
from ..widgets.forms import OptionsForm, parse_number
from ..widgets.plot import Plot
from ..widgets.result_choice import ResultChoice
from . import derived_layers
from .profile_page import ProfilePage

_SCORE_MS = 300
_OF_A_REGULARIZER = ("weight", "regularizer_shape", "beta2", "beta2_final")


class _Sweep(Options):
    setting: Literal[
        "weight", "regularizer", "alpha", "regularizer_shape", "magnitude_weight_ratio", "method"
    ] = "weight"
    """The setting to vary. The other settings stay as in the result, but each regulariser takes its
    own automatic weight."""
    values: str | None = None
    """The values to try, with commas between them. If this is left empty, a typical range is
    tried."""


class JudgeDock(Dock):
    def build(self) -> None:
        self._canvas = canvas_layout_of(self.viewer)
        self._scorer = Background(self.native)
        self._scored: Result | None = None
        self._scores: dict[int, tuple[float, float]] = {}
        self._scored_block = -1
        self.buttons: dict[str, Button] = {}
        self.results = ResultChoice(self, self)
        self.profile = ProfilePage(self, self.results)
        pages = {
            "Truth": self._truth_page(),
            "Resolution": self._resolution_page(),
            "Profile": self.profile,
            "Sweep": self._sweep_page(),
            "Phase": self._phase_page(),
        }
        self.tabs = add_tabs(self, pages)
        self.status = self.add(self.activity).status
        timer = QTimer(self.native)
        timer.timeout.connect(self._score)
        timer.timeout.connect(self.profile.follow)
        timer.start(_SCORE_MS)
        self.closed.connect(lambda: timer.stop())

    @property
    def busy(self) -> bool:
        return any(background.busy for background in self.native.findChildren(Background))

    def _task(self, text: str, tooltip: str, plan: Callable[[], tuple[Any, Any]]) -> Button:
        """A button for work that `plan` gives as (what a thread does, what to do with it)."""
        worker = self.worker()
        self.buttons[text] = task_button(
            text, tooltip, worker, lambda: worker.start(*plan(), doing=text)
        )
        return self.buttons[text]

    def _truth_page(self) -> Column:
        page = Column()
        self.score = page.add(Text())
        plot = Plot(self.viewer, ("magnitude", "phase"), "SSIM by epoch")
        self.score_plot = page.add(plot)
        plot.setYRange(0, 1)
        plot.hide()
        return page

    def _resolution_page(self) -> Column:
        page = Column()
        tooltip = "Reconstruct each half of the patterns separately, and correlate the two images."
        page.add(self._task("Split-half FRC", tooltip, self._frc))
        self.resolution = page.add(Text())
        self.frc_plot = page.add(Plot(self.viewer, ("FRC", "half-bit"), ""))
        self.frc_plot.hide()
        tooltip = (
            "Leave a tenth of the patterns out of a run, and see how well its result predicts them."
        )
        page.add(self._task("Held-out misfit", tooltip, self._held_out))
        self.misfit = page.add(Text())
        return page

    def _sweep_page(self) -> Column:
        page = Column()
        self.sweep_form = page.add(OptionsForm(_Sweep, _Sweep.model_fields))
        page.add(
            self._task(
                "Sweep",
                "Reconstruct once for each value, and show the results as one stack.",
                self._sweep,
            )
        )
        self.ranking = page.add(Text())
        return page

    def _phase_page(self) -> Column:
        page = Column()
        self.region = self.layer_choice(Shapes, nothing="all lit")
        self.draw_button = small(Button("Draw", "Drag a rectangle over the result.", self._draw))
        page.add_row(
            "Level over",
            side_by_side(self.region, self.draw_button),
            "A Shapes layer that marks where the phase should be level, such as empty space.",
        )
        for text, tooltip, plan in (
            ("Remove phase ramp", "Add a levelled copy of the result.", self._level),
            ("Unwrap phase", "Add the phase without jumps of 2 pi.", self._unwrap),
            (
                "Show illumination",
                "Show how much light reached each pixel. The image is unreliable where this is "
                "dark.",
                self._illumination,
            ),
        ):
            page.add(self._task(text, tooltip, plan))
        return page

    def _score(self) -> None:
        """Score the epoch on show. Those that pass meanwhile are skipped."""
        judged = self.results.find()
        if judged is None or judged.result is None or judged.truth is None or judged.scan is None:
            self._scored = None
            self.score.setText("Reconstruct a sample or a simulated scan to see its scores live.")
            self.score_plot.hide()
            return
        if self._scorer.busy or judged.result is self._scored:
            return
        result = self._scored = judged.result
        truth, positions = judged.truth, judged.scan.positions
        if judged.block.order != self._scored_block:
            self._scored_block, self._scores = judged.block.order, {}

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

    def _rerun(self) -> tuple[Reconstruction, Scan, Settings]:
        judged, result = self.results.chosen()
        if judged.scan is None:
            raise ScanError(
                f"This needs the patterns of {judged.name}. Choose its scan on the Result page of "
                "the Reconstruct dock."
            )
        scan, settings = judged.scan, judged.settings or result.settings
        if judged.is_automatic or (judged.settings is None and judged.is_reopened):
            # These runs are plain, so they are given what that one found.
            scan = replace(scan, positions=result.positions, probe=result.probe)
            settings = settings.replace(**result.settings.model_dump(include=set(CHOICES)))
        return judged, scan, settings.replace(epochs=result.epoch)

    def _frc(self) -> tuple[Any, Any]:
        judged, scan, settings = self._rerun()

        def show(found: analysis.RingCorrelation) -> None:
            caution = (
                " A regulariser that both halves share can make the resolution look better than "
                "it is."
            )
            self.resolution.setText(f"{found}.{caution * (settings.regularizer != 'none')}")
            pixel = max(judged.block.pixel_m) * 1e6 if judged.block.pixel_m else 1
            self.frc_plot.set_title(f"against cycles / {'µm' if judged.block.pixel_m else 'pixel'}")
            self.frc_plot.draw(found.frequency / pixel, found.correlation, found.half_bit)
            self.frc_plot.show()

        return lambda control: analysis.split_half_frc(scan, settings, control=control), show

    def _held_out(self) -> tuple[Any, Any]:
        _, scan, settings = self._rerun()
        return (
            lambda control: analysis.held_out_misfit(scan, settings, control=control),
            lambda misfit: self.misfit.setText(f"Held-out misfit {misfit:.4g}. Lower is better."),
        )

    def _sweep(self) -> tuple[Any, Any]:
        (judged, scan, settings), asked = self._rerun(), self.sweep_form.read()
        values: Any = (asked.values or "").replace(",", " ").split() or None
        if values and asked.setting not in ("method", "regularizer"):
            values = [parse_number(asked.setting, value) for value in values]
        if asked.setting == "regularizer":  # What suits one does not suit the next.
            settings = settings.replace(**dict.fromkeys(_OF_A_REGULARIZER, "auto"))

        def show(found: analysis.Sweep) -> None:
            self.ranking.setText(
                "\n".join(derived_layers.add_sweep(self._canvas, judged.block, found))
            )

        return (
            lambda control: analysis.sweep(scan, settings, asked.setting, values, control=control),
            show,
        )

    def _draw(self) -> None:
        judged, _ = self.results.chosen()
        self.region.value = start_drawing(
            self._canvas, self.region.value, "level region", judged.block
        )

    def _level(self) -> tuple[Any, Any]:
        (judged, result), shapes = self.results.chosen(), self.region.value
        outlines = None if shapes is None else outlines_on(self._canvas, shapes, judged.block)

        def level(_: object) -> Result:
            region = None if outlines is None else region_inside(outlines, result.object.shape)
            return analysis.remove_phase_ramp(result, region)

        def show(level: Result) -> None:
            self.region.value = None
            derived_layers.add_result(self._canvas, judged, level, "levelled")

        return level, show

    def _unwrap(self) -> tuple[Any, Any]:
        return self._map(analysis.unwrap_phase, "unwrapped phase", "cividis")

    def _illumination(self) -> tuple[Any, Any]:
        return self._map(analysis.illumination, "illumination", "magma")

    def _map(self, make: Callable[[Result], np.ndarray], name: str, colormap: str) -> Any:
        judged, result = self.results.chosen()
        return (
            lambda _: derived_layers.map_picture(result, make(result)),
            lambda made: derived_layers.add_map(self._canvas, judged, name, colormap, made),
        )
