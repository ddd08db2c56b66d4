import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image
from small_scans import EVERY_TERM, small_scan
from typer.testing import CliRunner

from napari_aitv_ptycho import DivergenceError, Result, Settings, iterate, reconstruct
from napari_aitv_ptycho.cli import commands, running, terminal
from napari_aitv_ptycho.cli.flags import flag
from napari_aitv_ptycho.io import open_scan
from napari_aitv_ptycho.prepare import Preparation
from napari_aitv_ptycho.recipe import PARTS, Recipe

SCAN = small_scan((64, 72))[0]
# A name that rich would take for markup.
FILE = "[bold] é'.npz"


@pytest.fixture(autouse=True)
def folder_with_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez(FILE, patterns=SCAN.patterns, positions=SCAN.positions, probe=SCAN.probe)


def run(line, file=FILE, code=0, plain=True):
    """Run a command. A reconstruction gets --no-auto, unless `plain` is off."""
    command, *words = line.split()
    words += ["--no-auto"] * (plain and command == "reconstruct")
    outcome = CliRunner().invoke(
        commands.app, [command, *([file] if file else []), *words], catch_exceptions=False
    )
    assert outcome.exit_code == code, outcome.output
    return outcome


def during_epoch(monkeypatch, epoch, event):
    """Have `event` happen after `epoch` - 1 epochs of the command's run."""

    def disturbed(*arguments, **keywords):
        for result in iterate(*arguments, **keywords):
            yield result
            if result.epoch == epoch - 1:
                event()

    monkeypatch.setattr(running, "iterate", disturbed)


@pytest.mark.parametrize("task", ["Sampling patterns", "Reading patterns"])
def test_one_signal_stops_the_reading(task, monkeypatch):
    on_status = terminal.Watch._on_status

    def interrupted(watch, status):
        on_status(watch, status)
        if status.startswith(task) and not watch.exit_code:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(terminal.Watch, "_on_status", interrupted)
    assert "Stopped" in run("reconstruct -o out.cxi --epochs 3", code=130).stderr
    assert not Path("out.cxi").exists()


def test_a_settings_file_turns_auto_off_and_the_result_knows_its_scan():
    Recipe(Settings(epochs=1), preparation=Preparation(crop=24), auto=False).save("form.toml")
    run("reconstruct -o out.cxi --settings form.toml", plain=False)
    source = Result.load("out.cxi").source
    assert Path(source.path).samefile(FILE)
    assert (source.tables["run"], source.tables["preparation"]) == ({"auto": False}, {"crop": 24})


def test_the_command_gives_what_a_script_does():
    outcome = run("reconstruct -o out.cxi --epochs 3 --weight 20 --crop 24 --png out.png")
    recipe = Recipe(Settings(epochs=3, weight=20), preparation=Preparation(crop=24))
    expected = reconstruct(recipe.open(FILE), recipe.settings)
    np.testing.assert_array_equal(Result.load("out.cxi").object, expected.object)
    assert np.asarray(Image.open("out.png")).std() > 20
    assert FILE in outcome.stderr
    assert "Epoch 3 of 3" in outcome.stderr


def test_every_term_has_a_flag_and_a_place_in_the_png():
    flags = [flag(name) + f"={value}" * (value is not True) for name, value in EVERY_TERM.items()]
    geometry = "--object-pixel-m 1e-8 --energy-ev 8800"
    run(f"reconstruct -o out.cxi --png out.png --epochs 3 {geometry} {' '.join(flags)}")
    result = Result.load("out.cxi")
    assert result.settings.model_dump(include=set(EVERY_TERM)) == EVERY_TERM
    assert (len(result.slices), result.flux.shape) == (2, (len(SCAN),))
    # Three pictures, two slices, the background, the flux and three of the beam, four to a row.
    sheet = np.asarray(Image.open("out.png"))
    panels = [panel for row in np.vsplit(sheet, 3) for panel in np.hsplit(row, 4)]
    assert [panel.any() for panel in panels] == [True] * 10 + [False] * 2


def test_the_run_is_automatic_keeps_what_was_set_and_resumes_as_one(monkeypatch):
    line = "reconstruct -o out.cxi --probe-modes 1 --no-fit-flux --checkpoint saved --strict"
    with monkeypatch.context() as patch:
        during_epoch(patch, 3, lambda: signal.raise_signal(signal.SIGINT))
        assert "Finding a start" in run(line, code=130, plain=False).stderr
    assert Recipe.load("saved/checkpoint-recipe.toml").settings.model_fields_set == {
        "probe_modes",
        "fit_flux",
    }
    said = run("reconstruct -o out.cxi --checkpoint saved --resume --strict").stdout
    result = Result.load("out.cxi")
    expected = reconstruct(open_scan(FILE), Settings(probe_modes=1, fit_flux=False), auto=True)
    np.testing.assert_array_equal(result.object, expected.object)
    notes = [f"Note: {note}" for note in expected.notes]
    assert said.splitlines()[1:] == [*notes, str(expected.verdict)]


def test_a_failed_verdict_is_said_once_and_only_strict_makes_it_an_error():
    shuffled = np.random.default_rng(0).permutation(SCAN.patterns)
    np.savez("bad.npz", patterns=shuffled, positions=SCAN.positions, probe=SCAN.probe)
    line = "reconstruct -o out.cxi --overwrite --epochs 15"
    said = run(line, "bad.npz").output
    assert said.count("Verdict") == 1
    assert said.splitlines()[-1].startswith("Verdict: failed.")
    run(f"{line} --strict", "bad.npz", code=3)


def test_another_method_is_not_refused_for_being_automatic():
    run("reconstruct -o out.cxi --method rpie --epochs 2", plain=False)
    expected = reconstruct(open_scan(FILE), Settings(method="rpie", epochs=2))
    np.testing.assert_array_equal(Result.load("out.cxi").object, expected.object)


def test_flags_win_over_the_settings_file():
    version_1 = Path(__file__).parents[1] / "data" / "settings-v1.toml"
    Path("in.toml").write_text(version_1.read_text())
    run(
        "inspect --settings in.toml --save-settings out.toml --epochs 9 --no-flip-rows --crop none "
        "--beam-center keep --drop-frames 7 --phase-bounds-rad -1,0.5 --probe-defocus-m -2e-5 "
        "--regularizer none"
    )
    before, after = Recipe.load("in.toml"), Recipe.load("out.toml")
    assert after == Recipe(
        before.settings.replace(epochs=9, phase_bounds_rad=(-1, 0.5), regularizer="none"),
        before.scan,
        Preparation(beam_center="keep", drop_frames=[7]),
        before.probe.replace(defocus_m=-2e-5),
    )


@pytest.mark.parametrize("name", ["inspect", "reconstruct"])
def test_every_option_has_one_flag_with_help(name):
    parameters = typer.main.get_command(commands.app).commands[name].params
    flags = [flag for parameter in parameters for flag in parameter.opts]
    assert len(flags) == len(set(flags)) > sum(len(part.model_fields) for part in PARTS.values())
    assert all(parameter.help for parameter in parameters)
    assert "Usage" in run(f"{name} --help", file=None).stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o taken.cxi", "--overwrite"),
        ("-o out.cxi --png taken.cxi", "--overwrite"),
        ("-o nowhere/out.cxi", "Create its folder"),
        ("-o . --overwrite", "is a folder"),
        ("-o out.cxi --png out.cxi", "same name"),
        ("-o taken.cxi --overwrite --dark-file taken.cxi", "is an input"),
        ("-o out.cxi --epochs many", "epochs cannot be 'many'"),
        ("-o out.cxi --method rpie --weight 3", "weight"),
        ("-o out.cxi --settings nowhere.toml", "nowhere.toml"),
        ("-o out.cxi --resume", "--checkpoint"),
        ("-o out.cxi --continue-from taken.cxi", "not a result"),
        ("-o out.cxi --memory-limit 1MB", "memory_limit"),
        ("-o out.cxi --method rpie --scheduler unused", "cluster"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(flags, message):
    Path("taken.cxi").write_text("precious")
    lines = run(f"reconstruct {flags}", code=1).output.splitlines()
    (error,) = [line for line in lines if not line.startswith("Note:")]
    assert error.startswith("Error:")
    assert message in error
    assert {path.name for path in Path().iterdir()} == {FILE, "taken.cxi"}
    assert Path("taken.cxi").read_text() == "precious"


def test_an_ambiguous_file_names_the_flag_to_add():
    np.savez("two.npz", a=SCAN.patterns, b=SCAN.patterns, positions=SCAN.positions)
    assert "--patterns-dataset" in run("inspect", "two.npz", code=1).stderr


def test_more_epochs_keep_the_results_settings_and_history():
    run("reconstruct -o out.cxi --epochs 2 --alpha 0.5")
    run("reconstruct -o out.cxi --continue-from out.cxi --epochs 3 --overwrite")
    result = Result.load("out.cxi")
    assert (result.epoch, result.settings.alpha) == (5, 0.5)


def test_more_epochs_read_the_results_own_scan_as_before_but_not_another():
    run("reconstruct -o out.cxi --epochs 1 --drop-frames 0,1")
    run("reconstruct -o same.cxi --continue-from out.cxi --epochs 1")
    assert len(Result.load("same.cxi").positions) == len(SCAN) - 2
    told = run("reconstruct -o told.cxi --continue-from out.cxi --flip-rows", code=1)
    assert f"the scan has {len(SCAN)}" in " ".join(told.stderr.split())
    np.savez("other.npz", patterns=SCAN.patterns[2:], positions=SCAN.positions[2:])
    run("reconstruct -o other.cxi --continue-from out.cxi --epochs 1", "other.npz")
    assert len(Result.load("other.cxi").positions) == len(SCAN) - 2


def test_ctrl_c_saves_and_resuming_ends_as_an_unbroken_run(monkeypatch):
    line = "reconstruct -o out.cxi --epochs 6 --checkpoint saved --save-settings used.toml"
    with monkeypatch.context() as patch:
        during_epoch(patch, 3, lambda: signal.raise_signal(signal.SIGINT))
        assert "--resume" in run(line, code=130).stderr
    assert Result.load("out.cxi").epoch == 3
    assert "--resume" in run(line, code=1).stderr
    run(f"{line} --resume")
    unbroken = reconstruct(open_scan(FILE), Settings(epochs=6))
    np.testing.assert_array_equal(Result.load("out.cxi").object, unbroken.object)

    unbroken.save("other.cxi")
    assert "exists" in run("reconstruct -o other.cxi --checkpoint saved --resume", code=1).stderr


def test_a_second_signal_does_not_wait_for_the_epoch(monkeypatch):
    during_epoch(monkeypatch, 3, lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    run("reconstruct -o out.cxi", code=130)
    assert Result.load("out.cxi").epoch == 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_run_that_fails_keeps_its_last_good_epoch(monkeypatch):
    def diverge():
        raise DivergenceError("Not finite.")

    during_epoch(monkeypatch, 3, diverge)
    assert "Not finite." in run("reconstruct -o out.cxi", code=1).stderr
    assert Result.load("out.cxi").epoch == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot catch another's SIGTERM")
def test_one_command_starts_a_job_and_resumes_it(monkeypatch):
    line = "reconstruct -o out.cxi --png out.png --epochs 6 --checkpoint saved --resume"
    with monkeypatch.context() as patch:
        during_epoch(patch, 3, lambda: signal.raise_signal(signal.SIGTERM))
        assert "no checkpoint yet" in run(line, code=143).stderr
    for _ in range(2):
        run(line)
        assert Result.load("out.cxi").epoch == 6


def test_a_resume_remembers_how_the_scan_was_read(monkeypatch):
    np.save("dark.npy", np.ones(SCAN.frame_shape))
    flags = "--crop 24 --flip-rows --dark-file dark.npy --object-pixel-m 1e-8"
    run(f"reconstruct -o out.cxi --epochs 2 --checkpoint saved {flags}")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    run("reconstruct -o out.cxi --epochs 4 --checkpoint ../saved --resume", f"../{FILE}")
    result = Result.load("out.cxi")
    assert (result.epoch, result.probe.shape[1:]) == (4, (24, 24))


def test_sigterm_saves_the_result_and_the_checkpoint():
    command = [sys.executable, "-m", "napari_aitv_ptycho.cli", "reconstruct", FILE, "-o", "out.cxi"]
    with subprocess.Popen(
        [*command, "--no-auto", "--epochs", "20000", "--checkpoint", "saved"],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if line.startswith("Epoch 1 "))
        process.terminate()
        assert process.wait(60) == 128 + signal.SIGTERM
    assert Result.load("out.cxi").epoch == Result.load("saved/checkpoint.cxi").epoch < 20000


def test_the_search_names_and_saves_the_flags_that_mend_a_file():
    np.savez("bad.npz", data=SCAN.patterns, positions=SCAN.positions[:, ::-1], probe=SCAN.probe)
    line = "inspect --search-orientation --search-epochs 5 --png all.png --save-settings best.toml"
    assert "add: --transpose\n" in run(line, "bad.npz").stdout
    mended = Recipe.load("best.toml").open("bad.npz")
    assert not np.ptp(mended.positions - SCAN.positions, axis=0).any()
    assert Image.open("all.png").width > 1000


def test_with_no_display_the_demo_writes_files_and_replaces_none(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setattr(commands, "chip_sample", lambda: small_scan((48, 48)))
    Path("demo.png").write_text("precious")
    said, result = run("demo", file=None).stdout, Result.load("demo-2.cxi")
    assert "SSIM" in said
    assert said.endswith(f"Note: {result.notes[-1]}\n{result.verdict}\n")
    assert Image.open("demo-2.png").format == "PNG"
    assert Path("demo.png").read_text() == "precious"


def test_the_near_field_file_is_noticed(measured_data):
    file = str(measured_data / "cdtools" / "PETRAIII_P25_Near_Field_Ptycho.cxi")
    assert "looks near-field" in run("inspect", file).stdout
    told = run("inspect --near-field --focus-distance-m 3.65e-3", file).stdout
    assert "Pixel size: 17" in told
    assert "Warning" not in told


def test_a_scheduler_address_runs_on_its_workers():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        run(f"reconstruct -o out.cxi --epochs 2 --crop 24 --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    assert Result.load("out.cxi").epoch == 2
