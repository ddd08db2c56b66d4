from dataclasses import replace

import numpy as np
import pytest
from small_scans import exact_result, small_scan

from napari_aitv_ptycho import Geometry, ScanError
from napari_aitv_ptycho.analysis import illumination, lit_region, remove_phase_ramp, unwrap_phase
from napari_aitv_ptycho.optics.forward import diffract

SCAN, TRUTH = small_scan()
RESULT = exact_result(SCAN, TRUTH)
ROWS, COLUMNS = np.indices(TRUTH.shape)


def test_illumination_is_the_sum_of_the_windows():
    expected = np.zeros(TRUTH.shape)
    for row, column in SCAN.positions.astype(int):
        expected[row : row + 32, column : column + 32] += np.abs(SCAN.probe) ** 2
    np.testing.assert_allclose(illumination(RESULT), expected, atol=1e-5 * expected.max())
    assert lit_region(RESULT)[16:-16, 16:-16].all()
    assert not lit_region(RESULT)[:4].any()


def test_a_wrapping_ramp_is_removed_over_a_drawn_region():
    feature = 0.8 * (COLUMNS > 50)
    tilted = replace(RESULT, object=np.exp(1j * (feature + 0.7 * ROWS - 0.13 * COLUMNS + 2)))
    levelled = remove_phase_ramp(tilted, COLUMNS < 40)
    np.testing.assert_allclose(np.angle(levelled.object), feature, atol=1e-3)


@pytest.mark.parametrize("near_field", [False, True])
def test_a_levelled_result_gives_the_same_patterns(near_field):
    geometry = Geometry(pixel_m=(1, 1), wavelength_m=1, distance_m=9, near_field=near_field)
    tilted = replace(RESULT, object=TRUTH * np.exp(0.05j * ROWS))
    before, after = (
        diffract(result.object, result.probe, result.positions, geometry)
        for result in (tilted, remove_phase_ramp(tilted))
    )
    np.testing.assert_allclose(after, before, atol=1e-4 * before.max())


def test_a_thick_sample_is_unwrapped():
    dome = 12 * np.exp(-((ROWS - 36) ** 2 + (COLUMNS - 42) ** 2) / 150)
    lit = lit_region(RESULT)
    unwrapped = unwrap_phase(replace(RESULT, object=np.exp(1j * dome)))
    np.testing.assert_allclose(unwrapped[lit], dome[lit], atol=1e-4)


def test_an_empty_region_is_refused():
    with pytest.raises(ScanError, match="empty"):
        remove_phase_ramp(RESULT, ROWS < 0)
