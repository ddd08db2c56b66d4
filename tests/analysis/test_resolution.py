import numpy as np
import pytest
from small_scans import small_scan

from napari_aitv_ptycho import Settings
from napari_aitv_ptycho.analysis import ring_correlation, split_half_frc


def pair_sharing(cutoff, shape=(200, 256), pixel=(1, 1)):
    """Two images with the same signal up to `cutoff`, and their own noise."""
    signal, first, second = np.random.default_rng(0).normal(size=(3, *shape, 2)) @ [1, 1j]
    rows, columns = map(np.fft.fftfreq, shape, pixel)
    signal = np.fft.ifft2(np.fft.fft2(signal) * (np.hypot(rows[:, None], columns) < cutoff))
    return signal + first, signal + second


def test_the_resolution_is_half_the_period_at_which_the_signal_ends():
    frc = ring_correlation(*pair_sharing(0.2))
    assert frc.resolution_px == pytest.approx(2.5, rel=0.03)
    assert frc.resolution_m is None
    # Equal signal and noise correlate by a half. Many pixels bring the half-bit curve to 0.172.
    assert frc.correlation[frc.frequency < 0.19].mean() == pytest.approx(0.5, abs=0.03)
    assert frc.half_bit[-1] == pytest.approx(0.172, abs=0.05)


def test_rings_are_round_in_physical_units():
    pixel_m = (10e-9, 20e-9)
    frc = ring_correlation(*pair_sharing(1e7, pixel=pixel_m), pixel_m)
    assert frc.resolution_m == pytest.approx(50e-9, rel=0.03)


def test_images_that_agree_everywhere_are_limited_by_the_pixel():
    assert "limited by the pixel" in str(ring_correlation(*pair_sharing(1)))


def test_more_photons_resolve_more():
    settings = Settings(epochs=15, update_probe=False)
    dim, bright = (
        split_half_frc(small_scan((90, 100), photons=photons)[0], settings)
        for photons in (100, 1e7)
    )
    assert dim.resolution_m > 1.4 * bright.resolution_m
    assert bright.resolution_m < 20e-9
