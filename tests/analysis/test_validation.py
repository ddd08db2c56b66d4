from dataclasses import replace

import numpy as np
import pytest
from small_scans import exact_result, small_scan

from napari_aitv_ptycho import Control, ScanError, Settings
from napari_aitv_ptycho.analysis import held_out_misfit, sweep
from napari_aitv_ptycho.tuning.trials import Split, held_out

SCAN, TRUTH = small_scan(photons=1e4)
QUICK = Settings(epochs=8)


def test_the_misfit_is_that_of_unseen_valid_pixels():
    clean, truth = small_scan(noise="none", path="spiral")
    valid = np.indices((32, 32))[1] != 20
    patterns = np.where(valid, 4 * clean.patterns, 1e9)
    patterns[:, 3, 3] = np.nan
    scan = replace(clean, patterns=patterns, valid_pixels=valid)
    unseen = held_out(scan.positions, 0)
    split = Split.of(scan, unseen)
    assert len(split.unseen) == len(scan) // 10 == len(scan) - len(split.seen)
    result = exact_result(split.seen, np.pad(truth, 3))
    # Amplitudes half the measured ones miss by a quarter of the intensity.
    misfits = split.misfits(replace(result, positions=result.positions + 3))
    assert misfits.mean() == pytest.approx(0.25, rel=1e-3)


def test_wrong_positions_predict_worse():
    shuffled = replace(SCAN, positions=np.random.default_rng(0).permutation(SCAN.positions))
    assert held_out_misfit(SCAN, QUICK) < 0.7 * held_out_misfit(shuffled, QUICK)


def test_a_sweep_marks_the_weight_that_does_not_flatten_the_image():
    found = sweep(SCAN, QUICK, "weight", [1e5, 10])
    assert (found.best, found.values) == (1, (1e5, 10))
    assert found.stack.shape == (2, *found.results[1].object.shape)
    assert found.misfits[1] == pytest.approx(held_out_misfit(SCAN, QUICK.replace(weight=10)))


def test_weights_spread_around_the_automatic_one_and_every_method_runs():
    weights = sweep(SCAN, Settings(epochs=1)).values
    assert weights[0] == 0 < weights[1] < weights[-1] / 50
    methods = sweep(SCAN, Settings(epochs=1), "method")
    assert [result.settings.method for result in methods.results] == list(methods.values)
    assert len(methods.stack) == 5


@pytest.mark.parametrize(
    ("settings", "name", "values"),
    [(QUICK, "alpha", [0.5, 2]), (Settings(method="rpie"), "weight", None), (QUICK, "wieght", [1])],
)
def test_a_bad_sweep_is_refused_before_any_run(settings, name, values):
    statuses = []
    with pytest.raises(ScanError, match=name):
        sweep(SCAN, settings, name, values, control=Control(on_status=statuses.append))
    assert not statuses


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"regularizer": "isotropic"}, "alpha"),
        ({"regularizer": "none"}, "weight"),
        ({"update_probe": False}, "probe_step"),
        ({"method": "phebie"}, "beta1"),
        ({}, "slice_spacing_m"),
    ],
)
def test_a_sweep_refuses_a_setting_that_has_no_effect(options, name):
    with pytest.raises(ScanError, match=f"{name} has no effect"):
        sweep(small_scan()[0], Settings(**options), name, [0.1, 0.2])
