from dataclasses import replace

import numpy as np
import pytest
from small_scans import exact_result, small_scan

from napari_aitv_ptycho import Geometry, Scan, ScanError, open_scan
from napari_aitv_ptycho.optics.forward import diffract
from napari_aitv_ptycho.prepare import (
    Preparation,
    ProbeGuess,
    prepare_scan,
    resample_probe,
    with_probe,
)

SCAN, TRUTH = small_scan()
# The simulated beam is 16 pixels of 10 nm wide, from an outer zone of 25 nm.
DEFOCUS_M = 160e-9 * 25e-9 / SCAN.geometry.wavelength_m


def likeness(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


def test_auto_keeps_the_scans_probe_and_mean_drops_it():
    assert with_probe(SCAN, ProbeGuess()) is SCAN
    assert with_probe(SCAN, ProbeGuess(kind="mean")).probe is None


def test_the_mean_pattern_with_the_right_defocus_is_close_to_the_probe():
    right, wrong = (
        with_probe(SCAN, ProbeGuess(kind="mean", defocus_m=sign * DEFOCUS_M)) for sign in (1, -1)
    )
    assert likeness(right.probe, SCAN.probe) > 0.9 > 0.6 > likeness(wrong.probe, SCAN.probe)
    assert "mean pattern" in right.notes[-1]


def test_each_model_gives_the_probe_of_its_instrument():
    plate = ProbeGuess(
        kind="zone_plate", outer_zone_m=25e-9, central_stop=1 / 3, defocus_m=DEFOCUS_M
    )
    # At 300 kV the wavelength is 1.9687 pm, so 0.4 of a detector for 20 pm pixels is 19.687 mrad.
    aperture = ProbeGuess(
        kind="electron", voltage_v=3e5, semi_angle_rad=0.019687, defocus_m=160e-12 / 0.019687
    )
    for model, guess in (
        ("zone_plate", plate),
        ("electron", aperture),
        ("pinhole", ProbeGuess(kind="pinhole", diameter_m=160e-9)),
        ("pinhole", ProbeGuess(kind="pinhole", diameter_px=16)),
    ):
        scan = small_scan(probe_model=model)[0]
        assert likeness(with_probe(replace(scan, probe=None), guess).probe, scan.probe) > 0.999


def test_a_probe_comes_from_an_array_file_or_a_result(tmp_path):
    np.save(tmp_path / "probe.npy", 1j * SCAN.probe[None, None])
    exact_result(SCAN, TRUTH).save(tmp_path / "result.cxi")
    for name, factor in (("probe.npy", 1j), ("result.cxi", 1)):
        scan = with_probe(replace(SCAN, probe=None), ProbeGuess(file=tmp_path / name))
        np.testing.assert_array_equal(scan.probe, factor * SCAN.probe[None])


@pytest.mark.parametrize("options", [{"crop": 40}, {"binning": 2}, {"pad": 75}])
def test_a_results_probe_is_resampled_by_its_pixel_size(options):
    scan, truth = small_scan(frame_size=64, probe_diameter_px=14, probe_model="electron")
    reframed = prepare_scan(scan, Preparation(**options))
    guessed = with_probe(reframed, exact_result(scan, truth))
    assert likeness(guessed.probe, reframed.probe) > 0.999
    assert "resampled from 64 x 64" in guessed.notes[-1]


def test_resampling_keeps_a_gaussian_and_refuses_to_cut_it():
    def gaussian(side):
        return np.exp(-60 * (((np.indices((side, side)) - side // 2) / side) ** 2).sum(axis=0))

    assert likeness(resample_probe(gaussian(32), (45, 45)), gaussian(45)) > 0.9999
    with pytest.raises(ScanError, match="keep only"):
        resample_probe(gaussian(64), (8, 8), pixel_ratio=(1, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pinhole"}, "either diameter_m or diameter_px"),
        ({"kind": "electron"}, "needs semi_angle_rad"),
        ({"outer_zone_m": 1e-8}, "choose the kind 'zone_plate'"),
        ({"defocus_m": 1e-3}, "pixel size"),
        ({"file": "nowhere.cxi"}, "no file nowhere.cxi"),
    ],
)
def test_a_guess_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(ScanError, match=message):
        with_probe(replace(SCAN, geometry=None), ProbeGuess(**options))


def test_a_curved_pinhole_grows_downstream_as_its_radius_says():
    def width(radius_m, defocus_m):
        disc = {"kind": "pinhole", "diameter_px": 14, "curvature_radius_m": radius_m}
        power = np.abs(with_probe(SCAN, ProbeGuess(**disc, defocus_m=defocus_m)).probe) ** 2
        return np.average(np.hypot(*(np.indices((32, 32)) - 16)), weights=power)

    assert width(15e-6, 7.5e-6) / width(15e-6, 0) == pytest.approx(1.5, rel=0.1)
    assert width(-15e-6, 7.5e-6) / width(15e-6, 0) < 0.8
    with pytest.raises(ScanError, match="as wide as the detector"):
        width(1e-6, 0)


VACUUM = diffract(np.ones((32, 32)), SCAN.probe, np.zeros((1, 2)))[0]


@pytest.mark.parametrize("kind", ["vacuum", "auto"])
@pytest.mark.parametrize("stored", ["as the scan", "off centre", "in the corner", "unbinned"])
def test_a_vacuum_pattern_gives_the_probe(kind, stored, tmp_path):
    pattern = {
        "as the scan": np.stack([VACUUM] * 3),
        "off centre": np.pad(VACUUM, ((9, 2), (0, 14))),
        "in the corner": np.fft.ifftshift(VACUUM),
        "unbinned": np.kron(np.pad(VACUUM, (1, 4)), np.ones((2, 2))),
    }[stored]
    np.save(tmp_path / "a.npy", np.random.default_rng(0).poisson(pattern))
    scan = with_probe(SCAN, ProbeGuess(kind=kind, file=tmp_path / "a.npy", defocus_m=DEFOCUS_M))
    assert likeness(scan.probe, SCAN.probe) > 0.99
    assert "vacuum pattern" in scan.notes[-1]


@pytest.mark.parametrize("model", ["zone_plate", "pinhole", "electron"])
def test_a_probes_magnitude_is_not_taken_for_a_pattern(model):
    scan = small_scan(probe_model=model)[0]
    for probe in (np.abs(scan.probe), VACUUM.astype(complex)):
        np.testing.assert_allclose(with_probe(scan, probe).probe, probe, rtol=1e-5)


def test_in_the_near_field_an_empty_beam_is_told_from_a_magnitude():
    geometry = Geometry(pixel_m=(1e-7, 1e-7), wavelength_m=1e-10, distance_m=3e-4, near_field=True)
    probe = np.exp(-((np.hypot(*(np.indices((32, 32)) - 16)) / 9) ** 2))
    scan = Scan(diffract(TRUTH, probe, SCAN.positions, geometry), SCAN.positions, geometry=geometry)
    empty = diffract(np.ones((32, 32)), probe, np.zeros((1, 2)), geometry)[0]
    assert "vacuum" not in with_probe(scan, probe).notes[-1]
    assert likeness(with_probe(scan, empty).probe, probe) > 0.99


def test_the_magnitude_of_a_measured_scans_probe_stays_one(measured_data):
    scan = open_scan(measured_data / "ptycho_jl" / "particles_4dstem.h5")
    assert "vacuum" not in with_probe(scan, np.abs(scan.probe)).notes[-1]
    assert "vacuum" in with_probe(scan, np.asarray(scan.patterns[0, 0])).notes[-1]
