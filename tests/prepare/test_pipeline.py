import pickle
from contextlib import suppress
from dataclasses import replace

import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from small_scans import small_scan, with_counted_reads

from napari_aitv_ptycho import Geometry, Scan, ScanError, ScanWarning
from napari_aitv_ptycho.optics import probes
from napari_aitv_ptycho.optics.forward import diffract
from napari_aitv_ptycho.prepare import Preparation, prepare_scan, select_frames

SCAN, TRUTH = small_scan()
NEAR_FIELD = Geometry(pixel_m=(1e-7, 1e-7), wavelength_m=1e-10, distance_m=1e-3, near_field=True)


def prepared(patterns=SCAN.patterns, scan=SCAN, **options):
    return prepare_scan(replace(scan, patterns=patterns), Preparation(**options))


def assert_untouched(scan):
    after = prepare_scan(scan)
    assert after.notes == ()
    assert after.patterns is scan.patterns
    assert after.valid_pixels is None


@pytest.mark.parametrize("model", ["zone_plate", "pinhole", "electron"])
@pytest.mark.parametrize("photons", [10, 300, 1e9])
@pytest.mark.parametrize("size", [31, 32])
def test_a_good_scan_is_left_alone(model, photons, size):
    assert_untouched(small_scan(probe_model=model, photons=photons, frame_size=size)[0])


@pytest.mark.parametrize("seed", range(3))
def test_steady_speckle_is_not_hot(seed):
    rng = np.random.default_rng(seed)
    speckle = rng.exponential(1000, (128, 128))
    assert_untouched(Scan(rng.poisson(speckle, (20, 128, 128)), SCAN.positions[:20]))


@pytest.mark.parametrize("shift", [0, 5])
def test_a_direct_beam_of_one_pixel_is_not_hot(shift):
    patterns = diffract(TRUTH, np.ones((32, 32)), SCAN.positions)
    assert prepared(np.roll(patterns, shift, 2), beam_center="keep").valid_pixels is None


def test_holograms_are_not_centred():
    probe = np.roll(probes.pinhole((32, 32), 16), 5, axis=1)
    patterns = diffract(TRUTH, probe, SCAN.positions, NEAR_FIELD)
    assert_untouched(Scan(patterns, SCAN.positions, geometry=NEAR_FIELD))


def test_only_a_sample_is_read_and_the_result_can_be_sent_to_a_worker(monkeypatch):
    scan, reads = with_counted_reads(SCAN, monkeypatch)
    prepare_scan(scan, Preparation(binning=2, crop=30, drop_frames=[3], beam_center=(15, 17)))
    assert 0 < len(reads) <= 64 < len(SCAN)
    patterns = prepared(crop=24).patterns
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(patterns)), SCAN.patterns[:, 4:28, 4:28]
    )


@pytest.mark.parametrize("size", [31, 32])
def test_a_zero_frequency_in_the_corner_moves_with_its_mask(size):
    scan = small_scan(frame_size=size)[0]
    valid = np.ones((size, size), bool)
    valid[3, 9] = False
    stored = replace(scan, valid_pixels=np.fft.ifftshift(valid))
    after = prepared(np.fft.ifftshift(scan.patterns, axes=(1, 2)), stored)
    np.testing.assert_array_equal(after.patterns, scan.patterns)
    np.testing.assert_array_equal(after.valid_pixels, valid)
    assert "corner" in after.notes[0]


@pytest.mark.parametrize("tilted_probe", [False, True])
def test_an_off_centre_beam_is_centred_and_new_pixels_are_masked(tilted_probe):
    rows, columns = np.indices((32, 32)) - 16
    tilt = np.exp(2j * np.pi * (3 * rows - 5 * columns) / 32) if tilted_probe else 1
    moved = np.roll(SCAN.patterns, (3, -5), axis=(1, 2)) + 20
    after = prepared(moved, replace(SCAN, probe=SCAN.probe * tilt))
    assert after.valid_pixels[:29, 5:].all()
    assert after.valid_pixels.sum() == 29 * 27
    np.testing.assert_array_equal(after.patterns[:, :29, 5:], SCAN.patterns[:, :29, 5:] + 20)
    np.testing.assert_allclose(after.probe, SCAN.probe, atol=1e-3)
    assert prepared(moved, beam_center="keep").notes == ()


@pytest.mark.parametrize(
    ("dtype", "mark"),
    [("u4", 2**32 - 1), ("u2", 65535), ("i4", -2), ("f4", np.nan), ("f4", -1), ("f4", 2**32 - 1)],
)
def test_gaps_are_masked_before_binning_casts_them(dtype, mark):
    patterns = SCAN.patterns.astype(dtype)
    patterns[:, :, 20:23] = mark
    assert np.flatnonzero(~prepared(patterns).valid_pixels.all(axis=0)).tolist() == [20, 21, 22]
    binned = prepared(patterns, replace(SCAN, probe=None), binning=2)
    assert np.flatnonzero(~binned.valid_pixels.all(axis=0)).tolist() == [10, 11]


def test_a_value_dead_in_one_frame_stays_dead_through_the_cast():
    patterns = SCAN.patterns.astype(np.uint16)
    patterns[5, 2, 7] = 65535
    after = prepared(patterns, replace(SCAN, probe=None), binning=2)
    assert np.argwhere(np.isnan(np.asarray(after.patterns))).tolist() == [[5, 1, 3]]
    assert after.valid_pixels is None


def test_hot_pixels_are_masked_alone_in_pairs_and_inside_the_beam():
    patterns = SCAN.patterns.copy()
    patterns[:, 2, 3] += 400
    patterns[:, 28, 20:22] = 1e6
    patterns[:, 12, 16] = 3e6
    masked = np.argwhere(~prepared(patterns).valid_pixels).tolist()
    assert masked == [[2, 3], [12, 16], [28, 20], [28, 21]]
    assert prepared(patterns, mask_hot_pixels=False, beam_center="keep").valid_pixels is None


def test_a_full_pass_finds_what_the_sample_misses():
    scan = Scan(np.tile(SCAN.patterns, (4, 1, 1)), np.tile(SCAN.positions, (4, 1)))
    scan.patterns[2] = 0
    scan.patterns[4, 3, 29] = 1e7
    assert prepare_scan(scan).notes == ()
    checked = prepare_scan(scan, Preparation(check_all_frames=True))
    assert np.argwhere(~checked.valid_pixels).tolist() == [[3, 29]]
    assert "1 blank frame" in checked.notes[1]
    assert len(checked) == len(scan)
    dropped = prepare_scan(scan, Preparation(drop_blank_frames=True, drop_frames=[0]))
    np.testing.assert_array_equal(dropped.positions, np.delete(scan.positions, [0, 2], axis=0))
    np.testing.assert_array_equal(dropped.patterns, np.delete(scan.patterns, [0, 2], axis=0))


def test_saturated_readings_are_left_unconstrained():
    clipped = SCAN.patterns.clip(max=8191).astype(np.uint16)
    np.testing.assert_array_equal(np.isnan(prepared(clipped).patterns), clipped == 8191)
    np.testing.assert_array_equal(np.isnan(prepared(saturation=5000).patterns), clipped >= 5000)
    assert prepared(clipped, saturation="none").notes == ()


@pytest.mark.parametrize("name", ["dark.npy", "dark.tif", "dark.h5", "dark.h5::a/b"])
def test_a_dark_stack_is_averaged_and_subtracted(tmp_path, name):
    dark = np.random.default_rng(0).integers(90, 110, (32, 32)).astype(np.uint16)
    darks = np.stack([dark - 2, dark + 2])
    np.save(tmp_path / "dark.npy", darks)
    tifffile.imwrite(tmp_path / "dark.tif", darks)
    with h5py.File(tmp_path / "dark.h5", "w") as file:
        file["a/b"] = dark
    after = prepared(SCAN.patterns.astype(np.uint16) + dark, dark_file=tmp_path / name)
    np.testing.assert_array_equal(after.patterns, SCAN.patterns)


@pytest.mark.parametrize(
    ("options", "shape", "pixel_m"),
    [
        ({"crop": 48}, 48, 2e-11 * 64 / 48),
        ({"pad": 96}, 96, 2e-11 * 64 / 96),
        ({"binning": 2}, 32, 2e-11),
        ({"crop": 60, "binning": 3, "pad": 25}, 25, 2e-11 * 64 / 75),
    ],
)
def test_reframing_keeps_geometry_positions_and_probe_in_step(options, shape, pixel_m):
    blank = np.ones((90, 90))
    scan = small_scan((90, 90), frame_size=64, probe_diameter_px=8, probe_model="electron")[0]
    scan = replace(scan, patterns=diffract(blank, scan.probe, scan.positions))
    after = prepare_scan(scan, Preparation(**options))
    assert after.frame_shape == (shape, shape)
    assert after.geometry.pixel_m == pytest.approx((pixel_m, pixel_m), rel=1e-9, abs=0)
    np.testing.assert_allclose(after.positions * pixel_m, scan.positions * 2e-11)
    modelled = diffract(np.ones((shape, shape)), after.probe, np.zeros((1, 2)))[0]
    measured = np.asarray(after.patterns[0])
    assert np.abs(modelled - measured).sum() < 0.2 * measured.sum()


def test_near_field_cropping_keeps_the_pixel_and_binning_grows_it():
    scan = replace(SCAN, geometry=NEAR_FIELD)
    cropped, binned = (prepared(scan=scan, **option) for option in ({"crop": 20}, {"binning": 2}))
    assert cropped.geometry == NEAR_FIELD
    np.testing.assert_allclose(cropped.probe, SCAN.probe[6:26, 6:26], atol=1e-3)
    assert binned.geometry.pixel_m == (2e-7, 2e-7)
    np.testing.assert_array_equal(binned.positions, SCAN.positions / 2)


def test_binning_that_cuts_the_probe_warns():
    with pytest.warns(ScanWarning, match="keeps .* of its power"):
        prepared(binning=3)


@given(
    shape=st.tuples(st.integers(9, 16), st.integers(9, 16)),
    center=st.tuples(st.integers(3, 6), st.integers(3, 6)),
    crop=st.none() | st.integers(6, 9),
    binning=st.integers(1, 3),
    pad=st.none() | st.integers(16, 19),
)
def test_the_named_centre_lands_in_the_middle_whatever_else_is_done(shape, center, **options):
    patterns = np.zeros((2, 3, *shape), np.uint8)
    patterns[(..., *center)] = 7
    scan = Scan(da.from_array(patterns, (1, 2, 4, 5)), SCAN.positions[:6])
    after = prepare_scan(scan, Preparation(zero_frequency="center", beam_center=center, **options))
    frames, (height, width) = np.asarray(after.patterns), after.frame_shape
    assert frames.shape == after.patterns.shape
    assert (frames[..., height // 2, width // 2] == 7).all()
    assert frames.sum() == patterns.sum()


def test_orientation_turns_positions_in_physical_space():
    corner = Scan(SCAN.patterns[:3], [(0, 0), (0, 10), (4, 0)], geometry=Geometry(pixel_m=(2, 1)))

    def moves(**options):
        positions = prepare_scan(corner, Preparation(**options)).positions
        return (positions[1:] - positions[0]).tolist()

    assert moves(flip_rows=True) == [[0, 10], [-4, 0]]
    assert moves(transpose=True, flip_columns=True) == [[5, 0], [0, -8]]
    # Anticlockwise on the screen, right becomes up and down becomes right.
    assert moves(rotation_deg=90) == [[-5, 0], [0, 8]]


def test_frames_are_selected_from_a_raster_in_any_order():
    raster = Scan(SCAN.patterns[:12].reshape(3, 4, 32, 32), SCAN.positions[:12])
    chosen = select_frames(raster, [9, 2, 5])
    np.testing.assert_array_equal(chosen.patterns, SCAN.patterns[[9, 2, 5]])
    np.testing.assert_array_equal(chosen.positions, SCAN.positions[[9, 2, 5]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crop": 33}, "To enlarge"),
        ({"pad": 31}, "To shrink"),
        ({"pad": 100000}, "pad cannot be 100000.*4096"),
        ({"binning": 20}, "under 2 pixels"),
        ({"beam_center": (16, 40)}, "outside the frames"),
        ({"drop_frames": [5000]}, "no frame 5000"),
        ({"drop_frames": range(len(SCAN))}, "No frame is left"),
        ({"dark_file": "nowhere.npy"}, "no file nowhere.npy"),
        ({"dark_file": __file__}, "not a .npy"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ScanError, match=message):
        prepared(**options)


def test_a_dark_frame_of_another_shape_or_a_pickle_is_refused(tmp_path):
    np.save(tmp_path / "small.npy", np.zeros((8, 8)))
    with pytest.raises(ScanError, match=r"shape \(8, 8\)"):
        prepared(dark_file=tmp_path / "small.npy")
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    with pytest.raises(ScanError, match="Cannot read"):
        prepared(dark_file=tmp_path / "pickled.npy")


@given(
    hnp.arrays(
        hnp.boolean_dtypes()
        | hnp.integer_dtypes()
        | hnp.unsigned_integer_dtypes()
        | st.just(">f4"),
        st.tuples(st.integers(1, 9), st.integers(2, 10), st.integers(2, 10)),
    )
)
def test_any_stack_is_prepared_or_plainly_refused_and_never_changed(patterns):
    patterns.flags.writeable = False
    with suppress(ScanError):
        after = prepare_scan(Scan(patterns, SCAN.positions[: len(patterns)]))
        assert np.asarray(after.patterns).shape == patterns.shape
