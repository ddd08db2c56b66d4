"""The default method recovers known truths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from small_scans import EVERY_TERM

from napari_aitv_ptycho import Geometry, Scan, Settings, iterate, open_scan, reconstruct
from napari_aitv_ptycho.analysis import compare, held_out_misfit, illumination, modelled_pattern
from napari_aitv_ptycho.optics import probes
from napari_aitv_ptycho.optics.forward import diffract
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate
from napari_aitv_ptycho.solvers.methods.gauge import Gauge


def error_of(scan, truth, positions=None, **settings):
    result = reconstruct(scan, Settings(**settings))
    return compare(result, truth, scan.positions if positions is None else positions).error


def misfit_of(result, scan):
    modelled = diffract(result.object, result.probe, result.positions, scan.geometry)
    return ((np.sqrt(modelled) - np.sqrt(scan.patterns)) ** 2).sum() / scan.patterns.sum()


@pytest.mark.parametrize(
    "instrument",
    [{}, {"path": "spiral"}, {"probe_model": "pinhole"}, {"noise": "gaussian", "snr_db": 35}],
    ids=str,
)
def test_defaults(chip, instrument):
    assert error_of(*chip(**instrument)) < 0.08


def test_the_result_gives_back_the_patterns_and_its_history_says_how_well(chip):
    scan, _ = chip(path="spiral")
    result = reconstruct(scan)
    noise = np.minimum(scan.patterns.mean(axis=0), 0.25).sum() / scan.patterns[0].sum()
    assert misfit_of(result, scan) < 1.5 * noise
    assert result.history["misfit"][-1] == pytest.approx(misfit_of(result, scan), rel=0.05)


@pytest.mark.parametrize("method", ["admm", "rpie", "douglas_rachford"])
def test_the_history_has_each_epochs_own_misfit(chip, method):
    scan, _ = chip(photons=2e4)
    for result in iterate(scan, Settings(method=method, epochs=12)):
        assert result.history["misfit"][-1] == pytest.approx(misfit_of(result, scan), rel=0.1)


def test_a_poor_guess_does_not_ruin_an_opaque_target():
    rng = np.random.default_rng(2)
    envelope = np.exp(-((np.hypot(*(np.indices((48, 48)) - 24)) / 12) ** 4))
    rough = ndimage.gaussian_filter(rng.normal(size=(48, 48)), 2)
    bars = np.where(chip_picture((128, 128), seed=2) > 0.35, 1, 0.05)
    probe, simulation = (
        envelope * np.exp(1.5j * rough / rough.std()),
        Simulation(path="spiral", step_px=5, photons=1e7),
    )
    scan, truth = simulate(ndimage.gaussian_filter(bars, 0.6), 0 * bars, simulation, probe=probe)
    assert error_of(replace(scan, probe=envelope), truth) < 0.1


def test_without_a_regulariser_a_pinhole_guess_still_moves(chip):
    assert error_of(*chip(probe_model="pinhole", guess_error=0.2), regularizer="none") < 0.05


@pytest.mark.parametrize(
    "method", ["admm", "admm_full_batch", "rpie", "douglas_rachford", "phebie"]
)
def test_scale_and_global_phase_are_pinned(scan, method):
    result = reconstruct(
        replace(scan, probe=scan.probe * np.exp(2j)), Settings(method=method, epochs=30)
    )
    assert (abs(result.probe) ** 2).sum() == pytest.approx(
        scan.patterns.mean(axis=0).sum(), rel=1e-3
    )
    assert abs(np.angle((illumination(result) * result.object).sum())) < 0.05


@pytest.mark.parametrize("options", [{}, {"update_probe": False}, EVERY_TERM], ids=str)
def test_pinning_changes_no_pattern(scan, monkeypatch, options):
    settings = Settings(epochs=1, **options)
    scan = replace(scan, probe=np.roll(scan.probe, 3, axis=0) * np.exp(0.02j * np.arange(32)))
    pinned = reconstruct(scan, settings)
    monkeypatch.setattr(Gauge, "fix", lambda _: None)
    free = reconstruct(scan, settings)
    assert abs(pinned.object - free.object).max() > 1e-4
    one, other = (modelled_pattern(result, len(scan) // 2 + 5) for result in (pinned, free))
    assert np.linalg.norm(one - other) < 1e-2 * np.linalg.norm(one)


def test_a_long_run_stays_stable(chip):
    assert error_of(*chip(frame_size=24, step_px=6), epochs=1200) < 0.15


def test_regularisation_helps_at_a_low_dose(chip):
    scan, truth = chip(photons=3e3)
    assert error_of(scan, truth) < 0.8 * error_of(scan, truth, regularizer="none")


@pytest.mark.parametrize(("gain", "probe_scale"), [(580, 1), (1e-4, 1), (1, 1e-12), (1e9, 1e7j)])
def test_scale_changes_nothing_that_matters(chip, gain, probe_scale):
    scan, truth = chip(photons=1e5)
    scaled = replace(scan, patterns=scan.patterns * gain, probe=scan.probe * probe_scale)
    result = reconstruct(scaled)
    assert result.settings.detector_gain == pytest.approx(gain, rel=0.01)
    assert result.settings.noise == "poisson"
    assert compare(result, truth, scan.positions).error == pytest.approx(
        error_of(scan, truth), abs=0.01
    )


def test_the_gain_of_an_integrating_detector(chip):
    scan, _ = chip(photons=1e5)
    blurred = 37 * np.random.default_rng(0).normal(scan.patterns, 0.05 * np.sqrt(scan.patterns))
    chosen = reconstruct(replace(scan, patterns=blurred), Settings(epochs=1)).settings
    assert chosen.noise == "gaussian"
    assert chosen.detector_gain == pytest.approx(37, rel=0.3)


def test_with_no_probe_the_defocus_is_found(chip):
    scan, truth = chip()
    assert error_of(replace(scan, probe=None), truth) < 0.08


@pytest.mark.parametrize("shape", [(31, 31), (27, 36)])
def test_odd_and_oblong_frames(chip, shape):
    scan, truth = chip({"probe": probes.pinhole(shape, 16)})
    assert error_of(scan, truth) < 0.08


def test_a_fixed_probe_comes_back_as_it_went_in(chip):
    scan, truth = chip(guess_error=0)
    scan = replace(scan, probe=scan.probe / 64)
    result = reconstruct(scan, Settings(update_probe=False))
    np.testing.assert_array_equal(result.probe[0], scan.probe)
    assert compare(result, truth, scan.positions).error < 0.05
    assert misfit_of(result, scan) < 1e-3


def test_masked_and_dead_pixels_are_unconstrained(chip, assert_same):
    scan, truth = chip()
    valid = np.ones(scan.frame_shape, bool)
    valid[:, 17:19] = False
    zeroed, wild = np.where(valid, scan.patterns, 0), np.where(valid, scan.patterns, 1e9)
    masked = reconstruct(replace(scan, patterns=zeroed, valid_pixels=valid))
    assert_same(masked, reconstruct(replace(scan, patterns=wild, valid_pixels=valid)))
    assert_same(masked, reconstruct(replace(scan, patterns=np.where(valid, scan.patterns, np.nan))))
    unmasked = error_of(replace(scan, patterns=zeroed), truth)
    assert compare(masked, truth, scan.positions).error < 0.7 * unmasked


def test_a_blind_run_does_not_drift(chip):
    scan, truth = chip()
    tilt = np.exp(0.08j * np.arange(32))
    result = reconstruct(replace(scan, probe=np.roll(scan.probe, (3, -2), (0, 1)) * tilt))
    lit = abs(result.probe[0]) ** 2
    assert ndimage.center_of_mass(lit) == pytest.approx((16, 16), abs=1.1)
    assert lit.sum() == pytest.approx(scan.patterns.mean(axis=0).sum(), rel=1e-3)
    inner = result.object[20:-20, 20:-20]
    assert abs(np.angle(np.vdot(inner[:, :-24], inner[:, 24:]))) < 0.15
    assert compare(result, truth, scan.positions).error < 0.15


def test_modes_are_found_orthogonal_and_sorted(chip):
    first = chip(guess_error=0)[0].probe
    second = first * (np.arange(32) - 16)
    second *= 0.5 * np.linalg.norm(first) / np.linalg.norm(second)
    scan, truth = chip({"probe": np.stack([first, second])})
    scan = replace(scan, probe=first)
    result = reconstruct(scan, Settings(probe_modes=2, epochs=260))
    assert result.mode_powers == pytest.approx([0.8, 0.2], abs=0.02)
    assert abs(np.vdot(*result.probe)) < 1e-4 * np.vdot(first, first).real
    assert compare(result, truth, scan.positions).error < 0.5 * error_of(scan, truth)


def test_positions_are_refined_about_their_mean(chip):
    scan, truth = chip(path="spiral")
    wrong = scan.positions + np.random.default_rng(0).normal(0, 0.7, scan.positions.shape)
    result = reconstruct(replace(scan, positions=wrong), Settings(refine_positions=True))
    assert (result.positions - scan.positions).std(axis=0).max() < 0.15
    margin = (result.positions - wrong).mean(axis=0) + wrong.min(axis=0)
    assert margin == pytest.approx([12, 12], abs=1e-6)
    assert compare(result, truth, scan.positions).error < 0.15


def test_near_field(chip):
    geometry = Geometry(pixel_m=(1e-7, 1e-7), wavelength_m=1e-10, distance_m=3e-3, near_field=True)
    speckle = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(32, 32)), 1, mode="wrap"
    )
    scan, truth = chip({"probe": np.exp(3j * speckle), "geometry": geometry}, path="spiral")
    result = reconstruct(scan)
    assert compare(result, truth, scan.positions).error < 0.1
    assert misfit_of(result, scan) < 1e-3
    # The data say little of a hologram's broad phase, which a long run must not let wander.
    assert error_of(scan, truth, epochs=400) < 1.05 * compare(result, truth, scan.positions).error


@pytest.mark.parametrize("method", ["admm", "rpie", "phebie"])
def test_bounds_hold(scan, method):
    bounds = {"magnitude_bounds": (1, 1), "phase_bounds_rad": (0.2, 0.7)}
    obj = reconstruct(scan, Settings(method=method, epochs=8, **bounds)).object
    np.testing.assert_allclose(abs(obj), 1, atol=1e-5)
    assert (np.angle(obj).min(), np.angle(obj).max()) == pytest.approx((0.2, 0.7), abs=1e-3)


@pytest.mark.parametrize("method", ["admm_full_batch", "rpie", "douglas_rachford", "phebie"])
def test_baselines_reconstruct_with_their_defaults(chip, method):
    assert error_of(*chip(guess_error=0, path="spiral"), method=method, epochs=80) < 0.35


def test_the_measured_star_predicts_patterns_that_it_never_saw(measured_data):
    scan = open_scan(measured_data / "tike/siemens-star-small.npz.bz2")
    assert held_out_misfit(scan, Settings(epochs=30)) < 0.018


def test_a_single_pattern_runs(scan):
    with pytest.warns(UserWarning, match="no overlap"):
        result = reconstruct(Scan(scan.patterns[:1], scan.positions[:1]), Settings(epochs=3))
    assert result.object.shape == scan.frame_shape
