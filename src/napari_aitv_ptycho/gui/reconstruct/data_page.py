"""The dock's first page: a file or layers, the geometry, and the probe guess."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points
from napari.utils.theme import get_theme
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...control import Control
from ...errors import ScanError
from ...io import ScanOptions
from ...prepare import ProbeGuess
from ...recipe import Recipe
from ...result import is_result_file
from ...scan import Scan
from ...scan_source import ScanSource
from ..canvas.layout import canvas_layout_of
from ..canvas.result_frames import saved_result_data
from ..canvas.scan_layers import ScanLayers, is_stack, scan_layer_data
from ..canvas.tiles import KEY, SOURCE_KEY, LayerData, origin_of, place_of
from ..inputs import Inputs, ScanOrigin
from ..widgets.containers import Column
from ..widgets.controls import Button, guarded, small
from ..widgets.dock import Dock
from ..widgets.forms import OptionsForm
from . import stated_geometry
from .file_page import FilePage
from .layer_pickers import LayerPickers

_OF_FILES = ("patterns_dataset", "probe_dataset", "ignore_dark", "ignore_flat", "ignore_mask")
_OF_POSITIONS = (
    *("positions_dataset", "positions_file", "positions_unit", "positions_order"),
    *("raster_step_m", "raster_step_px", "raster_shape", "raster_rotation_deg", "raster_snake"),
)


class DataPage(FilePage):
    edited = Signal()
    switched = Signal(object, object)
    """Another scan is in sight: the `ScanLayers` before and after, or None."""
    opening = Signal()
    """The user has asked for a file."""
    opened = Signal()

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self._viewer, self._canvas = dock.viewer, canvas_layout_of(dock.viewer)
        self.layers: ScanLayers | None = None
        self._chosen_before: weakref.WeakSet[Layer] = weakref.WeakSet()
        self._layout_texts: list[Any] = []

        pickers = self._pickers = LayerPickers(dock)
        self.patterns, self.positions = pickers.patterns, pickers.positions
        self.bad_pixels = pickers.bad_pixels
        self.probe, self.probe_phase = pickers.probe, pickers.probe_phase
        paint = small(Button("Paint", "Paint over the detector's bad pixels.", self.paint_mask))
        pickers.add_scan_rows(self, paint)
        folds = {"Geometry": stated_geometry.FIELDS}
        self.options = OptionsForm(ScanOptions, rest="Positions and file layout", folds=folds)
        self.guess = OptionsForm(ProbeGuess, ["kind", "defocus_m"], rest="Probe model")
        guess = Column()
        pickers.add_probe_rows(guess)
        guess.add(self.guess)
        self.add_fold("Probe guess", guess)
        self.add(self.options)

        self.patterns.changed.connect(self._on_patterns)
        self.positions.changed.connect(guarded(self._on_positions))
        for choice in (self.bad_pixels, self.probe, self.probe_phase):
            choice.changed.connect(self._place)
        self.options.edited.connect(guarded(self._on_options))
        self.guess.edited.connect(self._on_edit)
        pickers.touched.connect(self._on_edit)
        # A reader adds its layers one by one, so they are taken up once all are in.
        self._later = QTimer(self.native)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self.take_new_layers)
        dock.layers_changed.connect(self._soon)
        dock.closed.connect(lambda: self._later.stop())
        self.message.setText("Open a scan, or choose its layers. File > Open Sample has two.")

    @property
    def source(self) -> ScanOrigin | None:
        return origin_of(self.layers.patterns) if self.layers else None

    @property
    def _path(self) -> Path | None:
        return self.source.path if self.source else None

    def inputs(self, recipe: Recipe) -> Inputs:
        if self._unopened is not None:
            raise ScanError(f"{self._unopened.name} is not open yet. See the Data page.")
        if self.layers is None:
            raise ScanError("There are no patterns yet. Open a scan, or choose their layer.")
        return self._pickers.inputs(recipe, self.layers.patterns)

    def open(self, path: Path) -> None:
        """Open a file in the background. What was typed for another one does not apply to it."""
        is_first = self.layers is None and self._unopened in (None, path)
        self.opening.emit()
        self._read(path, self.options.read() if is_first else ScanOptions())

    def reopen(self, path: Path | None, options: ScanOptions, source: ScanSource | None) -> None:
        """Open a result's scan with its moved points and its mask, unless that is the open one."""
        source = source or ScanSource()
        if self._is_open(path, source):
            self.options.fill(options)
            if not self.opener.busy:
                self.opened.emit()
        else:
            self._read(path, options, edits=source)

    def _is_open(self, path: Path | None, source: ScanSource) -> bool:
        if (origin := self.source) is None:
            return False
        now: Any = self.inputs(Recipe()).scan_source(Recipe())
        if path is None or origin.path is None:
            is_same = path is None and origin.sample == source.sample
        else:
            is_same = origin.path.resolve() == path.resolve()
        edits = ("positions", "valid_pixels")
        return is_same and all(np.array_equal(getattr(now, n), getattr(source, n)) for n in edits)

    def show_geometry(self, scan: Scan | None, options: ScanOptions) -> None:
        """Show in the empty fields what the scan has for them."""
        origin = self.source
        mark = "file" if origin and origin.path else "simulated"
        hints = stated_geometry.geometry_hints(scan, options, mark) if scan else {}
        ink = get_theme(self._viewer.theme).text.as_hex()  # These are data, and must be legible.
        for name in stated_geometry.FIELDS:
            self.options.hint(name, hints.get(name, ""))
            if name in hints:
                self.options[name].native.setStyleSheet(
                    f"QLineEdit {{placeholder-text-color: {ink}}}"
                )
        is_near = scan and scan.geometry and scan.geometry.near_field and not options.near_field
        self.options["near_field"].text = "on, by the file" if is_near else ""

    def ask(self, path: Path, options: ScanOptions, error: BaseException) -> None:
        """Keep a refused file at hand, and try it again whenever its options change."""
        self.patterns.value = None
        self._unopened = path
        self._name(path)
        with self.options.edited.blocked():
            self.options.fill(options)
        self._explain(error)

    def paint_mask(self) -> None:
        if self.layers is None:
            raise ScanError("There are no patterns to mask yet. Open a scan first.")
        if self.bad_pixels.value is None:
            self.bad_pixels.value = self.layers.add_mask()
        self.bad_pixels.value.visible = True
        self._viewer.layers.selection.active = self.bad_pixels.value
        self.bad_pixels.value.mode = "paint"
        self._canvas.look_at([self.layers.block])

    def take_new_layers(self) -> None:
        """Fill the page in from a file, a sample or a pair of layers that has just come."""
        self._later.stop()
        for layer in reversed(self._viewer.layers):
            if is_stack(layer) and place_of(layer) is None and layer not in self._chosen_before:
                is_idle = self.layers is None and self._unopened is None
                if origin_of(layer) or (is_idle and self._pickers.positions_for(layer) is not None):
                    self.patterns.value = layer
                    return

    def _soon(self) -> None:
        self._later.start(0)

    def _read(
        self,
        path: Path | None,
        options: ScanOptions,
        old: ScanOrigin | None = None,
        edits: ScanSource | None = None,
        then: Callable[[], None] | None = None,
    ) -> None:
        """`old` is the same file under other options, whose layers are to be brought up to date."""

        def read(control: Control) -> list[LayerData]:
            if path is None:
                assert edits is not None and edits.sample is not None
                return scan_layer_data(ScanOrigin.of_sample(edits.sample), edits)
            if is_result_file(path):
                return saved_result_data(path)
            return scan_layer_data(ScanOrigin.open(path, options, control), edits)

        def show(layer_data: list[LayerData]) -> None:
            is_scan = SOURCE_KEY in layer_data[0][1]["metadata"]
            if not is_scan:
                self._name(self._path)
            self._show(layer_data, old)
            if path is None:
                self.options.fill(options)
            if then is not None:
                then()
            if is_scan:
                self.opened.emit()

        def refused(error: BaseException) -> None:
            if old is None and path is not None and path.exists():
                self.ask(path, options, error)
            else:
                self._explain(error)

        self.candidates.hide()
        self.message.setText("")
        doing = f"Opening {path.name}" if path else "Simulating the scan"
        self.opener.start(read, show, refused, doing=doing)
        self._name(path)

    def _show(self, layer_data: list[LayerData], old: ScanOrigin | None) -> None:
        self.message.setText("")
        source, layers = layer_data[0][1]["metadata"].get(SOURCE_KEY), self._viewer.layers
        own = [layer for layer in layers if old and origin_of(layer) is old]
        if old is not None and _has_the_same_layers(old, source):
            data = {kind: values for values, _, kind in layer_data}
            for layer in own:
                layer.metadata[SOURCE_KEY] = source
                if not isinstance(layer, Labels):  # which may have been painted on
                    layer.data = data["points" if isinstance(layer, Points) else "image"]
            self._place()
            return
        before = self.layers
        if own:
            self._canvas.remove(own)
        self._canvas.in_its_units(layer_data)
        added = [self._viewer.add_layer(Layer.create(*one)) for one in layer_data]
        if source is None:
            self._canvas.take_in(added[0].metadata[KEY].tile.block)
        elif own and before is not None:
            before.replace_patterns(added[0])
            self.patterns.value = added[0]
        self.take_new_layers()

    def _on_options(self) -> None:
        source, options = self.source, self.options.read()
        is_from_file = source is not None and source.path is not None
        if self._has_new_layout() and options.replaces_positions and self.layers is not None:
            with self.positions.changed.blocked():
                self.positions.value = (
                    self._pickers.positions_for(self.layers.patterns) if is_from_file else None
                )
            self._place()
        if self._unopened is not None:
            self._read(self._unopened, options)
        elif source is not None and is_from_file:
            self._read(source.path, options, source)
        else:
            self.edited.emit()

    def _has_new_layout(self) -> bool:
        """Whether a field that gives the positions has changed since this was last asked."""
        before = self._layout_texts
        self._layout_texts = [self.options[name].value for name in _OF_POSITIONS]
        return before != self._layout_texts

    def _on_positions(self) -> None:
        """A chosen Points layer takes the place of a raster or a positions file."""
        points, source, path = self.positions.value, self.source, self._unopened
        if points is not None and path is not None and len(points.data):
            # A file with no positions opens only with some, which the points then replace.
            with self.options.edited.blocked():
                self.options.unset(_OF_POSITIONS)
                self.options.set(raster_step_px=1.0, raster_shape=(1, len(points.data)))
            self._read(path, self.options.read(), then=lambda: self._choose(points))
            return
        if points is not None and not (source and source.path):
            with self.options.edited.blocked():
                self.options.unset(_OF_POSITIONS)
        self._has_new_layout()
        self._place()

    def _choose(self, points: Points) -> None:
        if points in self.positions.choices:
            self.positions.value = points

    def _on_patterns(self) -> None:
        before, patterns = self.layers, self.patterns.value
        self.opener.cancel()
        self._unopened = None
        self.layers = None if patterns is None else ScanLayers.of(self._canvas, patterns)
        source = self.source
        self._pickers.follow(self.layers, keeps_probe=before is None)
        self.switched.emit(before, self.layers)
        with self.options.edited.blocked():
            if source is not None and source.path is not None:
                self.options.fill(source.options)
        if self._has_new_layout() and not (source and source.path):
            with suppress(ScanError), self.positions.changed.blocked():
                if self.options.read().replaces_positions:  # as when this scan was last in sight
                    self.positions.value = None
        self._name(self._path)
        self.show_geometry(*(source.scan, source.options) if source else (None, ScanOptions()))
        if source is not None and source.path is not None and source.scan.geometry is not None:
            self.options.unfold(stated_geometry.FIELDS)
        self.options.grey_out(_OF_FILES if self.layers and not (source and source.path) else ())
        self.candidates.hide()
        self.message.setText("")
        self._place()
        if self.layers is not None:
            self._chosen_before.add(patterns)
            self._viewer.layers.selection.active = patterns
            self.layers.go_to_middle()
            self._canvas.look_at([self.layers.block])

    def _place(self) -> None:
        if self.layers is not None:
            self.layers.place(self.positions.value, self.bad_pixels.value)
        self._pickers.watch()
        self.edited.emit()

    def _on_edit(self) -> None:
        self.edited.emit()


def _has_the_same_layers(old: ScanOrigin, new: ScanOrigin) -> bool:
    masks: Any = old.scan.valid_pixels, new.scan.valid_pixels
    same_mask = np.array_equal(*masks)
    same_stack = old.options.patterns_dataset == new.options.patterns_dataset
    return same_mask and same_stack and old.scan.patterns.shape == new.scan.patterns.shape
