"""napari with the chip sample reconstructing."""

from __future__ import annotations

import napari

from .reconstruct.dock import PLUGIN, open_dock


def run_demo() -> None:
    """Open a viewer, start the run, and block until the viewer is closed."""
    viewer = napari.Viewer(title="Ptychography")
    viewer.open_sample(PLUGIN, "chip")
    open_dock(viewer).reconstruct()
    napari.run()
