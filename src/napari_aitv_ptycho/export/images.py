"""A result's images as OME-TIFF."""

from __future__ import annotations

from typing import Any

import numpy as np
import tifffile

from ..files import PathLike, replacing
from ..result import Result


def save_ome_tiff(result: Result, path: PathLike) -> None:
    """Write float32 images of the object and the probe's modes, each as magnitude and phase.

    The slices, the probe's learnt components and the background follow, if they were fitted.
    """
    size: dict[str, Any] = {}
    if pixel_m := result.geometry and result.geometry.pixel_m:
        size = _size("Y", pixel_m[0]) | _size("X", pixel_m[1])
    waves = [("object", result.object, "CYX", size), ("probe", result.probe, "ZCYX", size)]
    if len(result.slices) > 1:
        spacing = _size("Z", result.settings.slice_spacing_m)
        waves.append(("slices", result.slices, "ZCYX", size | spacing))
    if (variation := result.probe_variation) and len(variation.components):
        waves.append(("probe components", variation.components, "TZCYX", size))
    is_big = sum(wave.size for _, wave, _, _ in waves) * 8 > 2**32 - 2**28
    with replacing(path) as partial, tifffile.TiffWriter(partial, bigtiff=is_big, ome=True) as tiff:
        for name, wave, axes, sizes in waves:
            planes = np.stack([np.abs(wave), np.angle(wave)], axis=-3, dtype=np.float32)
            metadata = {"axes": axes, "Name": name, "Channel": {"Name": ["magnitude", "phase"]}}
            tiff.write(planes, photometric="minisblack", metadata=metadata | sizes)
        if result.background is not None:  # It lies on the detector, so it has no size here.
            background = result.background.astype(np.float32)
            metadata = {"axes": "YX", "Name": "background"}
            tiff.write(background, photometric="minisblack", metadata=metadata)


def _size(axis: str, length_m: float | None) -> dict[str, Any]:
    if length_m is None:
        return {}
    return {f"PhysicalSize{axis}": length_m * 1e9, f"PhysicalSize{axis}Unit": "nm"}
