"""The probe with which a run starts."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import fft, ndimage

from ..optics.propagation import diffract, probe_from_pattern
from ..scan import Scan
from ..solvers.runtime.measurements import Statistics

_NEW_MODE_POWER = 0.05


def power(wave: np.ndarray) -> float:
    return float(intensity(wave).sum(dtype=np.float64))


def intensity(modes: np.ndarray) -> np.ndarray:
    """|modes|^2, summed over the axis of modes."""
    return (modes.real**2 + modes.imag**2).sum(axis=-3)


def guessed_probe(scan: Scan, statistics: Statistics) -> np.ndarray:
    """The probe that gives the mean pattern, with the defocus that the patterns show."""
    probe = probe_from_pattern(statistics.mean, scan.geometry)
    if not (scan.geometry and scan.geometry.near_field):
        rows, columns = (fft.fftfreq(side) for side in scan.frame_shape)
        beam = _beam_frequency(statistics.mean)
        squared = (rows[:, None] - beam[0]) ** 2 + (columns - beam[1]) ** 2
        probe = fft.ifft2(fft.fft2(probe) * np.exp(-1j * np.pi * _spread(statistics) * squared))
    return probe[None]


def _beam_frequency(mean: np.ndarray) -> np.ndarray:
    """The centre of the beam's outline. A sample's shadow would pull a plain centre of mass."""
    outline = np.minimum(mean / (0.2 * _brightness(mean)), 1) ** 2
    return (np.array(ndimage.center_of_mass(outline)) - np.array(mean.shape) // 2) / mean.shape


def _brightness(mean: np.ndarray) -> float:
    """The level above which half of the light lies."""
    levels = np.sort(mean, axis=None).astype(np.float64)
    return float(levels[np.searchsorted(levels.cumsum(), levels.sum() / 2)])


def _spread(statistics: Statistics) -> float:
    """Pixels by which the ray of unit frequency misses the probe's centre; 0 if it does not show.

    Out of focus, a pattern is a shadow of the sample, which slides by offset / spread from one
    position to the next. The spread that lines neighbours' shadows up best is the probe's.
    """
    mean, shape = statistics.mean, np.array(statistics.mean.shape)
    moved = statistics.offsets.any(axis=1)
    if moved.sum() < 4:
        return 0.0
    shadows = (statistics.pairs[moved] - mean) / (mean + 0.2 * _brightness(mean))
    spectra = fft.rfft2(shadows)
    overlaps = fft.irfft2(spectra[:, 0] * spectra[:, 1].conj(), s=mean.shape)
    spreads = np.geomspace(shape.max() / 16, shape.max() * 32, 200)
    contrasts = []
    for overlap, offset in zip(overlaps, statistics.offsets[moved], strict=True):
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


def aimed(probe: np.ndarray, scan: Scan, statistics: Statistics) -> np.ndarray:
    """`probe` tilted onto the measured beam, so that the object need not carry a phase ramp."""
    if scan.geometry and scan.geometry.near_field:
        return probe
    miss = _beam_frequency(statistics.mean) - _beam_frequency(_pattern(probe, scan))
    if np.abs(miss * scan.frame_shape).max() < 1:
        return probe
    rows, columns = (np.arange(side) - side // 2 for side in scan.frame_shape)
    return probe * np.exp(2j * np.pi * (miss[0] * rows[:, None] + miss[1] * columns))


def object_level(probe: np.ndarray, scan: Scan, statistics: Statistics) -> float:
    """The magnitude of the blank object with which `probe` gives the mean pattern's power."""
    peak = float(np.abs(probe).max())
    modelled = _pattern(probe / peak, scan)[statistics.valid].sum(dtype=np.float64)
    return float(np.sqrt(statistics.mean[statistics.valid].sum(dtype=np.float64) / modelled) / peak)


def _pattern(probe: np.ndarray, scan: Scan) -> np.ndarray:
    blank = np.ones(scan.frame_shape, np.float32)
    return diffract(blank, probe / np.abs(probe).max(), np.zeros((1, 2)), scan.geometry)[0]


def with_modes(probe: np.ndarray, count: int) -> np.ndarray:
    """`probe` with weak modes added up to `count`: its first mode times rising polynomials."""
    if len(probe) >= count:
        return probe
    modes = list(probe.astype(np.complex128))
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, n) for n in probe.shape[1:]), indexing="ij")
    orders = ((down, n - down) for n in itertools.count(1) for down in range(n + 1))
    for down, across in itertools.islice(orders, len(probe) - 1, count - 1):
        mode = modes[0] * rows**down * columns**across
        for other in modes:
            mode -= other * (other.conj() * mode).sum() / (power(other[None]) + 1e-300)
        modes.append(mode * np.sqrt(_NEW_MODE_POWER * power(probe) / (power(mode[None]) + 1e-300)))
    return np.stack(modes)


def orthogonal(probe: np.ndarray) -> np.ndarray:
    """The same mixed state as orthogonal modes, strongest first."""
    if len(probe) == 1:
        return probe.copy()
    modes = probe.astype(np.complex128)
    vectors = np.linalg.eigh(np.einsum("aij,bij->ab", modes, modes.conj()))[1][:, ::-1]
    # Each keeps the phase of the mode that it is most like, so that a live display is steady.
    largest = vectors[np.abs(vectors).argmax(axis=0), range(len(probe))]
    vectors = vectors * np.exp(-1j * np.angle(largest))
    return np.einsum("ab,aij->bij", vectors.conj(), modes).astype(np.complex64)
