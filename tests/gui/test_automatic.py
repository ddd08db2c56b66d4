"""The automatic run, the verdict and warnings, as the viewer shows them."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_aitv_ptycho import Settings, gui, reconstruct
from napari_aitv_ptycho.analysis import held_out_misfit
from napari_aitv_ptycho.errors import SaveError, VerdictWarning
from napari_aitv_ptycho.gui.reconstruct.dock import PLUGIN, TITLE, open_dock
from napari_aitv_ptycho.recipe import Recipe
from napari_aitv_ptycho.result import Verdict
from napari_aitv_ptycho.tuning import driver


@pytest.fixture
def shuffled(scan):
    return replace(scan, patterns=np.random.default_rng(0).permutation(scan.patterns))


def test_one_click_mends_a_scan_says_so_and_is_repeated_by_its_script(
    viewer, scan_file, wait_until, run_copied_script
):
    dock = open_dock(viewer)
    dock.data.open(scan_file)
    wait_until(lambda: dock.data.layers)
    points = dock.data.positions.value
    points.data = points.data[:, ::-1]
    dock.panel.start_button.click()
    wait_until(lambda: dock.run)
    run, said, bars = dock.run, [], []
    run.changed.connect(lambda: run.result and said.append(dock.panel.status.text()))
    run.changed.connect(lambda: bars.append(dock.panel.progress.text()))
    result = run.wait()

    counts = [text for text in bars if text.startswith("Epoch")]
    assert counts and all(text.endswith("so far") for text in counts)
    assert any(status.startswith("Finding a start") for status in said)
    assert dock.result.verdict.isVisibleTo(dock.native)
    assert dock.result.verdict.text() == "Verdict: good"
    assert result.notes and all(note in dock.result.notes.text() for note in result.notes)
    form = dock.settings.form
    assert form["epochs"].native.placeholderText() == f"auto: {result.epoch}"
    assert form["fit_flux"].native.currentText() == "auto: off"
    assert not form.read().model_fields_set
    np.testing.assert_array_equal(run_copied_script(dock).object, result.object)

    judge = viewer.window.add_plugin_dock_widget(PLUGIN, "Judge a result")[1]
    judge.buttons["Held-out misfit"].click()
    wait_until(judge.misfit.text)
    mended = replace(judge.results.find().scan, positions=result.positions, probe=result.probe)
    expected = held_out_misfit(mended, Settings(epochs=result.epoch))
    assert float(judge.misfit.text().split()[2].rstrip(".")) == pytest.approx(expected, rel=0.2)


def test_the_checkpoint_decides_that_a_resumed_run_is_automatic(
    opened, tmp_path, press_reconstruct
):
    dock = opened
    dock.settings.checkpoint.value = str(tmp_path / "saved")
    settings = Settings(epochs=1, alpha=0.5)
    scan = dock.inputs().prepared(dock.inputs().stored())
    reconstruct(scan, settings, checkpoint=tmp_path / "saved", auto=True)
    made = press_reconstruct(dock, dock.settings.resume_button)
    assert "settings = Settings(epochs=3, alpha=0.5)" in made.script
    assert "auto=True" in made.script[-1]


def test_off_and_one_are_not_auto_even_after_saving(dock, tmp_path, choose_file):
    form = dock.settings.form
    dock.settings.auto.value = True
    form["epochs"].value, form["probe_modes"].value = "auto", "1"
    form["fit_flux"].native.setCurrentText("off")
    choose_file(tmp_path / "mine.toml")
    dock.export.save_button.click()
    dock.fill(Recipe(Settings(varying_probe=True, epochs=60)))
    dock.export.load_button.click()
    assert form.read().model_dump(exclude_unset=True) == {"probe_modes": 1, "fit_flux": False}

    def shown():
        return form["varying_probe"].native.currentText(), form["epochs"].native.placeholderText()

    assert shown() == ("auto", "auto")
    dock.settings.auto.value = False
    assert shown() == ("default: off", "60")


def test_a_failure_is_shown_once_in_the_dock_and_warns_a_script(
    viewer, dock, shuffled, press_reconstruct
):
    dock.data.patterns.value = viewer.add_image(shuffled.patterns)
    dock.data.positions.value = viewer.add_points(shuffled.positions)
    dock.settings.form.set(epochs=15)
    with warnings.catch_warnings(record=True) as heard:
        verdict = press_reconstruct(dock).result.verdict
    assert VerdictWarning not in [warning.category for warning in heard]
    assert dock.result.verdict.text() == "Verdict: failed"
    assert verdict.reasons[0] in dock.result.reasons.text()
    with pytest.warns(VerdictWarning):
        gui.start(viewer, shuffled, Settings(epochs=15)).wait()


def test_a_checkpoint_that_cannot_be_written_is_one_warning(
    opened, tmp_path, notices, press_reconstruct, monkeypatch
):
    def full_disk(*_):
        raise SaveError("No <b>space.")

    monkeypatch.setattr(driver, "write_checkpoint", full_disk)
    opened.settings.checkpoint.value = str(tmp_path / "saved")
    opened.settings.form.set(checkpoint_seconds=0)
    assert press_reconstruct(opened).result.epoch == 3
    assert notices.pop().startswith("No <b>space.")
    assert "No <b>space." in opened.result.warnings.text()


def test_a_reopened_result_shows_its_verdict_and_notes_as_text(viewer, scan, tmp_path, wait_until):
    verdict = Verdict("doubtful", ("<b>Not settled</b>",))
    result = reconstruct(scan, Settings(epochs=1))
    replace(result, verdict=verdict, notes=("<img src=x>",)).save(tmp_path / "out.cxi")
    viewer.open(tmp_path / "out.cxi", plugin=PLUGIN)
    wait_until(lambda: viewer.window.dock_widgets)
    dock = viewer.window.dock_widgets[f"{TITLE} ({PLUGIN})"]
    page = dock.result
    assert page.verdict.isVisibleTo(dock.native)
    assert (page.reasons.text(), page.notes.text()) == ("<b>Not settled</b>", "• <img src=x>")
    assert page.reasons.textFormat() == page.notes.textFormat() == Qt.TextFormat.PlainText
    viewer.layers.clear()
    assert not page.verdict.text()
