"""Draws images/measured.png: automatic runs on measured scans. Give it their folder."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from napari_aitv_ptycho import open_scan, reconstruct
from napari_aitv_ptycho.analysis import lit_region

SCANS = {
    "Far-field X-rays": ("siemens-star-small.npz.bz2", {}),
    "Near-field X-rays": (
        "PETRAIII_P25_Near_Field_Ptycho.cxi",
        {"near_field": True, "focus_distance_m": 3.65e-3},
    ),
    "4D-STEM": ("particles_4dstem.h5", {}),
}

figure, rows = plt.subplots(len(SCANS), 3, figsize=(10, 10), layout="constrained")
for axes, (title, (name, options)) in zip(rows, SCANS.items(), strict=True):
    result = reconstruct(open_scan(next(Path(sys.argv[1]).rglob(name)), **options), auto=True)
    print(title, f"{result.epoch} epochs.", result.verdict, *result.notes, flush=True)
    lit = lit_region(result)
    box = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(lit))
    parts = {"Magnitude": np.abs(result.object), "Phase (rad)": np.angle(result.object)}
    for axis, (label, part) in zip(axes, parts.items(), strict=False):
        low, high = np.quantile(part[lit], (0.002, 0.999))
        shown = axis.imshow(np.where(lit, part, np.nan)[box], "gray", vmin=low, vmax=high)
        figure.colorbar(shown, shrink=0.7)
        axis.set_title(label)
    axes[2].imshow(np.linalg.norm(result.probe, axis=0), "magma")
    axes[2].set_title("Probe")
    axes[0].set_ylabel(f"{title}\nVerdict: {result.verdict.grade}")
    for axis in axes:
        axis.set(xticks=[], yticks=[])
figure.savefig(Path(__file__).parent / "images" / "measured.png", dpi=90)
