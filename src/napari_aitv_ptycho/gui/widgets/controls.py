"""Small pieces from which the docks are put together."""

from __future__ import annotations

import html
from collections.abc import Callable
from typing import Any, TypeVar

import napari
from magicgui import widgets
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QDockWidget,
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ...errors import ScanError
from ..background import Background, explain, notify
from ..canvas.layout import canvas_layout_of

W = TypeVar("W", bound=QWidget)
_LABEL_WIDTH = 138


def set_tooltip(widget: QWidget, text: str) -> None:
    widget.setToolTip(f"<p>{html.escape(text)}</p>")  # Qt wraps only rich tooltips


def narrow(widget: Any) -> Any:
    """Keep a widget's content from widening the dock."""
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    if isinstance(widget, QComboBox):
        widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        guard: Any = _WheelGuard(widget)  # type: ignore[arg-type]
        widget.installEventFilter(guard)
    return widget


class _WheelGuard(QObject):
    """Scrolling down a form must not change the choices that pass under the pointer."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


class Text(QLabel):
    """Wrapped plain text that takes no room while it is empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        if text:
            super().setText(text)
        else:
            self.hide()

    def setText(self, text: str | None) -> None:
        super().setText(text)
        self.setVisible(bool(text))


def guarded(action: Callable[[], Any]) -> Callable[..., None]:
    """`action` as a slot, whose refusals become notifications."""

    def slot(*_: Any) -> None:
        try:
            action()
        except (ScanError, OSError) as error:
            notify(explain(error))

    return slot


def button(text: str, tooltip: str, action: Callable[[], Any]) -> QPushButton:
    made = QPushButton(text)
    set_tooltip(made, tooltip)
    made.clicked.connect(guarded(action))
    return made


def task_button(
    text: str, tooltip: str, background: Background, action: Callable[[], Any]
) -> QPushButton:
    """A button that starts background work, and cancels it when pressed again."""
    made = button(text, tooltip, lambda: background.cancel() if background.busy else action())
    background.busy_changed.connect(lambda busy: made.setText("Cancel" if busy else text))
    return made


def side_by_side(*parts: QWidget) -> QWidget:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addWidget(part, stretch=int(part.maximumWidth() > _LABEL_WIDTH))
    return row


def small_button(text: str, tooltip: str, action: Callable[[], Any]) -> QPushButton:
    made = button(text, tooltip, action)
    made.setFixedWidth(18 + 7 * len(text))
    return made


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    page = QWidget()
    layout = QVBoxLayout(page)
    layout.setContentsMargins(4, 6, 4, 2)
    layout.addWidget(content)
    layout.addStretch(1)
    area.setWidget(page)
    return area


class Column(QWidget):
    """Labelled rows, wide widgets and folds, from the top down."""

    def __init__(self) -> None:
        super().__init__()
        # A form layout would squash its rows when wrapped text among them grows.
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        self._grid.setColumnStretch(1, 1)

    def add(self, widget: W) -> W:
        self._grid.addWidget(widget, self._grid.rowCount(), 0, 1, 2)
        return widget

    def add_row(self, text: str, widget: QWidget, tooltip: str) -> QLabel:
        label = QLabel(text)
        label.setMinimumWidth(_LABEL_WIDTH)
        for part in (label, widget):
            set_tooltip(part, tooltip)
        row = self._grid.rowCount()
        self._grid.addWidget(label, row, 0)
        self._grid.addWidget(widget, row, 1)
        return label

    def add_fold(self, title: str, content: QWidget) -> QPushButton:
        """Hide `content` under a heading, which is returned: checking it opens the fold."""
        heading = self.add(QPushButton())
        heading.setCheckable(True)
        heading.setStyleSheet("text-align: left; background: transparent; padding: 3px 0;")
        set_tooltip(heading, "Show or hide these controls.")
        self.add(content)

        def show(shown: bool) -> None:
            heading.setText(f"{'▾' if shown else '▸'}  {title}")
            content.setVisible(shown)

        heading.toggled.connect(show)
        show(False)
        return heading


class PathEdit(QWidget):
    """A line of text with a button that browses for it."""

    def __init__(self, line: QLineEdit, *, folder: bool = False) -> None:
        super().__init__()
        self._line, self._folder = line, folder
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(side_by_side(narrow(line), small_button("…", "Browse.", self._browse)))

    def _browse(self) -> None:
        if self._folder:
            path = QFileDialog.getExistingDirectory(self, "Choose a folder", self._line.text())
        else:
            path = QFileDialog.getOpenFileName(self, "Choose a file", self._line.text())[0]
        if path:
            self._line.setText(path)
            self._line.editingFinished.emit()


class Choice(widgets.ComboBox):
    """magicgui's own keeps quiet when the item chosen stands for None."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        narrow(self.native).currentIndexChanged.connect(self._on_index)

    def _on_index(self, index: int) -> None:
        if index >= 0 and self.value is None:
            self.changed.emit(None)


class LayerChoice(Choice):
    """One of the viewer's layers that `accepts` takes, or none."""

    def __init__(
        self, viewer: napari.Viewer, accepts: Callable[[Layer], bool], nothing: str = "none"
    ) -> None:
        def choices(_: Any) -> list[tuple[str, Layer | None]]:
            return [(nothing, None), *((one.name, one) for one in viewer.layers if accepts(one))]

        super().__init__(choices=choices)

    def follow_layers(self) -> None:
        """List the layers anew. The choice stays with its layer through renaming."""
        chosen = self.value
        with self.changed.blocked():
            self.reset_choices()
            self.value = chosen if chosen in self.choices else None
        if self.value is not chosen:
            self.changed.emit(None)


class Dock(QWidget):
    """What the docks share: the viewer, following its layers, and ending work when closed."""

    layers_changed = Signal()
    closed = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        # napari's proxy is slow, and its layers are not the viewer's own by identity.
        self.viewer: napari.Viewer = getattr(viewer, "__wrapped__", viewer)
        events = self.viewer.layers.events
        self._emitters = [events.inserted, events.removed, events.renamed]
        for emitter in self._emitters:
            emitter.connect(self._on_layers)
        once_docked = QTimer(self)
        once_docked.setSingleShot(True)
        once_docked.timeout.connect(self._join_the_others)
        once_docked.start(0)
        self.setMinimumWidth(320)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def layer_choice(self, accepts: Callable[[Layer], bool], nothing: str = "none") -> LayerChoice:
        choice = LayerChoice(self.viewer, accepts, nothing)
        self.layers_changed.connect(choice.follow_layers)
        return choice

    def _join_the_others(self) -> None:
        """Share their place as a tab. napari stacks docks, which a small screen has no room for."""
        window = canvas_layout_of(self.viewer).window
        frame: Any = self.parent()
        frames: Any = (dock.parent() for dock in window.findChildren(Dock) if dock is not self)
        other = next((one for one in frames if not (one.isFloating() or one.isHidden())), None)
        if other is not None and isinstance(frame, QDockWidget):
            window.tabifyDockWidget(other, frame)
            frame.show()
            frame.raise_()

    def _on_layers(self) -> None:
        self.layers_changed.emit()

    def changeEvent(self, event: Any) -> None:
        # napari closes a dock by taking its widget's parent away, and tells the widget nothing.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            for emitter in self._emitters:
                emitter.disconnect(self._on_layers)
            self.closed.emit()
            for background in self.findChildren(Background):
                background.cancel()
            self.deleteLater()
        super().changeEvent(event)
