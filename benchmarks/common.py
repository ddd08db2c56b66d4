"""What the benchmarks share."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import psutil

from napari_aitv_ptycho import Result
from napari_aitv_ptycho.analysis import compare

RESULTS = Path(__file__).parent / "results"


def scores(
    result: Result, truth: np.ndarray, positions: np.ndarray, whole: bool = False
) -> list[float]:
    """Magnitude SSIM, phase SSIM and error, over the lit region or the `whole` object."""
    region = np.ones(truth.shape, bool) if whole else None
    found = compare(result, truth, positions, region=region)
    return [found.magnitude_ssim, found.phase_ssim, found.error]


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def machine() -> str:
    memory = psutil.virtual_memory().total / 2**30
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB"
