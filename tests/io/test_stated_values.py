"""Darks, flat fields, cutoffs, monitors, beams and flags that a file states."""

import h5py
import numpy as np
import pytest

from napari_aitv_ptycho.frames import dead_values
from napari_aitv_ptycho.io import open_scan
from napari_aitv_ptycho.prepare import Preparation

INSTRUMENT = "entry_1/instrument_1"
DETECTOR = f"{INSTRUMENT}/detector_1"
RNG = np.random.default_rng(0)
FLAT = RNG.uniform(0.7, 1.3, (16, 16))
FLAT /= np.median(FLAT)
MONITOR = RNG.uniform(1, 2, 12)


@pytest.fixture
def diamond(scene):
    """No unit is stated."""
    return {
        "entry_1/definition": "NXcxi_ptycho",
        "entry_1/data/data": scene.patterns,
        "entry_1/data/x": (scene.x_m * 1e3 + 4).reshape(12, 1, 1),
        "entry_1/data/y": (scene.y_m * 1e3 - 2).reshape(12, 1, 1),
        f"{INSTRUMENT}/beam_1/energy": scene.energy_ev,
        f"{DETECTOR}/distance": scene.distance_m,
        f"{DETECTOR}/x_pixel_size": scene.detector_pixel_m,
    }


@pytest.mark.parametrize(
    ("name", "scale", "note"),
    [
        ("entry_1/data/x", 1, "in mm"),
        (f"{INSTRUMENT}/beam_1/energy", 1e-3, "taken as 8.26561 keV"),
        (f"{DETECTOR}/distance", 1e3, "taken as 160 mm"),
        (f"{DETECTOR}/x_pixel_size", 1e6, "taken as 75 µm"),
        (f"{DETECTOR}/x_pixel_size", 1e3, "taken as 75 µm"),
    ],
)
def test_diamonds_units_are_inferred_and_noted(
    name, scale, note, diamond, write_hdf5, read, assert_is_scene
):
    scan = read(write_hdf5("a.nxs", diamond | {name: diamond[name] * scale}))
    assert_is_scene(scan)
    assert note in " ".join(scan.notes)


def test_diamonds_raster_with_a_value_for_each_line(diamond, scene, write_hdf5, read):
    diamond["entry_1/data/data"] = scene.patterns.reshape(3, 4, 16, 16)
    diamond["entry_1/data/x"], diamond["entry_1/data/y"] = np.arange(4) * 6e-5, np.arange(3) * 4e-5
    assert read(write_hdf5("a.nxs", diamond)).positions[6] == pytest.approx([2, 6])


@pytest.mark.parametrize("shape", [(16, 16), (12, 16, 16)])
def test_diamonds_dark_and_flat(shape, diamond, scene, write_hdf5, read, assert_is_scene):
    dark = RNG.uniform(0, scene.patterns.mean(), shape)
    flat = np.broadcast_to(900 * FLAT, shape)
    diamond["entry_1/data/data"] = raw = scene.patterns * FLAT + dark
    path = write_hdf5(
        "a.nxs", diamond | {f"{DETECTOR}/darkfield": dark, f"{DETECTOR}/flatfield": flat}
    )
    assert_is_scene(scan := read(path))
    assert np.sum(scan.patterns) == pytest.approx(scene.patterns.sum(), rel=1e-5)
    np.testing.assert_array_equal(read(path, ignore_dark=True, ignore_flat=True).patterns, raw)


def test_qe_mask_divides_and_a_blind_pixel_is_masked(cxi, scene, write_hdf5):
    efficiency = np.ones((16, 16))
    efficiency[2:5, 3:6], efficiency[12, 1] = 0.1, 0
    cxi |= {f"{DETECTOR}/data": scene.patterns * efficiency, f"{DETECTOR}/qe_mask": efficiency}
    scan = open_scan(write_hdf5("a.cxi", cxi), preparation=Preparation(beam_center="keep"))
    assert np.argwhere(~scan.valid_pixels).tolist() == [[12, 1]]
    np.testing.assert_allclose(scan.patterns[:, :12], scene.patterns[:, :12], rtol=1e-5)


@pytest.mark.parametrize(
    ("extra", "is_divided"),
    [
        ({"detector/flatfield": FLAT}, True),
        ({"detector/flatfield": FLAT, "detector/flatfield_applied": True}, False),
        ({"detector/detectorSpecific/flatfield": FLAT}, False),
        ({"flat_field": np.exp(-np.hypot(*(np.indices((16, 16)) - 8)))}, False),
    ],
)
def test_a_flat_field_is_applied_once_and_an_empty_beam_never(
    extra, is_divided, scene, write_hdf5, read
):
    scan = read(write_hdf5("a.h5", {"data": scene.patterns, "positions": scene.positions} | extra))
    np.testing.assert_allclose(scan.patterns, scene.patterns / FLAT**is_divided, rtol=1e-5)


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
@pytest.mark.parametrize(
    "name", ["saturation_value", "detectorSpecific/countrate_correction_count_cutoff"]
)
@pytest.mark.parametrize("is_cxi", [True, False])
def test_readings_above_a_cutoff_are_dead(is_cxi, name, dtype, cxi, scene, write_hdf5, read):
    counts = np.random.default_rng(1).integers(990, 1003, (12, 16, 16)).astype(dtype)
    datasets = cxi | {f"{DETECTOR}/data": counts, f"{DETECTOR}/{name}": 1000}
    if not is_cxi:
        datasets = {"a/data": counts, "pos": scene.positions, f"a/{name}": 1000, f"b/{name}": 5e3}
    path = write_hdf5("a.h5", datasets)
    patterns = np.asarray(read(path).patterns)
    assert patterns.dtype == dtype
    np.testing.assert_array_equal(dead_values(patterns), counts > 1000)
    np.testing.assert_array_equal(read(path, ignore_mask=True).patterns, counts)


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("entry_1/data_1/monitor", MONITOR),
        ("entry_1/sample_1/geometry_1/intensities", -MONITOR),
        (f"{INSTRUMENT}/monitor/data", MONITOR.reshape(3, 4, 1) * [0.5, 1.5]),
    ],
)
def test_a_monitor_follows_the_frames_and_divides_nothing(name, readings, cxi, scene, write_hdf5):
    preparation = Preparation(drop_frames=[0], beam_center="keep")
    scan = open_scan(write_hdf5("a.cxi", cxi | {name: readings}), preparation=preparation)
    assert scan.monitor == pytest.approx(MONITOR[1:])
    np.testing.assert_array_equal(scan.patterns, scene.patterns[1:])


@pytest.mark.parametrize("name", ["monitor", "entry/monitor/data", "scalers/I0"])
def test_a_plain_files_monitor(name, scene, write_hdf5, read):
    datasets = {"frames": scene.patterns, "positions": scene.positions, name: MONITOR}
    assert read(write_hdf5("a.h5", datasets)).monitor == pytest.approx(MONITOR)


@pytest.mark.parametrize("readings", [MONITOR[:7], 0 * MONITOR, h5py.SoftLink("/nowhere")])
def test_a_useless_monitor_is_left_out(readings, cxi, write_hdf5, read):
    scan = read(write_hdf5("a.cxi", cxi | {"entry_1/data_1/monitor": readings}))
    assert scan.monitor is None
    assert "Left out the monitor" in " ".join(scan.notes)


def test_a_monitor_follows_the_frames_that_a_product_keeps(cxi, write_hdf5, read):
    name = "entry_1/sample_1/geometry_1/translation"
    product = {name: cxi.pop(name)[[7, 2]], "entry_1/ptychodus/probe_position_indexes": [7, 2]}
    write_hdf5("product.cxi", product)
    scan = read(write_hdf5("diffraction.cxi", cxi | {"entry_1/data_1/monitor": MONITOR}))
    assert scan.monitor == pytest.approx(MONITOR[[7, 2]])


@pytest.mark.parametrize("name", ["incident_energy", "incident_wavelength"])
def test_the_beam_group(name, cxi, scene, write_hdf5, read, assert_is_scene):
    joules = cxi.pop(f"{INSTRUMENT}/source_1/energy")
    cxi[f"{INSTRUMENT}/beam_1/{name}"] = joules if "energy" in name else scene.wavelength_m
    assert_is_scene(read(write_hdf5("a.cxi", cxi)))


@pytest.mark.parametrize(
    "name", [f"{DETECTOR}/near_field", "entry_1/data_1/process_1/configuration/near_field"]
)
def test_near_field_flags(name, cxi, scene, write_hdf5, read):
    assert not read(write_hdf5("far.cxi", cxi | {name: False})).geometry.near_field
    path = write_hdf5("near.cxi", cxi | {name: True})
    geometry = read(path, focus_distance_m=scene.distance_m / 2999).geometry
    assert geometry.near_field
    assert geometry.pixel_m == pytest.approx((25e-9, 25e-9), rel=1e-6, abs=0)


def test_sizes_may_differ_along_rows_and_columns(cxi, scene, write_hdf5, read):
    path, pixel = write_hdf5("a.cxi", cxi), scene.detector_pixel_m
    for options in (
        {"object_pixel_m": (2e-8, 4e-8)},
        {"detector_pixel_m": [pixel, pixel / 2]},
        {"detector_pixel_rad": (pixel / scene.distance_m, pixel / scene.distance_m / 2)},
    ):
        assert read(path, **options).positions == pytest.approx(scene.positions / (1, 2))
    for options in ({"raster_step_px": (2, 3)}, {"raster_step_m": (4e-8, 6e-8)}):
        assert read(path, raster_shape=(3, 4), **options).positions[5] == pytest.approx([2, 3])
    stated = {"scan_step_y_nm": 2, "scan_step_x_nm": 3, "object_pixel_nm": 1}
    path = write_hdf5("b.h5", {"data": scene.patterns.reshape(3, 4, 16, 16)}, **stated)
    assert read(path).positions[5] == pytest.approx([2, 3])
