"""Layers made from a result: a corrected copy, a map beside it, and a sweep's stack."""

from __future__ import annotations

import numpy as np
from napari.layers import Image, Layer

from ..analysis import Sweep
from ..result import Result
from . import pictures
from .forms import format_value
from .mosaic import Mosaic
from .pictures import Box, Picture
from .result_layers import result_layer_data
from .scan_layers import is_stack
from .tiles import KEY, Block, Place, Tile


def add_result(mosaic: Mosaic, parent: Block, result: Result, what: str) -> None:
    block = Block(mosaic.family, parent.pixel_m, f"{parent.name} {what}")
    for one in result_layer_data(result, block):
        layer = Layer.create(*one)
        mosaic.add(layer, layer.metadata[KEY])
    block.scan, block.settings, block.truth = parent.scan, parent.settings, parent.truth
    mosaic.take_in(block)


def map_picture(result: Result, values: np.ndarray) -> tuple[Picture, Box]:
    """The part of a map of the whole object that the result's own layers show."""
    (lit, step), box = pictures.lit_map(result), pictures.lit_box(result)
    return Picture(values[box], pictures.limits_of(values[::step, ::step][lit])), box


def add_map(
    mosaic: Mosaic, block: Block, name: str, colormap: str, picture: Picture, box: Box
) -> None:
    origin = box[0].start, box[1].start
    tile = Tile(block, name.capitalize(), picture.data.shape, origin)
    style = {"colormap": colormap, "contrast_limits": picture.limits}
    mosaic.add(Image(picture.data, name=f"{block.name} {name}", **style), Place(tile, origin))
    mosaic.arrange()
    mosaic.look_at([block])


def add_sweep(mosaic: Mosaic, parent: Block, sweep: Sweep) -> list[str]:
    """Add the stack with its slider at the best value, and return a line on each value."""
    labels = [
        f"{sweep.name} {format_value(sweep.name, value)}: held-out misfit {misfit:.4g}"
        + " ★ best" * (number == sweep.best)
        for number, (value, misfit) in enumerate(zip(sweep.values, sweep.misfits, strict=True))
    ]
    best, viewer = sweep.results[sweep.best], mosaic.viewer
    (lit, step), box = pictures.lit_map(best), pictures.lit_box(best)
    stack = sweep.stack[:, box[0], box[1]]
    # The patterns' sliders come last, so the sweep needs an axis ahead of theirs. On theirs it
    # has one slice, thick enough to be in sight wherever they stand.
    scans = [layer.data.shape[:-2] for layer in viewer.layers if is_stack(layer)]
    between = max(map(len, scans), default=0)
    thickness = 2 * max((max(shape) for shape in scans), default=1)
    block = Block(mosaic.family, parent.pixel_m, mosaic.unused_name("sweep"))
    tiles = []
    for name, part, colormap in (("magnitude", np.abs, "gray"), ("phase", np.angle, "cividis")):
        layer = Image(
            part(stack).reshape(len(stack), *(1,) * between, *stack.shape[1:]),
            name=f"{block.name} {name}",
            rgb=False,
            multiscale=False,
            colormap=colormap,
            contrast_limits=pictures.limits_of(part(best.object[::step, ::step][lit])),
            scale=(1, *(thickness,) * between, 1, 1),
            axis_labels=(sweep.name, *(str(axis) for axis in range(-between - 2, 0))),
        )
        tiles.append(Tile(block, "", stack.shape[1:]))
        mosaic.add(layer, Place(tiles[-1]))
    axis = -layer.ndim
    block.view = _SweepCaption(mosaic, tiles[0], labels, axis)
    viewer.dims.set_point(viewer.dims.ndim + axis, sweep.best)
    block.view.update()
    mosaic.arrange()
    mosaic.look_at([block])
    return labels


class _SweepCaption:
    """Follows the slider. napari refers to it weakly, so it goes with the sweep's layers."""

    def __init__(self, mosaic: Mosaic, tile: Tile, labels: list[str], axis: int) -> None:
        self._mosaic, self._tile, self._labels, self._axis = mosaic, tile, labels, axis
        mosaic.viewer.dims.events.point.connect(self.update)

    def update(self) -> None:
        point = self._mosaic.viewer.dims.point
        if len(point) >= -self._axis:
            number = round(point[self._axis])
            self._tile.caption = self._labels[number] if 0 <= number < len(self._labels) else ""
            self._mosaic.write_captions()
