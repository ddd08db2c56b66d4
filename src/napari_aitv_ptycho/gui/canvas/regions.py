"""What lies inside shapes drawn over a picture of the sample."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from napari.layers import Shapes
from skimage import draw, measure

from ...errors import ScanError
from .layout import CanvasLayout
from .tiles import Block, Place

_CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)


def start_drawing(
    canvas: CanvasLayout, layer: Shapes | None, name: str, on: Block | None = None
) -> Shapes:
    """Make `layer`, or a new one, ready for a rectangle to be dragged out."""
    if layer is None:
        tiles = (t for t in canvas.tiles() if t.block.spots is not None and on in (None, t.block))
        tile = next(tiles, None)
        if tile is None:
            raise ScanError("There is no picture of the sample to draw on. Open a scan first.")
        width = max(tile.size) / 150
        layer = Shapes(
            ndim=2, name=name, face_color="#ffffff20", edge_color="red", edge_width=width
        )
        canvas.add(layer, Place(tile))
    layer.visible = True
    canvas.viewer.layers.selection.active = layer
    layer.mode = "add_rectangle"
    return layer


def _outlines(canvas: CanvasLayout, layer: Shapes) -> Iterator[tuple[Block, np.ndarray]]:
    """Each closed shape in the pixels of the picture that its middle lies on."""
    for kind, vertices in zip(layer.shape_type, layer.data, strict=True):
        if kind in ("line", "path"):
            continue
        world = np.array([layer.data_to_world(vertex)[-2:] for vertex in vertices])
        middle = world.mean(axis=0)
        if kind == "ellipse":  # stored as the corners of its box
            axes = (world[1] - world[0]) / 2, (world[2] - world[1]) / 2
            world = middle + np.outer(_CIRCLE.real, axes[0]) + np.outer(_CIRCLE.imag, axes[1])
        if (tile := canvas.tile_at(middle)) is not None:
            yield tile.block, tile.from_world(world)


def frames_inside(canvas: CanvasLayout, layer: Shapes) -> np.ndarray:
    """The numbers of the frames whose beam stood inside a shape."""
    found: list[int] = []
    for block, outline in _outlines(canvas, layer):
        if block.numbers is not None:
            found += block.numbers[measure.points_in_poly(block.spots, outline)].tolist()
    if not found:
        raise ScanError(
            f"No position lies inside the shapes of {layer.name!r}. Draw one over the scan's "
            "positions, or set the trial region to none."
        )
    return np.unique(found)


def object_region(canvas: CanvasLayout, layer: Shapes, block: Block) -> np.ndarray:
    """True for the pixels of a result's object that lie inside a shape."""
    assert block.result is not None
    region = np.zeros(block.result.object.shape, bool)
    for owner, outline in _outlines(canvas, layer):
        if owner is block:
            region |= draw.polygon2mask(region.shape, outline)
    if not region.any():
        raise ScanError(
            f"No shape of {layer.name!r} lies on {block.name}. Draw one over its phase."
        )
    return region
