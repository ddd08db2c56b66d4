import gc
import threading
import weakref
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from viewer_helpers import latest

from napari_aitv_ptycho import DivergenceError, Scan, ScanError, Settings, gui, reconstruct
from napari_aitv_ptycho.gui.canvas.layout import canvas_layout_of
from napari_aitv_ptycho.gui.canvas.result_layers import ResultLayers
from napari_aitv_ptycho.gui.canvas.still import held_still, surface_of
from napari_aitv_ptycho.gui.canvas.tiles import place_of
from napari_aitv_ptycho.gui.reconstruct.dock import open_dock

ENDLESS = Settings(epochs=10**6, beta1=8)


def shown_part(layer, result):
    (top, left), (height, width) = place_of(layer).offset, layer.data.shape
    return result.object[top : top + height, left : left + width]


def gated(scan, gate):
    """`scan`, with patterns that cannot be read until `gate` is set."""

    def read(block):
        gate.wait()
        return block

    lazy = da.from_array(scan.patterns)
    return replace(scan, patterns=lazy.map_blocks(read, meta=scan.patterns[:0]))


@pytest.mark.usefixtures("on_screen")
def test_frames_are_dropped_but_the_last_is_the_headless_result(viewer, scan, wait_until):
    settings = Settings(epochs=150)
    run = gui.start(viewer, scan, settings)
    wait_until(lambda: "run 1 phase" in viewer.layers)
    layer, updates = viewer.layers["run 1 phase"], []
    layer.events.data.connect(lambda: updates.append(1))
    result = run.wait()

    np.testing.assert_array_equal(result.object, reconstruct(scan, settings).object)
    assert 0 < len(updates) < settings.epochs
    assert viewer.layers["run 1 phase"] is layer
    np.testing.assert_array_equal(layer.data, np.angle(shown_part(layer, result)))
    np.testing.assert_allclose(
        viewer.layers["run 1 probe magnitude"].data, abs(result.probe[0]), rtol=1e-5
    )
    assert layer.data.size < result.object.size, "the unlit rim is left out"
    assert (tuple(layer.scale), str(viewer.layers.units[-1])) == ((10, 10), "nanometer")


def test_pause_weight_contrast_and_stop(viewer, scan, qtbot, wait_until):
    run = gui.start(viewer, scan, ENDLESS)
    run.pause()
    wait_until(lambda: latest(viewer))
    qtbot.wait(150)
    assert run.result.epoch == 1
    phase, magnitude = viewer.layers["run 1 phase"], viewer.layers["run 1 magnitude"]
    phase.contrast_limits, first_limits = (-2, 2), magnitude.contrast_limits

    run.set_weight(7)
    run.resume()
    wait_until(lambda: run.result.epoch > 3)
    run.stop()
    result = run.wait()
    assert result.history["weight"][0] != 7
    assert set(result.history["weight"][1:]) == {7}
    assert phase.contrast_limits == [-2, 2]
    assert magnitude.contrast_limits != first_limits
    np.testing.assert_array_equal(phase.data, np.angle(shown_part(phase, result)))


@pytest.mark.usefixtures("on_screen")
def test_a_held_canvas_is_rendered_only_afterwards_and_is_still_in_screenshots(viewer, qtbot):
    window, renders = canvas_layout_of(viewer).window, []
    layer = viewer.add_image(np.ones((8, 8)), colormap="red", contrast_limits=(0, 1))
    qtbot.wait(300)
    surface = surface_of(window)
    with pytest.MonkeyPatch.context() as patch:
        paint = type(surface).paintGL
        patch.setattr(type(surface), "paintGL", lambda self: (renders.append(1), paint(self))[1])
        with held_still(window):
            layer.colormap = "green"
            qtbot.wait(200)
            assert not renders
            shot = viewer.screenshot(canvas_only=False, flash=False)
            assert (shot[..., :3] == (0, 255, 0)).all(axis=-1).mean() > 0.1
            renders.clear()
        qtbot.waitUntil(lambda: bool(renders))


def test_stop_does_not_wait_for_a_stuck_worker(viewer, scan, wait_until):
    gate = threading.Event()
    run = gui.start(viewer, gated(scan, gate), ENDLESS)
    wait_until(lambda: any(thread.name == "ptycho-viewer" for thread in threading.enumerate()))
    run.stop()
    try:
        with pytest.raises(ScanError, match="before its first epoch"):
            run.wait()
    finally:
        gate.set()
    wait_until(lambda: not viewer.layers)


def test_a_run_outlives_one_layer_but_not_all(viewer, scan, wait_until):
    run = gui.start(viewer, scan, ENDLESS)
    wait_until(lambda: latest(viewer))
    viewer.layers.remove("run 1 phase")
    viewer.layers.remove("captions")
    block = latest(viewer)
    epoch = run.result.epoch
    wait_until(lambda: block.result.epoch > epoch)
    assert "run 1 phase" not in viewer.layers
    viewer.layers.clear()
    assert run.wait().epoch < ENDLESS.epochs


@pytest.mark.parametrize("by_window", [False, True])
def test_closing_the_viewer_ends_the_run(
    new_viewer, scan, by_window, notices, wait_until, wait_for_threads
):
    viewer = new_viewer(show=False)
    viewer.add_image(scan.patterns)
    viewer.add_points(scan.positions)
    dock = open_dock(viewer)
    dock.settings.auto.value = False
    dock.settings.form.fill(ENDLESS)
    dock.reconstruct()
    wait_until(lambda: dock.run and dock.run.result)
    run = dock.run
    canvas_layout_of(viewer).window.close() if by_window else viewer.close()
    wait_for_threads()
    assert run.wait().epoch < ENDLESS.epochs


def test_an_error_is_a_notification_and_leaves_no_empty_layers(viewer, scan, notices, wait_until):
    def broken(block):
        raise RuntimeError("the disk <b>went")

    lazy = da.from_array(scan.patterns).map_blocks(broken, meta=scan.patterns[:0])
    with pytest.raises(RuntimeError, match="the disk"):
        gui.start(viewer, replace(scan, patterns=lazy)).wait()
    assert notices.pop() == "RuntimeError: the disk <b>went"
    wait_until(lambda: not viewer.layers)


@pytest.mark.parametrize("step", ["say", "remove"])
def test_a_run_ends_even_if_the_canvas_raises(viewer, scan, notices, qtbot, monkeypatch, step):
    def fail(*_, **__):
        raise RuntimeError("a listener failed")

    monkeypatch.setattr(ResultLayers, step, fail)
    monkeypatch.setattr("napari_aitv_ptycho.gui.run.iterate", fail)
    with qtbot.captureExceptions() as raised:
        run = gui.start(viewer, scan)
        qtbot.waitUntil(lambda: run.done, timeout=20_000)
    assert len(raised) == 1 and "a listener failed" in notices.pop()


def test_a_diverged_run_keeps_its_last_good_epoch(viewer, scan, notices, wait_until):
    run = gui.start(viewer, scan, Settings(epochs=500, beta2=1))
    run.pause()
    wait_until(lambda: run.result)
    run.set_weight(1e300)
    run.resume()
    with pytest.raises(DivergenceError):
        run.wait()
    assert "non-finite" in notices.pop()
    assert latest(viewer).result is run.error.last_good is not None


def test_modes_and_refined_positions_are_shown(viewer, scan):
    result = gui.start(
        viewer, scan, Settings(epochs=8, probe_modes=2, refine_positions=True)
    ).wait()
    assert viewer.layers["run 1 probe magnitude"].data.shape == (24, 48)
    assert f"{result.mode_powers[0]:.0%}" in viewer.layers["captions"].text.values
    arrows = viewer.layers["run 1 position shifts \N{MULTIPLICATION SIGN}4"].data
    np.testing.assert_allclose(arrows.sum(axis=1), result.positions + 12, atol=1e-3)
    assert np.ptp(arrows[:, 0] - scan.positions, axis=0).max() < 1e-3


@pytest.mark.usefixtures("on_screen")
def test_a_large_object_streams_as_a_pyramid(viewer, scan):
    positions = np.column_stack([np.zeros(140), np.arange(140) * 8.0])
    long = Scan(np.resize(scan.patterns, (140, 24, 24)), positions, scan.probe)
    result = gui.start(viewer, long, Settings(epochs=2)).wait()
    layer = viewer.layers["run 1 magnitude"]
    assert layer.multiscale
    np.testing.assert_array_equal(layer.data[0], abs(shown_part(layer, result)))
    assert max(layer.data[-1].shape) <= 256


def test_a_second_run_lies_beside_the_first_and_both_are_freed(viewer, scan, wait_for_threads):
    first = gui.start(viewer, scan, Settings(epochs=1)).wait()
    before = viewer.layers["run 1 phase"].data.copy()
    second = gui.start(viewer, scan, Settings(epochs=2), start=first).wait()
    assert second.epoch == 3
    np.testing.assert_array_equal(viewer.layers["run 1 phase"].data, before)
    boxes = [layer.extent.world for layer in viewer.layers if layer.name != "captions"]
    for number, one in enumerate(boxes):
        for other in boxes[:number]:
            assert ((one[1] < other[0]) | (other[1] < one[0])).any(), "two layers overlap"

    references = [weakref.ref(first), weakref.ref(second)]
    del first, second
    viewer.layers.clear()
    wait_for_threads()
    gc.collect()
    assert [reference() for reference in references] == [None, None]
