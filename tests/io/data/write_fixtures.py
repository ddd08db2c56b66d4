"""Write the files in this folder with the packages that own their formats.

    python write_fixtures.py scene cdtools ptychodus ptylab py4dstem py4dstem_0_13

Each name needs its package (cdtools-py 0.3.2, ptychodus 1.7.0, ptylab 0.3.7, py4DSTEM 0.14.18
and 0.13.17).
The scene has no symmetry, and each owner's own geometry decides what goes in its file.
"""

import sys
from pathlib import Path

import h5py
import numpy as np

HERE = Path(__file__).parent
SIDE, PIXEL_M, WAVELENGTH_M, DETECTOR_PIXEL_M = 16, 2e-8, 1.5e-10, 7.5e-5
DISTANCE_M = SIDE * PIXEL_M * DETECTOR_PIXEL_M / WAVELENGTH_M


def scene():
    rng = np.random.default_rng(0)
    obj = rng.uniform(0.5, 1, (40, 44)) * np.exp(1j * rng.uniform(-1, 1, (40, 44)))
    rows, columns = np.indices((SIDE, SIDE))
    probe = np.exp(-((rows - 7) ** 2) / 14 - (columns - 9) ** 2 / 8 + 0.05j * rows * columns)
    positions = np.indices((3, 4)).reshape(2, -1).T * (5, 4) + rng.integers(4, 7, (12, 2))
    np.savez(HERE / "scene.npz", object=obj, probe=probe, positions=positions, pixel_m=PIXEL_M)


def truth():
    with np.load(HERE / "scene.npz") as file:
        return file["object"], file["probe"], file["positions"]


def cdtools():
    import torch
    from cdtools.datasets import Ptycho2DDataset
    from cdtools.tools import initializers, interactions, propagators

    obj, probe, positions = (torch.as_tensor(array) for array in truth())
    mask = torch.ones(SIDE, SIDE, dtype=torch.bool)
    mask[2, 11] = False
    bases = {"cdtools.cxi": [[0, -1], [-1, 0], [0, 0]], "turned.cxi": [[1, 0], [0, -1], [0, 0]]}
    for name, directions in bases.items():
        basis = torch.tensor(directions, dtype=torch.float32) * DETECTOR_PIXEL_M
        sample = initializers.exit_wave_geometry(basis, (SIDE, SIDE), WAVELENGTH_M, DISTANCE_M)
        translations = interactions.pixel_to_translations(sample, positions.float())
        pixels = interactions.translations_to_pixel(sample, translations)
        patterns = (
            propagators.far_field(interactions.ptycho_2D_round(probe, obj, pixels)).abs() ** 2
        )
        background = torch.arange(SIDE * SIDE).reshape(SIDE, SIDE) / 1000
        Ptycho2DDataset(
            translations,
            (patterns + background).float(),
            wavelength=WAVELENGTH_M,
            detector_geometry={"basis": basis.numpy(), "distance": DISTANCE_M},
            mask=mask,
            background=background,
        ).to_cxi(str(HERE / name))


def ptychodus():
    from ptychodus.api import diffraction
    from ptychodus.api.geometry import ImageExtent, PixelGeometry
    from ptychodus.api.object import Object, ObjectCenter
    from ptychodus.api.probe import ProbeSequence
    from ptychodus.api.probe_positions import ProbePosition, ProbePositionSequence
    from ptychodus.api.product import Product, ProductMetadata
    from ptychodus.api.simulate.diffraction import generate_diffraction_data
    from ptychodus.plugins.cxi_file import CXIDiffractionFileWriter, CXIProductFileIO

    obj, probe, positions = truth()
    energy_ev, pixel = 1.239841984e-6 / WAVELENGTH_M, PixelGeometry(PIXEL_M, PIXEL_M)
    # The single-transform Fresnel propagator adds a curvature, which the stored probe cancels.
    offsets = (np.arange(SIDE) - SIDE // 2) * PIXEL_M
    curvature = np.pi * np.add.outer(offsets**2, offsets**2) / (WAVELENGTH_M * DISTANCE_M)
    centres = (positions + SIDE / 2 - np.array(obj.shape) / 2) * PIXEL_M
    product = Product(
        metadata=ProductMetadata("scene", "", DISTANCE_M, energy_ev, 1.0, 1.0, 0.0, 0.0),
        probe_positions=ProbePositionSequence(
            [ProbePosition(n, x, y) for n, (y, x) in enumerate(centres)]
        ),
        probes=ProbeSequence(probe * np.exp(-1j * curvature), None, pixel),
        object_=Object(obj, pixel, ObjectCenter(0.0, 0.0)),
        losses=[],
    )
    patterns = generate_diffraction_data(product).get_patterns().astype(np.float32)
    metadata = diffraction.DiffractionMetadata(
        [len(patterns)],
        patterns.dtype,
        ImageExtent(SIDE, SIDE),
        detector_distance_m=DISTANCE_M,
        detector_pixel_geometry=PixelGeometry(DETECTOR_PIXEL_M, DETECTOR_PIXEL_M),
        photon_energy_eV=energy_ev,
    )
    bad = np.zeros((SIDE, SIDE), bool)
    bad[2, 11] = True
    dataset = diffraction.SimpleDiffractionDataset(
        metadata,
        diffraction.DiffractionDatasetLayoutNode.create_root(),
        [diffraction.SimpleDiffractionArray("scene", np.arange(len(patterns)), patterns)],
        bad,
    )
    CXIDiffractionFileWriter().write(HERE / "diffraction.cxi", dataset)
    CXIProductFileIO().write(HERE / "product.cxi", product)


def ptylab():
    """PtyLab writes no scan of ours, so the file is written here and PtyLab must read it back."""
    from PtyLab import ExperimentalData, Params, Reconstruction
    from PtyLab.utils.utils import fft2c

    obj, probe, positions = truth()
    windows = np.stack([obj[r : r + SIDE, c : c + SIDE] for r, c in positions])
    patterns = np.abs(fft2c(windows * probe)) ** 2
    with h5py.File(HERE / "ptylab.hdf5", "w") as file:
        file["ptychogram"] = patterns[:, :, ::-1].swapaxes(1, 2).astype(np.float32)
        file["encoder"], file["orientation"] = positions * PIXEL_M, 5
        file["wavelength"], file["zo"], file["dxd"] = [WAVELENGTH_M], [DISTANCE_M], [7.5e-5]
    data = ExperimentalData(str(HERE / "ptylab.hdf5"))
    read = Reconstruction(data, Params()).positions
    np.testing.assert_allclose(data.ptychogram, patterns, rtol=1e-5)
    np.testing.assert_array_equal(read - read[0], positions - positions[0])


def py4dstem():
    """Beside the cube go the positions, in pixels, that py4DSTEM's ptychography derives for it."""
    import py4DSTEM

    counts = np.random.default_rng(1).poisson(20, (3, 4, SIDE, SIDE)).astype(np.uint16)
    cube = py4DSTEM.DataCube(counts.copy())
    calibration = cube.calibration
    calibration.set_R_pixel_size(1.5)
    calibration.set_R_pixel_units("A")
    calibration.set_Q_pixel_size(0.125)
    calibration.set_Q_pixel_units("A^-1")
    calibration.set_QR_rotflip_degrees((25.0, True))
    py4DSTEM.save(str(HERE / "py4dstem.emd"), cube, mode="o")
    solver = py4DSTEM.process.phase.SingleslicePtychography(
        datacube=cube, energy=2e5, semiangle_cutoff=10, verbose=False
    ).preprocess(
        force_com_rotation=25.0,
        force_com_transpose=True,
        plot_center_of_mass=False,
        plot_rotation=False,
        plot_probe_overlaps=False,
    )
    np.savez(HERE / "py4dstem_truth.npz", counts=counts, positions=solver._positions_px)


def py4dstem_0_13():
    import py4DSTEM

    cube = py4DSTEM.io.DataCube(np.arange(3 * 4 * 8 * 8, dtype=np.uint16).reshape(3, 4, 8, 8))
    calibration = cube.calibration
    calibration.set_R_pixel_size(2)
    calibration.set_R_pixel_units("A")
    calibration.set_Q_pixel_size(0.125)
    calibration.set_Q_pixel_units("A^-1")
    calibration.set_QR_rotation_degrees(30)
    calibration.set_QR_flip(False)
    py4DSTEM.io.save(str(HERE / "py4dstem_0_13.h5"), cube, mode="o")


if __name__ == "__main__":
    writers = {w.__name__: w for w in (scene, cdtools, ptychodus, ptylab, py4dstem, py4dstem_0_13)}
    for name in sys.argv[1:]:
        writers[name]()
