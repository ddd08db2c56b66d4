import equations
import numpy as np
import pytest

from napari_aitv_ptycho import Scan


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
def scan(chip):
    return chip()[0]
