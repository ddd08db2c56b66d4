"""The three commands."""

import itertools
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..analysis import compare
from ..errors import ScanError
from ..frames import stop_caching
from ..optics.simulation import chip_sample
from ..prepare import search_orientation, summarize
from ..recipe import PARTS, Recipe, recipe_of, source_of
from ..result import Result
from ..scan import Scan
from ..settings import Settings
from ..solvers.runtime.checkpoint import Checkpoint, holds_checkpoint, open_checkpoint
from ..tuning.checks import check_folder
from . import pictures
from .flags import applied, differences, with_recipe_flags
from .running import check_outputs, is_earlier_stage, run_and_save
from .terminal import plain_messages, remark, say, say_findings, watched_task

_RECIPE_NAME = "checkpoint-recipe.toml"
_NOT_GOOD = 3

app = typer.Typer(
    help="Ptychography by stochastic ADMM with AITV regularisation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


ScanFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The scan: a file, or a folder of frames.")
]
SettingsFile = Annotated[
    Path | None, _option("A TOML settings file. Flags override its values.", "--settings")
]
SaveSettings = Annotated[Path | None, _option("Write the settings and flags to a TOML file.")]
Overwrite = Annotated[bool, _option("Replace files that exist.", "--overwrite")]


@app.command()
def demo(
    output: Annotated[
        Path | None, _option("Write this file and a PNG, and open no viewer.", "--output", "-o")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Reconstruct a simulated chip in napari or, with no display, into a file and a PNG."""
    with plain_messages():
        if output is None and _has_display():
            _open_viewer()
            return
        output = output or _unused_demo_name()
        png = output.with_suffix(".png")
        check_outputs([output, png], [], overwrite)
        scan, truth = chip_sample()
        result = run_and_save(scan, Settings(), output, png, auto=True)
        say(f"Against the truth: {compare(result, truth, scan.positions)}.")
        say_findings(result)


@app.command()
@with_recipe_flags
def inspect(
    file: ScanFile,
    settings: SettingsFile = None,
    save_settings: SaveSettings = None,
    search: Annotated[
        bool,
        _option(
            "Rank the eight flips and transposes of the positions, with a short run for each.",
            "--search-orientation",
        ),
    ] = False,
    search_rotations_deg: Annotated[
        str, _option("Search these scan rotations too.", metavar="A,B,...")
    ] = "",
    search_defoci_m: Annotated[
        str, _option("Search these defocus values of the probe too.", metavar="A,B,...")
    ] = "",
    search_epochs: Annotated[int, typer.Option(min=1, help="Epochs of each short run.")] = 20,
    png: Annotated[Path | None, _option("Write the search's thumbnails to a PNG file.")] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Show what a file holds, how it would be prepared, and what a run would need."""
    with plain_messages():
        recipe = applied(Recipe.load(settings) if settings else Recipe(), flags)
        rotations, defoci = _numbers(search_rotations_deg), _numbers(search_defoci_m)
        search = search or bool(rotations or defoci)
        if png and not search:
            raise ScanError("--png shows a search's thumbnails. Add --search-orientation.")
        check_outputs([save_settings, png], _inputs(file, recipe), overwrite)
        with watched_task() as control:
            scan = recipe.open(file, control=control)
            summary = summarize(scan, recipe.settings, control=control)
        say(*summary.lines(), *(f"Note: {note}" for note in scan.notes))
        say(*(f"Warning: {warning}" for warning in summary.warnings))
        if search:
            grid = {"rotations_deg": rotations, "defoci_m": defoci, "epochs": search_epochs}
            recipe = _searched(scan, recipe, grid, png)
        if save_settings:
            recipe.save(save_settings)
            say(f"Wrote {save_settings}.")


@app.command()
@with_recipe_flags
def reconstruct(
    file: ScanFile,
    output: Annotated[Path, _option("The CXI file to write.", "--output", "-o")],
    settings: SettingsFile = None,
    save_settings: SaveSettings = None,
    png: Annotated[Path | None, _option("Also write the images as a PNG.")] = None,
    overwrite: Overwrite = False,
    checkpoint: Annotated[Path | None, _option("A folder to keep checkpoints in.")] = None,
    resume: Annotated[
        bool,
        _option("Resume from the checkpoint, or start afresh if there is none yet.", "--resume"),
    ] = False,
    continue_from: Annotated[
        Path | None, _option("Run --epochs more epochs from this result.")
    ] = None,
    scheduler: Annotated[
        str | None, _option("Run on the dask cluster at this address.", metavar="ADDRESS")
    ] = None,
    auto: Annotated[
        bool | None,
        _option(
            "Find a starting guess, check the geometry and choose every setting that is not "
            "given. Default: on.",
            "--auto/--no-auto",
        ),
    ] = None,
    strict: Annotated[
        bool, _option(f"Exit with status {_NOT_GOOD} unless the verdict is good.", "--strict")
    ] = False,
    **flags: Any,
) -> None:
    """Reconstruct a scan. Ctrl-C or SIGTERM saves the result so far."""
    with plain_messages():
        resumed = _checkpoint_to_resume(checkpoint, resume)
        start = Result.load(continue_from) if continue_from else None
        inherited = _recipe_behind(start, file, flags) if start else Recipe()
        if resumed and checkpoint:
            inherited = _remembered(checkpoint, resumed.result.settings)
        recipe = applied(Recipe.load(settings) if settings else inherited, flags)
        recipe = recipe if auto is None else replace(recipe, auto=auto)
        # A job that repeats its command with --resume meets what it wrote itself.
        is_own = resumed is not None and is_earlier_stage(output, resumed.result)
        if resume and save_settings and save_settings.exists() and not overwrite:
            save_settings = None
        outputs = [*([] if is_own else [output, png]), save_settings]
        check_outputs(outputs, _inputs(file, recipe), overwrite)
        with watched_task() as control:
            scan = recipe.open(file, control=control)
        stop_caching(scan.patterns)  # No second run follows.
        remark(*(f"Note: {note}" for note in scan.notes))
        if save_settings:
            recipe.save(save_settings)
        if checkpoint and not resumed:
            _remember(recipe, checkpoint)
        result = run_and_save(
            scan,
            recipe.settings,
            output,
            png,
            start=start,
            resumed=resumed,
            checkpoint=checkpoint,
            scheduler=scheduler,
            auto=recipe.auto is not False,
            source=source_of(replace(recipe, auto=recipe.auto is not False), file),
        )
        say_findings(result)
        if strict and not (result.verdict and result.verdict.grade == "good"):
            raise typer.Exit(_NOT_GOOD)


def main() -> None:
    app(prog_name="aitv-ptycho")


def _checkpoint_to_resume(folder: Path | None, resume: bool) -> Checkpoint | None:
    if resume and folder is None:
        raise ScanError("--resume needs the folder of the checkpoint. Give it with --checkpoint.")
    if folder is not None and not resume and holds_checkpoint(folder):
        raise ScanError(f"{folder} holds a checkpoint. Add --resume, or choose another folder.")
    if folder is not None and holds_checkpoint(folder):
        return open_checkpoint(folder)
    if resume:
        remark(f"Note: {folder} holds no checkpoint yet, so the run starts from the beginning.")
    return None


def _recipe_behind(result: Result, file: Path, flags: dict[str, Any]) -> Recipe:
    """A result's settings, and the way in which its own scan was read unless flags give another."""
    source, given = result.source, applied(Recipe(), flags)
    is_own = source and source.path and Path(source.path).resolve() == file.resolve()
    is_told = given.scan.model_fields_set or given.preparation.model_fields_set
    if source is None or not is_own or is_told:
        return Recipe(result.settings)
    recorded = recipe_of(source.tables, "The result")
    return Recipe(result.settings, recorded.scan, recorded.preparation)


def _remember(recipe: Recipe, folder: Path) -> None:
    """Keep beside the checkpoints how the scan was read, for a resume from any working folder."""
    check_folder(folder, resume=False)
    for part, options in ((part, getattr(recipe, part)) for part in PARTS):
        files = {n: v for n, v in options if isinstance(v, str) and n.endswith("file")}
        whole = {name: str(Path(file).expanduser().absolute()) for name, file in files.items()}
        recipe = replace(recipe, **{part: options.replace(**whole)})
    recipe.save(folder / _RECIPE_NAME)


def _remembered(folder: Path, latest: Settings) -> Recipe:
    """What was set must stay apart from what an automatic run chose, such as its length."""
    if not (folder / _RECIPE_NAME).is_file():
        recipe, given = Recipe(), {"method", "estimator"}
    else:
        recipe = Recipe.load(folder / _RECIPE_NAME)
        given = recipe.settings.model_fields_set
    return replace(recipe, settings=Settings(**latest.model_dump(include=given)))


def _inputs(file: Path, recipe: Recipe) -> list[Any]:
    side_files = recipe.preparation.dark_file, recipe.preparation.mask_file, recipe.probe.file
    return [file, recipe.scan.positions_file, *side_files]


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise ScanError(f"{text!r} is not a list of numbers. Write it as -10,0,10.") from None


def _searched(scan: Scan, recipe: Recipe, grid: dict[str, Any], png: Path | None) -> Recipe:
    """Show the ranking, and give the recipe with the best candidate applied."""
    with watched_task() as control:
        found = search_orientation(scan, recipe.preparation, recipe.probe, control=control, **grid)
    best = replace(recipe, preparation=found.best.preparation, probe=found.best.probe)
    say("", *found.lines())
    if changes := differences(recipe, best):
        say(f"To apply it, add: {' '.join(changes)}")
    if png:
        pictures.save_search(found, png)
        say(f"Wrote {png}.")
    return best


def _has_display() -> bool:
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return False  # It has no OpenGL, which the viewer needs.
    named = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform in ("win32", "darwin") or bool(named)


def _open_viewer() -> None:
    try:
        from ..gui.demo import run_demo
    except ImportError as error:
        raise ScanError(
            f"The viewer cannot start ({error}). Install napari-aitv-ptycho[qt], or write files "
            "with -o demo.cxi."
        ) from None
    run_demo()


def _unused_demo_name() -> Path:
    names = (Path(f"demo-{n}.cxi" if n > 1 else "demo.cxi") for n in itertools.count(1))
    return next(name for name in names if not (name.exists() or name.with_suffix(".png").exists()))
