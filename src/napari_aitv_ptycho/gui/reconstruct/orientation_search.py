"""The orientation search, with a thumbnail for each candidate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from ...control import Control
from ...options import Options
from ...prepare import OrientationSearch, Preparation, ProbeGuess, search_orientation
from ...settings import Count
from ..background import Background
from ..canvas.pictures import limits_of
from ..inputs import Inputs
from ..messages import in_form_words
from ..widgets.containers import Column
from ..widgets.controls import Text, set_tooltip, task_button
from ..widgets.forms import OptionsForm

_THUMBNAIL = QSize(84, 84)
_ORIENTATION = {"transpose", "flip_rows", "flip_columns", "rotation_deg"}


class _Search(Options):
    rotations_deg: tuple[float, ...] = ()
    """Scan rotations to try with each of the eight flips and transposes."""
    defoci_m: tuple[float, ...] = ()
    """Defoci to try with each orientation."""
    epochs: Count = 20
    """The length of each trial run."""


def _icon(phase: np.ndarray) -> QIcon:
    low, high = limits_of(phase, tail=1)
    grey = np.ascontiguousarray(np.clip((phase - low) / (high - low), 0, 1) * 255, np.uint8)
    height, width = grey.shape
    pixels = grey.tobytes()
    image = QImage(pixels, width, height, width, QImage.Format.Format_Grayscale8)
    smooth = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
    return QIcon(QPixmap.fromImage(image.scaled(2 * _THUMBNAIL, *smooth).copy()))


class OrientationPanel(Column):
    def __init__(
        self,
        searcher: Background,
        inputs: Callable[[], Inputs],
        preparation: OptionsForm[Preparation],
        guess: OptionsForm[ProbeGuess],
    ) -> None:
        super().__init__()
        self._inputs, self._preparation, self._guess = inputs, preparation, guess
        self._found: OrientationSearch | None = None
        self.searcher = searcher
        self.form = self.add(OptionsForm(_Search, _Search.model_fields))
        tooltip = "Rank the flips and transposes of the positions by short runs, and take the best."
        self.search_button = self.add(task_button("Search", tooltip, self.searcher, self.search))
        self.verdict = self.add(Text())
        self.ranking = self.add(QListWidget())
        self.ranking.setIconSize(_THUMBNAIL)
        self.ranking.setWordWrap(True)
        self.ranking.setFixedHeight(3 * _THUMBNAIL.height() + 24)
        self.ranking.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.ranking.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        set_tooltip(
            self.ranking,
            "The phase image of each candidate, with the best first. Click one to use it.",
        )
        self.ranking.currentRowChanged.connect(self._use)
        self.clear()

    def clear(self) -> None:
        self.searcher.cancel()
        self._found = None
        self.verdict.setText("")
        self.ranking.clear()
        self.ranking.hide()

    def search(self) -> None:
        inputs, asked = self._inputs(), self.form.read().model_dump()
        recipe = inputs.recipe

        def search(control: Control) -> OrientationSearch:
            scan = inputs.prepared(inputs.stored(control), control)
            return search_orientation(
                scan, recipe.preparation, recipe.probe, **asked, control=control
            )

        self.clear()
        self.searcher.start(search, self._show, doing="Searching the orientations")

    def _show(self, found: OrientationSearch) -> None:
        self._found = found
        self.verdict.setText(in_form_words(found.verdict))
        is_a_tie = found.candidates[1].tied
        for candidate in found.candidates:
            tie = "\nfits as well as any" if is_a_tie and candidate.tied else ""
            text = f"{candidate.label}\nmisfit {candidate.misfit:.3g}{tie}"
            self.ranking.addItem(QListWidgetItem(_icon(candidate.thumbnail), text))
        self.ranking.show()
        self.ranking.setCurrentRow(found.candidates.index(found.best))

    def _use(self, row: int) -> None:
        if self._found is not None and row >= 0:
            candidate = self._found.candidates[row]
            self._preparation.set(**candidate.preparation.model_dump(include=_ORIENTATION))
            self._guess.set(defocus_m=candidate.probe.defocus_m)
