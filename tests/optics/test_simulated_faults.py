"""Each fault of the simulator, measured in the scan that it makes."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.optics.forward import diffract, modelled_patterns
from napari_aitv_ptycho.optics.probes import defocused
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, readout, simulate
from napari_aitv_ptycho.optics.simulation.simulator import simulate_with_truth

METAL = chip_picture((72, 72))
CHIP, BLANK = (np.exp(-METAL), 4 * METAL), (np.ones((72, 72)), np.zeros((72, 72)))
QUIET = Simulation(frame_size=32, guess_error=0, noise="none")
EVERY_FAULT = QUIET.replace(
    flicker=0.1,
    stray_light=0.1,
    beam_jitter_px=0.2,
    focus_drift_m=4e-6,
    descan_px=2,
    stage_rotation_deg=2,
    stage_jitter_px=0.3,
    slices=3,
    slice_spacing_m=1e-5,
    detector_gain=7,
)


def beam_centres(scan):
    return np.array([ndimage.center_of_mass(pattern) for pattern in scan.patterns]) - 16


def test_flicker_has_its_spread_and_a_monitor():
    scan, _ = simulate(*BLANK, QUIET.replace(flicker=0.2))
    totals = scan.patterns.sum(axis=(1, 2))
    assert totals.std() / totals.mean() == pytest.approx(0.2, rel=0.2)
    assert np.std(scan.monitor / totals * totals.mean()) == pytest.approx(0.01, rel=0.3)
    assert simulate(*BLANK, QUIET)[0].monitor is None


def test_stray_light_is_one_image_with_its_share():
    clean, lit = (simulate(*BLANK, QUIET.replace(stray_light=by))[0].patterns for by in (0, 0.3))
    np.testing.assert_allclose((lit - clean)[0], (lit - clean)[-1], atol=1e-5 * clean.max())
    assert lit.sum() / clean.sum() == pytest.approx(1.3, rel=1e-4)


def test_the_beam_jitters_and_walks_by_detector_pixels():
    jittery, _ = simulate(*BLANK, QUIET.replace(beam_jitter_px=0.5))
    assert beam_centres(jittery).std() == pytest.approx(0.5, rel=0.15)
    scan, _ = simulate(*BLANK, QUIET.replace(descan_px=4))
    places = (scan.positions - scan.positions.mean(axis=0)) / np.ptp(scan.positions, axis=0).max()
    np.testing.assert_allclose(beam_centres(scan), 4 * places, atol=0.03)


def test_the_focus_drifts_by_its_distance():
    scan, truth = simulate(*CHIP, QUIET.replace(focus_drift_m=4e-6))
    optics = scan.geometry.pixel_m, scan.geometry.wavelength_m
    for index, by_m in ((0, -2e-6), (-1, 2e-6)):
        expected = diffract(truth, defocused(scan.probe, *optics, by_m), scan.positions[[index]])[0]
        np.testing.assert_allclose(scan.patterns[index], expected, atol=1e-4 * expected.max())


def test_a_crooked_stage_changes_only_the_reported_positions():
    straight, _ = simulate(*CHIP, QUIET)

    def reported(**errors):
        scan, truth = simulate_with_truth(*CHIP, QUIET.replace(**errors))
        np.testing.assert_array_equal(scan.patterns, straight.patterns)
        np.testing.assert_array_equal(truth.positions, straight.positions)
        return scan.positions - straight.positions.mean(axis=0)

    rows, columns = (true := reported()).T
    turned = reported(stage_rotation_deg=90, stage_scale=1.5)
    np.testing.assert_allclose(turned, 1.5 * np.column_stack([-columns, rows]), atol=1e-9)
    drift = reported(stage_drift_px=3) - true
    assert np.linalg.norm(drift[-1] - drift[0]) == pytest.approx(3)
    assert np.std(reported(stage_jitter_px=0.4) - true) == pytest.approx(0.4, rel=0.15)


def test_slices_differ_and_multiply_to_the_sample():
    thin, sample = simulate(*CHIP, QUIET)
    thick = QUIET.replace(slices=3, slice_spacing_m=1e-5)
    scan, truth = simulate_with_truth(*CHIP, thick)
    np.testing.assert_allclose(simulate(*CHIP, thick)[1], sample, atol=1e-5)
    assert abs(truth.slices[0] - truth.slices[1]).max() > 0.5
    assert abs(scan.patterns - thin.patterns).sum() > 0.1 * thin.patterns.sum()


def test_a_camera_has_its_gain_and_read_noise():
    counting = QUIET.replace(noise="poisson")
    counts = simulate(*CHIP, counting)[0].patterns
    noise = (
        simulate(*CHIP, counting.replace(detector_gain=20, read_noise=6))[0].patterns - 20 * counts
    )
    assert (noise.mean(), noise.std()) == pytest.approx((0, 6), abs=0.1)


def test_the_true_values_give_the_scan_in_its_own_units():
    scan, truth = simulate_with_truth(*CHIP, EVERY_FAULT)
    modelled = modelled_patterns(truth, scan.geometry)
    np.testing.assert_allclose(modelled, scan.patterns, atol=1e-5 * modelled.max())
    np.testing.assert_array_equal(scan.probe, truth.probe[0])


def test_a_lazy_scan_has_the_same_faults(monkeypatch):
    simulation = EVERY_FAULT.replace(noise="poisson", read_noise=2)
    eager, _ = simulate(*CHIP, simulation)
    monkeypatch.setattr(readout, "_MOST_EAGER_BYTES", 0)
    monkeypatch.setattr(readout, "BLOCK_BYTES", 4 * 7 * 32 * 32 * 4)
    lazy = simulate(*CHIP, simulation)[0].patterns
    assert lazy.numblocks[0] > 3
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), eager.patterns)


@pytest.mark.parametrize(
    ("options", "probe", "message"),
    [
        ({"slices": 2}, None, "slice_spacing_m"),
        ({"slices": 2, "slice_spacing_m": 1e-6}, np.ones((8, 8)), "slices.*wavelength"),
        ({"focus_drift_m": 1e-6}, np.ones((8, 8)), "focus_drift_m.*wavelength"),
    ],
)
def test_a_fault_that_lacks_its_geometry_is_refused(options, probe, message):
    with pytest.raises(ScanError, match=message):
        simulate(*CHIP, QUIET.replace(**options), probe=probe)
