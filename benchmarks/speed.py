"""An epoch over the time that scipy takes, on one core, for its two FFTs a pattern.

python benchmarks/speed.py
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np
from common import machine, table
from scenes import paper_chip, paper_scene
from scipy import fft

from napari_aitv_ptycho import Scan, Settings, iterate
from napari_aitv_ptycho.optics import transforms
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate

FIRST_EPOCH = """
import time
from napari_aitv_ptycho import iterate
from napari_aitv_ptycho.optics.simulation import chip_sample
scan, _ = chip_sample()
began = time.perf_counter()
next(iterate(scan))
print(time.perf_counter() - began)
"""


def fft_seconds(scan: Scan) -> float:
    batches, rounds = np.array_split(scan.patterns.astype(np.complex64), 10), []
    for _ in range(9):
        began = time.perf_counter()
        for batch in batches:
            fft.ifft2(fft.fft2(batch, overwrite_x=True), overwrite_x=True)
        rounds.append(time.perf_counter() - began)
    return float(np.median(rounds))


def epoch_seconds(scan: Scan, settings: Settings) -> float:
    ticks = [time.perf_counter() for _ in iterate(scan, settings.replace(epochs=20))]
    return float(np.median(np.diff(ticks)))


def first_epoch_seconds() -> list[float]:
    """In a new process with an empty kernel cache, and again with the cache that it left."""
    with tempfile.TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", FIRST_EPOCH], {**os.environ, "NUMBA_CACHE_DIR": cache}
        return [float(subprocess.check_output(command, env=env)) for _ in range(2)]


def main() -> None:
    metal = chip_picture((304, 304))
    small, _ = simulate(1 - metal / 3, metal, Simulation(frame_size=128, step_px=9, photons=2e4))
    large = paper_scene(paper_chip(), snr_db=40)[0]
    between = replace(small, positions=small.positions * 1.01)
    cases = {
        "defaults, 100 x 256 x 256": (large, Settings()),
        "defaults, 400 x 128 x 128": (small, Settings()),
        "the same on one thread": (small, Settings(threads=1)),
        "the same with fractional positions": (between, Settings()),
        "the same with refined positions": (between, Settings(refine_positions=True)),
        "the same with two modes": (small, Settings(probe_modes=2)),
        "the paper's PIE estimator, 100 x 256 x 256": (large, Settings.paper()),
    }
    backends = {"scipy.fft": None} | ({"pyFFTW": transforms.pyfftw} if transforms.pyfftw else {})
    rows = []
    for name, (scan, settings) in cases.items():
        unit, row = fft_seconds(scan), [name]
        for transforms.pyfftw in backends.values():
            row.append(f"{epoch_seconds(scan, settings) / unit:.2f}")
        rows.append([*row, f"{unit * 1e3:.0f}"])
    print(machine(), table(["Case", *backends, "FFT time (ms)"], rows), sep="\n\n")
    print("First epoch: {:.1f} s cold, {:.1f} s with cached kernels".format(*first_epoch_seconds()))


if __name__ == "__main__":
    main()
