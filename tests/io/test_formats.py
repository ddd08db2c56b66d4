"""Formats for which the files are written here, from their descriptions."""

import h5py
import numpy as np
import pytest

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.io import AmbiguousFile, can_open

DETECTOR = "entry_1/instrument_1/detector_1"
TRANSLATION = "entry_1/sample_1/geometry_1/translation"
ENERGY = "entry_1/instrument_1/source_1/energy"


def test_pynx(cxi, scene, write_hdf5, read, assert_is_scene):
    cxi[TRANSLATION] = cxi[TRANSLATION].T.astype(np.float32)
    cxi[f"{DETECTOR}/basis_vectors"] = np.array([[0, -1, 0], [-1, 0, 0]]) * scene.detector_pixel_m
    assert_is_scene(read(write_hdf5("a.cxi", cxi, creator="PyNX")))


def test_sharp(cxi, scene, write_hdf5, read, assert_is_scene):
    cxi[f"{DETECTOR}/corner_position"] = [1e-3, 1e-3, cxi.pop(f"{DETECTOR}/distance")]
    cxi["entry_1/instrument_1/source_1/illumination"] = scene.probe
    cxi[f"{DETECTOR}/probe_mask"] = np.ones((16, 16))
    scan = read(write_hdf5("a.cxi", cxi))
    assert_is_scene(scan)
    np.testing.assert_array_equal(scan.probe, scene.probe)
    assert scan.valid_pixels is None


def test_nxcxi_ptycho(cxi, scene, write_hdf5, read, assert_is_scene):
    cxi["entry_1/definition"] = "NXcxi_ptycho"
    cxi[ENERGY] = (3.0, {"units": "GeV"})
    cxi["entry_1/instrument_1/beam_1/energy"] = (scene.energy_ev / 1e3, {"units": "keV"})
    cxi[f"{DETECTOR}/data"] = scene.patterns.reshape(3, 4, 16, 16)
    cxi[f"{DETECTOR}/distance"] = (scene.distance_m * 1e3, {"units": np.bytes_("mm")})
    del cxi[TRANSLATION]
    cxi["sample_1/transformations/x"] = (scene.x_m * 1e6, {"units": "µm"})
    cxi["sample_1/transformations/y"] = (scene.y_m * 1e6, {"units": "µm"})
    assert_is_scene(read(write_hdf5("a.nxs", cxi)))


def test_has_signal_is_no_defect(cxi, write_hdf5, read):
    mask = cxi[f"{DETECTOR}/mask"] = np.full((16, 16), 0x1000, np.uint32)
    mask[1, 2], mask[3, 4] = 0x1004, 0
    path = write_hdf5("a.cxi", cxi)
    assert np.argwhere(~read(path).valid_pixels).tolist() == [[1, 2]]
    assert read(path, ignore_mask=True).valid_pixels is None


@pytest.mark.parametrize(("dtype", "gap"), [(np.uint16, 65535), (np.int32, -1)])
def test_dark_leaves_gaps_as_gaps(dtype, gap, cxi, write_hdf5, read):
    counts = cxi[f"{DETECTOR}/data"] = np.full((12, 16, 16), 10, dtype)
    counts[3, 1, 2], counts[3, 5, 5] = gap, 1
    cxi[f"{DETECTOR}/data_dark"] = np.stack([np.full((16, 16), n, dtype) for n in (2, 4)])
    path = write_hdf5("a.cxi", cxi)
    patterns = np.asarray(read(path).patterns)
    assert np.argwhere(np.isnan(patterns)).tolist() == [[3, 1, 2]]
    assert (patterns[0, 0, 0], patterns[3, 5, 5]) == (7, -2)
    np.testing.assert_array_equal(read(path, ignore_dark=True).patterns, counts)


def test_options_override_the_file(cxi, scene, write_hdf5, read):
    path = write_hdf5("a.cxi", cxi)
    for options in (
        {"distance_m": 2 * scene.distance_m},
        {"energy_ev": scene.energy_ev / 2},
        {"detector_pixel_m": scene.detector_pixel_m / 2},
        {"detector_pixel_rad": scene.detector_pixel_m / scene.distance_m / 2},
        {"object_pixel_m": 4e-8},
    ):
        assert read(path, **options).positions == pytest.approx(scene.positions / 2), options
    assert read(path, positions_order="yx").positions == pytest.approx(scene.positions[:, ::-1])


def test_bad_positions_can_be_replaced(cxi, write_hdf5, read):
    cxi[TRANSLATION] = h5py.ExternalLink("motors.h5", "/xyz")
    path = write_hdf5("a.cxi", cxi)
    with pytest.raises(ScanError, match=r"translation in .*a.cxi links to /xyz in motors.h5"):
        read(path)
    assert read(path, raster_step_px=3, raster_shape=(3, 4)).positions[-1].tolist() == [6, 9]


def test_several_entries(cxi, write_hdf5, read, assert_is_scene):
    second = {name.replace("entry_1", "entry_2"): value for name, value in cxi.items()}
    cxi[TRANSLATION] = cxi[TRANSLATION] * 2
    path = write_hdf5("a.cxi", cxi | second)
    with pytest.raises(AmbiguousFile) as caught:
        read(path)
    assert_is_scene(read(path, **{caught.value.option: caught.value.candidates[1]}))


def test_fourier_ptychography_is_declined(scene, write_hdf5, read):
    path = write_hdf5("a.h5", {"ptychogram": scene.patterns, "encoder": scene.positions, "zled": 1})
    assert not can_open(path)
    with pytest.raises(ScanError, match="Fourier ptychography"):
        read(path)


def test_ptyd(scene, write_hdf5, read, assert_is_scene):
    datasets = {
        "meta/energy": scene.energy_ev / 1e3,
        "meta/distance": scene.distance_m,
        "meta/psize": [scene.detector_pixel_m] * 2,
    }
    weights = np.ones((12, 16, 16))
    for n in range(12):
        part = {"data": scene.patterns[[n]], "positions": scene.positions[[n]] * scene.pixel_m}
        last = write_hdf5(f"a.ptyd.part{n:03}", part | {"weights": weights[[n]]})
        datasets[f"chunks/{n}"] = h5py.ExternalLink(last.name, "/")
    path = write_hdf5("a.ptyd", datasets)
    assert_is_scene(read(path))
    with h5py.File(last, "r+") as file:
        file["weights"][0, 2, 3] = 0
    assert np.argwhere(np.isnan(np.asarray(read(path).patterns))).tolist() == [[11, 2, 3]]
    last.unlink()
    with pytest.raises(ScanError, match=r"chunks/11 in .*a.ptyd links to .*part011"):
        read(path)


def test_fold_slice_x_rays(scene, write_hdf5, read, assert_is_scene):
    frames = write_hdf5("data_roi0_dp.hdf5", {"dp": scene.patterns})
    para = write_hdf5("data_roi0_para.hdf5", {"ppX": [scene.x_m], "ppY": [scene.y_m], "dx": [2e-8]})
    for path in (frames, para):
        assert can_open(path)
        assert_is_scene(read(path))


def test_fold_slice_electrons(scene, write_hdf5, read, assert_is_scene):
    path = write_hdf5("data_roi0_dp.hdf5", {"dp": scene.patterns.swapaxes(1, 2)})
    y, x = scene.positions.T * 0.2
    write_hdf5("data_roi0_para.hdf5", {"ppX": x, "ppY": y})
    with pytest.raises(ScanError, match=r"in angstrom.*object_pixel_m"):
        read(path)
    assert_is_scene(read(path, object_pixel_m=0.2e-10))


def test_old_py4dstem(scene, write_hdf5, read):
    cube = "4DSTEM_experiment/data/datacubes/cube"
    datasets = {f"{cube}/data": scene.patterns.reshape(3, 4, 16, 16)}
    for n, (step, units) in enumerate([(2, "[n_m]"), (3, "[n_m]"), (1, "[pix]"), (1, "[pix]")], 1):
        datasets[f"{cube}/dim{n}"] = ([0, step], {"units": units})
    scan = read(write_hdf5("a.h5", datasets), object_pixel_m=1e-9)
    assert scan.positions[5] == pytest.approx([2, 3])
