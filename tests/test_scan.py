import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_aitv_ptycho import Geometry, Scan, ScanError, frames
from napari_aitv_ptycho.geometry import electron_wavelength_m, photon_wavelength_m

PATTERNS = np.ones((6, 8, 10))
POSITIONS = np.indices((2, 3)).reshape(2, -1).T * 2.0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"positions": POSITIONS[:5]}, "6 patterns but 5 positions"),
        ({"positions": POSITIONS.T}, r"Give \(N, 2\)"),
        ({"positions": POSITIONS * [1, np.nan]}, "not finite"),
        ({"positions": POSITIONS * 1e4}, "20,008 x 40,010 pixels.*units must be wrong"),
        ({"positions": POSITIONS * 1e-8}, "metres"),
        ({"patterns": PATTERNS[:0], "positions": POSITIONS[:0]}, "empty"),
        ({"patterns": PATTERNS[0]}, "Give a stack"),
        ({"patterns": PATTERNS + 0j}, "real intensities"),
        ({"probe": np.ones((10, 8))}, r"\(10, 8\) but the patterns are \(8, 10\)"),
        ({"probe": np.zeros((8, 10))}, "blank"),
        ({"valid_pixels": np.ones((8, 8))}, "valid_pixels has shape"),
        ({"valid_pixels": np.zeros((8, 10))}, "every pixel"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ScanError, match=message):
        Scan(**{"patterns": PATTERNS, "positions": POSITIONS, **change})


def test_making_a_scan_reads_nothing():
    def fail(block):
        raise AssertionError("A pattern was read.")

    lazy = da.ones((2, 3, 8, 10)).map_blocks(fail, meta=np.empty((0, 0, 0, 0)))
    scan = Scan(lazy, POSITIONS.reshape(2, 3, 2))
    assert (len(scan), scan.frame_shape) == (6, (8, 10))


def test_geometry_against_tabulated_values():
    assert photon_wavelength_m(12398.42) == pytest.approx(1e-10, rel=1e-6)
    assert electron_wavelength_m(300e3) == pytest.approx(1.9687e-12, rel=1e-4)
    detector = {"wavelength_m": 1e-10, "distance_m": 2, "detector_pixel_m": 1e-4}
    assert Geometry.from_detector((100, 200), **detector).pixel_m == pytest.approx((2e-8, 1e-8))
    cone = Geometry.from_detector((8, 8), **detector, near_field=True, focus_distance_m=2 / 99)
    assert cone.pixel_m == pytest.approx((1e-6, 1e-6))
    with pytest.raises(ScanError, match="needs wavelength_m and distance_m"):
        Geometry(pixel_m=(1, 1), near_field=True)


@given(st.integers(0, 99), st.tuples(st.integers(1, 5), st.integers(1, 7)), st.integers(1, 40))
def test_blocks_hold_each_wanted_frame_once(seed, chunks, room):
    stack = np.arange(35 * 6.0).reshape(5, 7, 2, 3)
    wanted = np.flatnonzero(np.random.default_rng(seed).random(35) < 0.4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frames, "BLOCK_BYTES", room * 48)
        for source in (stack, da.from_array(stack, (*chunks, 1, 3))):
            blocks = list(frames.iter_blocks(source, wanted))
            assert sorted(np.concatenate([numbers for numbers, _ in blocks])) == wanted.tolist()
            for numbers, block in blocks:
                np.testing.assert_array_equal(block, stack.reshape(35, 2, 3)[numbers])
