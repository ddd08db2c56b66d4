"""From two pictures and an instrument to a scan."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from ...errors import ScanError
from ...geometry import Geometry, electron_wavelength_m, photon_wavelength_m
from ...scan import Scan
from .. import probes, scan_paths
from ..estimate import Estimate
from . import faults
from .experiment import Simulation
from .pictures import modulus_and_angle
from .readout import read_out

_X_RAYS = Geometry(pixel_m=(10e-9, 10e-9), wavelength_m=photon_wavelength_m(8800))
_ELECTRONS = Geometry(pixel_m=(20e-12, 20e-12), wavelength_m=electron_wavelength_m(300e3))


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
    own seed. With slices the object is their product, and with stage errors the scan holds the
    positions that the stage reports.
    """
    scan, truth = simulate_with_truth(
        magnitude, phase, simulation, probe=probe, positions=positions, geometry=geometry
    )
    return scan, truth.slices[0] if len(truth.slices) == 1 else truth.slices.prod(axis=0)


def simulate_with_truth(
    magnitude: Any,
    phase: Any,
    simulation: Simulation | None = None,
    *,
    probe: np.ndarray | None = None,
    positions: np.ndarray | None = None,
    geometry: Geometry | None = None,
) -> tuple[Scan, Estimate]:
    """As `simulate`, with all the true values, from which the forward model gives the mean scan."""
    simulation = simulation or Simulation()
    modulus, angle = modulus_and_angle(magnitude, phase, simulation.phase_range_rad)
    if probe is None:
        if geometry is not None:
            raise ScanError(
                "A probe model has its own geometry. Give a probe together with your geometry, or "
                "leave the geometry out."
            )
        geometry = _ELECTRONS if simulation.probe_model == "electron" else _X_RAYS
        probe = _modelled_probe(simulation, geometry, 1)
        guess = _modelled_probe(simulation, geometry, 1 + simulation.guess_error)
    else:
        guess = probe = np.asarray(probe)
    scale = _dose_scale(probe, simulation)
    probe, guess = ((wave * scale).astype(np.complex64) for wave in (probe, guess))
    positions = _positions(modulus.shape, probe.shape[-2:], simulation, positions)

    modes = probe.reshape(-1, *probe.shape[-2:])
    truth = Estimate(
        faults.sliced_sample(simulation, modulus, angle, geometry),
        modes,
        positions,
        faults.flickering_flux(simulation, len(positions)),
        faults.stray_light(simulation, modes),
        faults.beam_motion(simulation, modes, positions, geometry),
        simulation.slice_spacing_m,
    )
    gain = simulation.detector_gain
    scan = Scan(
        read_out(truth, geometry, simulation),
        faults.reported_positions(simulation, positions),
        guess * math.sqrt(gain),
        geometry=geometry,
        monitor=faults.monitor_readings(simulation, truth.flux),
    )
    background = None if truth.background is None else truth.background * gain
    return scan, replace(truth, probe=modes * math.sqrt(gain), background=background)


def _modelled_probe(simulation: Simulation, geometry: Geometry, widening: float) -> np.ndarray:
    assert geometry.pixel_m and geometry.wavelength_m
    side, diameter = simulation.frame_size, simulation.probe_diameter_px
    diameter_px = side / 2 if diameter == "auto" else diameter
    if diameter_px > side:
        raise ScanError(
            f"A probe of {diameter_px:g} px overfills a frame of {side} px. Lower "
            "probe_diameter_px or raise frame_size."
        )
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
        raise ScanError(
            "The probe must be finite and not blank, and have shape (h, w) or (modes, h, w)."
        )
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
