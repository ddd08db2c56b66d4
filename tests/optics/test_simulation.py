import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_aitv_ptycho import ScanError, Settings, reconstruct
from napari_aitv_ptycho.analysis import compare
from napari_aitv_ptycho.optics import simulation
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, readout, simulate

METAL = chip_picture((60, 72))
PICTURES = np.exp(-METAL), METAL
SMALL = Simulation(frame_size=32, guess_error=0)


def amplitudes(scan, truth):
    """The paper's |F(P_j z)|, with its unnormalised FFT."""
    windows = np.stack([truth[r : r + 32, c : c + 32] for r, c in scan.positions.astype(int)])
    return np.abs(np.fft.fftshift(np.fft.fft2(windows * scan.probe), axes=(1, 2)))


@pytest.mark.parametrize("model", ["zone_plate", "pinhole", "electron"])
def test_positions_are_the_windows_in_the_truth(model):
    scan, truth = simulate(*PICTURES, SMALL.replace(noise="none", probe_model=model))
    expected = amplitudes(scan, truth) / 32
    np.testing.assert_allclose(np.sqrt(scan.patterns), expected, atol=1e-5 * expected.max())
    np.testing.assert_allclose(truth, np.exp((1j - 1) * METAL), atol=1e-6)


def test_gaussian_noise_has_its_snr():
    scan, truth = simulate(np.ones((60, 72)), METAL, SMALL.replace(noise="gaussian", snr_db=30))
    clean = amplitudes(scan, truth) / 32
    bright = clean > clean.max() / 4
    variance = np.mean((np.sqrt(scan.patterns) - clean)[bright] ** 2)
    assert -10 * np.log10(variance / np.mean(clean**2)) == pytest.approx(30, abs=0.3)


def test_poisson_noise_has_its_dose():
    scan, _ = simulate(np.ones((60, 72)), METAL, SMALL.replace(photons=500))
    totals = scan.patterns.sum(axis=(1, 2))
    assert totals.mean() == pytest.approx(500, rel=0.02)
    assert totals.var() == pytest.approx(500, rel=0.4)


def test_zeta_scales_the_object_before_an_unnormalised_fft():
    clean, truth = simulate(*PICTURES, SMALL.replace(noise="none"))
    scan, _ = simulate(*PICTURES, SMALL.replace(zeta=0.02), probe=clean.probe)
    expected = amplitudes(clean, 0.02 * truth) ** 2
    assert scan.patterns.sum() == pytest.approx(expected.sum(), rel=0.01)


def test_a_lazy_scan_gives_the_same_frames_in_any_chunks_and_after_pickling(monkeypatch):
    eager, _ = simulate(*PICTURES, SMALL)
    monkeypatch.setattr(readout, "_MOST_EAGER_BYTES", 0)
    monkeypatch.setattr(readout, "BLOCK_BYTES", 4 * 7 * 32 * 32 * 4)
    lazy = simulate(*PICTURES, SMALL)[0].patterns
    assert isinstance(lazy, da.Array)
    assert lazy.numblocks[0] > 3
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), eager.patterns)
    np.testing.assert_array_equal(lazy[17, 3:9], eager.patterns[17, 3:9])


@given(
    path=st.sampled_from(["raster", "jittered", "spiral"]),
    shape=st.tuples(st.integers(8, 30), st.integers(8, 30)),
    step=st.floats(1, 40),
)
def test_every_path_keeps_its_windows_inside(path, shape, step):
    options = Simulation(frame_size=8, path=path, step_px=step, noise="none")
    corners = np.rint(simulate(np.ones(shape), np.zeros(shape), options)[0].positions)
    assert (corners >= 0).all()
    assert (corners + 8 <= shape).all()


def test_any_two_pictures_make_an_object():
    rng = np.random.default_rng(0)
    colour, other_size = rng.integers(0, 256, (40, 50, 3)), rng.integers(0, 9999, (17, 13))
    _, truth = simulate(da.from_array(colour), other_size, SMALL)
    assert truth.shape == (40, 50)
    assert (np.abs(truth).max(), np.ptp(np.angle(truth))) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("magnitude", "extra", "message"),
    [
        (np.ones((20, 60)), {}, "smaller than a frame"),
        (np.ones((9, 60, 60)), {}, "one grey or RGB"),
        (np.full((60, 60), np.nan), {}, "not finite"),
        (-np.ones((60, 60)), {}, "negative"),
        (np.ones((60, 60)), {"positions": [[0, 29]]}, "inside the pictures"),
        (np.ones((60, 60)), {"probe": np.zeros((8, 8))}, "not blank"),
    ],
)
def test_bad_input_is_refused(magnitude, extra, message):
    with pytest.raises(ScanError, match=message):
        simulate(magnitude, METAL, SMALL, **extra)


@pytest.mark.parametrize("sample", [simulation.chip_sample, simulation.pictures_sample])
def test_the_samples_reconstruct(sample):
    scan, truth = sample()
    assert scan.geometry.pixel_m
    scores = compare(reconstruct(scan, Settings(epochs=15)), truth, scan.positions)
    assert scores.magnitude_ssim > 0.85
    assert scores.error < 0.5
