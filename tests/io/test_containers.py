import bz2
import gzip

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
import zarr
from scipy.io import savemat
from skimage.io import imsave

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.io import AmbiguousFile, can_open


@pytest.mark.parametrize("codec", [hdf5plugin.Bitshuffle(), hdf5plugin.LZ4()], ids=str)
def test_eiger_master(codec, scene, tmp_path, write_hdf5, read, assert_is_scene):
    datasets = {"entry/samx": (scene.x_m * 1e3, {"units": "mm"}), "entry/samy": scene.y_m * 1e3}
    for n, part in enumerate(np.split(scene.patterns, [5, 11]), 1):
        with h5py.File(tmp_path / f"part{n}.h5", "w") as file:
            file.create_dataset("data", data=part, chunks=(1, 16, 16), **codec)
        datasets[f"entry/data/data_{n:06}"] = h5py.ExternalLink(f"part{n}.h5", "/data")
    datasets["entry/beam/incident_wavelength"] = (1.5, {"units": "angstrom"})
    datasets["entry/source/energy"] = (3e3, {"units": "eV"})
    datasets["entry/detector/detector_distance"] = scene.distance_m
    datasets["entry/detector/x_pixel_size"] = scene.detector_pixel_m
    datasets["entry/loop"] = h5py.SoftLink("/entry")
    path = write_hdf5("master.h5", datasets)
    assert can_open(path)
    assert_is_scene(read(path))
    (tmp_path / "part2.h5").unlink()
    with pytest.raises(ScanError, match=r"data_000002 in .*master.h5 links to /data in part2.h5"):
        read(path)


def test_ambiguity_is_a_choice(scene, write_hdf5, read, assert_is_scene):
    datasets = {"a": scene.patterns + 1, "b": scene.patterns, "link": h5py.SoftLink("/b")}
    datasets |= {"set_positions": scene.positions * 2, "true_positions": scene.positions}
    path, options, seen = write_hdf5("a.h5", datasets), {}, []
    for _ in range(2):
        with pytest.raises(AmbiguousFile) as caught:
            read(path, **options)
        seen.append(caught.value.candidates)
        options[caught.value.option] = caught.value.candidates[1]
    assert seen == [("a", "b"), ("set_positions", "true_positions")]
    assert_is_scene(read(path, **options))


def test_triples_are_x_y_z(scene, write_hdf5, read, assert_is_scene):
    triples = np.column_stack([scene.positions[:, ::-1], np.zeros(12)])
    assert_is_scene(read(write_hdf5("a.h5", {"data": scene.patterns, "positions": triples})))
    assert_is_scene(read(write_hdf5("b.h5", {"data": scene.patterns, "pos": triples[:, ::-1]})))


def test_a_volume_with_its_axes_is_no_scan(write_hdf5):
    datasets = {"volume": np.ones((8, 8, 8)), "x": np.arange(8), "y": np.arange(8)}
    assert not can_open(write_hdf5("a.h5", datasets | {"meta": 1, "chunks": 2}))


def test_frames_last(scene, write_hdf5, read, assert_is_scene):
    datasets = {"data": np.moveaxis(scene.patterns, 0, -1), "xy": scene.positions.T[::-1]}
    assert_is_scene(read(write_hdf5("a.h5", datasets)))


@pytest.mark.parametrize(("name", "good"), [("mask", 0), ("mask", 1), ("bad_pixels", 0)])
def test_masks_either_way_round(name, good, scene, write_hdf5, read):
    mask = np.full((16, 16), good)
    mask[3, 9] = 1 - good
    path = write_hdf5("a.h5", {"data": scene.patterns, "positions": scene.positions, name: mask})
    assert np.argwhere(~read(path).valid_pixels).tolist() == [[3, 9]]


def test_unit_is_inferred_only_where_one_fits(scene, write_hdf5, read, assert_is_scene):
    def write(scale):
        datasets = {"data": scene.patterns, "positions": scene.positions * scale}
        return write_hdf5("a.h5", datasets, object_pixel_m=2e-8)

    assert_is_scene(read(write(2e-8)))
    assert_is_scene(read(write(2e-2)))
    path = write_hdf5("b.h5", {"data": scene.patterns, "positions": scene.positions})
    with pytest.raises(AmbiguousFile) as caught:
        read(path, object_pixel_m=1e-6)
    assert (caught.value.option, caught.value.candidates) == ("positions_unit", ("px", "um"))


def test_doubtful_calibration_is_left_out(scene, write_hdf5, read):
    datasets = {"data": scene.patterns, "positions_px": scene.positions}
    assert read(write_hdf5("a.h5", datasets, energy=8.0, distance=2000)).geometry is None
    assert read(write_hdf5("b.h5", datasets, energy_keV=300)).geometry is None
    geometry = read(write_hdf5("c.h5", datasets, energy_keV=12.39842, distance_mm=2000)).geometry
    assert (geometry.wavelength_m * 1e10, geometry.distance_m) == pytest.approx((1, 2))


@pytest.mark.parametrize("frames_first", [True, False])
def test_old_matlab(frames_first, scene, tmp_path, read, assert_is_scene):
    stack = np.moveaxis(scene.patterns, 0, -1) if frames_first else scene.patterns
    inner = {"positions": scene.positions, "probe": np.dstack([scene.probe, scene.probe / 2])}
    savemat(tmp_path / "a.mat", {"dp": stack, "p": inner, "title": "x"}, do_compression=True)
    assert can_open(tmp_path / "a.mat")
    scan = read(tmp_path / "a.mat")
    assert_is_scene(scan)
    np.testing.assert_array_equal(scan.probe[0], scene.probe)


def test_matlab_7_3(scene, tmp_path, read, assert_is_scene):
    probe = np.rec.fromarrays([scene.probe.real, scene.probe.imag], names="real,imag")
    variables = {"dp": np.moveaxis(scene.patterns, 0, -1), "pos": scene.positions, "probe": probe}
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value.T).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    scan = read(tmp_path / "a.mat")
    assert_is_scene(scan)
    np.testing.assert_array_equal(scan.probe, scene.probe)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("pack", [bytes, bz2.compress, gzip.compress])
def test_npz(save, pack, scene, tmp_path, read, assert_is_scene):
    path = tmp_path / "a.npz"
    unsafe = np.array([Unpicklable()])
    save(path, data=scene.patterns[None], scan=scene.positions[None], extra=unsafe)
    path.write_bytes(pack(path.read_bytes()))
    assert can_open(path)
    assert_is_scene(read(path))


class Unpicklable:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded",)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(version, scene, tmp_path, read, assert_is_scene):
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=version)
    group.attrs["object_pixel_nm"] = 20
    group.create_array("raw/frames", data=scene.patterns, chunks=(5, 8, 8))
    group.create_array("positions_um", data=scene.positions * 0.02)
    assert can_open(tmp_path / "a.zarr")
    assert_is_scene(read(tmp_path / "a.zarr"))


def write_appended(path, frames):
    for frame in frames:
        tifffile.imwrite(path, frame, append=True)


def write_folder(save, suffix):
    def write(path, frames):
        path.mkdir()
        for n, frame in enumerate(frames):
            save(path / f"frame_{n}{suffix}", frame)
        (path / f"._frame_0{suffix}").write_bytes(b"left by macOS")

    return write


def write_parts(path, frames):
    write_folder(np.save, ".npy")(path, np.split(frames, [6, 11]))


STACKS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, frames: np.save(path, np.asfortranarray(frames, ">u2")),
    "a.tif": tifffile.imwrite,
    "big.tif": lambda path, frames: tifffile.imwrite(path, frames, byteorder=">", bigtiff=True),
    "imagej.tif": lambda path, frames: tifffile.imwrite(path, frames, imagej=True),
    "zlib.tif": lambda path, frames: tifffile.imwrite(path, frames, compression="zlib"),
    "appended.tif": write_appended,
    "a.zarr": zarr.save,
    "tiffs": write_folder(tifffile.imwrite, ".tif"),
    "npys": write_folder(np.save, ".npy"),
    "pngs": write_folder(lambda path, frame: imsave(path, frame, check_contrast=False), ".png"),
    "parts": write_parts,
}


@pytest.mark.parametrize("name", STACKS)
def test_bare_stacks(name, tmp_path, read):
    frames = np.random.default_rng(0).integers(0, 999, (12, 9, 14), np.uint16)
    path = tmp_path / name
    STACKS[name](path, frames)
    assert not can_open(path)
    with pytest.raises(ScanError, match="no positions"):
        read(path)
    scan = read(path, raster_step_px=2, raster_shape=(3, 4))
    np.testing.assert_array_equal(scan.patterns, frames)
    np.testing.assert_array_equal(scan.patterns[7, 2:5], frames[7, 2:5])

    (tmp_path / "positions.csv").write_text("y,x\n" + "".join(f"3,{2 * n}\n" for n in range(12)))
    assert can_open(path)
    assert read(path).positions[-1].tolist() == [3, 22]


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("a.npy", 0.99),
        ("a.tif", 0.5),
        ("imagej.tif", 0.5),
        ("zlib.tif", 0.5),
        ("zlib.tif", 0.99),
        ("appended.tif", 0.5),
        ("appended.tif", 0.99),
    ],
)
def test_truncated_stacks(name, share, tmp_path, read):
    path = tmp_path / name
    STACKS[name](path, np.random.default_rng(0).integers(0, 999, (16, 9, 14), np.uint16))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ScanError, match=f"{name} is truncated"):
        read(path, raster_step_px=2)


def test_folder_with_its_dark_and_a_stray(scene, tmp_path, read, assert_is_scene):
    folder, dark = tmp_path / "scan", np.eye(16, k=3, dtype=np.float32)
    STACKS["tiffs"](folder, scene.patterns + dark)
    tifffile.imwrite(folder / "dark.tif", dark)
    np.save(folder / "positions.npy", scene.positions)
    assert_is_scene(read(folder))
    tifffile.imwrite(folder / "frame_5.tif", dark[:8])
    with pytest.raises(ScanError, match=r"frame_5.tif holds \(8, 16\)"):
        np.asarray(read(folder).patterns)


def test_z_stands_in_for_a_y_that_holds_still(cxi, scene, write_hdf5, read, assert_is_scene):
    (z, x), y = scene.positions.T, 5 + 1e-3 * np.sin(np.arange(12))
    for positions in (
        {"sam_x": x, "sam_y": y, "sam_z": z},
        {"sam_x": x, "sam_z": z},
        {"positions": np.column_stack([x, y, z])},
        {
            "positions": np.column_stack([np.arange(12), z, x])[
                np.argsort(np.arange(12).astype(str))
            ]
        },
    ):
        assert_is_scene(read(write_hdf5("a.h5", {"data": scene.patterns, **positions})))
    cxi["entry_1/sample_1/geometry_1/translation"] = np.column_stack([x, y, z]) * scene.pixel_m
    assert_is_scene(read(write_hdf5("a.cxi", cxi)))
