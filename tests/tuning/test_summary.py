from dataclasses import replace

import numpy as np
import pytest
from small_scans import small_scan, with_counted_reads

from napari_aitv_ptycho import Scan, Settings
from napari_aitv_ptycho.prepare import Preparation, prepare_scan, summarize


def warned(scan, words, settings=None):
    return any(words in warning for warning in summarize(scan, settings).warnings)


def test_the_figures_are_the_simulations(monkeypatch):
    scan = small_scan((120, 120), probe_model="pinhole", path="raster", photons=1e4)[0]
    lazy, reads = with_counted_reads(replace(scan, patterns=580 * scan.patterns), monkeypatch)
    summary = summarize(lazy)
    assert len(reads) <= 128 < len(scan)
    assert summary.step_px == 4
    assert summary.probe_diameter_px == pytest.approx(16 * 0.9**0.5, abs=0.8)
    assert summary.overlap == pytest.approx(0.73, abs=0.02)
    assert summary.field_of_view_px == pytest.approx((103, 103), abs=1)
    assert summary.photons == pytest.approx(scan.patterns.sum() / len(scan), rel=0.05)
    assert summary.memory_bytes > 8 * scan.patterns.size
    assert {"Pixel size: 10 nm", "Step: 4 px (40 nm)"} <= set(summary.lines())


@pytest.mark.parametrize("path", ["jittered", "spiral"])
def test_a_good_scan_has_no_warning(path):
    assert summarize(small_scan(path=path)[0]).warnings == ()


def test_an_exact_raster_is_noticed_at_any_rotation():
    scan = small_scan(path="raster")[0]
    assert warned(scan, "exact raster")
    assert warned(prepare_scan(scan, Preparation(rotation_deg=33)), "exact raster")


def test_little_overlap_a_hologram_and_too_little_memory_are_warned_of():
    scan = small_scan()[0]
    assert warned(small_scan(step_px=16)[0], "Little overlap")
    assert warned(replace(scan, patterns=np.ones_like(scan.patterns)), "near-field")
    assert warned(small_scan((99, 99), step_px=20, path="raster", aperture=0.8)[0], "near-field")
    assert warned(scan, "memory_limit", Settings(memory_limit="1MB"))


def test_a_single_blank_frame_has_a_summary():
    summary = summarize(Scan(np.zeros((1, 8, 8)), [(0, 0)]))
    assert "Pixel size: unknown" in summary.lines()
    assert "blank" in summary.warnings[0]


def test_with_no_probe_guess_a_good_overlap_is_not_called_none():
    scan = replace(small_scan(probe_model="electron", path="jittered")[0], probe=None)
    assert "Overlap: unknown without a probe guess" in summarize(scan).lines()
    assert not warned(scan, "overlap")


def test_shrunken_steps_and_a_stray_position_are_warned_of():
    scan = small_scan()[0]
    assert warned(replace(scan, positions=scan.positions / 1000), "unit")
    scan.positions[5] += 300
    assert warned(scan, "far from all the others: 5")
