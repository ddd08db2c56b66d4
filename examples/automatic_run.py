"""Let the run find what is wrong with a scan, and read its notes and its verdict."""

from dataclasses import replace

from napari_aitv_ptycho import reconstruct
from napari_aitv_ptycho.export import save_positions
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate

metal = chip_picture((72, 84))
scan, _ = simulate(1 - metal / 3, metal, Simulation(frame_size=32, photons=1e6))
swapped = replace(scan, positions=scan.positions[:, ::-1])  # (x, y) taken for (row, column)

result = reconstruct(swapped, auto=True)
print(*result.notes, result.verdict, sep="\n")
save_positions(result, "positions.csv")
