"""The true values of a simulated instrument's faults."""

from __future__ import annotations

import math

import numpy as np
from scipy import special
from skimage import transform

from ...errors import ScanError
from ...geometry import Geometry
from ..estimate import ProbeVariation
from ..modes import power
from .experiment import Simulation

# Each fault has random numbers of its own, so that switching one on changes no other.
# The path has stream 0, and the noise stream 1.
_FLUX, _MONITOR, _BEAM, _STAGE, _DEPTH = range(2, 7)
_MONITOR_ERROR = 0.01
_PATCH_PX = 24


def flickering_flux(simulation: Simulation, count: int) -> np.ndarray | None:
    """A decay with top-ups and a scatter from frame to frame, in equal parts. Its mean is 1."""
    if not simulation.flicker:
        return None
    decay = math.sqrt(12) * (0.5 - np.arange(count) * 3 / count % 1)
    scatter = _generator(simulation, _FLUX).normal(size=count)
    flux = np.exp(math.sqrt(math.log1p(simulation.flicker**2) / 2) * (decay + scatter))
    return flux / flux.mean()


def monitor_readings(simulation: Simulation, flux: np.ndarray | None) -> np.ndarray | None:
    if flux is None:
        return None
    return flux * _generator(simulation, _MONITOR).normal(1, _MONITOR_ERROR, len(flux))


def stray_light(simulation: Simulation, probe: np.ndarray) -> np.ndarray | None:
    """A broad halo beside the beam."""
    if not simulation.stray_light:
        return None
    rows, columns = (np.linspace(-1, 1, side) for side in probe.shape[-2:])
    halo = np.exp(-2 * np.hypot(rows[:, None] + 0.3, columns - 0.2))
    return (halo * simulation.stray_light * power(probe) / halo.sum()).astype(np.float32)


def beam_motion(
    simulation: Simulation, probe: np.ndarray, positions: np.ndarray, geometry: Geometry | None
) -> ProbeVariation | None:
    if not (simulation.beam_jitter_px or simulation.descan_px or simulation.focus_drift_m):
        return None
    motion = ProbeVariation.steady(len(positions), probe.shape)
    places = (positions - positions.mean(axis=0)) / (np.ptp(positions, axis=0).max() or 1)
    jitter = _generator(simulation, _BEAM).normal(size=positions.shape)
    motion.tilts[:] = simulation.descan_px * places + simulation.beam_jitter_px * jitter
    if simulation.focus_drift_m:
        defocus_m = simulation.focus_drift_m * np.linspace(-0.5, 0.5, len(positions))
        motion.focus[:] = defocus_m * _wavelength_per_pixel_area(geometry, "focus_drift_m")
    return motion


def reported_positions(simulation: Simulation, positions: np.ndarray) -> np.ndarray:
    """What the stage says of the true `positions`. The two have the same mean."""
    places = (positions - positions.mean(axis=0)) @ [1, 1j]
    stage = simulation.stage_scale * np.exp(1j * math.radians(simulation.stage_rotation_deg))
    # A stage settles, so it drifts fastest at first.
    settling = np.expm1(-2 * np.linspace(0, 1, len(places))) / math.expm1(-2)
    shared = (stage - 1) * places + simulation.stage_drift_px * settling * (0.6 + 0.8j)
    jitter = _generator(simulation, _STAGE).normal(size=positions.shape)
    errors = np.column_stack([shared.real, shared.imag]) + simulation.stage_jitter_px * jitter
    return positions + (errors - errors.mean(axis=0))


def sliced_sample(
    simulation: Simulation, modulus: np.ndarray, angle: np.ndarray, geometry: Geometry | None
) -> np.ndarray:
    """Slices whose product is the sample. Each patch of it lies mostly at one depth."""
    if simulation.slices == 1:
        return (modulus * np.exp(1j * angle)).astype(np.complex64)[None]
    _wavelength_per_pixel_area(geometry, "slices")
    if simulation.slice_spacing_m is None:
        raise ScanError(
            "Several slices need slice_spacing_m. Give the sample's thickness divided by the "
            "number of slices."
        )
    patches = [side // _PATCH_PX + 2 for side in modulus.shape]
    coarse = _generator(simulation, _DEPTH).normal(0, 3, (simulation.slices, *patches))
    shares = special.softmax([transform.resize(each, modulus.shape) for each in coarse], axis=0)
    return (modulus**shares * np.exp(1j * angle * shares)).astype(np.complex64)


def _wavelength_per_pixel_area(geometry: Geometry | None, option: str) -> float:
    """Propagation along the beam needs it, so `option` is refused where it is not known."""
    if not (geometry and geometry.pixel_m and geometry.wavelength_m):
        raise ScanError(
            f"To simulate {option}, give the probe a geometry with a wavelength and a pixel size."
        )
    return geometry.wavelength_m / math.prod(geometry.pixel_m)


def _generator(simulation: Simulation, stream: int) -> np.random.Generator:
    return np.random.default_rng([simulation.seed, stream])
