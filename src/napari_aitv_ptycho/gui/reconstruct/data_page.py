"""The dock's first page: a file or layers, the geometry, and the probe guess."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points
from qtpy.QtCore import QSignalBlocker, QTimer, Signal
from qtpy.QtWidgets import QComboBox, QFileDialog

from ...errors import ScanError
from ...io import AmbiguousFile, ScanOptions
from ...prepare import ProbeGuess
from ...recipe import Recipe
from ...result import Result, is_result_file
from ..background import Background, explain
from ..canvas.captions import CAPTIONS_KEY
from ..canvas.layout import canvas_layout_of
from ..canvas.result_frames import saved_result_data
from ..canvas.scan_layers import ScanLayers, is_stack, scan_layer_data
from ..canvas.tiles import KEY, SOURCE_KEY, LayerData, block_of, place_of
from ..inputs import Inputs, Named, ScanOrigin
from ..widgets.controls import (
    Column,
    Dock,
    Text,
    button,
    guarded,
    narrow,
    set_tooltip,
    side_by_side,
    small_button,
)
from ..widgets.forms import OptionsForm, label_of

_FOLDS = {
    "Geometry": (
        *("energy_ev", "voltage_v", "wavelength_m", "distance_m", "detector_pixel_m"),
        *("detector_pixel_rad", "object_pixel_m", "near_field", "focus_distance_m"),
    )
}
_OF_FILES = ("patterns_dataset", "probe_dataset", "ignore_dark", "ignore_flat", "ignore_mask")


def _is_positions(layer: Layer) -> bool:
    return isinstance(layer, Points) and CAPTIONS_KEY not in layer.metadata


def _is_probe_part(layer: Layer) -> bool:
    if (
        not isinstance(layer, Image)
        or layer.rgb
        or layer.multiscale
        or SOURCE_KEY in layer.metadata
    ):
        return False
    place = place_of(layer)
    has_few_modes = layer.ndim == 2 or (layer.ndim == 3 and len(layer.data) <= 16)
    return has_few_modes and (place is None or place.tile.caption == "Probe guess")


def _is_probe(layer: Layer) -> bool:
    place = place_of(layer)
    return _is_probe_part(layer) or (place is not None and "{zoom}" in place.tile.caption)


def asks_for_options(error: BaseException) -> bool:
    """Whether a file was refused for want of something that the user can pick or supply."""
    names_one = any(name in str(error) for name in ScanOptions.model_fields)
    return isinstance(error, AmbiguousFile) or (isinstance(error, ScanError) and names_one)


class DataPage(Column):
    changed = Signal()
    switched = Signal(object, object)
    """Another scan is in sight: the `ScanLayers` before and after, or None."""

    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._viewer, self._canvas = dock.viewer, canvas_layout_of(dock.viewer)
        self.layers: ScanLayers | None = None
        self._unopened: Path | None = None
        self._asked = ""
        self._watched: list[Any] = []
        self.opener = Background(self)

        file = button("Open file…", "Open a scan or a saved result.", self._browse_file)
        folder = button(
            "Open folder…",
            "Open a folder of frames or of scans, or a zarr store.",
            self._browse_folder,
        )
        self.add(side_by_side(file, folder))
        self.message = self.add(Text())
        self.candidates = self.add(narrow(QComboBox()))
        set_tooltip(self.candidates, "There are several scans, or ways to read one. Choose.")
        self.candidates.hide()
        self.candidates.activated.connect(self._answer)

        self.patterns = dock.layer_choice(is_stack)
        self.positions = dock.layer_choice(_is_positions, "file or raster")
        self.bad_pixels = dock.layer_choice(lambda one: isinstance(one, Labels) and one.ndim == 2)
        self.probe = dock.layer_choice(_is_probe)
        self.probe_phase = dock.layer_choice(_is_probe_part, "flat")
        paint = small_button("Paint", "Paint over the detector's bad pixels.", self.paint_mask)
        self.add_row("Patterns", self.patterns.native, "A 3-D or 4-D Image layer of intensities.")
        self.add_row(
            "Positions",
            self.positions.native,
            "A Points layer with a point for each pattern, in object pixels. A raster step or a "
            "positions file takes its place.",
        )
        self.add_row(
            "Mask",
            side_by_side(self.bad_pixels.native, paint),
            "A Labels layer of the patterns' size. Painted pixels are left unconstrained.",
        )
        self.options = OptionsForm(ScanOptions, rest="Positions and file layout", folds=_FOLDS)
        self.guess = OptionsForm(ProbeGuess, ["kind", "defocus_m"], rest="Probe model")
        guess = Column()
        guess.add_row(
            "Probe layer",
            self.probe.native,
            "An Image layer with a probe's magnitude, or an earlier result's probe.",
        )
        guess.add_row("Its phase", self.probe_phase.native, "An Image layer, in radians.")
        guess.add(self.guess)
        self.add_fold("Probe guess", guess)
        self.add(self.options)

        self.patterns.changed.connect(self._on_patterns)
        for choice in (self.positions, self.bad_pixels, self.probe, self.probe_phase):
            choice.changed.connect(self._place)
        self.options.changed.connect(guarded(self._on_options))
        self.guess.changed.connect(self.changed)
        # A reader adds its layers one by one, so they are taken up once all are in.
        self._later = QTimer(self)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self.take_new_layers)
        dock.layers_changed.connect(self._soon)
        dock.closed.connect(self._unwatch)
        self.message.setText("Open a scan, or choose its layers. File > Open Sample has two.")

    @property
    def source(self) -> ScanOrigin | None:
        return self.layers.patterns.metadata.get(SOURCE_KEY) if self.layers else None

    def inputs(self, recipe: Recipe) -> Inputs:
        if self._unopened is not None:
            raise ScanError(f"{self._unopened.name} is not open yet. See the Data page.")
        if self.layers is None:
            raise ScanError("There are no patterns yet. Open a scan, or choose their layer.")
        points, mask, probe = self.positions.value, self.bad_pixels.value, self.probe.value
        donor = block.result if (block := block_of(probe)) else None
        return Inputs(
            recipe,
            Named(self.layers.patterns.name, self.layers.patterns.data),
            self.source,
            None if points is None else Named(points.name, np.array(points.data[:, -2:], float)),
            None if mask is None else np.asarray(mask.data) != 0,
            None if donor else _named(probe),
            _named(self.probe_phase.value),
            donor,
        )

    def open(self, path: Path) -> None:
        """Open a file in the background. What was typed for another one does not apply to it."""
        is_first = self.layers is None and self._unopened in (None, path)
        self._read(path, self.options.read() if is_first else ScanOptions())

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
            if is_stack(layer) and place_of(layer) is None:
                is_new_scan = self.layers is None and self._positions_for(layer) is not None
                if is_new_scan or SOURCE_KEY in layer.metadata:
                    self.patterns.value = layer
                    return

    def _soon(self) -> None:
        self._later.start(0)

    def _browse_file(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a scan or a result")[0]:
            self.open(Path(path))

    def _browse_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Open a folder of frames"):
            self.open(Path(path))

    def _read(self, path: Path, options: ScanOptions, old: ScanOrigin | None = None) -> None:
        """`old` is the same file under other options, whose layers are to be brought up to date."""

        def read(_: object) -> list[LayerData]:
            if is_result_file(path):
                return saved_result_data(Result.load(path), path)
            return scan_layer_data(ScanOrigin.open(path, options))

        def refused(error: BaseException) -> None:
            if old is None and asks_for_options(error):
                self.patterns.value = None
                self._unopened = path
                with QSignalBlocker(self.options):
                    self.options.fill(options)
            self._ask(error)

        self.candidates.hide()
        self.message.setText(f"Opening {path.name}")
        self.opener.start(read, lambda layer_data: self._show(layer_data, old), refused)

    def _show(self, layer_data: list[LayerData], old: ScanOrigin | None) -> None:
        self.message.setText("")
        source, layers = layer_data[0][1]["metadata"].get(SOURCE_KEY), self._viewer.layers
        own = [layer for layer in layers if old and layer.metadata.get(SOURCE_KEY) is old]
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

    def _ask(self, error: BaseException) -> None:
        self.message.setText(f"⚠ {explain(error)}")
        if isinstance(error, AmbiguousFile) and error.candidates:
            self._asked = error.option
            self.candidates.clear()
            self.candidates.addItems(error.candidates)
            self.candidates.setPlaceholderText(f"Choose: {label_of(error.option).lower()}")
            self.candidates.setCurrentIndex(-1)
            self.candidates.show()
        else:
            self.options.reveal(str(error))

    def _answer(self) -> None:
        self.options.set(**{self._asked: self.candidates.currentText()})

    def _on_options(self) -> None:
        source = self.source
        if self._unopened is not None:
            self._read(self._unopened, self.options.read())
        elif source is not None and source.path is not None:
            self._read(source.path, self.options.read(), source)
        else:
            self.changed.emit()

    def _positions_for(self, patterns: Image) -> Points | None:
        source, count = patterns.metadata.get(SOURCE_KEY), np.prod(patterns.data.shape[:-2])
        for layer in reversed(self._viewer.layers):
            is_of_the_scan = _is_positions(layer) and layer.metadata.get(SOURCE_KEY) is source
            if is_of_the_scan and (source is not None or len(layer.data) == count):
                return layer
        return None

    def _on_patterns(self) -> None:
        before, patterns = self.layers, self.patterns.value
        self.opener.cancel()
        self._unopened = None
        self.layers = None if patterns is None else ScanLayers.of(self._canvas, patterns)
        source = self.source
        masks = [one for one in self.bad_pixels.choices[1:] if self._belongs(one)]
        chosen: Any = (
            (self.positions, None if patterns is None else self._positions_for(patterns)),
            (self.bad_pixels, masks[-1] if masks else None),
            *((choice, None) for choice in (self.probe, self.probe_phase) if before is not None),
        )
        for choice, layer in chosen:
            with choice.changed.blocked():
                choice.value = layer
        self.switched.emit(before, self.layers)
        with QSignalBlocker(self.options):
            if source is not None and source.path is not None:
                self.options.fill(source.options)
        self.options.grey_out(_OF_FILES if self.layers and not (source and source.path) else ())
        self.candidates.hide()
        self.message.setText("")
        self._place()
        if self.layers is not None:
            self._viewer.layers.selection.active = patterns
            self.layers.go_to_middle()
            self._canvas.look_at([self.layers.block])

    def _belongs(self, layer: Layer) -> bool:
        if self.layers is None:
            return False
        is_from_file = self.source is not None and layer.metadata.get(SOURCE_KEY) is self.source
        return is_from_file or block_of(layer) is self.layers.block

    def _place(self) -> None:
        self._unwatch()
        points, mask = self.positions.value, self.bad_pixels.value
        if self.layers is not None:
            probe = [c.value for c in (self.probe, self.probe_phase) if c.value is not None]
            self.layers.place(points, mask, probe)
        self._watched = [
            *(() if points is None else (points.events.data,)),
            *(() if mask is None else (mask.events.paint, mask.events.data)),
        ]
        for emitter in self._watched:
            emitter.connect(self._on_edit)
        self.changed.emit()

    def _unwatch(self) -> None:
        while self._watched:
            self._watched.pop().disconnect(self._on_edit)

    def _on_edit(self) -> None:
        self.changed.emit()


def _named(layer: Layer | None) -> Named | None:
    return None if layer is None else Named(layer.name, layer.data)


def _has_the_same_layers(old: ScanOrigin, new: ScanOrigin) -> bool:
    masks: Any = old.scan.valid_pixels, new.scan.valid_pixels
    same_mask = np.array_equal(*masks)
    same_stack = old.options.patterns_dataset == new.options.patterns_dataset
    return same_mask and same_stack and old.scan.patterns.shape == new.scan.patterns.shape
