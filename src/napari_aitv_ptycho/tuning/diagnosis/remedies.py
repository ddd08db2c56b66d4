"""What a verdict can offer to do about each of its reasons."""

from __future__ import annotations

import numpy as np

from ...result import Remedy, Result
from ...settings import MOST_MODES
from .shadows import orientation_text, snapped

AUTOMATIC = Remedy("Run again automatically", auto=True)
MORE_EPOCHS = Remedy("Run more epochs", goes_on=True)
NEAR_FIELD = Remedy(
    "Take the patterns for holograms", scan={"near_field": True}, asks=("focus_distance_m",)
)
BINNING = Remedy("Check the binning", asks=("binning",))
STEP = Remedy("Check the step and its unit", asks=("positions_unit", "raster_step_m"))
ORDER = Remedy("Check the order of the frames", asks=("raster_shape", "raster_snake"))
ORIENTATION = Remedy("Check the orientation", asks=("rotation_deg", "transpose"))
SLICES = Remedy("Set slices for a thick sample", asks=("slices", "slice_spacing_m"))
FOR_TERMS = {
    "fit_flux": Remedy("Run again and fit the flux", settings={"fit_flux": True}),
    "refine_positions": Remedy(
        "Run again and refine the positions", settings={"refine_positions": True}
    ),
    "varying_probe": Remedy("Run again with a varying probe", settings={"varying_probe": True}),
}


def more_modes(result: Result) -> Remedy:
    modes = min(len(result.probe) + 2, MOST_MODES)
    return Remedy(f"Run again with {modes} probe modes", settings={"probe_modes": modes})


def turning(result: Result, matrix: np.ndarray) -> Remedy:
    """`matrix` is for the result's positions, which the run may have turned from the scan's."""
    if result.scan_positions is not None:
        given, used = (at - at.mean(axis=0) for at in (result.scan_positions, result.positions))
        left, strengths, right = np.linalg.svd(used.T @ given)
        if strengths[1] > 1e-6 * strengths[0]:  # A single line shows no flip.
            matrix = snapped(matrix @ snapped(left @ right))
    (a, b), (c, d) = matrix.tolist()
    how = orientation_text(matrix).removeprefix("with their ")
    what = how if how.endswith("flipped") else f"positions {how}"
    return Remedy(f"Run again with the {what}", turn=((a, b), (c, d)))
