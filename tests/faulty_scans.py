"""Small scans whose faults are made here, with the literal model, and not by the simulator."""

from dataclasses import replace

import literal_model
import numpy as np
from scipy import ndimage

from napari_aitv_ptycho import Geometry, Scan, Settings, reconstruct
from napari_aitv_ptycho.analysis import compare
from napari_aitv_ptycho.optics.simulation import chip_picture

FAR = Geometry(pixel_m=(1e-8, 1e-8), wavelength_m=1e-10)
NEAR = replace(FAR, near_field=True, distance_m=1.5e-5)
FRAME = 32
ROWS, COLUMNS = literal_model.frequencies((FRAME, FRAME))
RADIUS = np.hypot(*np.indices((FRAME, FRAME)) - FRAME // 2)


def focused_beam(defocus=36.0, aperture=0.22):
    """Half a frame wide, behind a round aperture."""
    squared = ROWS**2 + COLUMNS**2
    pupil = np.exp(-((squared / aperture**2) ** 6) - 1j * np.pi * defocus * squared)
    return np.fft.fftshift(np.fft.ifft2(pupil))[None]


def diffused_beam():
    rough = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=RADIUS.shape), 1.5)
    return np.exp(0.8j * rough / rough.std() - (RADIUS / 12) ** 6)[None]


def chip(shape, seed=1):
    return np.exp((1j - 0.3) * chip_picture(shape, seed))


def hills(shape, width=2.0, seed=2):
    """A random surface with a standard deviation of 1."""
    surface = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return (surface - surface.mean()) / surface.std()


class Bench:
    """A jittered raster over a chip. A test changes what it likes, and then calls `measure`."""

    def __init__(self, counts=(12, 12), step=4, fractional=False, geometry=FAR, photons=1e6):
        self.rng, self.geometry, self.photons = np.random.default_rng(0), geometry, photons
        grid = np.indices(counts).reshape(2, -1).T * step
        jitter = self.rng.uniform(0, 2, grid.shape)
        self.positions = grid + (jitter - jitter.min(axis=0) if fractional else np.rint(jitter))
        self.places = self.positions - self.positions.mean(axis=0)
        self.count, self.time = len(grid), np.linspace(-1, 1, len(grid))
        self.shape = tuple(np.multiply(counts, step) + FRAME)
        self.slices, self.spacing_m = [chip(self.shape)], None
        self.probe = diffused_beam() if geometry.near_field else focused_beam()
        self.guess = self.probe if geometry.near_field else focused_beam(39.0)

    def measure(self, probes=None, flux=1, background=0, errors=0, **scan_fields):
        """`probes` has one for each pattern, and `errors` are the stage's."""
        scale = np.sqrt(self.photons) / np.linalg.norm(self.probe)
        probes = [self.probe] * self.count if probes is None else probes
        clean = [
            literal_model.pattern(self.slices, scale * probe, at, self.geometry, self.spacing_m)
            for probe, at in zip(probes, self.positions, strict=True)
        ]
        counts = np.random.default_rng(1).poisson(np.reshape(flux, (-1, 1, 1)) * clean + background)
        fields = {"probe": scale * self.guess, "geometry": self.geometry, **scan_fields}
        return Scan(counts.astype(np.float32), self.positions + errors, **fields)

    def error(self, result):
        return self.comparison(result).error

    def comparison(self, result, truth=None):
        """Over the rectangle of the beam's centres."""
        region = np.zeros(self.shape, bool)
        region[FRAME // 2 + 2 : -FRAME // 2 - 4, FRAME // 2 + 2 : -FRAME // 2 - 4] = True
        truth = np.prod(self.slices, axis=0) if truth is None else truth
        return compare(result, truth, self.positions, region=region)

    def position_error(self, result):
        """In pixels, root mean square, less the common offset."""
        return np.sqrt(np.var(result.positions - self.positions, axis=0).sum())


def run(scan, **settings):
    return reconstruct(scan, Settings(threads=1, **settings))
