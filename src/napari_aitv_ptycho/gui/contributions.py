"""What napari.yaml points to, besides the docks: the reader, the writers and the samples."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari_builtins.io import napari_write_image
from qtpy.QtCore import QTimer

from ..errors import ScanError
from ..export import save_history, save_ome_tiff
from ..io import ScanOptions, can_open
from ..optics import simulation
from ..result import Result, is_result_file
from .canvas.layout import canvas_layout_of
from .canvas.result_frames import saved_result_data
from .canvas.scan_layers import scan_layer_data
from .canvas.tiles import KEY, LayerData
from .inputs import ScanOrigin
from .reconstruct.data_page import asks_for_options
from .reconstruct.dock import open_dock


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    if isinstance(path, list):
        read = get_reader(path[0]) if len(path) == 1 else None
        return (lambda paths: read(paths[0])) if read else None
    if is_result_file(path):
        return _read_result
    return _read_scan if can_open(path) else None


def _read_result(path: str) -> list[LayerData]:
    layer_data = saved_result_data(Result.load(path), Path(path))
    block = layer_data[0][1]["metadata"][KEY].tile.block

    def show(viewer: napari.Viewer) -> None:
        if block.result.verdict or block.result.notes:
            open_dock(viewer)
        canvas_layout_of(viewer).take_in(block)

    return _followed_by(layer_data, show)


def _read_scan(path: str) -> list[Any]:
    try:
        return _shown(ScanOrigin.open(Path(path), ScanOptions()))
    except ScanError as error:
        if not asks_for_options(error) or napari.current_viewer() is None:
            raise
    _followed_by([], lambda viewer: open_dock(viewer).ask_about(Path(path)))
    return [(None,)]  # napari's word for "no layers, and no error"


def _shown(source: ScanOrigin) -> list[LayerData]:
    layer_data = scan_layer_data(source)
    return _followed_by(layer_data, lambda viewer: open_dock(viewer).tabs.setCurrentIndex(0))


def _followed_by(
    layer_data: list[LayerData], action: Callable[[napari.Viewer], object]
) -> list[LayerData]:
    """Readers and samples are not told of the viewer, and return before their layers exist."""
    viewer = napari.current_viewer()
    if viewer is None:
        return layer_data
    timer = QTimer(canvas_layout_of(viewer).window)
    timer.setSingleShot(True)
    timer.timeout.connect(lambda: action(viewer))
    timer.timeout.connect(timer.deleteLater)
    timer.start(0)
    return canvas_layout_of(viewer).in_its_units(layer_data)


def chip_sample() -> list[LayerData]:
    scan, truth = simulation.chip_sample()
    return _shown(ScanOrigin("chip", scan, code="chip_sample()", truth=truth))


def pictures_sample() -> list[LayerData]:
    scan, truth = simulation.pictures_sample()
    return _shown(ScanOrigin("pictures", scan, code="pictures_sample()", truth=truth))


def _write(save: Callable[[Result, str], None], path: str, layers: list[LayerData]) -> list[str]:
    places = (attributes["metadata"].get(KEY) for _, attributes, _ in layers)
    results = {place.tile.block.result for place in places if place is not None} - {None}
    if len(results) != 1:
        raise ScanError(
            f"The selected layers belong to {len(results)} reconstructions. Select those of one."
        )
    save(results.pop(), path)
    return [path]


def write_cxi(path: str, layers: list[LayerData]) -> list[str]:
    return _write(Result.save, path, layers)


def write_ome_tiff(path: str, layers: list[LayerData]) -> list[str]:
    data, attributes, _ = layers[0]
    if len(layers) == 1 and KEY not in attributes["metadata"]:
        # napari sends every .ome.tif here, so any other image goes back to its own writer.
        napari_write_image(path, data, attributes)
        return [path]
    return _write(save_ome_tiff, path, layers)


def write_history(path: str, layers: list[LayerData]) -> list[str]:
    return _write(save_history, path, layers)
