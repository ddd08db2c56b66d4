"""Each term's fitted values against a truth, with faults of other shapes than the simulator's."""

from dataclasses import replace

import numpy as np
import pytest
from faulty_scans import COLUMNS, RADIUS, ROWS, Bench, focused_beam, hills, run
from literal_model import filtered, tilted

from napari_aitv_ptycho import Geometry, ScanError, Settings, iterate


def bowl_rad(bench, result):
    """The depth of the quadratic that best fits the error in the phase."""
    found = bench.comparison(result)
    error = np.angle(found.aligned / bench.slices[0])[found.region]
    basis = np.polynomial.polynomial.polyvander2d(*np.nonzero(found.region), [2, 2])
    return np.ptp(basis @ np.linalg.lstsq(basis, error)[0])


def dome(bench, depth_rad, width):
    rows, columns = np.indices(bench.shape) - bench.shape[0] // 2
    return np.exp(1j * depth_rad * np.exp(-(rows**2 + columns**2) / width**2))


def test_flux_follows_a_shutter_that_half_closes_in_mid_scan():
    bench = Bench()
    flux = np.where(bench.time > 0.2, 0.6, 1.2) * bench.rng.uniform(0.8, 1.2, bench.count)
    result = run(bench.measure(flux=flux), fit_flux=True)
    # A slope across the scan could as well be the sample's, so it is held less tightly.
    errors, plane = (
        np.log(result.flux / flux),
        np.column_stack([bench.places, np.ones(bench.count)]),
    )
    assert errors.std() < 0.04
    assert np.std(errors - plane @ np.linalg.lstsq(plane, errors)[0]) < 0.01


def test_a_sample_that_is_half_dark_is_not_taken_for_a_fading_source():
    bench = Bench()
    bench.slices[0][40:] *= 0.6
    result = run(bench.measure(), fit_flux=True)
    np.testing.assert_allclose(result.flux, 1, atol=0.03)


def test_a_monitor_is_the_starting_flux_and_its_errors_are_mended():
    bench = Bench()
    flux = np.exp(-0.3 * bench.time)
    monitor = 7e-9 * flux * bench.rng.normal(1, 0.03, bench.count)
    monitor[70] = 0
    scan = bench.measure(flux=flux, monitor=monitor)
    ratios = np.delete(run(scan, fit_flux=True, epochs=1).flux / monitor, 70)
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-9)
    result = run(scan, fit_flux=True, epochs=30)
    np.testing.assert_allclose(result.flux, flux / flux.mean(), rtol=0.02)


@pytest.mark.parametrize(
    "background",
    [20 + 150 * np.exp(-((RADIUS - 11) ** 2) / 4), 60 * np.random.default_rng(3).random((32, 32))],
    ids=["powder ring", "pedestals"],
)
def test_the_background_is_found_outside_the_direct_beam(background):
    bench, outside = Bench(), RADIUS > 9
    result = run(bench.measure(background=background), fit_background=True, epochs=40)
    assert result.background.min() >= 0
    error = (result.background - background)[outside]
    assert np.linalg.norm(error) < 0.06 * np.linalg.norm(background[outside])
    assert bench.error(result) < 0.045


def test_the_beams_direction_and_focus_are_found():
    bench = Bench()
    tilts, focus = bench.rng.normal(0, 0.1, (bench.count, 2)), 3 * np.sin(4 * bench.time)
    probes = [
        tilted(filtered(bench.probe, -np.pi * defocus * (ROWS**2 + COLUMNS**2)), tilt)
        for defocus, tilt in zip(focus, tilts, strict=True)
    ]
    found = run(bench.measure(probes), varying_probe=True).probe_variation
    assert np.std(found.tilts - tilts, axis=0).max() < 0.02
    assert np.std(found.focus - focus) < 0.2 * focus.std()


@pytest.mark.parametrize("walk", [[[4, 0], [0, 4]], [[5, 3], [-1, -2.5]]], ids=["even", "skew"])
def test_descan_under_a_weak_sample_leaves_no_bowl(walk):
    bench = Bench()
    bench.slices = [np.exp(0.1j * hills(bench.shape))]
    tilts = bench.places @ walk / np.ptp(bench.places)
    scan = bench.measure([tilted(bench.probe, tilt) for tilt in tilts])
    result = run(scan, varying_probe=True, epochs=25)
    np.testing.assert_allclose(result.probe_variation.tilts, tilts, atol=0.04)
    assert bowl_rad(bench, result) < 0.1
    assert bench.error(run(scan, epochs=10)) > 1


def test_descan_is_freed_of_the_samples_own_trend():
    bench = Bench()
    tilts = 4 * bench.places / np.ptp(bench.places)
    result = run(bench.measure([tilted(bench.probe, tilt) for tilt in tilts]), varying_probe=True)
    np.testing.assert_allclose(result.probe_variation.tilts, tilts, atol=0.02)
    assert bench.error(result) < 0.04


@pytest.mark.parametrize(("depth_rad", "width"), [(4, 22), (3, 10)])
def test_a_real_dome_of_phase_is_kept(depth_rad, width):
    bench = Bench()
    bench.slices[0] *= dome(bench, depth_rad, width)
    result = run(bench.measure(), varying_probe=True, epochs=30)
    assert abs(result.probe_variation.tilts).max() < 0.03
    assert bowl_rad(bench, result) < 0.1


@pytest.mark.parametrize(
    "aberration",
    [15 * (ROWS**2 - COLUMNS**2) + 20 * ROWS * COLUMNS, 90 * (ROWS**3 - 3 * ROWS * COLUMNS**2)],
    ids=["astigmatism", "trefoil"],
)
def test_learnt_shapes_take_up_a_drift_that_direction_and_focus_do_not(aberration):
    bench = Bench()
    drift = np.sin(5 * bench.time)
    scan = bench.measure([filtered(bench.probe, amount * aberration) for amount in drift])
    result = run(scan, varying_probe=True)
    weights = result.probe_variation.weights
    fitted = weights @ np.linalg.lstsq(weights, drift)[0]
    assert np.corrcoef(fitted, drift)[0, 1] > 0.9
    assert bench.error(result) < 0.8 * bench.error(run(scan, epochs=25))


def test_a_stage_that_is_turned_stretched_and_drifting_is_straightened():
    bench = Bench((7, 50), step=5, fractional=True)
    errors = bench.places @ [[0.05, 0.06], [-0.045, 0.07]] + np.outer(
        np.sin(2 * bench.time), (1, -1)
    )
    errors += bench.rng.normal(0, 0.4, errors.shape)
    assert np.hypot(*errors.T).max() > 11
    result = run(bench.measure(errors=errors), refine_positions=True)
    assert bench.position_error(result) < 0.2
    assert bench.error(result) < 0.15


def test_the_stages_map_comes_to_rest_though_the_probe_holds_stray_light():
    bench = Bench(fractional=True)
    bench.probe = bench.guess = focused_beam(60.0, aperture=0.12)
    scan = bench.measure(background=30, errors=0.03 * bench.places)
    epochs = iterate(scan, Settings(threads=1, refine_positions=True, epochs=48))
    scales = [np.linalg.lstsq(bench.places, each.positions)[0] for each in epochs]
    assert np.ptp(scales[-12:], axis=0).max() < 0.002


def test_backlash_and_one_stray_position_are_mended():
    bench = Bench(fractional=True)
    errors = np.outer(np.arange(bench.count) // 12 % 2, (0, 1.2))
    errors[77] += (2, -1)
    result = run(bench.measure(errors=errors), refine_positions=True, epochs=40)
    left = result.positions - bench.positions
    assert abs(left - left.mean(axis=0)).max() < 0.4


def test_two_layers_are_told_apart():
    bench = Bench()
    bench.slices.append(np.exp(0.3j * hills(bench.shape)))
    bench.spacing_m = 2e-5
    result = run(bench.measure(), slices=2, slice_spacing_m=2e-5, depth_smoothing=0, epochs=40)
    for found, truth in zip(result.slices, bench.slices, strict=True):
        assert bench.comparison(replace(result, object=found, slices=None), truth).error < 0.08
    assert bench.error(result) < 0.03


def test_depth_smoothing_draws_slices_together():
    bench = Bench((6, 6))
    bench.slices.append(np.exp(0.3j * hills(bench.shape)))
    bench.spacing_m = 2e-5
    scan, thick = bench.measure(), {"slices": 2, "slice_spacing_m": 2e-5, "epochs": 8}
    free, drawn, equal = (
        np.diff(run(scan, depth_smoothing=by, **thick).slices, axis=0).std() for by in (0, 0.5, 1)
    )
    assert equal < 0.1 * drawn < 0.05 * free


@pytest.mark.parametrize(
    "geometry", [None, Geometry(pixel_m=(1e-8, 1e-8)), Geometry(wavelength_m=1e-10)]
)
def test_slices_are_refused_without_a_wavelength_and_a_pixel(scan, geometry):
    with pytest.raises(ScanError, match="wavelength"):
        run(replace(scan, geometry=geometry), slices=2, slice_spacing_m=1e-6)
