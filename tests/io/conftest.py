from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from napari_aitv_ptycho.io import open_scan
from napari_aitv_ptycho.optics.forward import diffract


@pytest.fixture(scope="session")
def owners():
    """The folder of files that the formats' owners wrote."""
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def scene(owners):
    """12 patterns of 16 x 16 on a rough 3 x 4 grid, with no symmetry."""
    with np.load(owners / "scene.npz") as file:
        scene = SimpleNamespace(**file)
    scene.patterns = diffract(scene.object, scene.probe, scene.positions)
    scene.y_m, scene.x_m = (scene.positions * scene.pixel_m).T
    scene.wavelength_m, scene.detector_pixel_m = 1.5e-10, 7.5e-5
    scene.energy_ev = 8265.6132
    scene.distance_m = float(16 * scene.pixel_m * scene.detector_pixel_m / scene.wavelength_m)
    return scene


@pytest.fixture(scope="session")
def read():
    return lambda path, **options: open_scan(path, preparation=None, **options)


@pytest.fixture(scope="session")
def assert_is_scene(scene):
    def check(scan):
        patterns = np.asarray(scan.patterns).reshape(scene.patterns.shape)
        np.testing.assert_allclose(
            patterns / patterns.sum(), scene.patterns / scene.patterns.sum(), atol=2e-7
        )
        np.testing.assert_allclose(
            scan.positions - scan.positions[0], scene.positions - scene.positions[0], atol=1e-3
        )

    return check


@pytest.fixture
def write_hdf5(tmp_path):
    """Writes datasets by name. A (value, attributes) pair gives a dataset its attributes."""

    def write(name, datasets, **attributes):
        with h5py.File(tmp_path / name, "w") as file:
            file.attrs.update(attributes)
            for key, value in datasets.items():
                file[key], extra = value if isinstance(value, tuple) else (value, {})
                if extra:
                    file[key].attrs.update(extra)
        return tmp_path / name

    return write


@pytest.fixture
def cxi(scene):
    """The scene as the datasets of a CXI file."""
    detector = "entry_1/instrument_1/detector_1"
    return {
        f"{detector}/data": scene.patterns,
        f"{detector}/distance": scene.distance_m,
        f"{detector}/x_pixel_size": scene.detector_pixel_m,
        f"{detector}/y_pixel_size": scene.detector_pixel_m,
        "entry_1/instrument_1/source_1/energy": scene.energy_ev * 1.602176634e-19,
        "entry_1/sample_1/geometry_1/translation": np.column_stack(
            [scene.x_m, scene.y_m, np.zeros(12)]
        ),
    }
