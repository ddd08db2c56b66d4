import numpy as np
import pytest
from scipy import fft, special

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.optics import probes

PIXEL, WAVELENGTH = (1e-8, 1e-8), 1e-10


def test_a_pinhole_is_round_on_oblong_pixels():
    disc = np.abs(probes.pinhole((41, 64), 30, pixel=(2, 1)))
    lit = disc > 0.49 * disc.max()
    assert (lit[:, 32].sum(), lit[20].sum()) == (15, 31)
    assert np.argwhere(lit).mean(axis=0).tolist() == [20, 32]


def test_a_focused_aperture_is_an_airy_disc():
    probe = probes.electron_aperture((256, 256), PIXEL, WAVELENGTH, semi_angle_rad=1e-3)
    argument = 2 * np.pi * 1e-3 / WAVELENGTH * PIXEL[0] * np.arange(1, 20)
    airy = 2 * special.j1(argument) / argument
    np.testing.assert_allclose(probe[128, 129:148] / probe[128, 128], airy, atol=0.01)
    assert np.linalg.norm(probe) == pytest.approx(1, rel=1e-4)


def test_past_the_focus_a_zone_plate_casts_a_diverging_ring():
    probe = probes.zone_plate(
        (256, 256), PIXEL, WAVELENGTH, outer_zone_m=3e-8, central_stop=0.5, defocus_m=5e-4
    )
    edge_px = 5e-4 * WAVELENGTH / (2 * 3e-8) / PIXEL[0]
    radius = np.hypot(*(np.indices(probe.shape) - 128))
    assert (np.abs(probe[(radius > edge_px / 2) & (radius < edge_px)]) ** 2).sum() > 0.85
    # A spherical wave from the focus has the phase +pi r^2 / (wavelength z).
    slope = np.angle(probe[128, 188:194] * probe[128, 187:193].conj()).mean()
    assert slope == pytest.approx(2 * np.pi * 62 * PIXEL[0] ** 2 / (WAVELENGTH * 5e-4), rel=0.1)


def test_a_defocus_is_undone_by_its_negative():
    probe = probes.pinhole((32, 33), 12)
    there = probes.defocused(probe, PIXEL, WAVELENGTH, 3e-5)
    assert np.abs(there - probe).max() > 0.01
    np.testing.assert_allclose(np.abs(fft.fft2(there)), np.abs(fft.fft2(probe)), atol=1e-5)
    np.testing.assert_allclose(probes.defocused(there, PIXEL, WAVELENGTH, -3e-5), probe, atol=1e-6)


@pytest.mark.parametrize("semi_angle_rad", [20, 1e-9])
def test_an_aperture_in_the_wrong_units_is_refused(semi_angle_rad):
    with pytest.raises(ScanError, match="units"):
        probes.electron_aperture((64, 64), PIXEL, WAVELENGTH, semi_angle_rad=semi_angle_rad)
