"""A small line plot in the viewer's theme."""

from __future__ import annotations

import napari
import numpy as np
import pyqtgraph
import qtpy  # noqa: F401  # settles the Qt binding before pyqtgraph picks one
from napari.utils.theme import get_theme

_COLORS = ("#2f9ae0", "#e8862a")


class Plot(pyqtgraph.PlotWidget):
    """Up to two curves. A legend names them if there are two."""

    def __init__(
        self, viewer: napari.Viewer, names: tuple[str, ...], *, height: int, log: bool = False
    ) -> None:
        super().__init__(background=None, enableMenu=False)
        self._viewer = viewer
        self.setFixedHeight(height)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setLogMode(y=log)
        self._legend = self.addLegend(offset=(-2, 1), verSpacing=-6) if len(names) > 1 else None
        self.curves = [
            self.plot(name=name, pen=pyqtgraph.mkPen(color, width=2))
            for name, color in zip(names, _COLORS, strict=False)
        ]
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.getAxis(side).setStyle(maxTextLevel=0 if side == "bottom" else 1)
        viewer.events.theme.connect(self._follow_theme)
        self._follow_theme()

    def name_axes(self, bottom: str, left: str = "") -> None:
        self.setLabel("bottom", bottom)
        self.setLabel("left", left)

    def draw(self, x: np.ndarray, *lines: np.ndarray) -> None:
        for curve, line in zip(self.curves, lines, strict=True):
            curve.setData(np.asarray(x, float), np.asarray(line, float), connect="finite")

    def _follow_theme(self) -> None:
        color = get_theme(self._viewer.theme).text.as_hex()
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(color)
            self.getAxis(side).setTextPen(color)
        if self._legend is not None:
            self._legend.setLabelTextColor(color)
            for _, label in self._legend.items:
                label.setText(label.text)
