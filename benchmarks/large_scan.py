"""A large scan of 128 x 128 frames in an HDF5 file, for large.py and cluster.py."""

from __future__ import annotations

import math
from pathlib import Path

import dask.array as da
import h5py
import numpy as np

from napari_aitv_ptycho import Scan, open_scan
from napari_aitv_ptycho.frames import as_dask
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate

STEP, FRAME = 9, 128


def simulated(count: int) -> tuple[Scan, np.ndarray]:
    """About `count` patterns, lazily, and their truth."""
    side = (round(math.sqrt(count)) - 1) * STEP + FRAME + STEP // 2
    metal = chip_picture((side, side)).astype(np.float32)
    return simulate(1 - metal / 3, metal, Simulation(frame_size=FRAME, step_px=STEP, photons=1e5))


def written(count: int, folder: Path) -> Path:
    """The file of that scan, which is made only if it is not in `folder` yet."""
    path = folder / f"scan-{count}.h5"
    if not path.exists():
        scan, partial = simulated(count)[0], path.with_suffix(".partial")
        with h5py.File(partial, "w") as file:
            file["positions_px"], file["probe"] = scan.positions, scan.probe
            frames = file.create_dataset(
                "data", scan.patterns.shape, "u2", chunks=(1, FRAME, FRAME)
            )
            da.store(as_dask(scan.patterns), frames)
        partial.replace(path)
    return path


def opened(path: Path) -> Scan:
    return open_scan(path, preparation=None)
