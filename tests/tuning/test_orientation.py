from dataclasses import replace

import numpy as np
import pytest
from small_scans import small_scan

from napari_aitv_ptycho import Control, ScanError
from napari_aitv_ptycho.io import open_scan
from napari_aitv_ptycho.optics.forward import diffract
from napari_aitv_ptycho.prepare import Preparation, prepare_scan, search_orientation

SCAN, TRUTH = small_scan((64, 72))


def assert_restores(candidate, spoiled):
    restored = prepare_scan(spoiled, candidate.preparation).positions
    assert np.ptp(restored - SCAN.positions, axis=0).max() < 1e-9


@pytest.mark.parametrize("matrix", [[[0, 1], [1, 0]], [[0, 1], [-1, 0]]])
def test_spoiled_positions_are_restored(matrix):
    spoiled = replace(SCAN, positions=SCAN.positions @ matrix)
    search = search_orientation(spoiled, epochs=6)
    assert search.decisive
    assert_restores(search.best, spoiled)
    misfits = [candidate.misfit for candidate in search.candidates]
    assert len(misfits) == 8
    assert misfits == sorted(misfits)
    assert search.best.thumbnail.std() > 0.05


def test_candidates_replace_an_orientation_that_was_already_applied():
    spoiled = prepare_scan(SCAN, Preparation(rotation_deg=30))
    wrong = Preparation(transpose=True, rotation_deg=10, mask_hot_pixels=False)
    search = search_orientation(
        prepare_scan(spoiled, wrong), wrong, rotations_deg=[0, -30], epochs=4
    )
    assert_restores(search.best, spoiled)
    assert not search.best.preparation.mask_hot_pixels


def test_the_defocus_is_searched_too():
    defocus_m = 160e-9 * 25e-9 / SCAN.geometry.wavelength_m
    search = search_orientation(
        replace(SCAN, probe=None), defoci_m=[defocus_m / 3, defocus_m], epochs=4
    )
    assert search.best.probe.defocus_m == defocus_m
    assert_restores(search.best, SCAN)


def test_an_empty_field_is_undecided_and_keeps_the_present_choice():
    clean = diffract(np.ones_like(TRUTH), SCAN.probe, SCAN.positions)
    search = search_orientation(
        replace(SCAN, patterns=np.random.default_rng(0).poisson(clean)), epochs=4
    )
    assert not search.decisive
    assert "cannot tell" in search.verdict


def test_a_stopped_search_gives_no_ranking():
    control = Control(on_status=lambda status: status.startswith("Trial 2") and control.stop())
    with pytest.raises(ScanError, match="Stopped"):
        search_orientation(SCAN, epochs=2, control=control)


def test_a_probe_with_no_curvature_leaves_the_twin_tied():
    scan = small_scan((64, 72), probe_model="pinhole")[0]
    search = search_orientation(scan, epochs=6)
    tied = {candidate.label for candidate in search.candidates if candidate.tied}
    assert tied == {"as read", "rows flipped, columns flipped"}
    assert (search.best.label, search.decisive) == ("as read", True)
    assert "cannot be told from it" in search.verdict


def test_the_measured_star_is_found_from_transposed_positions(measured_data):
    star = open_scan(measured_data / "tike" / "siemens-star-small.npz.bz2")
    star = prepare_scan(star, Preparation(crop=80))
    search = search_orientation(replace(star, positions=star.positions[:, ::-1]), epochs=3)
    assert (search.best.label, search.decisive) == ("transposed", True)
