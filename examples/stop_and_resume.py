"""Bound a run's memory, end it early with a checkpoint, and resume it."""

from napari_aitv_ptycho import Control, Settings, iterate, reconstruct
from napari_aitv_ptycho.optics.simulation import chip_sample

scan, _ = chip_sample()
control = Control()
settings = Settings(epochs=12, memory_limit="1GB")
for result in iterate(scan, settings, checkpoint="saved", control=control):
    if result.epoch == 5:
        control.finish()
print("Stopped:", result)
print("Resumed:", reconstruct(scan, checkpoint="saved", resume=True))
