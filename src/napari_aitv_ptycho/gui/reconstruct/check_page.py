"""The dock's second page: the scan in figures, previews, preparation and orientation."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from qtpy.QtCore import QTimer, Signal

from ...analysis import Previews, previews
from ...errors import ScanError
from ...prepare import Preparation, Summary, prepare_scan, summarize
from ...scan import Scan
from ..background import Background, explain
from ..inputs import Inputs
from ..widgets.controls import Column, Text, task_button
from ..widgets.forms import OptionsForm
from .data_page import DataPage
from .orientation_search import OrientationPanel

_QUIET_MS = 250
_MOST_UNASKED_BYTES = 2**30  # previews read the whole stack


class CheckPage(Column):
    checked = Signal(str)
    """What to tell the user, in a line."""

    def __init__(self, data: DataPage, inputs: Callable[[], Inputs]) -> None:
        super().__init__()
        self._data, self._inputs = data, inputs
        self._needs_previews, self._ready = False, ""
        self.checker, self.previewer = Background(self), Background(self)
        self.warnings, self.figures = self.add(Text()), self.add(Text())
        self.preparation = self.add(OptionsForm(Preparation, rest="Preparation"))
        self.orientation = OrientationPanel(inputs, self.preparation, data.guess)
        self.add_fold("Orientation search", self.orientation)
        self.preview_button = task_button(
            "Make previews",
            "Virtual bright field and centre of mass. This reads every pattern once.",
            self.previewer,
            self.make_previews,
        )
        self.add(self.preview_button)
        self.notes = self.add(Text())
        self._later = QTimer(self)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._check)
        data.changed.connect(self._on_new_data)
        data.switched.connect(self.orientation.clear)
        self.preparation.changed.connect(self._on_new_data)
        self.previewer.status.connect(self.checked)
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
            self._show_nothing(str(error))
            return

        def check(_: object) -> tuple[Scan, Scan, Summary]:
            stored = inputs.stored()
            prepared = inputs.prepared(stored)
            return stored, prepared, summarize(prepared, inputs.recipe.settings)

        self.checker.start(
            check, lambda found: self._show(*found), lambda e: self._show_nothing(explain(e))
        )

    def _show_nothing(self, reason: str) -> None:
        self.warnings.setText(reason and f"⚠ {reason}")
        self.figures.setText("" if reason else "Open a scan on the Data page to see its figures.")
        self.notes.setText("")
        self.checked.emit(self.warnings.text())

    def _show(self, stored: Scan, prepared: Scan, summary: Summary) -> None:
        self.warnings.setText("\n".join(f"⚠ {warning}" for warning in summary.warnings))
        self.figures.setText("\n".join(summary.lines()))
        self.notes.setText("\n".join(f"• {note}" for note in prepared.notes))
        count = len(summary.warnings)
        caution = f" See the warning{'s' * (count > 1)} under Check." if count else ""
        self._ready = "{:,} patterns of {} x {}.{}".format(
            len(prepared), *prepared.frame_shape, caution
        )
        self.checked.emit(self._ready)
        if self._data.layers is not None:
            self._data.layers.describe(stored)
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
            self.checked.emit(self._ready)

        self.previewer.start(
            lambda control: previews(prepare_scan(inputs.stored(), preparation), control=control),
            shown,
        )
