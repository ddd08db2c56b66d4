"""A spread of simulated scans: doses, samples, probes and paths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, io, transform

from napari_aitv_ptycho import Scan
from napari_aitv_ptycho.geometry import photon_wavelength_m
from napari_aitv_ptycho.optics.probes import zone_plate
from napari_aitv_ptycho.optics.propagation import shifted
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate

SHAPE, PAPER_SHAPE = (208, 208), (350, 350)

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
    "chip, pinhole, spiral, 1e6": (
        chip,
        {"probe_model": "pinhole", "path": "spiral", "photons": 1e6},
    ),
    "chip, zone plate, raster, 1e8": (chip, {"path": "raster", "photons": 1e8}),
    "chip, zone plate, sparse, 1e6": (chip, {"step_px": 15, "photons": 1e6}),
    "smooth, zone plate, 1e5": (smooth, {"photons": 1e5}),
    "smooth, zone plate, spiral, 1e7": (smooth, {"path": "spiral", "photons": 1e7}),
    "smooth, pinhole, 1e6": (smooth, {"probe_model": "pinhole", "photons": 1e6}),
    "weak, electrons, raster, 1e4": (
        weak,
        {"probe_model": "electron", "path": "raster", "photons": 1e4},
    ),
    "weak, electrons, 1e6": (weak, {"probe_model": "electron", "photons": 1e6}),
    "pictures, zone plate, 1e5": (pictures, {"photons": 1e5}),
    "pictures, electrons, spiral, 1e8": (
        pictures,
        {"probe_model": "electron", "path": "spiral", "photons": 1e8},
    ),
    "pictures, zone plate, Gaussian 30 dB": (pictures, {"noise": "gaussian", "snr_db": 30}),
}


def scene(name: str, seed: int = 0) -> tuple[Scan, np.ndarray]:
    """A scan of 64 x 64 frames whose probe guess is 10% too wide, and its truth."""
    sample, instrument = SCENES[name]
    return simulate(*sample(seed), Simulation(seed=seed, **instrument))


def paper_scene(
    sample: Sample, seed: int = 0, *, snr_db: float | None = None, zeta: float | None = None
) -> tuple[Scan, np.ndarray, np.ndarray]:
    """The paper's experiment on a 350 x 350 sample: a blind scan, its truth, and the true probe.

    100 patterns of 256 x 256 under an 8.8 keV zone plate. The guess is a tenth of a pixel off.
    """
    optics = (256, 256), (10e-9, 10e-9), photon_wavelength_m(8800)
    guess = zone_plate(*optics, outer_zone_m=50e-9, central_stop=1 / 3, defocus_m=256e-6)
    # The paper's pupil is all ones up to a hard edge, whose ripples light the object's rim.
    pupil = np.fft.fft2(guess)
    guess = (
        np.fft.ifft2((abs(pupil) > abs(pupil).max() / 2) * np.exp(1j * np.angle(pupil))) * 256**2
    )
    jitter = np.random.default_rng(seed).integers(0, 5, (100, 2))
    positions = np.indices((10, 10)).reshape(2, -1).T * 10 + jitter
    positions[0], positions[-1] = 0, 94
    noise = {"zeta": zeta} if snr_db is None else {"noise": "gaussian", "snr_db": snr_db}
    probe = shifted(guess, np.array([0.1, -0.1]))
    scan, truth = simulate(
        *sample, Simulation(seed=seed, **noise), probe=probe, positions=positions
    )
    return replace(scan, probe=shifted(scan.probe, np.array([-0.1, 0.1]))), truth, scan.probe


def picture_pair(magnitude_file: str, phase_file: str) -> Sample:
    """Two picture files as the paper uses them: a magnitude up to 1, a phase over 0.4 radians."""
    magnitude, phase = (
        transform.resize(io.imread(file, as_gray=True), PAPER_SHAPE)
        for file in (magnitude_file, phase_file)
    )
    return (magnitude / magnitude.max()).clip(1 / 255), 0.4 * (phase - phase.min()) / np.ptp(phase)


def paper_chip() -> Sample:
    metal = chip_picture(PAPER_SHAPE)
    return 1 - 0.6 * metal, 0.8 * metal
