"""Virtual datasets, external links and symbolic links, when files have moved."""

import h5py
import numpy as np
import pytest

from napari_aitv_ptycho import Scan, ScanError
from napari_aitv_ptycho.prepare import Preparation, prepare_scan

RASTER = {"raster_step_px": 2, "raster_shape": (3, 4)}


def write_virtual(path, *sources, shape=(12, 16, 16)):
    layout, length = h5py.VirtualLayout(shape, "f4"), shape[0] // len(sources)
    for n, source in enumerate(sources):
        part = h5py.VirtualSource(str(source), "data", (length, *shape[1:]))
        layout[n * length : (n + 1) * length] = part
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    return path


@pytest.fixture
def halves(scene, write_hdf5):
    parts = zip("ab", np.split(scene.patterns, 2), strict=True)
    return [write_hdf5(f"{name}.h5", {"data": part}) for name, part in parts]


def test_a_moved_source_is_named_with_the_fix(halves, scene, tmp_path, read):
    master = write_virtual(tmp_path / "master.h5", "a.h5", "raw/b.h5")
    with pytest.raises(ScanError, match=r"raw/b.h5 is missing. Move .*b.h5 to .*raw.b.h5"):
        read(master, **RASTER)
    (tmp_path / "raw").mkdir()
    halves[1].rename(tmp_path / "raw" / "b.h5")
    np.testing.assert_array_equal(read(master, **RASTER).patterns, scene.patterns)


def test_sources_copied_from_another_computer_are_found(halves, scene, tmp_path, read):
    master = write_virtual(tmp_path / "master.h5", *(tmp_path / "old" / p.name for p in halves))
    np.testing.assert_array_equal(read(master, **RASTER).patterns, scene.patterns)


def test_a_source_lost_in_any_other_way_is_never_zeros(halves, scene, tmp_path, write_hdf5, read):
    inner = write_virtual(tmp_path / "inner.h5", "a.h5", "b.h5")
    master = write_virtual(tmp_path / "master.h5", "inner.h5")
    scan = read(master, **RASTER)
    np.testing.assert_array_equal(scan.patterns, scene.patterns)
    write_hdf5("b.h5", {"data": scene.patterns[:4]})
    with pytest.raises(ScanError, match=r"b\.h5, which is missing or cut short"):
        read(master, **RASTER)
    halves[1].unlink()
    with pytest.raises(ScanError, match=r"b\.h5 is missing"):
        np.asarray(scan.patterns)
    with pytest.raises(ScanError, match=r"b\.h5 is missing"):
        prepare_scan(Scan(scene.patterns, scene.positions), Preparation(dark_file=inner))
    with pytest.raises(ScanError, match="draws on itself"):
        read(write_virtual(tmp_path / "loop.h5", "."), **RASTER)


def test_a_source_that_may_grow_is_read(scene, tmp_path, write_hdf5, read):
    write_hdf5("a.h5", {"data": scene.patterns})
    shapes = {"shape": (12, 16, 16), "maxshape": (None, 16, 16)}
    layout, source = (
        h5py.VirtualLayout(dtype="f4", **shapes),
        h5py.VirtualSource("a.h5", "data", **shapes),
    )
    layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    np.testing.assert_array_equal(read(tmp_path / "master.h5", **RASTER).patterns, scene.patterns)


@pytest.mark.parametrize("kind", ["virtual", "external", "pair"])
def test_a_master_behind_a_symbolic_link(kind, halves, scene, tmp_path, write_hdf5, read):
    options = RASTER
    if kind == "virtual":
        master = write_virtual(tmp_path / "master.h5", "a.h5", "b.h5")
    elif kind == "external":
        links = {f"data_00000{n}": h5py.ExternalLink(p.name, "data") for n, p in enumerate(halves)}
        master = write_hdf5("master.h5", links)
    else:
        master, options = write_hdf5("x_dp.hdf5", {"dp": scene.patterns}), {}
        write_hdf5("x_para.hdf5", {"ppX": scene.x_m, "ppY": scene.y_m, "dx": 2e-8})
    (tmp_path / "elsewhere").mkdir()
    (link := tmp_path / "elsewhere" / "today.h5").symlink_to(master)
    np.testing.assert_array_equal(read(link, **options).patterns, scene.patterns)


@pytest.mark.parametrize("folder", ["run/", "C:\\data\\"])
def test_linked_parts_are_found_beside_their_holder(folder, halves, scene, write_hdf5, read):
    links = {
        f"chunks/{n}": h5py.ExternalLink(folder + path.name, "/") for n, path in enumerate(halves)
    }
    path = write_hdf5("scan.ptyd", links | {"meta/energy": 8.0})
    np.testing.assert_array_equal(read(path, **RASTER).patterns, scene.patterns)


def test_one_file_does_not_stand_for_two_of_its_name(halves, write_hdf5, read):
    links = {f"data_00000{n}": h5py.ExternalLink(f"run{n}/a.h5", "data") for n in (1, 2)}
    with pytest.raises(ScanError, match=r"run1/a\.h5, which is missing"):
        read(write_hdf5("master.h5", links), **RASTER)
