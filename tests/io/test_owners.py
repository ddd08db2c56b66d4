"""Files that the formats' own packages wrote, and measured files."""

import pickle
import shutil

import h5py
import numpy as np
import pytest

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.io import can_open, open_scan


@pytest.mark.parametrize("name", ["cdtools.cxi", "turned.cxi", "diffraction.cxi", "product.cxi"])
def test_cxi_gives_back_the_scene(name, owners, read, assert_is_scene):
    scan = read(owners / name)
    assert_is_scene(scan)
    assert np.argwhere(~scan.valid_pixels).tolist() == [[2, 11]]
    assert scan.geometry.pixel_m == pytest.approx((2e-8, 2e-8), rel=1e-5)
    assert can_open(owners / name)


def test_ptychodus_files_under_other_names(owners, tmp_path, read, assert_is_scene, scene):
    frames = shutil.copy(owners / "diffraction.cxi", tmp_path / "a.cxi")
    with pytest.raises(ScanError, match=r"no positions.*positions_file"):
        read(frames)
    scan = read(frames, positions_file=owners / "product.cxi")
    assert_is_scene(scan)
    np.testing.assert_allclose(np.abs(scan.probe), np.abs(scene.probe))


def test_ptychodus_product_with_some_of_the_positions(owners, tmp_path, read, scene):
    for name in ("diffraction.cxi", "product.cxi"):
        shutil.copy(owners / name, tmp_path)
    kept = [1, 4, 5, 9, 10]
    with h5py.File(tmp_path / "product.cxi", "r+") as file:
        for name in ("sample_1/geometry_1/translation", "ptychodus/probe_position_indexes"):
            file["entry_1"][name] = file["entry_1"].pop(name)[kept]
    scan, whole = read(tmp_path / "diffraction.cxi"), read(owners / "diffraction.cxi")
    np.testing.assert_array_equal(scan.patterns, whole.patterns[kept])
    np.testing.assert_array_equal(scan.positions, whole.positions[kept])


def test_ptylab(owners, read, assert_is_scene):
    assert_is_scene(read(owners / "ptylab.hdf5"))


def test_py4dstem_positions_are_those_of_its_own_ptychography(owners, read):
    scan, truth = read(owners / "py4dstem.emd"), np.load(owners / "py4dstem_truth.npz")
    np.testing.assert_array_equal(scan.patterns, truth["counts"])
    expected = truth["positions"] - truth["positions"][0]
    np.testing.assert_allclose(scan.positions - scan.positions[0], expected, atol=1e-4)
    assert scan.geometry.pixel_m == pytest.approx((0.5e-10, 0.5e-10))


@pytest.mark.parametrize(
    ("module", "suffix", "detector", "options"),
    [
        ("hspy", "hspy", (1.25, "1/nm"), {}),
        ("blockfile", "blo", (0.01, "cm"), {"wavelength_m": 2e-12, "distance_m": 0.04}),
    ],
)
def test_rosettasciio(module, suffix, detector, options, tmp_path, read):
    writer = pytest.importorskip(f"rsciio.{module}").file_writer
    counts = np.random.default_rng(0).integers(0, 200, (3, 4, 16, 16), np.uint8)
    scales = [(0.2, "nm"), (0.3, "nm"), detector, detector]
    signal = {
        "data": counts,
        "axes": [
            {"size": n, "scale": s, "units": u, "offset": 0, "name": str(a), "navigate": a < 2}
            for a, (n, (s, u)) in enumerate(zip(counts.shape, scales, strict=True))
        ],
        "metadata": {
            "General": {"title": "cube"},
            "Signal": {},
            "Acquisition_instrument": {"TEM": {"beam_energy": 200}},
        },
        "original_metadata": {},
        "attributes": {"_lazy": False},
        "tmp_parameters": {},
        "package_info": {"name": "test", "version": "1"},
        "learning_results": {},
        "models": {},
    }
    path = tmp_path / f"cube.{suffix}"
    writer(str(path), signal)
    scan = read(path, **options)
    assert can_open(path)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scan.patterns)), counts)
    assert scan.geometry.pixel_m == pytest.approx((0.5e-10, 0.5e-10), rel=1e-3)
    assert scan.positions[[1, 4]] == pytest.approx(np.array([[0, 6], [4, 0]]), rel=1e-3)


def test_siemens_star(measured_data, read):
    path = measured_data / "tike/siemens-star-small.npz.bz2"
    scan = read(path)
    assert can_open(path)
    assert (scan.patterns.shape, scan.probe.shape) == ((516, 128, 128), (128, 128))
    assert scan.positions[0] == pytest.approx([167.57964, -159.73396])


def test_particles_need_no_option(measured_data):
    scan = open_scan(measured_data / "ptycho_jl/particles_4dstem.h5")
    assert np.hypot(*(scan.positions[1] - scan.positions[0])) == pytest.approx(3.125 / 0.465)
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(128, 0.465e-9)] * 2))
    spectrum = (k * 1.9687e-12 < 1.03e-3) * np.exp(1j * np.pi * 1.9687e-12 * 13.5e-6 * k**2)
    expected = np.fft.fftshift(np.fft.ifft2(spectrum))
    norms = np.linalg.norm(expected) * np.linalg.norm(scan.probe)
    assert abs(np.vdot(expected, scan.probe)) / norms > 0.98


def test_near_field_star(measured_data):
    path = measured_data / "cdtools/PETRAIII_P25_Near_Field_Ptycho.cxi"
    scan = open_scan(path, near_field=True, focus_distance_m=3.65e-3)
    assert scan.geometry.pixel_m == pytest.approx((179e-9, 179e-9), rel=3e-3)
    assert np.count_nonzero(~scan.valid_pixels) == 5


def test_cxi_with_one_image(measured_data):
    path = measured_data / "cxidb/minimal.cxi"
    assert not can_open(path)
    with pytest.raises(ScanError, match=r"entry_1/data_1/data in .*minimal.cxi.*no scan"):
        open_scan(path)
