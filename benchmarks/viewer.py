"""What watching a run costs: event-loop stalls, time against a headless run, and leaks.

    xvfb-run -a -s "-screen 0 1920x1080x24" python benchmarks/viewer.py [--quick] [--repeats N]

The target is at most 1.1 times the headless time, and no stall over 100 ms while streaming.
Each figure is taken with the window hidden, which leaves rendering aside, and with it shown.
Under Xvfb rendering is done in software, on the solver's cores.
"""

import argparse
import gc
import statistics
import threading
import time
import warnings

import napari
import numpy as np
import psutil
from qtpy.QtCore import QEvent, QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication

from napari_aitv_ptycho import Settings, reconstruct
from napari_aitv_ptycho.errors import VerdictWarning
from napari_aitv_ptycho.gui.canvas.layout import canvas_layout_of
from napari_aitv_ptycho.gui.reconstruct.dock import open_dock
from napari_aitv_ptycho.gui.reconstructions import latest_reconstruction
from napari_aitv_ptycho.optics.simulation import Simulation, chip_picture, simulate
from napari_aitv_ptycho.prepare import prepare_scan

BEAT_MS = 10
MOST_RATIO, MOST_STALL_MS = 1.1, 100


def scan_of(side, frame, step):
    metal = np.tile(chip_picture((512, 512)), (-(-side // 512),) * 2)[:side, :side]
    simulation = Simulation(frame_size=frame, step_px=step, probe_diameter_px=0.75 * frame)
    scan = simulate(1 - 0.3 * metal, metal, simulation)[0]
    return type(scan)(np.asarray(scan.patterns), scan.positions)


def spin_until(condition):
    """Run the event loop, and give the lateness of each beat of a timer, in seconds."""
    loop, timer, beats = QEventLoop(), QTimer(), [time.perf_counter()]

    def beat():
        beats.append(time.perf_counter())
        if condition():
            loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(beat)
    timer.start(BEAT_MS)
    loop.exec()
    timer.stop()
    return np.diff(beats) - BEAT_MS / 1000


def load(dock, scan):
    dock.viewer.layers.clear()
    QApplication.processEvents()
    dock.viewer.add_image(scan.patterns, contrast_limits=(0, 100))
    dock.viewer.add_points(scan.positions, size=2)
    dock.data.take_new_layers()
    spin_until(lambda: not dock.check.busy)


def watched_run(dock):
    """Press Reconstruct. Give the seconds, the GUI thread's share, and the two stalls."""
    began, worked = time.perf_counter(), time.thread_time()
    dock.panel.start_button.click()
    adding = spin_until(lambda: not dock.busy or (dock.run and dock.run._control))
    streaming = spin_until(lambda: not dock.busy)
    seconds = time.perf_counter() - began
    share = (time.thread_time() - worked) / seconds
    canvas = canvas_layout_of(dock.viewer)
    assert latest_reconstruction(canvas), dock.panel.status.value
    canvas.remove(layer for layer in dock.viewer.layers if layer.name.startswith("run "))
    return seconds, share, adding.max(), streaming.max()


def streaming(dock, title, scan, settings, repeats):
    load(dock, scan)
    dock.settings.form.fill(settings)
    window = canvas_layout_of(dock.viewer).window
    print(f"\n{title}: {len(scan):,} patterns of {scan.frame_shape}, {settings.epochs} epochs")
    for shown in (False, True):
        window.setVisible(shown)
        ratios, stalls = [], []
        for _ in range(repeats):
            began = time.perf_counter()
            reconstruct(prepare_scan(scan), settings)
            headless = time.perf_counter() - began
            spin_until(lambda: not dock.check.busy)
            seconds, share, *worst = watched_run(dock)
            ratios.append(seconds / headless)
            stalls.append(worst)
        adding, running = 1000 * np.max(stalls, axis=0)
        is_met = statistics.median(ratios) <= MOST_RATIO and running <= MOST_STALL_MS
        print(
            f"  window {'shown ' if shown else 'hidden'}: {statistics.median(ratios):.2f} times "
            f"the headless {headless:.1f} s; longest stall {running:.0f} ms while streaming, "
            f"{adding:.0f} ms while napari adds the layers; target {'met' if is_met else 'missed'}"
            f"\n    the GUI thread worked {share:.0%} of the time",
            flush=True,
        )


def resources():
    spin_until(lambda: not any(one.name.startswith("ptycho") for one in threading.enumerate()))
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    process = psutil.Process()
    files = process.num_handles() if psutil.WINDOWS else process.num_fds()
    return process.num_threads(), files, len(gc.get_objects()), process.memory_info().rss / 1e6


def leaks(dock, scan, runs):
    load(dock, scan)
    dock.settings.form.fill(Settings(epochs=2))
    print(f"\n{runs} runs in one viewer, each one's layers deleted")
    for run in range(1, runs + 1):
        watched_run(dock)
        if run in (2, runs // 2, runs):
            line = "  after {}: {} threads, {} open files, {:,} Python objects, {:.0f} MB"
            print(line.format(run, *resources()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only see that it works")
    parser.add_argument("--side", type=int, default=4096, help="pixels across the large object")
    parser.add_argument("--repeats", type=int, default=3, help="pairs of runs for each figure")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", VerdictWarning)  # The large object has too little overlap.
    quick, side = arguments.quick, arguments.side
    viewer = napari.Viewer(show=False)
    viewer.window.resize(1366, 768)
    dock = open_dock(viewer)
    dock.settings.auto.value = False  # as the headless run is
    usual = scan_of(448, 128, 12)
    reconstruct(usual, Settings(epochs=1))  # compiles the kernels
    repeats = 1 if quick else arguments.repeats
    streaming(dock, "Usual object", usual, Settings(epochs=10 if quick else 200), repeats)
    large = scan_of(1200 if quick else side, 64, 32)
    streaming(dock, "Large object", large, Settings(epochs=3 if quick else 15), repeats)
    leaks(dock, usual, 2 if quick else 50)
    viewer.close()


if __name__ == "__main__":
    main()
