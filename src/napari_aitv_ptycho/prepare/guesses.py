"""First guesses of the probe."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..control import Control
from ..errors import ScanError
from ..frames import filled
from ..geometry import electron_wavelength_m
from ..optics import probes
from ..optics.propagation import probe_from_pattern
from ..reading.watching import watching
from ..result import Result, is_result_file
from ..scan import Scan
from .probe_guess import ProbeGuess
from .reframing import cut_middle, from_spectrum, to_spectrum
from .side_files.arrays import open_array
from .survey import sample_numbers, survey
from .vacuum import is_vacuum_pattern, probe_from_vacuum

Pair = tuple[float, float]

_MOST_MODES = 64
_LEAST_POWER_KEPT = 0.9


def with_probe(scan: Scan, guess: ProbeGuess | Result | np.ndarray | None = None) -> Scan:
    """`scan` with a first guess of the probe: a model, an earlier result's probe, or an array."""
    if guess is None:
        return scan
    probe: np.ndarray | None
    if not isinstance(guess, ProbeGuess):
        probe, source = _fitted(guess, scan)
    elif guess == ProbeGuess():
        return scan
    else:
        probe, source = _from_options(scan, guess)
    return replace(scan, probe=probe, notes=(*scan.notes, f"Probe guess: {source}."))


def resample_probe(
    probe: np.ndarray, shape: tuple[int, int], *, pixel_ratio: Pair | None = None
) -> np.ndarray:
    """`probe` in a window of another shape, or a `ScanError` if a tenth of its power would go.

    `pixel_ratio` is the new pixel over the old. By default the window keeps its physical size,
    as it does when far-field patterns are cropped or padded.
    """
    probe = np.asarray(probe)
    if probe.ndim not in (2, 3) or probe.dtype.kind not in "buifc":
        raise ScanError(
            f"The probe is {probe.dtype} of shape {probe.shape}. Give a numeric array of shape "
            "(h, w) or (modes, h, w)."
        )
    if not np.isfinite(probe).all() or not probe.any():
        raise ScanError("The probe is blank or not finite. Give another probe.")
    old = np.array(probe.shape[-2:])
    sampled = np.array(shape) if pixel_ratio is None else np.rint(old / pixel_ratio).astype(int)
    if not (old / 16 <= sampled).all() or not (sampled <= 16 * old).all():
        raise ScanError(
            "The probe's pixel size differs from the scan's by a factor of over 16. Give another "
            "guess."
        )
    new = probe
    if (sampled != old).any():
        new = from_spectrum(cut_middle(to_spectrum(probe), sampled))
    new = cut_middle(new, shape).astype(np.complex64)
    share = float(np.linalg.norm(new) / np.linalg.norm(probe)) ** 2
    if share < _LEAST_POWER_KEPT:
        raise ScanError(
            f"The probe, {old[0]} x {old[1]}, would keep only {share:.0%} of its power in frames "
            f"of {shape[0]} x {shape[1]}. Crop or bin the patterns less, or give another guess."
        )
    return new


def sampled_mean(scan: Scan, control: Control | None = None) -> np.ndarray:
    """The mean of a sample of frames, with masked pixels filled from their neighbours."""
    numbers, on_progress = sample_numbers(scan.patterns), watching(control, "Sampling patterns")
    return filled(survey(scan.patterns, numbers, None, on_progress).mean, scan.valid_pixels)


def _from_options(scan: Scan, guess: ProbeGuess) -> tuple[np.ndarray | None, str]:
    shape, source = scan.frame_shape, "the mean pattern"
    probe = None
    if guess.file is not None and guess.kind == "vacuum":
        probe = probe_from_vacuum(_read_pattern(guess.file), scan, sampled_mean(scan))
        source = f"the vacuum pattern in {guess.file}"
    elif guess.file is not None:
        probe, source = _fitted(_read_probe(guess.file), scan, f" in {guess.file}")
    elif guess.kind == "auto" and scan.probe is not None:
        probe, source = scan.probe, "the scan's own"
    elif guess.diameter_px:
        probe, source = probes.pinhole(shape, guess.diameter_px), "a pinhole"
    elif guess.diameter_m:
        probe, source = probes.pinhole(shape, guess.diameter_m, _pixel_m(scan)), "a pinhole"
    elif guess.outer_zone_m:
        source = "a zone plate"
        probe = probes.zone_plate(
            shape,
            *_optics(scan, guess),
            outer_zone_m=guess.outer_zone_m,
            central_stop=guess.central_stop,
        )
    elif guess.semi_angle_rad:
        angle, source = guess.semi_angle_rad, "an electron aperture"
        probe = probes.electron_aperture(shape, *_optics(scan, guess), semi_angle_rad=angle)
    if probe is not None and guess.curvature_radius_m:
        probe = _curved(probe, *_optics(scan, guess), guess.curvature_radius_m)
        source += f", with a wavefront of radius {guess.curvature_radius_m:g} m"
    if not guess.defocus_m:
        # With no probe the engine makes the guess, from the mean of all the frames.
        return probe, source
    optics = _optics(scan, guess)
    if probe is None:
        probe = probe_from_pattern(sampled_mean(scan), scan.geometry)
    probe = probes.defocused(probe, *optics, guess.defocus_m).astype(np.complex64)
    return probe, f"{source}, with a defocus of {guess.defocus_m:g} m"


def _curved(disc: np.ndarray, pixel_m: Pair, wavelength_m: float, radius_m: float) -> np.ndarray:
    rows, columns = (
        (np.arange(side) - side // 2) * size for side, size in zip(disc.shape, pixel_m, strict=True)
    )
    phase = np.pi * (rows[:, None] ** 2 + columns**2) / (wavelength_m * radius_m)
    steepest = max(np.abs(slope[np.abs(disc) > 0]).max() for slope in np.gradient(phase))
    if steepest > np.pi:
        raise ScanError(
            f"With curvature_radius_m={radius_m:g} the beam would be {steepest / np.pi:.3g} times "
            "as wide as the detector. Check its unit, the diameter and the geometry."
        )
    return (disc * np.exp(1j * phase)).astype(np.complex64)


def _read_pattern(name: str) -> np.ndarray:
    """One pattern, or the mean of a sample of many."""
    with open_array(name) as stored:
        if len(stored.shape) < 2 or min(stored.shape[-2:]) < 2 or stored.dtype.kind not in "buif":
            raise ScanError(
                f"{name} is {stored.dtype} of shape {stored.shape}. A vacuum pattern must hold "
                "real intensities, as one (h, w) image or a stack of them."
            )
        is_one = len(stored.shape) == 2
        pattern = np.array(stored[...]) if is_one else survey(stored, sample_numbers(stored)).mean
    if not (pattern > 0).any():
        raise ScanError(f"The vacuum pattern in {name} is blank. Give another file.")
    return pattern


def _read_probe(name: str) -> Result | np.ndarray:
    path = Path(name).expanduser()
    if is_result_file(path):
        return Result.load(path)
    with open_array(name) as stored:
        if len(stored.shape) < 2 or math.prod(stored.shape[:-2]) > _MOST_MODES:
            raise ScanError(
                f"{name} has shape {stored.shape}. Give a probe of shape (h, w) or (modes, h, w)."
            )
        return np.array(stored[...]).reshape(-1, *stored.shape[-2:])


def _fitted(given: Any, scan: Scan, place: str = "") -> tuple[np.ndarray, str]:
    """An array or a result's probe on the scan's grid, and what to call it."""
    pixel_ratio = None
    if isinstance(given, Result):
        probe, source = given.probe, f"the result{place}"
        old, new = (owner.geometry and owner.geometry.pixel_m for owner in (given, scan))
        if old and new:
            pixel_ratio = new[0] / old[0], new[1] / old[1]
    else:
        probe, source = np.asarray(given), f"the array{place}"
        image = _real_image(probe)
        if image is not None and is_vacuum_pattern(image, scan, mean := sampled_mean(scan)):
            return probe_from_vacuum(image, scan, mean), (
                f"{source}, taken for a vacuum pattern since it looks like the scan's own "
                "(a complex array would be taken for the probe itself)"
            )
    fitted = resample_probe(probe, scan.frame_shape, pixel_ratio=pixel_ratio)
    if probe.shape != fitted.shape or not np.allclose(pixel_ratio or 1, 1, rtol=2e-3):
        source += " (resampled from {} x {})".format(*probe.shape[-2:])
    return fitted, source


def _real_image(array: np.ndarray) -> np.ndarray | None:
    """What `array` would be as a pattern, if it could be one."""
    if array.dtype.kind not in "uif" or array.ndim not in (2, 3) or not array.size:
        return None
    stack = array.reshape(-1, *array.shape[-2:])
    return None if min(stack.shape[1:]) < 2 else stack[0] if len(stack) == 1 else stack.mean(axis=0)


def _pixel_m(scan: Scan) -> Pair:
    if scan.geometry is None or scan.geometry.pixel_m is None:
        raise ScanError(
            "This probe guess needs the object's pixel size, which the scan lacks. Give "
            "object_pixel_m or the detector's geometry, or a pinhole's diameter_px."
        )
    return scan.geometry.pixel_m


def _optics(scan: Scan, guess: ProbeGuess) -> tuple[Pair, float]:
    pixel_m = _pixel_m(scan)
    if guess.voltage_v != "auto":
        return pixel_m, electron_wavelength_m(guess.voltage_v)
    if scan.geometry is None or scan.geometry.wavelength_m is None:
        raise ScanError(
            "This probe guess needs the wavelength, which the scan lacks. "
            "Give energy_ev, voltage_v or wavelength_m."
        )
    return pixel_m, scan.geometry.wavelength_m
