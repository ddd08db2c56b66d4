"""The page that plots a result along a drawn line, and by spatial frequency."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Shapes

from ...analysis.profiles import LineProfile, PowerSpectrum, line_profile, power_spectrum
from ...errors import ScanError
from ...result import Result
from ..canvas import pictures
from ..canvas.layout import canvas_layout_of
from ..canvas.regions import last_line_on, start_drawing
from ..canvas.tiles import pixel_of
from ..messages import explain
from ..widgets.containers import Column, side_by_side
from ..widgets.controls import Button, Text, small, task_button
from ..widgets.dock import Dock
from ..widgets.plot import Plot
from ..widgets.result_choice import ResultChoice
from . import derived_layers


def _pixel_and_unit(result: Result) -> tuple[Any, str]:
    if (pixel_m := pixel_of(result)) is None:
        return (1, 1), "pixel"
    return (
        (np.multiply(pixel_m, 1e9), "nm")
        if max(pixel_m) < 5e-9
        else (np.multiply(pixel_m, 1e6), "µm")
    )


class ProfilePage(Column):
    def __init__(self, dock: Dock, results: ResultChoice) -> None:
        super().__init__()
        self._canvas, self._results = canvas_layout_of(dock.viewer), results
        self._drawn: tuple[Result | None, Any] = None, None
        self.line = dock.layer_choice(Shapes)
        self.draw_button = small(Button("Draw", "Drag a line over the result.", self._draw))
        self.add_row(
            "Line",
            side_by_side(self.line, self.draw_button),
            "A Shapes layer. Its newest line over the result is plotted, and the plot is updated "
            "during a run.",
        )
        self.message = self.add(Text())
        self.magnitude_plot = self.add(Plot(dock.viewer, ("magnitude",), "", height=135))
        self.phase_plot = self.add(Plot(dock.viewer, ("phase (rad)",), "", height=135))
        self._worker = dock.worker()
        tooltip = "Show the object's power by spatial frequency, over the lit region."
        self.spectrum_button = self.add(
            task_button("Power spectrum", tooltip, self._worker, self._find_spectrum)
        )
        self.spectrum_plot = self.add(Plot(dock.viewer, ("power",), "", height=170, log=True))
        self.spectrum_plot.hide()
        self._show_profile(None, "Draw a line over a result's magnitude or phase.")

    def follow(self) -> None:
        """Plot the line anew if it has moved, or the result has."""
        found, shapes = self._results.find(), self.line.value
        result = found.result if found else None
        ends = None
        if found is not None and shapes is not None:
            ends = last_line_on(self._canvas, shapes, found.block)
        if result is self._drawn[0] and np.array_equal(ends, self._drawn[1]):  # type: ignore[arg-type]
            return
        self._drawn = result, ends
        if result is None or ends is None:
            self._show_profile(None, "Draw a line over a result's magnitude or phase.")
            return
        pixel, unit = _pixel_and_unit(result)
        try:
            self._show_profile(line_profile(result.object, ends, pixel), unit)
        except ScanError as error:
            self._show_profile(None, explain(error))

    def _show_profile(self, profile: LineProfile | None, words: str) -> None:
        """`words` are the unit of distance, or else why there is no profile."""
        self.message.setText("" if profile else words)
        for plot, name in ((self.magnitude_plot, "magnitude"), (self.phase_plot, "phase")):
            plot.setVisible(profile is not None)
            if profile is not None:
                plot.set_title(f"against distance ({words})")
                plot.draw(profile.distance, getattr(profile, name))

    def _draw(self) -> None:
        block = self._results.chosen()[0].block
        self.line.value = start_drawing(self._canvas, self.line.value, "profile", block, "line")

    def _find_spectrum(self) -> None:
        found, result = self._results.chosen()
        pixel, unit = _pixel_and_unit(result)

        def find(_: object) -> tuple[PowerSpectrum, pictures.Picture]:
            spectrum = power_spectrum(result.object[pictures.lit_box(result)], pixel)
            decades = np.log10(np.maximum(spectrum.image, 1e-12 * spectrum.image.max() + 1e-37))
            return spectrum, pictures.Picture(decades, pictures.limits_of(decades, tail=0.1))

        def show(made: tuple[PowerSpectrum, pictures.Picture]) -> None:
            self.spectrum_plot.set_title(f"against cycles / {unit}")
            self.spectrum_plot.draw(made[0].frequency, made[0].power)
            self.spectrum_plot.show()
            derived_layers.add_map(self._canvas, found, "power spectrum (log)", "magma", made[1])

        self._worker.start(find, show, doing="Working out the spectrum")
