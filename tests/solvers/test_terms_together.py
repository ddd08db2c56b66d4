"""Terms beside each other, with modes, masks and near field, and in long runs that need none."""

from dataclasses import replace

import numpy as np
import pytest
from faulty_scans import COLUMNS, FAR, NEAR, RADIUS, Bench, hills, run
from literal_model import tilted

from napari_aitv_ptycho import Control, DivergenceError, Settings, iterate
from napari_aitv_ptycho.optics.forward import modelled_patterns
from napari_aitv_ptycho.result import estimate_of

TERMS = {
    "flux": {"fit_flux": True},
    "background": {"fit_background": True},
    "probe": {"varying_probe": True},
    "positions": {"refine_positions": True},
    "slices": {"slices": 2, "slice_spacing_m": 1e-5},
}
ALL_TERMS = {name: value for term in TERMS.values() for name, value in term.items()}


@pytest.mark.parametrize("geometry", [FAR, NEAR], ids=["far", "near"])
def test_every_fault_at_once_with_two_modes_a_mask_and_fractional_positions(geometry):
    bench = Bench(fractional=True, geometry=geometry)
    rng = bench.rng
    second_mode = np.fft.ifft2(np.fft.fft2(bench.probe) * 3j * COLUMNS)
    bench.probe = np.concatenate([bench.probe, second_mode])
    bench.slices.append(np.exp(0.15j * hills(bench.shape)))
    bench.spacing_m = 1e-5
    flux, tilts = rng.uniform(0.85, 1.15, bench.count), rng.normal(0, 0.05, (bench.count, 2))
    errors = bench.places @ [[0, 0.02], [-0.02, 0]] + rng.normal(0, 0.3, (bench.count, 2))
    valid = rng.random(RADIUS.shape) > 0.03
    probes = [tilted(bench.probe, tilt) for tilt in tilts]
    scan = bench.measure(probes, flux, 40 * np.exp(-RADIUS / 20), errors, valid_pixels=valid)
    scan = replace(scan, patterns=np.where(valid, scan.patterns, np.float32(1e6)))

    result = run(scan, probe_modes=2, **ALL_TERMS)
    assert np.std(result.flux / flux) < 0.025
    assert np.std(result.probe_variation.tilts - tilts) < 0.025
    assert bench.position_error(result) < 0.2
    assert bench.error(result) < 0.4 * bench.error(run(scan, probe_modes=2, epochs=25))
    # Photon noise alone leaves a variance of a quarter in each amplitude.
    gaps = np.sqrt(modelled_patterns(estimate_of(result), geometry)) - np.sqrt(scan.patterns)
    assert np.mean(gaps[:, valid] ** 2) < 0.4


@pytest.fixture(scope="module")
def clean():
    """Dim enough that a term could fit the noise, and its error with no term."""
    bench = Bench((8, 8), photons=1e5)
    scan = bench.measure()
    return bench, scan, bench.error(run(scan, batch_size=32))


@pytest.mark.parametrize("term", TERMS)
def test_a_term_that_is_not_needed_stays_steady_and_loses_little(clean, term):
    bench, scan, plain_error = clean
    results = iterate(scan, Settings(epochs=300, batch_size=32, threads=1, **TERMS[term]))
    early, late = (result for result in results if result.epoch in (60, 300))
    assert late.history["misfit"][-1] < 1.02 * early.history["misfit"][-1]
    assert bench.error(late) < 1.1 * bench.error(early)
    # A second slice doubles the unknowns, where the other terms add few.
    assert bench.error(late) < (1.7 if term == "slices" else 1.15) * plain_error


@pytest.mark.parametrize("terms", [*TERMS.values(), ALL_TERMS], ids=[*TERMS, "all"])
def test_a_run_that_blows_up_ends_in_a_divergence_error(chip, terms):
    control, settings = Control(), Settings(epochs=30, beta2=1, **terms)
    with pytest.raises(DivergenceError) as raised:
        for result in iterate(chip()[0], settings, control=control):
            if result.epoch == 12:
                control.set_weight(1e300)
    assert raised.value.last_good.epoch >= 12
