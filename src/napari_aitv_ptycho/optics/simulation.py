"""Simulated scans with a known truth, and the two samples."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import dask.array as da
import numpy as np
from pydantic import Field
from scipy import fft, ndimage
from skimage import color, data, transform

from ..errors import ScanError
from ..frames import BLOCK_BYTES, compute, spread_indices
from ..geometry import Geometry, electron_wavelength_m, photon_wavelength_m
from ..options import Options
from ..scan import Scan
from ..settings import Auto, Positive
from . import probes, scan_paths
from .forward import diffract

__all__ = ["Simulation", "chip_picture", "chip_sample", "pictures_sample", "simulate"]

_MOST_EAGER_BYTES = 64 * 2**20
_X_RAYS = Geometry(pixel_m=(10e-9, 10e-9), wavelength_m=photon_wavelength_m(8800))
_ELECTRONS = Geometry(pixel_m=(20e-12, 20e-12), wavelength_m=electron_wavelength_m(300e3))


class Simulation(Options):
    """The instrument, the scan and the noise of a simulation."""

    probe_model: Literal["zone_plate", "pinhole", "electron"] = "zone_plate"
    """The illumination: 8.8 keV X-rays on 10 nm pixels, or 300 kV electrons on 20 pm pixels."""
    frame_size: Annotated[int, Field(ge=8, le=8192)] = 64
    """Pixels along each side of a pattern, up to 8,192."""
    probe_diameter_px: Auto | Positive = "auto"
    """The beam's width on the sample, which sets a lens's defocus. "auto" is half a frame."""
    aperture: Annotated[float, Field(gt=0, le=1)] = 0.4
    """The share of the detector's width that a lens's direct beam fills."""
    guess_error: Annotated[float, Field(gt=-1, le=1)] = 0.1
    """The fraction by which the scan's probe guess is too wide. With 0 it is the true probe."""
    path: Literal["jittered", "raster", "spiral"] = "jittered"
    """The pattern of the positions."""
    step_px: Auto | Annotated[float, Field(ge=0.5)] = "auto"
    """The distance between positions. "auto" is an eighth of a frame."""
    noise: Literal["poisson", "gaussian", "none"] = "poisson"
    """Poisson noise on the intensities, or Gaussian noise on the amplitudes."""
    photons: Annotated[float, Field(gt=0, le=1e15)] = 1e5
    """Poisson noise: the photons or electrons that reach the sample for each pattern."""
    zeta: Positive | None = None
    """Poisson noise: the paper's factor on the object, in place of photons. Less is noisier."""
    snr_db: float = 40
    """Gaussian noise: the amplitudes' signal-to-noise ratio, in decibels."""
    phase_range_rad: Auto | Positive = "auto"
    """The span over which the phase picture is stretched. With "auto" a floating-point picture
    is in radians already, and any other spans 1 radian."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the jitter and the noise."""


def simulate(
    magnitude: Any,
    phase: Any,
    simulation: Simulation | None = None,
    *,
    probe: np.ndarray | None = None,
    positions: np.ndarray | None = None,
    geometry: Geometry | None = None,
) -> tuple[Scan, np.ndarray]:
    """A scan of two pictures, and the complex object in which its positions are windows.

    A `probe` takes the model's place and is also the scan's guess; `geometry` then describes the
    instrument. `positions` take the path's place. Large scans are lazy, and each frame has its
    own seed.
    """
    simulation = simulation or Simulation()
    truth = _complex_object(magnitude, phase, simulation.phase_range_rad)
    if probe is None:
        if geometry is not None:
            raise ScanError("A probe model has its own geometry. Give a probe with the geometry.")
        geometry = _ELECTRONS if simulation.probe_model == "electron" else _X_RAYS
        probe = _modelled_probe(simulation, geometry, 1)
        guess = _modelled_probe(simulation, geometry, 1 + simulation.guess_error)
    else:
        guess = probe = np.asarray(probe)
    scale = _dose_scale(probe, simulation)
    probe, guess = ((wave * scale).astype(np.complex64) for wave in (probe, guess))
    positions = _positions(truth.shape, probe.shape[-2:], simulation, positions)

    sigma = 0.0
    if simulation.noise == "gaussian":
        clean = diffract(truth, probe, positions[spread_indices(len(positions), 256)], geometry)
        sigma = math.sqrt(clean.mean(dtype=np.float64) * 10 ** (-simulation.snr_db / 10))
    detector = _Detector(truth, probe, positions, geometry, simulation, sigma)
    frame_bytes = math.prod(detector.shape[1:]) * detector.dtype.itemsize
    patterns: Any
    if len(positions) * frame_bytes <= _MOST_EAGER_BYTES:
        patterns = detector[:, :, :]
    else:
        chunks = (max(1, BLOCK_BYTES // 4 // frame_bytes), -1, -1)
        meta = np.empty((0, 0, 0), detector.dtype)
        patterns = da.from_array(detector, chunks, name=False, meta=meta, fancy=False)
    return Scan(patterns, positions, guess, geometry=geometry), truth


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
        transform.resize(_grey(picture, "sample"), (288, 288))
        for picture in (data.camera(), data.astronaut())
    )
    magnitude = 0.3 + 0.7 * camera / camera.max()
    return simulate(magnitude, astronaut, Simulation(photons=1e6, phase_range_rad=1))


@dataclass(frozen=True, eq=False, repr=False)
class _Detector:
    """An array whose frames are worked out when they are read."""

    truth: np.ndarray
    probe: np.ndarray
    positions: np.ndarray
    geometry: Geometry | None
    simulation: Simulation
    sigma: float
    dtype = np.dtype(np.float32)
    ndim = 3

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.positions), *self.probe.shape[-2:])

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = np.arange(len(self.positions))[key[0]]
        numbers = np.atleast_1d(chosen)
        frames = diffract(self.truth, self.probe, self.positions[numbers], self.geometry)
        for number, frame in zip(numbers, frames, strict=True):
            rng = np.random.default_rng([self.simulation.seed, 1, number])
            if self.simulation.noise == "poisson":
                frame[:] = rng.poisson(frame)
            elif self.simulation.noise == "gaussian":
                frame[:] = rng.normal(np.sqrt(frame), self.sigma) ** 2
        return frames[(slice(None) if np.ndim(chosen) else 0, *key[1:])]


def _grey(picture: Any, name: str) -> np.ndarray:
    shape = np.shape(picture)
    if len(shape) != 2 and not (len(shape) == 3 and shape[-1] in (3, 4)):
        raise ScanError(f"The {name} picture has shape {shape}. Give one grey or RGB image.")
    values = compute(picture)
    if values.dtype.kind not in "buif" or not values.size or not np.isfinite(values).all():
        raise ScanError(f"The {name} picture is empty, complex or not finite. Give real values.")
    values = values.astype(np.float64)
    return color.rgb2gray(values[..., :3]) if values.ndim == 3 else values


def _complex_object(magnitude: Any, phase: Any, phase_range_rad: Auto | float) -> np.ndarray:
    modulus, angle = _grey(magnitude, "magnitude"), _grey(phase, "phase")
    if modulus.min() < 0 or not modulus.any():
        raise ScanError("The magnitude picture is blank or has negative values. Give another.")
    if angle.shape != modulus.shape:
        angle = transform.resize(angle, modulus.shape)
    if phase_range_rad == "auto" and np.dtype(getattr(phase, "dtype", float)).kind != "f":
        phase_range_rad = 1
    if phase_range_rad != "auto":
        angle = (angle - angle.min()) * phase_range_rad / (np.ptp(angle) or 1)
    return (modulus / max(1, modulus.max()) * np.exp(1j * angle)).astype(np.complex64)


def _modelled_probe(simulation: Simulation, geometry: Geometry, widening: float) -> np.ndarray:
    assert geometry.pixel_m and geometry.wavelength_m
    side, diameter = simulation.frame_size, simulation.probe_diameter_px
    diameter_px = side / 2 if diameter == "auto" else diameter
    if diameter_px > side:
        raise ScanError(f"A probe of {diameter_px:g} px overfills a frame of {side}. Narrow it.")
    diameter_px = min(side, diameter_px * widening)
    optics = (side, side), geometry.pixel_m, geometry.wavelength_m
    pixel_m = geometry.pixel_m[0]
    semi_angle_rad = simulation.aperture * geometry.wavelength_m / (2 * pixel_m)
    defocus_m = diameter_px * pixel_m / (2 * semi_angle_rad)
    if simulation.probe_model == "pinhole":
        probe = probes.pinhole((side, side), diameter_px)
    elif simulation.probe_model == "electron":
        probe = probes.electron_aperture(
            *optics, semi_angle_rad=semi_angle_rad, defocus_m=defocus_m
        )
    else:
        outer_zone_m = pixel_m / simulation.aperture
        probe = probes.zone_plate(
            *optics, outer_zone_m=outer_zone_m, central_stop=1 / 3, defocus_m=defocus_m
        )
    # The paper's scale, to which zeta and its Table 1 belong: the plain FFT of a pupil of ones.
    return probe / np.abs(fft.ifft2(probe)).max()


def _dose_scale(probe: np.ndarray, simulation: Simulation) -> float:
    if probe.ndim not in (2, 3) or not np.isfinite(probe).all() or not probe.any():
        raise ScanError("The probe must be finite, not blank, and (h, w) or (modes, h, w).")
    if simulation.noise != "poisson":
        return 1
    if simulation.zeta is not None:
        # The paper counts photons after an unnormalised FFT.
        return simulation.zeta * math.sqrt(math.prod(probe.shape[-2:]))
    return math.sqrt(simulation.photons) / float(np.linalg.norm(probe))


def _positions(
    object_shape: tuple[int, ...],
    frame_shape: tuple[int, ...],
    simulation: Simulation,
    given: np.ndarray | None,
) -> np.ndarray:
    reach = np.subtract(object_shape, frame_shape)
    if reach.min() < 0:
        raise ScanError(
            f"The pictures, {object_shape}, are smaller than a frame, {frame_shape}. "
            "Lower frame_size, or give larger pictures."
        )
    if given is not None:
        positions = np.asarray(given, dtype=np.float64)
        is_table = positions.ndim == 2 and positions.shape[1] == 2 and len(positions) > 0
        if not is_table or not ((np.rint(positions) >= 0) & (np.rint(positions) <= reach)).all():
            raise ScanError(
                f"Give positions as (N, 2), from (0, 0) to ({reach[0]}, {reach[1]}), so that "
                "every window lies inside the pictures."
            )
        return positions
    step = max(1, min(frame_shape) // 8) if simulation.step_px == "auto" else simulation.step_px
    if simulation.path == "spiral":
        return scan_paths.spiral(reach, step)
    if simulation.path == "raster":
        return scan_paths.raster(reach, step)
    return scan_paths.jittered(reach, step, np.random.default_rng([simulation.seed, 0]))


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
