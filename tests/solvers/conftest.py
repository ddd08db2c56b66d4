import equations
import numpy as np
import pytest

from napari_aitv_ptycho import Scan
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate


@pytest.fixture(scope="session")
def rough_scan():
    """Eleven noisy patterns of 9 x 12 under a random probe, so that no symmetry hides a slip."""
    rng = np.random.default_rng(0)
    obj = rng.uniform(0.6, 1, (17, 19)) * np.exp(1j * rng.uniform(0, 1, (17, 19)))
    probe = rng.uniform(2, 5, (9, 12)) * np.exp(2j * np.pi * rng.random((9, 12)))
    positions = np.vstack([[0, 0], [8, 7], [0, 7], [8, 0], rng.integers(0, 8, (7, 2))])
    waves = [probe * obj[r : r + 9, c : c + 12] for r, c in positions]
    patterns = rng.poisson([abs(equations.transform(wave)) ** 2 for wave in waves]) + 0.5
    return Scan(patterns, positions, probe * rng.uniform(0.9, 1.1, probe.shape))


@pytest.fixture(scope="session")
def chip():
    """Makes a scan of 32 x 32 frames over a chip, and its truth."""
    metal = chip_picture((88, 88), seed=1)

    def make(arguments=None, **simulation):
        options = Simulation(**{"frame_size": 32, "step_px": 5, "photons": 1e6, **simulation})
        return simulate(np.exp(-0.3 * metal), metal, options, **arguments or {})

    return make


@pytest.fixture(scope="session")
def scan(chip):
    return chip()[0]


@pytest.fixture(scope="session")
def assert_same():
    def check(one, other):
        for name in ("object", "probe", "positions"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
        for name in one.history.keys() - {"seconds"}:
            np.testing.assert_array_equal(one.history[name], other.history[name])

    return check
