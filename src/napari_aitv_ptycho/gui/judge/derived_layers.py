"""Layers made from a result: a corrected copy, a map beside it, and a sweep's stack."""

from __future__ import annotations

import numpy as np
from napari.layers import Image, Layer

from ...analysis import Sweep
from ...result import Result
from ..canvas import pictures
from ..canvas.layout import CanvasLayout
from ..canvas.pictures import Crop, Picture
from ..canvas.result_frames import result_layer_data
from ..canvas.scan_layers import is_stack
from ..canvas.tiles import KEY, Block, CanvasTile, Place, Slider
from ..widgets.forms import format_value


def add_result(canvas: CanvasLayout, parent: Block, result: Result, what: str) -> None:
    block = Block(canvas.family, parent.pixel_m, f"{parent.name} {what}")
    for one in result_layer_data(result, block):
        layer = Layer.create(*one)
        canvas.add(layer, layer.metadata[KEY])
    block.scan, block.settings, block.truth = parent.scan, parent.settings, parent.truth
    block.is_automatic = parent.is_automatic
    canvas.take_in(block)


def map_picture(result: Result, values: np.ndarray) -> tuple[Picture, Crop]:
    """The part of a map of the whole object that the result's own layers show."""
    (lit, step), box = pictures.lit_map(result), pictures.lit_box(result)
    return Picture(values[box], pictures.limits_of(values[::step, ::step][lit])), box


def add_map(
    canvas: CanvasLayout, block: Block, name: str, colormap: str, picture: Picture, box: Crop
) -> None:
    origin = box[0].start, box[1].start
    tile = CanvasTile(block, name.capitalize(), picture.data.shape, origin)
    style = {"colormap": colormap, "contrast_limits": picture.limits}
    canvas.add(Image(picture.data, name=f"{block.name} {name}", **style), Place(tile, origin))
    canvas.arrange()
    canvas.look_at([block])


def add_sweep(canvas: CanvasLayout, parent: Block, sweep: Sweep) -> list[str]:
    """Add the stack with its slider at the best value, and return a line on each value."""
    labels = [
        f"{sweep.name} {format_value(sweep.name, value)}: held-out misfit {misfit:.4g}"
        + " ★ best" * (number == sweep.best)
        for number, (value, misfit) in enumerate(zip(sweep.values, sweep.misfits, strict=True))
    ]
    best, viewer = sweep.results[sweep.best], canvas.viewer
    (lit, step), box = pictures.lit_map(best), pictures.lit_box(best)
    stack = sweep.stack[:, box[0], box[1]]
    # The patterns' sliders come last, so the sweep needs an axis ahead of theirs. On theirs it
    # has one slice, thick enough to be in sight wherever they stand.
    scans = [layer.data.shape[:-2] for layer in viewer.layers if is_stack(layer)]
    between = max(map(len, scans), default=0)
    thickness = 2 * max((max(shape) for shape in scans), default=1)
    block = Block(canvas.family, parent.pixel_m, canvas.unused_name("sweep"))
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
        tiles.append(CanvasTile(block, "", stack.shape[1:]))
        canvas.add(layer, Place(tiles[-1]))
    axis = -layer.ndim
    tiles[0].slider = Slider(axis, labels)
    viewer.dims.set_point(viewer.dims.ndim + axis, sweep.best)
    canvas.arrange()
    canvas.look_at([block])
    return labels
