"""Reconstruct arrays of your own, watch each epoch, and save the result."""

from napari_aitv_ptycho import Result, Scan, Settings, iterate
from napari_aitv_ptycho.optics.simulation import chip_sample

sample, _ = chip_sample()
patterns, positions = sample.patterns, sample.positions  # (N, h, w) and (N, 2)

for result in iterate(Scan(patterns, positions), Settings(epochs=20)):
    print(f"epoch {result.epoch}: misfit {result.history['misfit'][-1]:.4f}")

result.save("chip.cxi")
print(Result.load("chip.cxi"), "with weight", result.settings.weight)
