"""Draws the picture guide to bad reconstructions, images/faults.png."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from napari_aitv_ptycho import Settings, reconstruct
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate


def main() -> None:
    metal, rng = chip_picture((176, 176)), np.random.default_rng(0)

    def scanned(**options):
        return simulate(np.exp(-0.3 * metal), metal, Simulation(**options))[0]

    scan, dim, plain = scanned(), scanned(photons=1e4), Settings()
    shaken = scan.positions + rng.normal(0, 1.5, scan.positions.shape)
    lattice = scanned(path="raster", step_px=12, photons=1e7, guess_error=0.5)
    gapped = scan.patterns.copy()
    gapped[:, :, 36:39] = 0
    cases = {
        "Good": (scan, plain),
        "1. Weight too low": (dim, Settings(weight=0.5)),
        "2. Weight too high": (scan, Settings(weight=700)),
        "3. Positions transposed": (replace(scan, positions=scan.positions[:, ::-1]), plain),
        "4. Conjugate twin": (replace(scan, positions=-scan.positions, probe=None), plain),
        "5. Stage errors": (replace(scan, positions=shaken), plain),
        "6. Exact raster": (lattice, Settings(regularizer="none")),
        "7. Too little overlap": (scanned(step_px=30), plain),
        "8. Detector gap not masked": (replace(scan, patterns=gapped), plain),
    }
    figure = Figure((9, 9.6), layout="constrained")
    for axes, (title, case) in zip(figure.subplots(3, 3).flat, cases.items(), strict=True):
        lit = reconstruct(*case).object[28:-28, 28:-28]
        axes.imshow(np.angle(lit / lit.mean()), cmap="gray", vmin=-0.7, vmax=0.7)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(Path(__file__).parent / "images" / "faults.png", dpi=70)


if __name__ == "__main__":
    main()
