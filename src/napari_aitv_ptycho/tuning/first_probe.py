"""The probe with which a run starts."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ..geometry import Geometry
from ..optics.forward import diffract
from ..optics.propagation import probe_from_pattern
from .diagnosis.shadows import Shadows
from .sample import Sample, brightness


def probe_with_spread(mean: np.ndarray, geometry: Geometry | None, spread: float) -> np.ndarray:
    """The probe that gives the mean pattern. `spread` is defocus times wavelength, in pixels²."""
    probe = probe_from_pattern(mean, geometry)
    if spread and not (geometry and geometry.near_field):
        rows, columns = (fft.fftfreq(side) for side in probe.shape)
        beam = _beam_frequency(mean)
        squared = (rows[:, None] - beam[0]) ** 2 + (columns - beam[1]) ** 2
        probe = fft.ifft2(fft.fft2(probe) * np.exp(-1j * np.pi * spread * squared))
    return probe[None]


def shown_spread(sample: Sample, geometry: Geometry | None) -> float:
    """The defocus that the patterns show; 0 if they show none."""
    return 0.0 if geometry and geometry.near_field else Shadows(sample).as_read().spread


def spread_of(probe: np.ndarray) -> float:
    """A probe's defocus, by a fit of each ray's place to its frequency."""
    spectrum = fft.fftshift(fft.fft2(fft.ifftshift(probe))).astype(np.complex128)
    moment = inertia = 0.0
    for rays in (spectrum, spectrum.T):
        turns, side = rays[1:] * rays[:-1].conj(), len(rays)
        # Noise far outside the beam would outweigh it.
        weights = np.abs(turns) * (np.abs(turns) > 0.05 * brightness(np.abs(turns))) + 1e-300
        frequency = np.broadcast_to(np.arange(side - 1)[:, None] / side, turns.shape)
        frequency = frequency - np.average(frequency, weights=weights)
        moment -= (weights * frequency * np.angle(turns)).sum() * side / (2 * np.pi)
        inertia += (weights * frequency**2).sum()
    return float(moment / inertia)


def beam_diameter(mean: np.ndarray) -> float:
    """The detector pixels across the direct beam, or across most of the light if it has no edge."""
    lit = np.where(mean > 0.05 * brightness(mean), mean, 0).ravel()
    radii = np.hypot(*(np.indices(mean.shape).reshape(2, -1).T - np.array(mean.shape) // 2).T)
    return max(2.0, 2 * float(np.quantile(radii, 0.9, weights=lit, method="inverted_cdf")))


def _beam_frequency(mean: np.ndarray) -> np.ndarray:
    """The centre of the beam's outline. A sample's shadow would pull a plain centre of mass."""
    outline = np.minimum(mean / (0.2 * brightness(mean)), 1) ** 2
    return (np.array(ndimage.center_of_mass(outline)) - np.array(mean.shape) // 2) / mean.shape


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
