"""Choosing one of the viewer's results."""

from __future__ import annotations

from napari.layers import Image, Layer

from ...errors import ScanError
from ...result import Result
from ..canvas.layout import canvas_layout_of
from ..canvas.tiles import Block, block_of
from .controls import Column, Dock


class ResultChoice:
    """A row that lists a layer of each result. By default it means the latest in sight."""

    def __init__(self, dock: Dock, column: Column) -> None:
        self._canvas = canvas_layout_of(dock.viewer)
        self.choice = dock.layer_choice(self._stands_for_a_result, "latest")
        column.add_row("Result", self.choice.native, "The result to which this layer belongs.")

    def _stands_for_a_result(self, layer: Layer) -> bool:
        block = block_of(layer)
        if block is None or block.is_scan or not isinstance(layer, Image):
            return False
        return layer is next(one for one in self._canvas.viewer.layers if block_of(one) is block)

    def find(self) -> Block | None:
        return block_of(self.choice.value) or self._canvas.latest_result()

    def block(self) -> tuple[Block, Result]:
        block = self.find()
        if block is None or block.result is None:
            raise ScanError("There is no result yet. Reconstruct a scan, or open a saved result.")
        return block, block.result
