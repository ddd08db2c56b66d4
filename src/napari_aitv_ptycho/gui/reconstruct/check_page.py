"""The dock's second page: the scan in figures, previews, preparation and orientation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...analysis import Previews, previews
from ...control import Control
from ...errors import ScanError
from ...prepare import Preparation, prepare_scan
from ...scan import Scan
from ...tuning.sample import Sample
from ...tuning.summary import Summary, summary_of
from ..canvas.guides import Guides
from ..inputs import Inputs
from ..messages import explain, in_form_words
from ..widgets.containers import Column
from ..widgets.controls import Text, task_button
from ..widgets.dock import Dock
from ..widgets.forms import OptionsForm
from .data_page import DataPage
from .orientation_search import OrientationPanel

_QUIET_MS = 250
_MOST_UNASKED_BYTES = 2**30  # previews read the whole stack


@dataclass(frozen=True, eq=False)
class Checked:
    inputs: Inputs
    stored: Scan
    prepared: Scan
    summary: Summary
    guides: Guides

    @classmethod
    def of(cls, inputs: Inputs, control: Control) -> Self:
        stored = inputs.stored(control)
        prepared, how = inputs.prepared_and_how(stored, control)
        sample = Sample.read(prepared, control)
        summary = summary_of(prepared, inputs.recipe.settings, sample)
        guides = Guides.of(stored, prepared, how, sample, with_mean=inputs.source is None)
        return cls(inputs, stored, prepared, summary, guides)


class CheckPage(Column):
    checked = Signal(str)
    """What to tell the user, in a line."""
    prepared = Signal(object)
    """A `Checked` scan, or why there is none."""
    orientation: Any = None  # in place of magicgui's property of this name

    def __init__(self, dock: Dock, data: DataPage, inputs: Callable[[], Inputs]) -> None:
        super().__init__()
        self._data, self._inputs = data, inputs
        self._needs_previews = False
        self.checker, self.previewer = dock.worker(), dock.worker()
        self.warnings, self.figures = self.add(Text()), self.add(Text())
        self.preparation = self.add(OptionsForm(Preparation, rest="Preparation"))
        self.orientation = OrientationPanel(dock.worker(), inputs, self.preparation, data.guess)
        self.add_fold("Orientation search", self.orientation)
        self.preview_button = task_button(
            "Make previews",
            "Show the virtual bright field and the centre of mass. This reads every pattern once.",
            self.previewer,
            self.make_previews,
        )
        self.add(self.preview_button)
        self.notes = self.add(Text())
        self._later = QTimer(self.native)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._check)
        data.edited.connect(self._on_new_data)
        data.switched.connect(self.orientation.clear)
        self.preparation.edited.connect(self._on_new_data)
        dock.closed.connect(lambda: self._later.stop())
        self._show_nothing("")

    @property
    def busy(self) -> bool:
        return self._later.isActive() or self.checker.busy or self.previewer.busy

    def check_soon(self) -> None:
        self.checker.cancel()
        self._later.start(_QUIET_MS)

    def give_way(self) -> None:
        """A run is starting, and should have the cores and the canvas to itself."""
        self._needs_previews = False
        self.previewer.cancel()

    def _on_new_data(self) -> None:
        self.previewer.cancel()
        self._needs_previews = True
        self.check_soon()

    def _check(self) -> None:
        if self._data.layers is None:
            self._show_nothing("")
            return
        try:
            inputs = self._inputs()
        except ScanError as error:
            self._show_nothing(explain(error))
            return

        self.checker.start(
            lambda control: Checked.of(inputs, control),
            self._show,
            lambda error: self._show_nothing(explain(error)),
            doing="Checking the scan",
        )

    def _show_nothing(self, reason: str) -> None:
        self.warnings.setText(reason and f"⚠ {reason}")
        self.figures.setText("" if reason else "Open a scan on the Data page to see its figures.")
        self.notes.setText("")
        self.checked.emit(self.warnings.value)
        if reason:
            self.prepared.emit(reason)

    def _show(self, checked: Checked) -> None:
        stored, prepared, summary = checked.stored, checked.prepared, checked.summary
        self.warnings.setText("\n".join(f"⚠ {in_form_words(one)}" for one in summary.warnings))
        self.figures.setText("\n".join(summary.lines()))
        self.notes.setText("\n".join(f"• {in_form_words(note)}" for note in prepared.notes))
        count = len(summary.warnings)
        caution = f" See the warning{'s' * (count > 1)} under Check." if count else ""
        size_text = "{:,} patterns of {} x {}.".format(len(prepared), *prepared.frame_shape)
        self.checked.emit(size_text + caution)
        if self._data.layers is not None:
            self._data.layers.describe(stored, checked.guides)
            self._data.show_geometry(stored, checked.inputs.recipe.scan)
        self.prepared.emit(checked)
        size = math.prod(stored.patterns.shape) * np.dtype(stored.patterns.dtype).itemsize
        if self._needs_previews and size <= _MOST_UNASKED_BYTES:
            self.make_previews()

    def make_previews(self) -> None:
        inputs, layers = self._inputs(), self._data.layers
        assert layers is not None
        # The maps lie under the Points layer, so nothing here may move a position.
        asked = inputs.recipe.preparation
        keep = {"zero_frequency", "dark_file", "mask_file", "mask_hot_pixels", "saturation"}
        preparation = Preparation(**asked.model_dump(include=keep))

        def shown(made: Previews) -> None:
            self._needs_previews = False
            layers.show_previews(made)

        def make(control: Control) -> Previews:
            scan = prepare_scan(inputs.stored(control), preparation, control=control)
            return previews(scan, control=control)

        self.previewer.start(make, shown, doing="Reading the patterns for previews")
