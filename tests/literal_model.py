"""The forward model written out a pattern at a time in float64, with none of the package's code."""

import numpy as np
from numpy import fft


def frequencies(shape, pixel=(1, 1)):
    rows, columns = (fft.fftfreq(side, size) for side, size in zip(shape[-2:], pixel, strict=True))
    return rows[:, None], columns[None, :]


def filtered(wave, phase):
    return fft.ifft2(fft.fft2(wave) * np.exp(1j * phase))


def moved(wave, by):
    rows, columns = frequencies(wave.shape)
    return filtered(wave, -2 * np.pi * (by[0] * rows + by[1] * columns))


def propagated(wave, distance_m, geometry):
    rows, columns = frequencies(wave.shape, geometry.pixel_m)
    return filtered(wave, -np.pi * geometry.wavelength_m * distance_m * (rows**2 + columns**2))


def tilted(wave, detector_px):
    height, width = wave.shape[-2:]
    rows, columns = np.arange(height)[:, None] - height // 2, np.arange(width) - width // 2
    turns = detector_px[0] * rows / height + detector_px[1] * columns / width
    return wave * np.exp(2j * np.pi * turns)


def pattern(slices, probe, position, geometry, spacing_m=None):
    """The intensity under a probe of `(modes, h, w)`."""
    top, left = corner = np.rint(position).astype(int)
    height, width = probe.shape[-2:]
    wave = moved(probe.astype(complex), position - corner)
    for depth, layer in enumerate(slices):
        if depth:
            wave = propagated(wave, spacing_m, geometry)
        wave = wave * layer[top : top + height, left : left + width]
    if geometry.near_field:
        wave = moved(propagated(wave, geometry.distance_m, geometry), corner - position)
    else:
        wave = fft.fftshift(fft.fft2(wave, norm="ortho"), axes=(-2, -1))
    return (abs(wave) ** 2).sum(axis=0)


def patterns(estimate, geometry):
    """Every pattern of an `Estimate`, with whichever terms it has."""
    found, variation = [], estimate.variation
    for j, position in enumerate(estimate.positions):
        probe = estimate.probe.astype(complex)
        if variation is not None:
            for weight, shape in zip(variation.weights[j], variation.components, strict=True):
                probe = probe + weight * shape
            defocus_m = variation.focus[j] * np.prod(geometry.pixel_m) / geometry.wavelength_m
            probe = propagated(probe, defocus_m, geometry)
            # The beam is tilted in the window, after the position's fraction has moved it.
            fraction = position - np.rint(position)
            probe = moved(tilted(moved(probe, fraction), variation.tilts[j]), -fraction)
        intensity = pattern(estimate.slices, probe, position, geometry, estimate.slice_spacing_m)
        if estimate.flux is not None:
            intensity = intensity * estimate.flux[j]
        found.append(intensity if estimate.background is None else intensity + estimate.background)
    return np.array(found)
