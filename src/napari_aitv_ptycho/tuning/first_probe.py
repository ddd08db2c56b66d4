"""The probe with which a run starts."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ..geometry import Geometry
from ..optics.forward import diffract
from ..optics.propagation import probe_from_pattern
from .sample import Sample


def guessed_probe(sample: Sample, geometry: Geometry | None) -> np.ndarray:
    """The probe that gives the mean pattern, with the defocus that the patterns show."""
    probe = probe_from_pattern(sample.mean, geometry)
    if not (geometry and geometry.near_field):
        rows, columns = (fft.fftfreq(side) for side in probe.shape)
        beam = _beam_frequency(sample.mean)
        squared = (rows[:, None] - beam[0]) ** 2 + (columns - beam[1]) ** 2
        probe = fft.ifft2(fft.fft2(probe) * np.exp(-1j * np.pi * _spread(sample) * squared))
    return probe[None]


def _beam_frequency(mean: np.ndarray) -> np.ndarray:
    """The centre of the beam's outline. A sample's shadow would pull a plain centre of mass."""
    outline = np.minimum(mean / (0.2 * brightness(mean)), 1) ** 2
    return (np.array(ndimage.center_of_mass(outline)) - np.array(mean.shape) // 2) / mean.shape


def brightness(mean: np.ndarray) -> float:
    """The level above which half of the light lies."""
    levels = np.sort(mean, axis=None).astype(np.float64)
    return float(levels[np.searchsorted(levels.cumsum(), levels.sum() / 2)])


def _spread(sample: Sample) -> float:
    """Pixels by which the ray of unit frequency misses the probe's centre; 0 if it does not show.

    Out of focus, a pattern is a shadow of the sample, which slides by offset / spread from one
    position to the next. The spread that lines neighbours' shadows up best is the probe's.
    """
    mean, shape = sample.mean, np.array(sample.mean.shape)
    moved = sample.offsets.any(axis=1)
    if moved.sum() < 4:
        return 0.0
    shadows = (sample.pairs[moved] - mean) / (mean + 0.2 * brightness(mean))
    spectra = fft.rfft2(shadows)
    overlaps = fft.irfft2(spectra[:, 0] * spectra[:, 1].conj(), s=mean.shape)
    spreads = np.geomspace(shape.max() / 16, shape.max() * 32, 200)
    contrasts = []
    for overlap, offset in zip(overlaps, sample.offsets[moved], strict=True):
        slides = (offset * shape)[:, None] / spreads
        ahead, behind = (
            ndimage.map_coordinates(overlap, way * slides, order=1, mode="grid-wrap")
            for way in (1, -1)
        )
        # What is the same in both directions is no slide.
        contrasts.append((ahead - behind) * (np.abs(slides) < shape[:, None] / 2).all(axis=0))
    contrast = np.mean(contrasts, axis=0)
    best = int(np.abs(contrast).argmax())
    doubt = np.std(contrasts, axis=0)[best] / np.sqrt(len(contrasts))
    return float(np.sign(contrast[best]) * spreads[best]) if abs(contrast[best]) > 3 * doubt else 0


def aimed(probe: np.ndarray, sample: Sample, geometry: Geometry | None) -> np.ndarray:
    """`probe` tilted onto the measured beam, so that the object need not carry a phase ramp."""
    if geometry and geometry.near_field:
        return probe
    miss = _beam_frequency(sample.mean) - _beam_frequency(_pattern(probe, geometry))
    if np.abs(miss * probe.shape[-2:]).max() < 1:
        return probe
    rows, columns = (np.arange(side) - side // 2 for side in probe.shape[-2:])
    return probe * np.exp(2j * np.pi * (miss[0] * rows[:, None] + miss[1] * columns))


def object_level(probe: np.ndarray, sample: Sample, geometry: Geometry | None) -> float:
    """The magnitude of the blank object with which `probe` gives the mean pattern's power."""
    peak = float(np.abs(probe).max())
    modelled = _pattern(probe / peak, geometry)[sample.valid].sum(dtype=np.float64)
    return float(np.sqrt(sample.mean[sample.valid].sum(dtype=np.float64) / modelled) / peak)


def _pattern(probe: np.ndarray, geometry: Geometry | None) -> np.ndarray:
    blank = np.ones(probe.shape[-2:], np.float32)
    return diffract(blank, probe / np.abs(probe).max(), np.zeros((1, 2)), geometry)[0]
