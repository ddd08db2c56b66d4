"""A spread of simulated scans: doses, samples, probes and paths."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, transform

from napari_aitv_ptycho import Scan
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate

SHAPE = (208, 208)

Sample = tuple[np.ndarray, np.ndarray]


def chip(seed: int) -> Sample:
    metal = chip_picture(SHAPE, seed)
    return np.exp(-0.3 * metal), metal


def smooth(seed: int) -> Sample:
    """Rolling hills of 4 radians from foot to top."""
    hills = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 9)
    hills = (hills - hills.min()) / np.ptp(hills)
    return np.exp(-0.3 * hills), 4 * hills


def weak(seed: int) -> Sample:
    """Atom-like spots of a fifth of a radian, with no absorption."""
    spots = ndimage.gaussian_filter((np.random.default_rng(seed).random(SHAPE) < 0.01) * 1.0, 1.5)
    return np.ones(SHAPE), 0.2 * spots * 2 * np.pi * 1.5**2


def pictures(seed: int) -> Sample:
    camera, astronaut = (
        np.rot90(transform.resize(picture, SHAPE), seed)
        for picture in (data.camera(), data.astronaut()[..., 1])
    )
    return 0.3 + 0.7 * camera, astronaut


SCENES: dict[str, tuple[Callable[[int], Sample], dict[str, Any]]] = {
    "chip, zone plate, 1e3": (chip, {"photons": 1e3}),
    "chip, zone plate, 2e4": (chip, {"photons": 2e4}),
    "chip, pinhole, spiral, 1e6": (chip, {"probe_model": "pinhole", "path": "spiral", "photons": 1e6}),
    "chip, zone plate, raster, 1e8": (chip, {"path": "raster", "photons": 1e8}),
    "chip, zone plate, sparse, 1e6": (chip, {"step_px": 15, "photons": 1e6}),
    "smooth, zone plate, 1e5": (smooth, {"photons": 1e5}),
    "smooth, zone plate, spiral, 1e7": (smooth, {"path": "spiral", "photons": 1e7}),
    "smooth, pinhole, 1e6": (smooth, {"probe_model": "pinhole", "photons": 1e6}),
    "weak, electrons, raster, 1e4": (weak, {"probe_model": "electron", "path": "raster", "photons": 1e4}),
    "weak, electrons, 1e6": (weak, {"probe_model": "electron", "photons": 1e6}),
    "pictures, zone plate, 1e5": (pictures, {"photons": 1e5}),
    "pictures, electrons, spiral, 1e8": (pictures, {"probe_model": "electron", "path": "spiral", "photons": 1e8}),
    "pictures, zone plate, Gaussian 30 dB": (pictures, {"noise": "gaussian", "snr_db": 30}),
}


def scene(name: str, seed: int = 0) -> tuple[Scan, np.ndarray]:
    """A scan of 64 x 64 frames whose probe guess is 10% too wide, and its truth."""
    sample, instrument = SCENES[name]
    return simulate(*sample(seed), Simulation(seed=seed, **instrument))
