import numpy as np
import pytest
from small_scans import exact_result, small_scan, with_counted_reads

from napari_aitv_ptycho import Control, ScanError
from napari_aitv_ptycho.analysis import modelled_pattern, previews
from napari_aitv_ptycho.optics.simulation import Simulation, simulate


def test_previews_show_absorption_and_the_phase_gradient(monkeypatch):
    rows, columns = np.indices((80, 104))
    magnitude = np.where(rows < 40, 1, 0.5)
    # From column 52 on, the phase rises by one turn across a frame: one detector pixel.
    phase = 2 * np.pi / 32 * (columns - 52).clip(0)
    options = Simulation(frame_size=32, path="raster", noise="none", probe_diameter_px=6)
    scan, reads = with_counted_reads(simulate(magnitude, phase, options)[0], monkeypatch)
    maps = previews(scan)
    assert (maps.bright_field.shape, maps.step, *maps.origin) == ((13, 19), 4, 0, 0)
    assert maps.bright_field[-1, 0] / maps.bright_field[0, 0] == pytest.approx(0.25, abs=0.02)
    shift = maps.center_of_mass[:, 0, -1] - maps.center_of_mass[:, 0, 0]
    assert shift == pytest.approx((0, 1), abs=0.05)
    assert len(reads) <= len(scan) + 64


def test_previews_can_be_stopped():
    control = Control()
    control.stop()
    with pytest.raises(ScanError, match="Stopped"):
        previews(small_scan()[0], control=control)


def test_the_modelled_pattern_of_an_exact_result_is_the_measured_one():
    scan, truth = small_scan(noise="none", path="spiral")
    np.testing.assert_allclose(modelled_pattern(exact_result(scan, truth), 7), scan.patterns[7])
    with pytest.raises(ScanError, match="no frame -1"):
        modelled_pattern(exact_result(scan, truth), -1)
