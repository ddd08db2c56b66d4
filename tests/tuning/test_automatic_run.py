"""An automatic run finds the start, the geometry and the terms, and leaves the user's choices."""

from dataclasses import replace

import numpy as np
import pytest

from napari_aitv_ptycho import Control, Result, ScanError, ScanWarning, Settings, iterate
from napari_aitv_ptycho import reconstruct as run
from napari_aitv_ptycho.analysis import compare
from napari_aitv_ptycho.optics import probes
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate
from napari_aitv_ptycho.prepare import Preparation, prepare_scan
from napari_aitv_ptycho.prepare.reframing import from_spectrum, to_spectrum
from napari_aitv_ptycho.solvers.terms.flux import Flux
from napari_aitv_ptycho.tuning.auto import autopilot
from napari_aitv_ptycho.tuning.diagnosis.shadows import turn
from napari_aitv_ptycho.tuning.first_probe import spread_of

pytestmark = pytest.mark.filterwarnings("ignore::napari_aitv_ptycho.errors.VerdictWarning")


def scene(**options):
    metal = chip_picture((104, 104), seed=5)
    simulation = Simulation(**{"frame_size": 48, "step_px": 5, "photons": 1e6, **options})
    return simulate(np.exp(-0.3 * metal), metal, simulation)


SCAN, TRUTH = scene()
FLICKER = np.random.default_rng(0).normal(1, 0.08, len(SCAN))
FLICKERING = replace(SCAN, patterns=SCAN.patterns * FLICKER[:, None, None])


def automatic(scan, **settings):
    return run(scan, Settings(threads=1, **settings), auto=True)


def error(result):
    return compare(result, TRUTH, SCAN.positions).error


def terms(result):
    on = {name for name in autopilot.CHOICES if getattr(result.settings, name) is True}
    return on | ({"probe_modes"} if len(result.probe) > 1 else set())


def said(result):
    return " ".join(result.notes)


def test_a_clean_scan_gets_no_term_and_keeps_its_quality():
    result = automatic(replace(SCAN, probe=None))
    assert not terms(result) and result.verdict.grade == "good"
    assert result.settings.epochs == result.epoch < 70
    assert error(result) < 1.1 * error(run(SCAN))


def test_a_defocus_of_the_wrong_sign_is_put_right_and_told():
    result = automatic(replace(SCAN, probe=from_spectrum(to_spectrum(SCAN.probe).conj())))
    assert error(result) < 0.06
    assert "took its place" in said(result) and "contradicts the guess" in said(result)


@pytest.mark.parametrize("defocus_m", [-3e-5, 6e-5])
def test_a_probes_defocus_is_read_back(defocus_m):
    probe = probes.zone_plate((64, 64), (1e-8, 1e-8), 1e-10, outer_zone_m=3e-8, defocus_m=defocus_m)
    assert spread_of(probe) * 1e-16 / 1e-10 == pytest.approx(defocus_m, rel=0.02)


@pytest.mark.parametrize(
    ("matrix", "words", "model"),
    [
        (np.eye(2)[::-1], "transposed", "zone_plate"),
        (np.diag([1, -1]), "flipped", "pinhole"),
        (turn(np.deg2rad(33)), "turned by", "electron"),
        (1.35 * np.eye(2), "times as long", "zone_plate"),
    ],
)
def test_the_geometry_is_corrected(matrix, words, model):
    scan, _ = scene(probe_model=model, guess_error=0)
    result = automatic(replace(scan, positions=scan.positions @ matrix.T))
    assert words in said(result) and result.verdict.grade == "good"
    # A pinhole has no curvature to tell the conjugate twin by.
    signs = (1, -1) if model == "pinhole" else (1,)
    assert min((result.positions - s * scan.positions).std(axis=0).max() for s in signs) < 0.3


@pytest.mark.parametrize("by_preparation", [True, False])
def test_a_geometry_that_the_user_fixed_is_only_questioned(by_preparation):
    swapped = prepare_scan(SCAN, Preparation(transpose=True))
    if by_preparation:
        result = automatic(swapped, epochs=20)
    else:
        result = automatic(replace(swapped, is_oriented=False), epochs=20, refine_positions=False)
    assert (result.positions - swapped.positions).std(axis=0).max() < 1e-6
    assert result.verdict.grade == "failed" and "better transposed" in str(result.verdict)


def with_stray_light():
    halo = 30 / (1 + (np.hypot(*(np.indices((48, 48)) - 20)) / 30) ** 2)
    added = np.random.default_rng(1).poisson(halo, SCAN.patterns.shape)
    return replace(SCAN, patterns=SCAN.patterns + added)


def with_jitter():
    errors = np.random.default_rng(2).normal(0, 0.6, SCAN.positions.shape)
    return replace(SCAN, positions=SCAN.positions + errors)


def with_two_modes():
    second = SCAN.probe * (np.arange(48) - 24)
    modes = np.stack(
        [SCAN.probe, 0.5 * second * np.linalg.norm(SCAN.probe) / np.linalg.norm(second)]
    )
    made = simulate(
        abs(TRUTH), np.angle(TRUTH), Simulation(photons=1e6), probe=modes, positions=SCAN.positions
    )
    return replace(made[0], probe=SCAN.probe)


@pytest.mark.parametrize(
    ("make", "term"),
    [
        (lambda: FLICKERING, "fit_flux"),
        (with_stray_light, "fit_background"),
        (with_jitter, "refine_positions"),
        (with_two_modes, "probe_modes"),
    ],
)
def test_a_fault_gets_its_term_and_no_other(make, term):
    scan = make()
    result = automatic(scan)
    assert terms(result) == {term}
    assert error(result) < 0.7 * error(run(scan, Settings(epochs=30)))


def test_what_the_user_set_stays_even_if_it_is_the_default():
    result = automatic(FLICKERING, fit_flux=False, probe_modes=1, weight=7, epochs=50)
    assert result.flux is None and (len(result.probe), result.epoch) == (1, 50)
    assert set(result.history["weight"]) == {7}


def test_a_large_scan_has_its_terms_chosen_on_a_part(monkeypatch):
    monkeypatch.setattr(autopilot, "flickers", lambda *_: False)
    monkeypatch.setattr(autopilot, "_PART_PATTERNS", (60, 60))
    statuses = []
    results = list(iterate(FLICKERING, auto=True, control=Control(statuses.append)))
    assert any("on 60 patterns" in status for status in statuses)
    assert results[0].flux is None and terms(results[1]) == terms(results[-1]) == {"fit_flux"}
    assert np.corrcoef(results[-1].flux, FLICKER)[0, 1] > 0.95


@pytest.mark.parametrize("stop_at", [1, 30])
def test_an_automatic_run_resumes_as_one(tmp_path, stop_at):
    scan, control = replace(FLICKERING, positions=SCAN.positions[:, ::-1]), Control()
    if stop_at == 1:
        control.finish()
    for result in iterate(scan, auto=True, checkpoint=tmp_path, control=control):
        if result.epoch == stop_at - 1:
            control.finish()
    assert result.epoch == stop_at
    resumed = run(scan, checkpoint=tmp_path, resume=True)
    assert terms(resumed) == {"fit_flux"} and error(resumed) < 0.08
    assert said(resumed).count("transposed") == 1
    resumed.save(tmp_path / "out.cxi")
    loaded = Result.load(tmp_path / "out.cxi")
    assert (loaded.notes, loaded.verdict) == (resumed.notes, resumed.verdict)


def test_stopping_in_a_trial_keeps_the_first_epoch():
    control = Control(lambda status: control.stop() if "trial 1" in status else None)
    assert run(SCAN, auto=True, control=control).epoch == 1


def test_a_term_that_blows_up_is_taken_back(monkeypatch):
    monkeypatch.setattr(autopilot, "flickers", lambda *_: False)
    monkeypatch.setattr(Flux, "update", lambda self: self.estimate.slices.fill(np.nan))
    flickering = replace(SCAN, patterns=SCAN.patterns * FLICKER[:, None, None] ** 3)
    result = automatic(flickering, epochs=70)
    assert result.flux is None and np.isfinite(result.object).all()
    assert result.verdict.grade != "good" and "the run tried fit_flux" in str(result.verdict)
    assert not any("fit_flux" in remedy.settings for remedy in result.verdict.remedies)


@pytest.mark.parametrize("kind", ["bright", "blank", "hot", "clipped", "stray"])
def test_damage_is_left_out_automatically_and_reported_otherwise(kind):
    patterns, positions = SCAN.patterns.copy(), SCAN.positions.copy()
    patterns[70] *= {"bright": 40, "blank": 0}.get(kind, 1)
    patterns[:, 5:7, 8:11] += 3e5 * (kind == "hot")
    patterns = patterns.clip(
        max=np.rint(np.quantile(patterns, 0.99)) if kind == "clipped" else None
    )
    positions[70] += 900 * (kind == "stray")
    scan = replace(SCAN, patterns=patterns, positions=positions)
    result = automatic(scan)
    sound = np.arange(len(SCAN)) != 70
    kept = replace(result, positions=result.positions[sound])
    assert compare(kept, TRUTH, SCAN.positions[sound]).error < 1.3 * error(run(SCAN))
    assert "Found" in said(result) and result.verdict.grade == "good"
    if kind == "stray":
        with pytest.raises(ScanError, match="far from all the others"):
            iterate(scan)
    else:
        with pytest.warns(ScanWarning, match="automatic run would"):
            assert run(scan, Settings(epochs=25)).verdict.grade != "good"


def test_an_automatic_run_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    patterns = FLICKERING.patterns * (np.arange(len(SCAN)) != 70)[:, None, None]
    scan = replace(SCAN, patterns=patterns, positions=SCAN.positions[:, ::-1])
    with (
        distributed.LocalCluster(
            n_workers=2, processes=False, protocol="tcp", **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        result = run(scan, Settings(epochs=55), auto=True, client=client)
    assert terms(result) == {"fit_flux"} and error(result) < 0.08
