"""The instrument's fitted terms as captioned pictures, which the viewer and the PNG share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..result import Result
from ..units import length_text

_MAP_SIDE = 96
_NARROWEST_SHARE = 0.4  # The map of a line scan must still have room for its caption.


@dataclass(frozen=True)
class TermPicture:
    values: np.ndarray
    limits: tuple[float, float]
    caption: str


def defocus_m(result: Result) -> np.ndarray | None:
    """Each pattern's extra defocus, if it was fitted and the geometry makes a length of it."""
    geometry, variation = result.geometry, result.probe_variation
    if not (variation and geometry and geometry.pixel_m and geometry.wavelength_m):
        return None
    return variation.focus * math.prod(geometry.pixel_m) / geometry.wavelength_m


def slice_captions(result: Result) -> list[str]:
    count, spacing_m = len(result.slices), result.settings.slice_spacing_m or 0
    depths = ["upstream", *(f"{length_text(n * spacing_m, 3)} deep" for n in range(1, count))]
    return [f"Slice {n} of {count}, {depth}" for n, depth in enumerate(depths, 1)]


def term_pictures(result: Result) -> dict[str, TermPicture]:
    """The background on the detector, and what was fitted for each pattern on the positions."""
    pictures = {}
    if result.background is not None:
        peak = float(result.background.max())
        caption = f"Background\n0 to {peak:.3g}"
        pictures["background"] = TermPicture(result.background, (0, peak or 1), caption)
    if result.flux is None and result.probe_variation is None:
        return pictures
    grid = _ScanGrid(result.positions)
    if result.flux is not None:
        mean, reach = _spread(result.flux)
        caption = f"Flux\n±{100 * reach / mean:.2g}%"
        pictures["flux"] = grid.picture(result.flux, mean, reach, caption)
    if variation := result.probe_variation:
        for axis, tilts in zip("yx", variation.tilts.T, strict=True):
            mean, reach = _spread(tilts)
            caption = f"Beam {axis}\n±{reach:.2g} px"
            pictures[f"beam direction {axis}"] = grid.picture(tilts, mean, reach, caption)
        lengths = defocus_m(result)
        focus = variation.focus if lengths is None else lengths * 1e9
        mean, reach = _spread(focus)
        amount = f"{reach:.2g}" if lengths is None else length_text(reach * 1e-9, 3)
        pictures["beam focus"] = grid.picture(focus, mean, reach, f"Focus\n±{amount}")
    return pictures


def _spread(values: np.ndarray) -> tuple[float, float]:
    """The mean, and the distance from it that holds all but a few."""
    mean = float(values.mean())
    return mean, float(np.quantile(np.abs(values - mean), 0.99))


class _ScanGrid:
    """A coarse grid over the scan, whose cells take the values of the nearest positions."""

    def __init__(self, positions: np.ndarray) -> None:
        span = np.ptp(positions, axis=0)
        cell = (span.max() or 1) / (_MAP_SIDE - 1)
        shape = np.maximum(np.ceil(span / cell) + 1, _NARROWEST_SHARE * _MAP_SIDE).astype(int)
        middle = positions.min(axis=0) + span / 2
        cells = np.rint((positions - middle) / cell + (shape - 1) / 2).astype(int)
        self._cells = np.ravel_multi_index(tuple(cells.T), shape, mode="clip")
        self._counts = np.bincount(self._cells, minlength=shape.prod())
        is_empty = self._counts.reshape(shape) == 0
        distance, nearest = ndimage.distance_transform_edt(is_empty, return_indices=True)
        self._nearest = np.ravel_multi_index(tuple(nearest), shape)
        self._is_scanned = distance <= math.sqrt(is_empty.size / np.count_nonzero(self._counts))

    def picture(self, values: np.ndarray, mean: float, reach: float, caption: str) -> TermPicture:
        sums = np.bincount(self._cells, values, len(self._counts))
        means = sums[self._nearest] / self._counts[self._nearest]
        reach = max(reach, 1e-4 * abs(mean)) or 1  # Contrast limits must differ.
        shown = np.where(self._is_scanned, means, np.nan).astype(np.float32)
        return TermPicture(shown, (mean - reach, mean + reach), caption)
