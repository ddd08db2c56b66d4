"""The two sample scans, and the made-up chip."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage import data, transform

from ...scan import Scan
from .experiment import Simulation
from .pictures import grey
from .simulator import simulate


def chip_picture(shape: tuple[int, int] = (288, 288), seed: int = 0) -> np.ndarray:
    """The thickness of metal, from 0 to 1, in a made-up chip: two layers of tracks, and vias."""
    rng = np.random.default_rng(seed)
    across = _tracks(shape, rng, pitch=11)
    down = _tracks(shape[::-1], rng, pitch=23).T
    crossings, count = ndimage.label(across & down)
    joined = np.append(False, rng.random(count) < 0.3)
    return ndimage.gaussian_filter(0.3 * across + 0.45 * down + 0.25 * joined[crossings], 0.6)


def chip_sample() -> tuple[Scan, np.ndarray]:
    """A chip at a low dose, and its truth."""
    metal = chip_picture()
    return simulate(np.exp(-0.35 * metal), metal, Simulation(photons=2e4))


def pictures_sample() -> tuple[Scan, np.ndarray]:
    """Two public-domain pictures from scikit-image as magnitude and phase, and their truth."""
    camera, astronaut = (
        transform.resize(grey(picture, "sample"), (288, 288))
        for picture in (data.camera(), data.astronaut())
    )
    magnitude = 0.3 + 0.7 * camera / camera.max()
    return simulate(magnitude, astronaut, Simulation(photons=1e6, phase_range_rad=1))


def _tracks(shape: tuple[int, ...], rng: np.random.Generator, pitch: int) -> np.ndarray:
    """Lines along the rows, a `pitch` apart, broken into lengths."""
    layer = np.zeros(shape, bool)
    for row in range(pitch // 2, shape[0], pitch):
        column = -int(rng.integers(40))
        while column < shape[1]:
            length, width = int(rng.integers(20, 110)), int(rng.integers(3, pitch // 2 + 2))
            layer[row : row + width, max(column, 0) : max(column + length, 0)] = True
            column += length + int(rng.integers(5, 45))
    return layer
