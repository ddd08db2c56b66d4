"""Tiles on separate processes, on loopback."""

import queue
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import dask.array as da
import h5py
import numpy as np
import psutil
import pytest
from penalties import NEW
from small_scans import EVERY_TERM

from napari_aitv_ptycho import Control, ScanError, ScanWarning, Settings, iterate, reconstruct
from napari_aitv_ptycho.analysis import compare
from napari_aitv_ptycho.control import WatchedControl
from napari_aitv_ptycho.solvers.distributed.exchange import Exchange
from napari_aitv_ptycho.solvers.layout import Layout
from napari_aitv_ptycho.solvers.runtime import previews
from napari_aitv_ptycho.tuning import delivery

distributed = pytest.importorskip("distributed")
# Rounding to 8-bit multipliers moves a misfit by about 1%, and losing them moves it by 35%.
RESUMED_RTOL = 0.04


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=4, processes=True, **options) as running:
        yield running


@pytest.fixture
def client(cluster, request):
    count = getattr(request, "param", 2)
    with distributed.Client(cluster, set_as_default=False) as connected:
        cluster.scale(count)
        while len(connected.nthreads()) != count:
            time.sleep(0.1)
        yield connected


@pytest.mark.parametrize("client", [4, 2], indirect=True)
def test_tiles_match_one_process_and_leave_no_seam(chip, client):
    scan, truth = chip(photons=1e5)
    lazy, settings = replace(scan, patterns=da.from_array(scan.patterns, 20)), Settings(epochs=25)
    snapshots = list(iterate(lazy, settings, client=client))
    assert [snapshot.epoch for snapshot in snapshots] == list(range(1, 26))
    tiled = compare(snapshots[-1], truth, scan.positions)
    whole = compare(reconstruct(scan, settings), truth, scan.positions)
    assert tiled.magnitude_ssim == pytest.approx(whole.magnitude_ssim, abs=0.005)
    assert tiled.phase_ssim == pytest.approx(whole.phase_ssim, abs=0.005)
    # A seam would show as one row or column that differs more than the rest.
    difference = abs(tiled.aligned - whole.aligned)[20:-20, 20:-20]
    for profile in (difference.mean(axis=0), difference.mean(axis=1)):
        assert profile.max() < max(2.5 * np.median(profile), 1e-3)


@pytest.mark.parametrize("name", NEW)
def test_every_regulariser_on_tiles_is_as_on_one_machine(chip, client, name):
    scan, ratio = chip(photons=2e4)[0], 2 if name == "transformed" else None
    # From a blank object, rounding alone would part the two runs.
    start = reconstruct(scan, Settings(epochs=15, threads=1))
    settings = Settings(epochs=4, threads=1, regularizer=name, magnitude_weight_ratio=ratio)
    tiled, whole = (reconstruct(scan, settings, start=start, client=c) for c in (client, None))
    np.testing.assert_allclose(tiled.history["regularizer"], whole.history["regularizer"], 0.02)
    # No row or column, as at a seam, differs by much of what the regulariser has changed.
    difference, change = (abs(whole.object - r.object)[20:-20, 20:-20] for r in (tiled, start))
    assert max(difference.mean(axis).max() for axis in (0, 1)) < 0.25 * change.mean()


def test_without_a_regulariser_tiles_differ_by_rounding_alone(scan, client):
    settings = Settings(
        epochs=5, regularizer="none", refine_positions=True, multipliers="complex64"
    )
    tiled = reconstruct(scan, settings, client=client.scheduler.address)
    whole = reconstruct(scan, settings)
    np.testing.assert_allclose(
        tiled.object[24:-24, 24:-24], whole.object[24:-24, 24:-24], atol=2e-3
    )
    np.testing.assert_allclose(tiled.positions, whole.positions, atol=2e-3)
    np.testing.assert_allclose(tiled.history["misfit"], whole.history["misfit"], rtol=1e-2)


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    # A tile's regulariser sees a boundary that one machine's does not.
    [({"regularizer": "none", "slices": 1, "multipliers": "complex64"}, 0.02), ({}, 0.15)],
    ids=["without a regulariser", "with slices"],
)
def test_every_term_on_a_cluster_is_as_on_one_machine(chip, client, changes, tolerance):
    faults = {"flicker": 0.1, "stray_light": 0.05, "beam_jitter_px": 0.1, "stage_scale": 1.01}
    scan = replace(chip(focus_drift_m=2e-6, descan_px=3, **faults)[0], monitor=None)
    settings = Settings(epochs=20, threads=1, **EVERY_TERM | changes)
    tiled, whole = reconstruct(scan, settings, client=client), reconstruct(scan, settings)
    pairs = {
        name: (getattr(tiled, name), getattr(whole, name))
        for name in ("flux", "background", "probe")
    }
    for name, value in vars(whole.probe_variation).items():
        pairs[name] = getattr(tiled.probe_variation, name), value
    pairs["slices"] = tiled.slices[:, 32:-32, 32:-32], whole.slices[:, 32:-32, 32:-32]
    pairs["moves"] = tuple(r.positions - scan.positions for r in (tiled, whole))
    for name, (found, expected) in pairs.items():
        spread = np.linalg.norm(expected - expected.mean())
        assert np.linalg.norm(found - expected) < tolerance * spread, name


@pytest.mark.parametrize("auto", [False, True])
def test_a_watched_run_fetches_little_but_coarse_images(
    scan, client, assert_same, monkeypatch, auto
):
    def set_screen(pixels):
        from napari_aitv_ptycho.solvers.runtime import previews

        previews.MOST_PIXELS = pixels

    settings, shown, usual = Settings(epochs=7), [], previews.MOST_PIXELS
    monkeypatch.setattr(previews, "MOST_PIXELS", 1000)
    monkeypatch.setattr(delivery, "_FETCHING_SHARE", 1e-9)
    client.run(set_screen, 1000)
    try:
        every = list(iterate(scan, settings, client=client, auto=auto))
        control = WatchedControl(lambda _: None, shown.append)
        some = list(iterate(scan, settings, client=client, control=control, auto=auto))
    finally:
        client.run(set_screen, usual)
    assert len(every) == len(some) + len(shown) == 7 and len(some) <= 3
    assert_same(some[-1], every[-1])
    assert shown[-1].caption == "epoch 6" and shown[-1].step == 3
    np.testing.assert_array_equal(shown[-1].image, every[5].object[::3, ::3])


def test_a_clusters_checkpoint_resumes_on_one_machine(scan, client, tmp_path):
    settings, control = Settings(epochs=8, regularizer="none"), Control()
    for _ in iterate(scan, settings, client=client, checkpoint=tmp_path, control=control):
        control.finish()
    resumed = reconstruct(scan, checkpoint=tmp_path, resume=True)
    expected = reconstruct(scan, settings).history["misfit"]
    np.testing.assert_allclose(resumed.history["misfit"], expected, rtol=RESUMED_RTOL)


def test_what_cannot_run_on_a_cluster_says_why(scan, client, tmp_path):
    with pytest.raises(ScanError, match="default method"):
        iterate(scan, Settings(method="rpie"), client=client)
    with pytest.raises(ScanError, match="Raise memory_limit"):
        reconstruct(scan, Settings(memory_limit="1MB"), client=client)
    with h5py.File(tmp_path / "scan.h5", "w") as file, pytest.raises(ScanError, match="open_scan"):
        reconstruct(
            replace(scan, patterns=file.create_dataset("d", data=scan.patterns)), client=client
        )


def test_a_killed_worker_costs_only_the_epochs_since_the_checkpoint(scan, client, tmp_path):
    settings, epochs = Settings(epochs=8, regularizer="none", checkpoint_seconds=0), []
    victim = min(client.run(lambda: psutil.Process().pid).values())
    with pytest.warns(ScanWarning, match="back to its last checkpoint"):
        for result in iterate(scan, settings, client=client, checkpoint=tmp_path):
            epochs.append(result.epoch)
            if len(epochs) == 4:
                psutil.Process(victim).kill()
    assert epochs == list(range(1, 9))
    expected = reconstruct(scan, settings).history["misfit"]
    np.testing.assert_allclose(result.history["misfit"], expected, rtol=RESUMED_RTOL)


@pytest.mark.parametrize("count", [3, 7])
def test_exchange_sums_overlaps_and_totals(scan, count):
    layout = Layout.of(scan.positions, scan.frame_shape)
    tiles = layout.tiles(count)
    boxes = {pair: queue.SimpleQueue() for pair in np.ndindex(count, count)}
    summed, owner = np.zeros(layout.shape), np.zeros(layout.shape)
    for rank, tile in enumerate(tiles):
        tile.held.of(summed)[:] += rank + 1
        tile.owned.of(owner)[:] = rank + 1

    def work(rank):
        team = Exchange(
            tiles,
            rank,
            lambda to, turn, message: boxes[rank, to].put({turn: message}),
            lambda sender, turn: boxes[sender, rank].get(timeout=20)[turn],
        )
        field, aligned = np.full((2, *tiles[rank].held.shape), rank + 1.0)
        total = np.array([rank, 1.0])
        team.allreduce([field], [total])
        team.align([aligned])
        np.testing.assert_array_equal(field, tiles[rank].held.of(summed))
        np.testing.assert_array_equal(aligned, tiles[rank].held.of(owner))
        return total.tolist()

    with ThreadPoolExecutor(count) as pool:
        assert list(pool.map(work, range(count))) == [[sum(range(count)), count]] * count
