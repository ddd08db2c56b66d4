"""Rendering the canvas once after several changes, and not after each of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow, QWidget


class _NoPaint(QObject):
    """Qt's own `setUpdatesEnabled` would leave the canvas out of a screenshot."""

    _is_resized = False

    def eventFilter(self, watched: Any, event: Any) -> bool:
        self._is_resized |= event.type() == QEvent.Type.Resize  # which wipes the last picture
        return event.type() == QEvent.Type.Paint and not self._is_resized


def surface_of(window: QMainWindow) -> QWidget:
    """The widget on which napari renders its layers."""
    middle = window.centralWidget()
    assert middle is not None
    return next(one for one in middle.findChildren(QWidget) if one.inherits("QOpenGLWidget"))


@contextmanager
def held_still(window: QMainWindow) -> Iterator[None]:
    """Meanwhile the canvas keeps its last picture."""
    surface = surface_of(window)
    guard: Any = _NoPaint()
    surface.installEventFilter(guard)
    try:
        yield
    finally:
        with suppress(RuntimeError):  # The window has been closed.
            surface.removeEventFilter(guard)
            surface.update()
