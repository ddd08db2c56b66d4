"""A finished run says whether it can be trusted, and why not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_aitv_ptycho import Geometry, ScanWarning, Settings, iterate, reconstruct
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate
from napari_aitv_ptycho.tuning.diagnosis.findings import stage_text
from napari_aitv_ptycho.tuning.diagnosis.shadows import turn

METAL = chip_picture((112, 112), seed=6)
RNG = np.random.default_rng(0)
pytestmark = pytest.mark.filterwarnings("ignore::napari_aitv_ptycho.ScanWarning")


def scan_of(arguments=None, contrast=1, **options):
    simulation = Simulation(**{"frame_size": 48, "step_px": 5, "photons": 1e6, **options})
    return simulate(
        np.exp(-0.3 * contrast * METAL), contrast * METAL, simulation, **arguments or {}
    )[0]


def holograms():
    geometry = Geometry(pixel_m=(1e-7, 1e-7), wavelength_m=1e-10, distance_m=3e-3, near_field=True)
    speckle = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(48, 48)), 1, mode="wrap"
    )
    return scan_of({"probe": np.exp(3j * speckle), "geometry": geometry})


SCAN = scan_of()


@pytest.mark.parametrize(
    "make",
    [scan_of, lambda: scan_of(photons=3e3), lambda: scan_of(probe_model="pinhole"), holograms],
)
def test_a_right_image_is_good_however_noisy(make):
    assert reconstruct(make(), Settings(epochs=40)).verdict.grade == "good"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: replace(SCAN, positions=SCAN.positions[:, ::-1]), "used transposed"),
        (lambda: replace(SCAN, positions=1.4 * SCAN.positions), "step"),
        (lambda: replace(SCAN, patterns=RNG.permutation(SCAN.patterns)), "hardly alike"),
        (lambda: replace(holograms(), geometry=None, probe=None), "near_field"),
        (lambda: scan_of(step_px=21, path="raster"), "too little overlap"),
        (lambda: scan_of(contrast=0), "apart from noise"),
        (lambda: replace(SCAN, positions=RNG.normal(SCAN.positions, 0.7)), "refine_positions"),
    ],
)
def test_a_spoiled_scan_is_not_good_and_the_reason_is_named(make, words):
    verdict = reconstruct(make(), Settings(epochs=30)).verdict
    assert verdict.grade != "good" and words in str(verdict)


@pytest.mark.parametrize(
    "camera",
    [
        {"photons": 2e4},
        {"photons": 1e5, "detector_gain": 5, "read_noise": 8},
        {"noise": "gaussian"},
    ],
)
def test_a_right_image_leaves_the_noise_and_a_wrong_one_more(camera):
    metal = METAL[:80, :80]
    scan = simulate(np.exp(-0.3 * metal), metal, Simulation(frame_size=32, step_px=4, **camera))[0]
    right, wrong = (
        reconstruct(replace(scan, positions=scan.positions[:, ::order]), Settings(epochs=40))
        for order in (1, -1)
    )
    assert right.history["misfit"][-1] == pytest.approx(right.noise_misfit, rel=0.2)
    assert wrong.history["misfit"][-1] > 1.8 * wrong.noise_misfit
    remedy = wrong.verdict.remedies[0]
    assert remedy.turn == ((0, 1), (1, 0)) and "transposed" in wrong.verdict.reasons[remedy.reason]
    assert not right.verdict.remedies


def test_a_wrong_orientation_is_not_blamed_on_the_overlap():
    scan = replace(SCAN, positions=SCAN.positions[:, ::-1], probe=None)
    verdict = reconstruct(scan, Settings(epochs=30)).verdict
    assert verdict.grade == "failed" and "too little overlap" not in str(verdict)
    assert verdict.remedies[0].turn == ((0, 1), (1, 0))


def test_a_plain_run_that_leaves_much_unexplained_offers_the_automatic_one():
    verdict = reconstruct(scan_of(stray_light=0.5), Settings(epochs=30)).verdict
    assert "orientation" not in str(verdict)
    assert any(remedy.auto for remedy in verdict.remedies)


def test_only_the_last_epoch_is_graded_and_a_short_run_has_not_settled():
    *earlier, last = iterate(SCAN, Settings(epochs=6))
    assert {result.verdict for result in earlier} == {None}
    assert last.verdict.grade != "good" and "not yet settled" in str(last.verdict)


def test_a_failed_run_warns():
    with pytest.warns(ScanWarning, match="Verdict: failed"):
        reconstruct(replace(SCAN, positions=SCAN.positions[:, ::-1]), Settings(epochs=20))


def test_the_stage_is_described_in_words():
    result = reconstruct(SCAN, Settings(epochs=1))
    read = 1.04 * result.positions @ turn(np.deg2rad(2.5)).T
    text = stage_text(replace(result, scan_positions=read))
    assert text.startswith("The stage is turned by 2.5 degrees, reads 4.0% long and jitters")
