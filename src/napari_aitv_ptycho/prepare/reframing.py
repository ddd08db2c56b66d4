"""Centring, cropping, binning and padding, for the frames and all that depends on their grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import fft

from ..errors import ScanError
from ..frames import as_dask, dead_values
from ..geometry import Geometry
from ..reading.readers import map_frames
from .preparation import Preparation

Pair = tuple[int, int]
_AXES = (-2, -1)


def cut(array: np.ndarray, start: Any, shape: Any) -> np.ndarray:
    """The block of `shape` at `start` in the last two axes, with zeros beyond the edges."""
    block = np.zeros((*array.shape[:-2], *shape), array.dtype)
    first = np.maximum(start, 0)
    last = np.maximum(first, np.minimum(np.add(start, shape), array.shape[-2:]))
    rows, columns = map(slice, first, last)
    new_rows, new_columns = map(slice, first - start, last - start)
    block[..., new_rows, new_columns] = array[..., rows, columns]
    return block


def cut_middle(array: np.ndarray, shape: Any) -> np.ndarray:
    """`array` cropped or padded about its middle pixel."""
    return cut(array, np.array(array.shape[-2:]) // 2 - np.array(shape) // 2, shape)


def to_spectrum(probe: np.ndarray) -> np.ndarray:
    """The centred spectrum of a centred wave."""
    return fft.fftshift(fft.fft2(fft.ifftshift(probe, _AXES), norm="ortho"), _AXES)


def from_spectrum(spectrum: np.ndarray) -> np.ndarray:
    return fft.fftshift(fft.ifft2(fft.ifftshift(spectrum, _AXES), norm="ortho"), _AXES)


@dataclass(frozen=True, eq=False)
class Reframing:
    """Cut a block at `start`, bin it to `binned`, and pad that to `padded`."""

    stored: Pair
    start: Pair
    binning: int
    binned: Pair
    padded: Pair

    @classmethod
    def around(cls, center: Any, stored: Pair, preparation: Preparation) -> Self:
        binning, crop, pad = preparation.binning, preparation.crop, preparation.pad
        if crop and crop > max(stored):
            raise ScanError(
                f"crop is {crop} but the frames are only {stored}. To enlarge them, set pad "
                "instead."
            )
        binned = np.minimum(stored, crop or max(stored)) // binning
        if binned.min() < 2:
            raise ScanError(f"binning by {binning} leaves frames under 2 pixels wide. Lower it.")
        if pad and pad < binned.max():
            raise ScanError(
                f"pad is {pad} but the frames are already {binned.max()} pixels wide. To shrink "
                "them, set crop instead."
            )
        start = np.rint(center).astype(int) - binned // 2 * binning - (binning - 1) // 2
        padded = np.maximum(binned, pad or 0)
        start, binned, padded = (tuple(pair.tolist()) for pair in (start, binned, padded))
        return cls(stored, start, binning, binned, padded)

    @property
    def cropped(self) -> Pair:
        return self.binned[0] * self.binning, self.binned[1] * self.binning

    @property
    def changes_nothing(self) -> bool:
        return self.start == (0, 0) and self.stored == self.binned == self.padded

    def frames(self, frames: np.ndarray) -> np.ndarray:
        frames = cut(frames, self.start, self.cropped)
        if self.binning > 1:
            blocks = (self.binned[0], self.binning, self.binned[1], self.binning)
            frames = frames.reshape(*frames.shape[:-2], *blocks).sum(axis=(-3, -1))
        return frames if self.padded == self.binned else cut_middle(frames, self.padded)

    def mask(self, valid: np.ndarray) -> np.ndarray:
        """A new pixel is valid if all that went into it were."""
        return self.frames(valid.astype(int)) == self.binning**2

    def pixel_growth(self, near_field: bool) -> np.ndarray:
        """The new object pixel over the old."""
        if near_field:
            return np.full(2, float(self.binning))
        return np.divide(self.stored, self.padded) / self.binning

    def geometry(self, geometry: Geometry | None) -> Geometry | None:
        if geometry is None or geometry.pixel_m is None:
            return geometry
        pixel_m = self.pixel_growth(geometry.near_field) * geometry.pixel_m
        return replace(geometry, pixel_m=tuple(pixel_m))

    def near_field_probe(self, probe: np.ndarray) -> np.ndarray:
        probe = cut(probe, self.start, self.cropped)
        return cut_middle(from_spectrum(cut_middle(to_spectrum(probe), self.binned)), self.padded)

    def far_field_probe(self, probe: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The stored `mean` pattern tells whether the probe is tilted as the beam is."""
        spectrum = to_spectrum(probe)
        start = np.add(self.start, (self.binning - 1) // 2)
        start += np.array(self.binned) // 2 * self.binning - np.array(self.cropped) // 2
        measured = np.sqrt(cut(mean, start, self.cropped).clip(0))
        choices = cut(spectrum, start, self.cropped), cut_middle(spectrum, self.cropped)
        spectrum = max(choices, key=lambda choice: (np.abs(choice) * measured).sum())
        probe = cut_middle(from_spectrum(spectrum), self.binned)
        return from_spectrum(cut_middle(to_spectrum(probe), self.padded))


@dataclass(frozen=True, eq=False)
class FrameCorrection:
    """All that is done to the frames, as one step on each block that a worker can be sent."""

    from_corner: bool
    dark: np.ndarray | None
    saturation: float | None
    reframing: Reframing

    @property
    def _calculates(self) -> bool:
        return self.dark is not None or self.saturation is not None or self.reframing.binning > 1

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        if self._calculates:
            # Gap marks mean something only in the detector's own type, so they go before the cast.
            dead = dead_values(frames)
            if self.saturation is not None:
                dead |= frames >= self.saturation
            frames = np.where(dead, np.float32("nan"), frames.astype(np.float32))
        if self.dark is not None:
            frames -= self.dark
        if self.from_corner:
            frames = fft.fftshift(frames, _AXES)
        return frames if self.reframing.changes_nothing else self.reframing.frames(frames)

    def lazily(self, patterns: Any) -> Any:
        if self.reframing.changes_nothing and not (self._calculates or self.from_corner):
            return patterns
        dtype = np.float32 if self._calculates else patterns.dtype
        return map_frames(self, as_dask(patterns), dtype=dtype, frame_shape=self.reframing.padded)
