"""Small simulated scans and their exact results, for the tests of preparing and judging."""

from dataclasses import replace

import dask.array as da
import numpy as np

from napari_aitv_ptycho import Result, Settings
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate

EVERY_TERM = {
    **dict.fromkeys(("refine_positions", "fit_flux", "fit_background", "varying_probe"), True),
    **{"slices": 2, "slice_spacing_m": 1e-6, "depth_smoothing": 0.1, "read_noise": 0.2},
}


def small_scan(shape=(72, 84), **options):
    """A scan whose guess is its true probe, and its truth."""
    metal = chip_picture(shape, seed=3)
    simulation = Simulation(**{"frame_size": 32, "guess_error": 0, "photons": 1e6, **options})
    return simulate(np.exp(-0.4 * metal), metal, simulation)


def exact_result(scan, truth):
    history = {"seconds": np.ones(1)}
    probe = scan.probe[None]
    return Result(truth, probe, scan.positions, history, Settings(), geometry=scan.geometry)


def with_counted_reads(scan, monkeypatch):
    """`scan` behind a lazy array, and the list of the frames that have been read from it."""
    reads = []
    # Otherwise the whole of a small scan is one block.
    monkeypatch.setattr("napari_aitv_ptycho.frames.BLOCK_BYTES", 1)

    def read(block, block_id=None):
        reads.append(block_id[0])
        return block

    frames = da.from_array(scan.patterns, (1, -1, -1))
    return replace(scan, patterns=frames.map_blocks(read, meta=frames._meta)), reads
