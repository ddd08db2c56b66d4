"""A sample's magnitude and phase, from any two pictures."""

from __future__ import annotations

from typing import Any

import numpy as np
from skimage import color, transform

from ...errors import ScanError
from ...frames import compute
from ...settings import Auto


def grey(picture: Any, name: str) -> np.ndarray:
    shape = np.shape(picture)
    if len(shape) != 2 and not (len(shape) == 3 and shape[-1] in (3, 4)):
        raise ScanError(f"The {name} picture has shape {shape}. Give one grey or RGB image.")
    values = compute(picture)
    if values.dtype.kind not in "buif" or not values.size or not np.isfinite(values).all():
        raise ScanError(f"The {name} picture is empty, complex or not finite. Give real values.")
    values = values.astype(np.float64)
    return color.rgb2gray(values[..., :3]) if values.ndim == 3 else values


def modulus_and_angle(
    magnitude: Any, phase: Any, phase_range_rad: Auto | float
) -> tuple[np.ndarray, np.ndarray]:
    modulus, angle = grey(magnitude, "magnitude"), grey(phase, "phase")
    if modulus.min() < 0 or not modulus.any():
        raise ScanError("The magnitude picture is blank or has negative values. Give another.")
    if angle.shape != modulus.shape:
        angle = transform.resize(angle, modulus.shape)
    if phase_range_rad == "auto" and np.dtype(getattr(phase, "dtype", float)).kind != "f":
        phase_range_rad = 1
    if phase_range_rad != "auto":
        angle = (angle - angle.min()) * phase_range_rad / (np.ptp(angle) or 1)
    return modulus / max(1, modulus.max()), angle
