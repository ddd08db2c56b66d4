import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def measured_data():
    folder = os.environ.get("PTYCHO_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PTYCHO_DATA does not name the folder of measured scans")
    return Path(folder)


@pytest.fixture(scope="session")
def chip():
    """Makes a scan of 32 x 32 frames over a chip, and its truth."""
    metal = chip_picture((88, 88), seed=1)

    def make(arguments=None, **simulation):
        options = Simulation(**{"frame_size": 32, "step_px": 5, "photons": 1e6, **simulation})
        return simulate(np.exp(-0.3 * metal), metal, options, **arguments or {})

    return make


@pytest.fixture(scope="session")
def assert_same():
    def check(one, other):
        for name in ("object", "probe", "positions"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
        for name in one.history.keys() - {"seconds"}:
            np.testing.assert_array_equal(one.history[name], other.history[name])

    return check


@pytest.fixture(autouse=True, scope="session")
def ordinary_interrupts():
    """A background job starts with SIGINT ignored, which the tests must not depend on."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
