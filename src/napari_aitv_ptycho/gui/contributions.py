"""What the plugin gives napari besides the docks: the reader, the writers and the samples."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari_builtins.io import napari_write_image
from qtpy.QtCore import QTimer

from ..control import Control
from ..errors import ScanError
from ..export import save_history, save_ome_tiff
from ..io import ScanOptions, can_open
from ..result import Result, is_result_file
from .canvas.layout import canvas_layout_of
from .canvas.result_frames import saved_result_data
from .canvas.scan_layers import scan_layer_data
from .canvas.tiles import KEY, LayerData
from .inputs import ScanOrigin
from .messages import notify
from .reconstruct.dock import open_dock
from .reconstructions import RESULT_KEY
from .waiting import Cancelled, patiently

_NO_LAYERS: list[Any] = [(None,)]  # napari's word for "no layers, and no error"


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    if isinstance(path, list):
        read = get_reader(path[0]) if len(path) == 1 else None
        return (lambda paths: read(paths[0])) if read else None

    def choose(_: Control) -> Callable[[Any], list[Any]] | None:
        if is_result_file(path):
            return _read_result
        return _read_scan if can_open(path) else None

    try:
        return patiently(f"Looking at {Path(path).name}", choose)
    except Cancelled:
        return lambda _: _NO_LAYERS


def _read_result(name: str) -> list[LayerData]:
    path = Path(name)
    try:
        layer_data = patiently(f"Opening {path.name}", lambda _: saved_result_data(path))
    except Cancelled:
        return _NO_LAYERS
    block = layer_data[0][1]["metadata"][KEY].tile.block

    def show(viewer: napari.Viewer) -> None:
        open_dock(viewer)
        canvas_layout_of(viewer).take_in(block)

    return _followed_by(layer_data, show)


def _read_scan(name: str) -> list[Any]:
    path = Path(name)
    try:
        opening = partial(ScanOrigin.open, path, ScanOptions())
        return _shown(f"Opening {path.name}", opening) or _NO_LAYERS
    except ScanError as error:
        if napari.current_viewer() is None:
            raise
        refusal = error
    _followed_by([], lambda viewer: open_dock(viewer).ask_about(path, refusal))
    return _NO_LAYERS


def _shown(doing: str, make: Callable[[Control], ScanOrigin]) -> list[LayerData]:
    try:
        layer_data = patiently(doing, lambda control: scan_layer_data(make(control)))
    except Cancelled:
        return []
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
    return _shown("Simulating the scan", lambda _: ScanOrigin.of_sample("chip"))


def pictures_sample() -> list[LayerData]:
    return _shown("Simulating the scan", lambda _: ScanOrigin.of_sample("pictures"))


def _write(save: Callable[[Result, str], None], path: str, layers: list[LayerData]) -> list[str]:
    owners = {attributes["metadata"].get(RESULT_KEY) for _, attributes, _ in layers}
    owners = {owner for owner in owners if owner is not None and owner.result is not None}
    if len(owners) != 1:
        raise ScanError(
            f"The selected layers belong to {len(owners)} reconstructions. Select those of one."
        )
    (owner,) = owners
    result, was_running, name = owner.to_save(), owner.is_running, Path(path).name
    patiently(f"Saving {name}", lambda _: save(result, path), can_cancel=False)
    if was_running:
        notify(f"{name} holds epoch {result.epoch} of a run that is going on.", is_error=False)
    return [path]


def write_cxi(path: str, layers: list[LayerData]) -> list[str]:
    return _write(Result.save, path, layers)


def write_ome_tiff(path: str, layers: list[LayerData]) -> list[str]:
    data, attributes, _ = layers[0]
    if len(layers) == 1 and RESULT_KEY not in attributes["metadata"]:
        # napari sends every .ome.tif here, so any other image goes back to its own writer.
        napari_write_image(path, data, attributes)
        return [path]
    return _write(save_ome_tiff, path, layers)


def write_history(path: str, layers: list[LayerData]) -> list[str]:
    return _write(save_history, path, layers)
