"""The choice of the layers that make a scan: its patterns, positions, mask and probe."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points
from psygnal import Signal

from ...recipe import Recipe
from ..canvas.scan_layers import ScanLayers, is_stack
from ..canvas.tiles import Role, block_of, is_ours, origin_of, place_of
from ..inputs import Inputs, Named
from ..reconstructions import reconstruction_of
from ..widgets.containers import Column, side_by_side
from ..widgets.controls import Button
from ..widgets.dock import Dock


class LayerPickers:
    touched = Signal()
    """The chosen points were moved, or the chosen mask was painted on."""

    def __init__(self, dock: Dock) -> None:
        self._viewer = dock.viewer
        self._watched: list[Any] = []
        self.patterns = dock.layer_choice(Image, is_stack)
        self.positions = dock.layer_choice(Points, _is_positions, "file or raster")
        self.bad_pixels = dock.layer_choice(Labels, lambda one: one.ndim == 2)
        self.probe = dock.layer_choice(Image, _is_probe)
        self.probe_phase = dock.layer_choice(Image, _is_probe_part, "flat")
        dock.closed.connect(self._unwatch)

    def add_scan_rows(self, page: Column, paint: Button) -> None:
        page.add_row("Patterns", self.patterns, "A 3-D or 4-D Image layer of intensities.")
        page.add_row(
            "Positions",
            self.positions,
            "A Points layer with a point for each pattern, in object pixels. If you also give a "
            "raster step or a positions file, the one that you gave last counts.",
        )
        page.add_row(
            "Mask",
            side_by_side(self.bad_pixels, paint),
            "A Labels layer of the patterns' size. Painted pixels are left unconstrained.",
        )

    def add_probe_rows(self, page: Column) -> None:
        page.add_row(
            "Probe layer",
            self.probe,
            "An Image layer with a probe's magnitude, or an earlier result's probe.",
        )
        page.add_row("Its phase", self.probe_phase, "An Image layer, in radians.")

    def inputs(self, recipe: Recipe, patterns: Image) -> Inputs:
        points, mask, probe = self.positions.value, self.bad_pixels.value, self.probe.value
        donor = owner.result if (owner := reconstruction_of(probe)) else None
        return Inputs(
            recipe,
            Named(patterns.name, patterns.data),
            origin_of(patterns),
            None if points is None else Named(points.name, np.array(points.data[:, -2:], float)),
            None if mask is None else np.asarray(mask.data) != 0,
            None if donor else _named(probe),
            _named(self.probe_phase.value),
            donor,
        )

    def positions_for(self, patterns: Image) -> Points | None:
        """The points that came with these patterns, or the user's that are as many."""
        source, count = origin_of(patterns), np.prod(patterns.data.shape[:-2])
        for layer in reversed(self._viewer.layers):
            is_of_the_scan = _is_positions(layer) and origin_of(layer) is source
            if is_of_the_scan and (source is not None or len(layer.data) == count):
                return layer
        return None

    def follow(self, scan: ScanLayers | None, *, keeps_probe: bool) -> None:
        """Choose the layers that belong to another scan, without a signal."""
        masks = [one for one in self.bad_pixels.choices if one and scan and _is_of(scan, one)]
        chosen: Any = (
            (self.positions, scan and self.positions_for(scan.patterns)),
            (self.bad_pixels, masks[-1] if masks else None),
            *((choice, None) for choice in (self.probe, self.probe_phase) if not keeps_probe),
        )
        for choice, layer in chosen:
            with choice.changed.blocked():
                choice.value = layer

    def watch(self) -> None:
        """Listen to the points and the mask that are now chosen."""
        self._unwatch()
        points, mask = self.positions.value, self.bad_pixels.value
        self._watched = [
            *(() if points is None else (points.events.data,)),
            *(() if mask is None else (mask.events.paint, mask.events.data)),
        ]
        for emitter in self._watched:
            emitter.connect(self._on_touch)

    def _unwatch(self) -> None:
        while self._watched:
            self._watched.pop().disconnect(self._on_touch)

    def _on_touch(self) -> None:
        self.touched.emit()


def _is_positions(layer: Layer) -> bool:
    return isinstance(layer, Points) and (not is_ours(layer) or origin_of(layer) is not None)


def _is_probe_part(layer: Layer) -> bool:
    has_few_modes = layer.ndim == 2 or (layer.ndim == 3 and len(layer.data) <= 16)
    return has_few_modes and not (layer.rgb or layer.multiscale or is_ours(layer))


def _is_probe(layer: Layer) -> bool:
    place = place_of(layer)
    return _is_probe_part(layer) or (place is not None and place.tile.role is Role.PROBE)


def _is_of(scan: ScanLayers, layer: Layer) -> bool:
    source = origin_of(scan.patterns)
    return (source is not None and origin_of(layer) is source) or block_of(layer) is scan.block


def _named(layer: Layer | None) -> Named | None:
    return None if layer is None else Named(layer.name, layer.data)
