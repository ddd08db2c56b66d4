from dataclasses import replace

import numpy as np
import pytest
from small_scans import small_scan, with_counted_reads

from napari_aitv_ptycho.prepare.steps import step_warnings

SCAN = small_scan()[0]


@pytest.mark.parametrize(
    ("scale", "words"), [(1e-3, "unit"), (0.1, "unit"), (12, "no overlap"), (0, "no overlap")]
)
def test_a_slip_either_way_is_warned_of(scale, words, monkeypatch):
    scan, reads = with_counted_reads(replace(SCAN, positions=SCAN.positions * scale), monkeypatch)
    (warning,) = step_warnings(scan)
    assert words in warning
    assert not reads


def test_short_steps_that_are_meant_are_not():
    grid = np.indices((4, len(SCAN) // 4)).reshape(2, -1).T
    scan = replace(SCAN, patterns=SCAN.patterns[: len(grid)], positions=grid * (5, 0.15))
    assert step_warnings(scan) == []
    assert step_warnings(replace(SCAN, positions=SCAN.positions / 4, probe=None)) == []
