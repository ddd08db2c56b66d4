"""Direct Electron, Merlin, EMPAD, Prismatic, quantem, and placeholders for a calibration."""

import pickle
import shutil

import h5py
import numpy as np
import pytest
import zarr
from electron_files import write_movie, write_raw_mib
from scipy.io import savemat

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.io import AmbiguousFile, can_open

FRAMES = np.random.default_rng(0).integers(0, 999, (12, 8, 16), np.uint16)
OLD_XML = """<root><raw_file filename="scan_x3_y2.raw"/><pix_x>3</pix_x><pix_y>2</pix_y>
<iom_measurements><source.get_voltage>300000.0</source.get_voltage>
<optics.get_full_scan_field_of_view>[4e-10, 6e-10]</optics.get_full_scan_field_of_view>
<calibrated_diffraction_angle>0.0003</calibrated_diffraction_angle></iom_measurements></root>"""
NEW_XML = """<root><raw_file filename="scan_x3_y2.raw"/>
<iom_measurements><high_voltage>3e5</high_voltage><nominal_camera_length>0.5</nominal_camera_length>
<full_scan_field_of_view><scale_factor>0.72</scale_factor><x>4.32e-10</x><y>4.32e-10</y>
</full_scan_field_of_view></iom_measurements></root>"""


@pytest.fixture
def empad(tmp_path):
    stored = np.random.default_rng(0).random((2, 3, 130, 128)).astype("<f4")
    stored.tofile(tmp_path / "scan_x3_y2.raw")
    return tmp_path / "scan_x3_y2.raw", stored[:, :, :128]


@pytest.mark.parametrize("xml", [OLD_XML, NEW_XML], ids=["old", "new"])
def test_empad(xml, empad, read):
    raw, frames = empad
    raw.with_name("run.xml").write_text(xml)
    pixel_m = 1.96875e-12 / (128 * 3e-4)
    for path in (raw, raw.with_name("run.xml")):
        scan = read(path)
        np.testing.assert_array_equal(scan.patterns, frames)
        assert scan.positions[-1] * pixel_m * 1e10 == pytest.approx([2, 4], rel=1e-4)

    (theirs,) = pytest.importorskip("rsciio.empad").file_reader(str(path))
    np.testing.assert_array_equal(scan.patterns, theirs["data"])
    assert theirs["axes"][0]["scale"] in (pytest.approx(200), pytest.approx(0.2))  # pm or nm


def test_empad_without_its_xml(empad, read):
    raw, frames = empad
    assert can_open(raw)
    np.testing.assert_array_equal(read(raw, raster_step_px=2).patterns, frames)
    raw.write_bytes(raw.read_bytes()[:-10])
    with pytest.raises(ScanError, match=r"scan_x3_y2.raw is truncated"):
        read(raw, raster_step_px=2)


@pytest.mark.parametrize(
    "xml",
    [
        NEW_XML.replace(
            "<iom",
            '<scan_parameters mode="search"><scan_size>1</scan_size></scan_parameters>'
            '<scan_parameters mode="acquire"><scan_size>0.4</scan_size></scan_parameters><iom',
        ),
        OLD_XML.replace("4e-10", "6e-10").replace("<iom", "<scan_size>0,4</scan_size><iom"),
    ],
    ids=["new", "old"],
)
def test_empads_scan_covers_its_share_of_a_square_field(xml, empad, read):
    empad[0].with_name("run.xml").write_text(xml, encoding="utf-16")
    assert read(empad[0], object_pixel_m=0.4e-10).positions[-1] == pytest.approx([2, 4])


@pytest.mark.parametrize("name", ["20250304_00017_movie.mrc", "20250304_00017_gold_movie.mrc"])
def test_direct_electron(name, tmp_path, read):
    path = write_movie(tmp_path, FRAMES, name=name)
    scan = read(path)
    assert can_open(path)
    assert scan.geometry.pixel_m == pytest.approx((2e-11, 2e-11), rel=1e-6, abs=0)
    assert scan.geometry.wavelength_m == pytest.approx(1.9687e-12, rel=1e-4, abs=0)
    assert scan.positions[6] == pytest.approx([2, 6])
    (theirs,) = pytest.importorskip("rsciio.mrc").file_reader(str(path))
    np.testing.assert_array_equal(scan.patterns, theirs["data"])


def test_direct_electron_scans_that_are_no_plain_raster(tmp_path, read):
    assert read(write_movie(tmp_path, FRAMES[:10])).patterns.shape == (2, 4, 8, 16)
    path = write_movie(tmp_path, np.vstack([FRAMES, FRAMES + 1]), {"Scan - Repeats": 2})
    with pytest.raises(AmbiguousFile, match="repeat_1; repeat_2"):
        read(path)
    second = read(path, patterns_dataset="repeat_2").patterns
    np.testing.assert_array_equal(second, FRAMES.reshape(3, 4, 8, 16) + 1)
    path = write_movie(tmp_path, FRAMES, {"Scan - Type": "Spiral"})
    with pytest.raises(ScanError, match=r"no positions.*_scan_coordinates\.csv"):
        read(path)
    points = "".join(f"{n % 5},{n // 5}\n" for n in range(12))
    (tmp_path / "20250304_00017_scan_coordinates.csv").write_text(points)
    assert read(path).positions[7] == pytest.approx([2, 6])


def test_an_uncalibrated_movie_asks_for_what_it_lacks(tmp_path, read):
    path = write_movie(tmp_path, FRAMES, {f"Diffraction Pixel Size {axis}": -1 for axis in "XY"})
    with pytest.raises(ScanError, match="object's pixel size"):
        read(path)


def signal(scales):
    axes = [
        {"size": size, "scale": scale, "units": unit, "offset": 0, "name": "", "navigate": n < 2}
        for n, (size, (scale, unit)) in enumerate(zip((3, 4, 8, 16), scales, strict=True))
    ]
    empty = {"original_metadata": {}, "tmp_parameters": {}, "learning_results": {}, "models": {}}
    return empty | {
        "data": FRAMES.reshape(3, 4, 8, 16),
        "axes": axes,
        "metadata": {"General": {"title": "cube"}, "Signal": {}},
        "attributes": {"_lazy": False},
        "package_info": {"name": "test", "version": "1"},
    }


def test_scales_of_one_are_believed_only_beside_a_real_one(tmp_path, read):
    write = pytest.importorskip("rsciio.hspy").file_writer
    write(str(tmp_path / "a.hspy"), signal([(1, "nm")] * 2 + [(1, "1/nm")] * 2))
    with pytest.raises(ScanError, match=r"raster_step_m.*exactly 1 nm.*placeholder"):
        read(tmp_path / "a.hspy")
    assert read(tmp_path / "a.hspy", raster_step_px=2).geometry is None
    write(str(tmp_path / "b.hspy"), signal([(1, "nm")] * 2 + [(0.25, "1/nm")] * 2))
    assert read(tmp_path / "b.hspy").positions[5] == pytest.approx([2, 4])


def test_tvips_has_no_calibration(tmp_path, read):
    write = pytest.importorskip("rsciio.tvips").file_writer
    write(str(tmp_path / "a_000.tvips"), signal([(15500, "1/nm")] * 4), show_progressbar=False)
    scan = read(tmp_path / "a_000.tvips", raster_step_px=2, raster_shape=(3, 4))
    np.testing.assert_array_equal(np.reshape(scan.patterns, FRAMES.shape), FRAMES)
    assert scan.geometry is None


@pytest.mark.parametrize(
    ("depth", "layout"), [(24, "1x1"), *((d, k) for d in (1, 6, 12) for k in ("1x1", "2x2"))]
)
def test_raw_merlin(depth, layout, tmp_path, read):
    frames = np.random.default_rng(depth).integers(0, 2**depth, (6, 128, 128))
    path = write_raw_mib(tmp_path / "a.mib", frames, depth, layout)
    (tmp_path / "a.hdr").write_text("HDR,\nFrames per Trigger (Number):\t3\nEnd\t")
    assert can_open(path)
    patterns = read(path, raster_step_px=2).patterns
    np.testing.assert_array_equal(patterns, frames.reshape(2, 3, 128, 128)[..., ::-1, :])
    np.testing.assert_array_equal(patterns[1, 1, 5:9, 70], frames[4, ::-1][5:9, 70])
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ScanError, match="truncated after frame 5"):
        read(path, raster_step_px=2)


def test_prismatic_is_in_angstroms(write_hdf5, read):
    cube = "4DSTEM_simulation/data/datacubes/CBED_array_depth0000"
    datasets = {f"{cube}/datacube": FRAMES.reshape(3, 4, 8, 16)}
    for n, step in enumerate([0.4, 0.6, 0.625, 0.3125], 1):
        datasets[f"{cube}/dim{n}"] = ([0, step], {"units": "[n_m]" if n < 3 else "[n_m^-1]"})
    with h5py.File(path := write_hdf5("a.emd", datasets), "r+") as file:
        name = "4DSTEM_simulation/metadata/metadata_0/original/simulation_parameters"
        file.create_group(name).attrs["E"] = 300.0
    scan = read(path)
    assert scan.geometry.pixel_m == pytest.approx((2e-11, 2e-11), rel=1e-6, abs=0)
    assert scan.geometry.wavelength_m == pytest.approx(1.9687e-12, rel=1e-4, abs=0)
    assert scan.positions[5] == pytest.approx([2, 3])


def test_py4dstem_0_13_turns_the_raster_as_it_turns_a_vector(owners, read):
    # Its get_Qvector_from_Rvector takes (0, 1) to (sin 30, cos 30).
    positions = read(owners / "py4dstem_0_13.h5").positions
    assert positions[1] - positions[0] == pytest.approx([1, 3**0.5])


@pytest.mark.parametrize("packing", ["folder", "zip", "zipped folder"])
def test_quantem(packing, tmp_path, read):
    group = zarr.open_group(path := tmp_path / "cube")
    group.create_array("_array", data=FRAMES.reshape(3, 4, 8, 16))
    group.create_array("_sampling", data=np.array([0.4, 0.6, 0.625, 0.3125]))
    group.create_group("_units").attrs.update({"0": "A", "1": "A", "2": "A^-1", "3": "A^-1"})
    group.create_group("_metadata").attrs.update(q_to_r_rotation_ccw_deg=90, q_transpose=True)
    if packing != "folder":
        places = (path, ".") if packing == "zip" else (tmp_path, "cube")
        path = shutil.make_archive(tmp_path / "packed", "zip", *places)
    assert can_open(path)
    scan = read(path)
    patterns = pickle.loads(pickle.dumps(scan.patterns))
    np.testing.assert_array_equal(patterns, FRAMES.reshape(3, 4, 8, 16))
    # quantem's q_to_r_matrix is then [[-1, 0], [0, 1]].
    assert scan.positions[5] == pytest.approx([-2, 3])


def test_the_file_that_quantem_wrote(measured_data, read):
    scan = read(measured_data / "quantem" / "ducky_clean.zip", voltage_v=80e3)
    assert scan.positions[1, 1] * scan.geometry.pixel_m[1] == pytest.approx(0.5e-9, rel=1e-6, abs=0)
    mean = np.asarray(scan.patterns[0]).mean(axis=0)
    radius = np.sqrt((mean > mean.max() / 4).sum() / np.pi)
    pixel_rad = scan.geometry.wavelength_m / (128 * scan.geometry.pixel_m[0])
    assert radius * pixel_rad == pytest.approx(0.020, rel=0.05)


def test_fold_slice_electrons_with_no_para_file(write_hdf5, read):
    path = write_hdf5("data_roi0_Ndp16_dp.hdf5", {"dp": FRAMES})
    raster = {"raster_shape": (3, 4), "raster_step_px": (2, 3)}
    for beam in ({}, {"voltage_v": 3e5}, {"wavelength_m": 2e-12}, {"object_pixel_m": 2e-11}):
        scan = read(path, **raster, **beam)
        np.testing.assert_array_equal(scan.patterns, FRAMES.swapaxes(1, 2))
        assert scan.positions[[1, 4]].tolist() == [[3, 0], [0, 2]]
    # Anticlockwise on the screen, down becomes right.
    assert read(path, raster_rotation_deg=90, **raster).positions[1] == pytest.approx([0, 3])
    np.testing.assert_array_equal(read(path, energy_ev=8e3, **raster).patterns, FRAMES)


def test_positions_from_a_ptychoshelves_result(scene, tmp_path, write_hdf5, read, assert_is_scene):
    path = write_hdf5("data_roi0_dp.hdf5", {"dp": scene.patterns.swapaxes(1, 2)})
    refined = {"probe_positions": scene.positions[:, ::-1] - 40}
    nominal = {"positions": scene.positions.round(), "dx_spec": [0.2, 0.2]}
    savemat(result := tmp_path / "Niter100.mat", {"outputs": refined, "p": nominal})
    assert_is_scene(read(path, positions_file=result))
    coarser = read(path, positions_file=result, object_pixel_m=0.4e-10)
    assert coarser.positions == pytest.approx(scene.positions / 2 - 20)
    nominal_scan = read(path, positions_file=result, positions_dataset="p/positions")
    assert nominal_scan.positions == pytest.approx(scene.positions.round())
