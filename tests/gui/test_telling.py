"""What the viewer says and draws about a scan, a run and its own work."""

import os
import subprocess
import sys
import threading
from dataclasses import replace
from queue import SimpleQueue

import numpy as np
import pytest
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QLabel, QProgressBar, QProgressDialog
from viewer_helpers import captions, latest, type_in

from napari_aitv_ptycho import Result, Settings, gui, reconstruct
from napari_aitv_ptycho.gui import inputs
from napari_aitv_ptycho.gui.canvas import pictures
from napari_aitv_ptycho.gui.canvas.tiles import place_of
from napari_aitv_ptycho.gui.messages import in_form_words
from napari_aitv_ptycho.gui.reconstruct import check_page
from napari_aitv_ptycho.gui.reconstruct.dock import PLUGIN
from napari_aitv_ptycho.progress import Preview, Stage, Status


@pytest.fixture
def solver(monkeypatch):
    """Stands in for the solver: it yields results, and hands anything else to its control."""
    orders = SimpleQueue()

    def iterate(*_, control, **__):
        for order in iter(orders.get, None):
            if isinstance(order, Result):
                yield order
            else:
                (control.show if isinstance(order, Preview) else control.report)(order)

    monkeypatch.setattr("napari_aitv_ptycho.gui.run.iterate", iterate)
    yield orders
    orders.put(None)


def test_a_good_run_ends_at_the_noise_and_a_bad_one_above(viewer, opened, press_reconstruct):
    def last_over_noise():
        press_reconstruct(opened)
        misfit, noise = (curve.yData for curve in opened.panel.plot.curves)
        assert opened.panel.plot.isVisibleTo(opened.native) and np.ptp(noise) == 0
        return 10 ** (misfit[-1] - noise[-1])

    opened.settings.form.set(epochs=40)
    assert 0.7 < last_over_noise() < 1.3
    told = opened.settings.chosen.text() + opened.result.notes.text()
    assert "weight" in told and "beta" not in told
    assert opened.settings.form.beta1.native.placeholderText().startswith("auto: ")
    assert not opened.settings.form.beta1.native.isVisibleTo(opened.settings.native)
    opened.check.preparation.set(transpose=True)
    assert last_over_noise() > 5
    spiked = replace(latest(viewer).result, history={"misfit": np.array([0.1, 1e6, 0.01])})
    opened.panel.show_history(spiked)
    np.testing.assert_allclose(10 ** opened.panel.plot.curves[0].yData, (0.1, 1, 0.01))


@pytest.mark.usefixtures("guides")
def test_the_newest_or_the_selected_result_has_the_colour_bars(viewer, scan, wait_until):
    def with_bars():
        images = (layer for layer in viewer.layers if hasattr(layer, "colorbar"))
        return {layer.name for layer in images if layer.colorbar.visible}

    for _ in range(2):
        gui.start(viewer, scan, Settings(epochs=1)).wait()
    assert with_bars() == {"run 2 magnitude", "run 2 phase"}
    unit = viewer.canvas.overlays["aitv_ptycho_phase_unit"]
    assert (unit.text, unit.visible) == ("rad", True)
    assert unit.position == viewer.layers["run 2 phase"].colorbar.position
    viewer.layers.selection.active = viewer.layers["run 1 probe phase"]
    wait_until(lambda: with_bars() == {"run 1 magnitude", "run 1 phase"})
    viewer.layers.clear()
    wait_until(lambda: not unit.visible)


def test_the_plugin_loads_next_to_nothing_on_the_gui_thread():
    script = "import sys, napari_aitv_ptycho.gui.entry; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "napari_aitv_ptycho.gui.entry" in done.stdout, done.stderr
    assert not {"scipy", "numba", "dask", "h5py", "zarr"} & set(done.stdout.split())


@pytest.mark.parametrize("gives_up", [False, True])
def test_a_slow_drop_shows_its_share_and_can_be_given_up(viewer, scan_file, monkeypatch, gives_up):
    gate, said, controls, open_scan = threading.Event(), [], [], inputs.open_scan

    def look():
        dialog = QApplication.activeModalWidget()
        if isinstance(dialog, QProgressDialog) and "Opening files" in dialog.labelText():
            said.append((dialog.labelText(), dialog.findChild(QProgressBar).text()))
            dialog.canceled.emit() if gives_up else gate.set()

    def open_slowly(*path, control, **options):
        controls.append(control)
        control.report(Status("Opening files", Stage.READING, 0.4))
        return gate.wait() and open_scan(*path, **options)

    monkeypatch.setattr(inputs, "open_scan", open_slowly)
    timer = QTimer()
    timer.timeout.connect(look)
    timer.start(10)
    try:
        layers = viewer.open(scan_file, plugin=PLUGIN)
    finally:
        timer.stop()
        gate.set()
    assert scan_file.name in said[0][0] and said[0][1] == "40%"
    assert controls[0].stopped == gives_up
    assert len(layers) == (0 if gives_up else 2)
    QApplication.processEvents()


@pytest.mark.usefixtures("guides")
def test_slow_work_shows_its_share_and_time_left_and_can_be_cancelled(
    dock, scan_file, wait_until, monkeypatch
):
    def previews(_, control):
        control.report(Status("Reading patterns", Stage.READING, 0.25, 180))
        while not control.stopped:
            threading.Event().wait(0.01)

    monkeypatch.setattr(check_page, "previews", previews)
    dock.data.open(scan_file)
    activity = dock.activity
    wait_until(lambda: activity.progress.text() == "25%, 3 min left")
    assert activity.isVisibleTo(dock.native) and activity.status.value == "Reading patterns"
    activity.cancel_button.click()
    assert not dock.check.busy and not activity.isVisibleTo(dock.native)


def test_a_runs_share_is_shown_and_compiling_passes(opened, scan, solver, wait_until):
    opened.settings.auto.value = True
    opened.panel.start_button.click()
    solver.put(Status("Reading patterns", Stage.READING, 0.5, 20))
    wait_until(lambda: opened.panel.progress.text() == "50%, 20 s left")
    solver.put(Status("Compiling", Stage.COMPILING))
    wait_until(lambda: opened.panel.status.value == "Compiling")
    solver.put(reconstruct(scan, Settings(epochs=1)))
    wait_until(lambda: opened.panel.progress.text() == "Epoch 1 of 1")
    assert opened.panel.status.value != "Compiling"


def test_a_growing_share_is_told_seldom_but_a_new_stage_at_once(
    viewer, scan, solver, wait_until, monkeypatch
):
    monkeypatch.setattr("napari_aitv_ptycho.gui.run._SHARE_GAP_S", 1e6)
    run, told = gui.start(viewer, scan), []
    run.changed.connect(lambda: told.append(run.status))
    for share in (0.1, 0.2):
        solver.put(Status(f"Read {share}", Stage.READING, share))
        wait_until(lambda share=share: run._worker.doing.share == share)
    solver.put(Status("Solved 0.3", Stage.SOLVING, 0.3))
    wait_until(lambda: len(told) == 2)
    assert told == ["Read 0.1", "Solved 0.3"]


def test_a_later_run_does_not_say_that_it_compiles(viewer, scan):
    gui.start(viewer, scan, Settings(epochs=2)).wait()
    run, stages = gui.start(viewer, scan, Settings(epochs=2)), []
    run.changed.connect(lambda: stages.append(getattr(run.status, "stage", None)))
    run.wait()
    assert stages and Stage.COMPILING not in stages


def test_the_newest_preview_is_drawn_where_the_object_will_be(viewer, scan, solver, wait_until):
    result = reconstruct(scan, Settings(epochs=1))
    image = np.exp(1j * np.linspace(0, 1, 120)).reshape(10, 12)
    image[0] = np.nan
    previews = [Preview(n * image, (6, 8), 4, result.object.shape, f"Look {n}") for n in (1, 2, 3)]
    for preview in previews:
        solver.put(preview)
    gui.start(viewer, scan)
    wait_until(lambda: "Look 3" in captions(viewer))
    phase, magnitude = viewer.layers["run 1 phase"], viewer.layers["run 1 magnitude"]
    tile = place_of(phase).tile
    wait_until(lambda: not tile.block.view.is_painting)
    np.testing.assert_allclose(phase.data, np.angle(image))
    np.testing.assert_allclose(magnitude.data[1:], 3)
    np.testing.assert_allclose(tile.from_world(np.array(phase.data_to_world((2, 3)))), (14, 20))
    assert tuple(phase.scale) == (40, 40)

    solver.put(result)
    wait_until(lambda: latest(viewer) and not tile.block.view.is_painting)
    assert tuple(phase.scale) == (10, 10) and "Look" not in captions(viewer)
    size = tile.size
    solver.put(previews[0])
    wait_until(lambda: "Look 1" in captions(viewer) and not tile.block.view.is_painting)
    assert tile.size == size, "the tiles stand still"
    row, column = (tile.from_world(np.array(phase.data_to_world((1, 1)))) - (6, 8)) / 4
    assert phase.data[1, 1] == pytest.approx(np.angle(image[round(row), round(column)]))


@pytest.mark.usefixtures("on_screen")
def test_the_gui_thread_reads_little_of_a_huge_object(
    viewer, scan, solver, wait_until, monkeypatch
):
    sizes, read = [], pictures._Level.__getitem__

    def counted(level, key):
        sizes.append((values := read(level, key)).size)
        return values

    monkeypatch.setattr(pictures._Level, "__getitem__", counted)
    positions = np.argwhere(np.ones((400, 400))) * 20.0
    huge = replace(
        scan, patterns=np.broadcast_to(scan.patterns[0], (160_000, 24, 24)), positions=positions
    )
    wave = np.broadcast_to(np.exp(1j * np.arange(8004) / 99).astype(np.complex64), (8004, 8004))
    small = reconstruct(scan, Settings(epochs=1))
    run = gui.start(viewer, huge)
    solver.put(Preview(wave[::16, ::16], (0, 0), 16, wave.shape, "A first look"))
    wait_until(lambda: "A first look" in captions(viewer))
    solver.put(Result(wave, small.probe, positions, small.history, small.settings))
    solver.put(None)
    run.wait()
    assert viewer.layers["run 1 phase"].data[0].shape[0] > 7900
    assert 0 < max(sizes) < 2000**2


def test_a_files_geometry_shows_in_its_fields_and_electrons_are_electrons(
    dock, scan, tmp_path, settle
):
    stated = {"voltage_v": 3e5, "object_pixel_m": 2e-11}
    np.savez(tmp_path / "stem.npz", patterns=scan.patterns, positions_px=scan.positions, **stated)
    dock.data.open(tmp_path / "stem.npz")
    settle(dock)
    form = dock.data.options

    def hints():
        names = "voltage_v", "energy_ev", "object_pixel_m"
        return [form[name].native.placeholderText() for name in names]

    assert hints() == ["300 (file)", "", "0.02 (file)"]
    assert form.voltage_v.native.isVisibleTo(dock.data.native) and not form.read().model_fields_set
    assert "Electrons per pattern" in dock.check.figures.value
    assert "hoton" not in dock.check.figures.value
    type_in(form, "object_pixel_m", "10")
    type_in(form, "energy_ev", "8")
    settle(dock)
    assert form.wavelength_m.native.placeholderText() == "0.155 (derived)"
    assert "Photons per pattern" in dock.check.figures.value


def test_the_simulator_calls_electrons_electrons(viewer):
    form = viewer.window.add_plugin_dock_widget(PLUGIN, "Simulate a scan")[1].form
    form.probe_model.value = "electron"
    labels = [label.text() for label in form.findChildren(QLabel)]
    assert "Electrons" in labels and "Photons" not in labels


def test_messages_use_the_forms_labels(opened, settle):
    type_in(opened.data.options, "focus_distance_m", "3")
    settle(opened)
    message = opened.data.message.value
    assert "“Focus distance”" in message and "“Near field”" in message and "_" not in message
    own = f"{os.sep}near_field{os.sep}fit_flux.h5, near_field.h5, @voltage_v and 'fit_flux'"
    assert in_form_words(f"{own}: raster_step_m.") == f"{own}: “Raster step (nm)”."


def test_near_field_without_a_focus_distance_is_still_warned_of(opened, settle):
    opened.data.options.set(near_field=True, energy_ev=8e3, distance_m=1e-4)
    settle(opened)
    assert "“Focus distance”" in opened.check.warnings.value
    assert "warning" in opened.panel.status.value
    opened.data.options.set(focus_distance_m=1e-3)
    settle(opened)
    assert "Focus distance" not in opened.check.warnings.value


def test_an_export_during_a_run_says_which_epoch_it_holds(
    viewer, opened, tmp_path, notices, wait_until
):
    opened.settings.form.set(epochs=10**5, beta1=8)
    opened.panel.start_button.click()
    wait_until(lambda: opened.run)
    run, export = opened.run, opened.export
    run.pause()
    wait_until(lambda: "holds epoch 1" in export.caution.value)
    export.folder.value = tmp_path
    export.buttons["CXI"].click()
    wait_until(lambda: "holds epoch 1," in export.message.value)
    assert "epoch 1," in Result.load(tmp_path / "run 1 epoch 1.cxi").notes[-1]
    viewer.layers["run 1 phase"].save(str(tmp_path / "menu.cxi"), plugin=PLUGIN)
    assert "holds epoch 1 " in notices.pop()
    run.stop()
    run.wait()
    assert not export.caution.value


@pytest.mark.parametrize("in_corner", [False, True])
@pytest.mark.usefixtures("guides")
def test_the_beam_centre_crop_and_footprints_are_drawn(
    viewer, dock, scan, tmp_path, settle, in_corner
):
    patterns = np.roll(scan.patterns, (12 * in_corner + 2, 12 * in_corner - 3), axis=(1, 2))
    np.savez(tmp_path / "a.npz", patterns=patterns, positions_px=scan.positions, probe=scan.probe)
    dock.data.open(tmp_path / "a.npz")
    settle(dock)
    dock.check.preparation.set(crop=16)
    settle(dock)
    marks, stack = viewer.layers["beam centre and crop"], dock.data.patterns.value
    np.testing.assert_allclose(marks.data_to_world((5, 5)), stack.data_to_world((0, 5, 5))[1:])
    starts, steps = marks.data[:, 0], marks.data[:, 1]
    rows, columns = starts[steps[:, 0] == 0, 0], starts[steps[:, 1] == 0, 1]
    assert set((rows + 12 * in_corner) % 24) == {5.5, 14, 21.5}
    assert set((columns + 12 * in_corner) % 24) == {0.5, 9, 16.5}

    assert viewer.layers["first probe"].data.shape == (16, 16) and "Probe guess" in captions(viewer)
    dock.check.preparation.set(crop=None)
    settle(dock)
    footprints, points = viewer.layers["probe footprints"], dock.data.positions.value
    np.testing.assert_allclose(footprints.data_to_world((5, 5)), points.data_to_world((5, 5)))
    rim = footprints.data[:48, 0]
    assert np.hypot(*(points.data - rim.mean(axis=0)).T).min() < 1e-3
    assert f"Probe diameter: {np.ptp(rim[:, 0]):.3g} px" in dock.check.figures.value
