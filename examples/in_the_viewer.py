"""Stream a run into napari from a script. Add napari.run() to keep the window open."""

import napari

from napari_aitv_ptycho import Settings
from napari_aitv_ptycho.gui import start
from napari_aitv_ptycho.optics.simulation import chip_sample

scan, _ = chip_sample()
viewer = napari.Viewer()
result = start(viewer, scan, Settings(epochs=10)).wait()
print(result, "in layers", [layer.name for layer in viewer.layers])
viewer.close()
