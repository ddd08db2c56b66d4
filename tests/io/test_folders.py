"""Folders that hold several scans, results beside a scan, and colour pictures."""

import shutil

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_aitv_ptycho import Result, ScanError, Settings
from napari_aitv_ptycho.export import save_ome_tiff
from napari_aitv_ptycho.io import AmbiguousFile, can_open

FRAMES = np.random.default_rng(0).integers(0, 200, (12, 9, 14), np.uint8)
RASTER = {"raster_step_px": 2, "raster_shape": (3, 4)}


def write_frames(folder, frames, name="frame_{}.tif"):
    folder.mkdir(parents=True, exist_ok=True)
    for n, frame in enumerate(frames):
        tifffile.imwrite(folder / name.format(n), frame)


def write_whole_scan(path, frames):
    with h5py.File(path, "w") as file:
        file["data"], file["positions"] = frames, np.indices((3, 4)).reshape(2, -1).T


SERIES = {
    "tilt_2.h5": lambda folder, n, frames: write_whole_scan(folder / f"tilt_{n}.h5", frames),
    "s2.npy": lambda folder, n, frames: np.save(folder / f"s{n}.npy", frames),
    "a_2.tif": lambda folder, n, frames: tifffile.imwrite(folder / f"a_{n}.tif", frames),
    "run2": lambda folder, n, frames: write_frames(folder / f"run{n}", frames),
    "day/run2/raw": lambda folder, n, frames: write_frames(folder / f"day/run{n}/raw", frames),
    "s2_*.tif": lambda folder, n, frames: write_frames(folder, frames, f"s{n}_{{}}.tif"),
    "*_2deg.tif": lambda folder, n, frames: write_frames(folder, frames, f"{{}}_{n}deg.tif"),
}


@pytest.mark.parametrize("second", SERIES)
@pytest.mark.parametrize("options", [RASTER, {"raster_step_px": 2}], ids=["shape", "no shape"])
def test_a_series_of_scans_is_a_choice(second, options, tmp_path, read):
    for n in (1, 2, 10):
        SERIES[second](tmp_path, n, FRAMES + n)
    # Joined, they would pass for a square raster of 36.
    with pytest.raises(AmbiguousFile) as caught:
        read(tmp_path, **options)
    assert caught.value.option == "patterns_dataset"
    assert caught.value.candidates[-2] == second
    scan = read(tmp_path, patterns_dataset=second, **RASTER)
    np.testing.assert_array_equal(scan.patterns, FRAMES + 2)


def test_pieces_of_one_scan_are_joined(tmp_path, read):
    for n, line in enumerate(np.split(np.vstack([FRAMES, FRAMES[:4]]), 4)):
        write_frames(tmp_path / "rows", line, f"row{n}_col{{}}.tif")
        (tmp_path / "stacks").mkdir(exist_ok=True)
        np.save(tmp_path / "stacks" / f"s{n}.npy", line)
    np.savetxt(tmp_path / "stacks" / "positions.txt", np.indices((4, 4)).reshape(2, -1).T)
    for scan in (read(tmp_path / "rows", raster_step_px=2), read(tmp_path / "stacks")):
        np.testing.assert_array_equal(scan.patterns[:12], FRAMES)


def test_owners_files_are_listed_once_each(owners, tmp_path, read, assert_is_scene):
    for name in ("diffraction.cxi", "product.cxi"):
        shutil.copy(owners / name, tmp_path)
    assert can_open(tmp_path)
    assert_is_scene(read(tmp_path))
    shutil.copy(owners / "ptylab.hdf5", tmp_path)
    with pytest.raises(AmbiguousFile) as caught:
        read(tmp_path)
    assert caught.value.candidates == ("diffraction.cxi", "ptylab.hdf5")


def test_a_choice_inside_the_chosen_file(scene, tmp_path, write_hdf5, read, assert_is_scene):
    write_hdf5("a.h5", {"a": scene.patterns + 1, "b": scene.patterns, "pos": scene.positions})
    with pytest.raises(AmbiguousFile, match=r"a\.h5::a; a\.h5::b"):
        read(tmp_path)
    assert_is_scene(read(tmp_path, patterns_dataset="a.h5::b"))


def test_a_master_stands_for_its_parts(tmp_path, write_hdf5, read):
    links = {"detector/saturation_value": 150}
    for n, part in enumerate(np.split(FRAMES, 2), 1):
        path = write_hdf5(f"x_data_00000{n}.h5", {"data": part})
        links[f"data_00000{n}"] = h5py.ExternalLink(path.name, "data")
    write_hdf5("x_master.h5", links)
    patterns = read(tmp_path, **RASTER).patterns
    np.testing.assert_array_equal(patterns, np.where(FRAMES > 150, 255, FRAMES))


def test_results_are_never_the_patterns(owners, tmp_path, read, assert_is_scene):
    wave = np.ones((20, 20), np.complex64)
    result = Result(wave, wave[None], np.zeros((1, 2)), {}, Settings())
    result.save(tmp_path / "a.h5")
    save_ome_tiff(result, tmp_path / "a.ome.tif")
    np.save(tmp_path / "recon_phase.npy", np.ones((12, 20, 20)))
    write_frames(tmp_path / "results", FRAMES[::-1])
    for path in (tmp_path, tmp_path / "a.ome.tif"):
        with pytest.raises(ScanError, match=r"no stack of patterns|not a scan"):
            read(path, **RASTER)
    shutil.copy(owners / "cdtools.cxi", tmp_path)
    assert_is_scene(read(tmp_path))
    (tmp_path / "cdtools.cxi").unlink()
    write_frames(tmp_path, FRAMES, "two_phase_alloy_{}.tif")
    np.testing.assert_array_equal(read(tmp_path, **RASTER).patterns, FRAMES)


def in_colour(channels):
    """As under a green laser, with an opaque alpha."""
    return np.stack([FRAMES // 9, FRAMES, FRAMES // 3, 0 * FRAMES + 255][:channels], axis=-1)


@pytest.mark.parametrize(
    ("suffix", "channels"), [("png", 3), ("png", 4), ("bmp", 3), ("tif", 3), ("tif", 4)]
)
def test_colour_pictures_as_frames(suffix, channels, tmp_path, read):
    for n, picture in enumerate(in_colour(channels)):
        Image.fromarray(picture).save(tmp_path / f"frame_{n}.{suffix}")
    np.testing.assert_array_equal(read(tmp_path, **RASTER).patterns, FRAMES)


@pytest.mark.parametrize("mode", ["LA", "P"])
def test_grey_with_alpha_or_a_palette(mode, tmp_path, read):
    for n, frame in enumerate(FRAMES):
        Image.fromarray(frame).convert(mode).save(tmp_path / f"{n}.png")
    np.testing.assert_array_equal(read(tmp_path, **RASTER).patterns, FRAMES)


def test_colour_stacks(tmp_path, read):
    tifffile.imwrite(tmp_path / "a.tif", in_colour(4), photometric="rgb", compression="zlib")
    planes = np.moveaxis(in_colour(3), -1, 1)
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    tifffile.imwrite(tmp_path / "b.tif", planes, **options)
    np.save(tmp_path / "c.npy", in_colour(3))
    for name in ("a.tif", "b.tif", "c.npy"):
        scan = read(tmp_path / name, **RASTER)
        np.testing.assert_array_equal(scan.patterns, FRAMES)
        assert "red, green and blue" in " ".join(scan.notes)
