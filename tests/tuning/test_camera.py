"""Gain and read noise, against cameras made here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_aitv_ptycho import Geometry, Settings, open_scan, reconstruct
from napari_aitv_ptycho.analysis import compare
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate
from napari_aitv_ptycho.prepare import summarize
from napari_aitv_ptycho.tuning.sample import Sample


def counted(contrast=1.0, **options):
    metal = contrast * chip_picture((128, 128), seed=4)
    return simulate(np.exp(-0.3 * metal), metal, Simulation(aperture=0.25, **options))


def through_a_camera(scan, gain, read_noise):
    noise = np.random.default_rng(0).normal(0, read_noise, scan.patterns.shape)
    return replace(scan, patterns=np.rint(gain * scan.patterns + noise))


@pytest.mark.parametrize(("gain", "read_noise"), [(8, 4), (50, 20), (300, 200)])
def test_gain_and_read_noise_are_found_together(gain, read_noise):
    camera = Sample.read(through_a_camera(counted()[0], gain, read_noise)).camera
    assert camera.gain == pytest.approx(gain, rel=0.4)
    assert camera.read_noise == pytest.approx(read_noise, rel=0.1)


@pytest.mark.parametrize("photons", [1e3, 1e5, 1e7])
def test_a_counting_detector_has_a_gain_of_one(photons):
    assert Sample.read(counted(photons=photons)[0]).camera == (1, 0, True, 1)


def test_readings_coarser_than_photons_are_not_counts():
    scan = counted(photons=1e7)[0]
    camera = Sample.read(replace(scan, patterns=np.rint(scan.patterns / 40))).camera
    assert camera.gain < 0.5 and not camera.counts


def test_counts_that_are_shared_between_pixels():
    scan = counted(0.02, noise="none")[0]
    halo = 1 / (1 + (np.hypot(*(np.indices((64, 64)) - 32)) / 12) ** 2)
    events = np.random.default_rng(0).poisson(3e4 * scan.patterns / scan.patterns[0].sum() + halo)
    spot = np.outer(*[[0.2, 1, 0.2]] * 2)
    camera = Sample.read(replace(scan, patterns=ndimage.convolve(1.0 * events, spot[None]))).camera
    assert camera.sharing > 2
    assert camera.gain == pytest.approx(spot.sum(), rel=0.3)


def test_a_holograms_speckle_is_not_taken_for_shared_counts():
    geometry = Geometry(pixel_m=(1e-7, 1e-7), wavelength_m=1e-10, distance_m=3e-3, near_field=True)
    rough = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(32, 32)), 1, mode="wrap")
    metal, simulation = chip_picture((88, 88), seed=1), Simulation(path="spiral", photons=1e6)
    scan, _ = simulate(
        1 - metal / 4, metal, simulation, probe=np.exp(3j * rough), geometry=geometry
    )
    assert Sample.read(scan).camera.sharing == 1


def test_modelling_the_read_noise_gives_a_better_image():
    scan, truth = counted()
    noisy = through_a_camera(scan, 10, 10)
    modelled, ignored = (
        compare(reconstruct(noisy, Settings(epochs=25, **own)), truth, scan.positions).error
        for own in ({}, {"read_noise": 0})
    )
    assert modelled < 0.97 * ignored


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("ptylab/usaf_speckle.hdf5", 0.008, 0.05), ("ptycho_jl/particles_4dstem.h5", 3, 5.5)],
)
def test_measured_gains_are_the_same_in_the_summary_and_the_run(measured_data, name, least, most):
    scan = open_scan(measured_data / name)
    gain = reconstruct(scan, Settings(epochs=1)).settings.detector_gain
    assert least < gain < most
    assert summarize(scan).detector_gain == pytest.approx(gain, rel=0.01)
