"""A run from the terminal: its outputs are checked first, and what it reached is always saved."""

from __future__ import annotations

import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DivergenceError, SaveError, ScanError
from ..prepare.wording import counted
from ..result import Result, is_result_file
from ..scan import Scan
from ..scan_source import ScanSource
from ..settings import Settings
from ..solvers.runtime.checkpoint import Checkpoint
from ..tuning.driver import iterate
from . import pictures
from .terminal import Watch, fail, say, say_findings


def check_outputs(outputs: list[Path | None], inputs: list[Any], overwrite: bool) -> None:
    """Refuse now what could not be written, or should not be, after the run."""
    paths = [path for path in outputs if path is not None]
    sources = [Path(str(name).partition("::")[0]).expanduser() for name in inputs if name]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ScanError("Two outputs have the same name. Give each its own.")
    for path in paths:
        if path.is_dir():
            raise ScanError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
            raise ScanError(f"{path} is an input of this run. Give the output another name.")
        if path.exists() and not overwrite:
            raise ScanError(f"{path} exists. Give another name, or --overwrite to replace it.")
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise ScanError(
                f"Cannot write {path}: {error.strerror}. Create its folder, or choose another."
            ) from None


def is_earlier_stage(path: Path, checkpointed: Result) -> bool:
    """Whether `path` holds what the run in a checkpoint saved when it was interrupted."""
    if not is_result_file(path):
        return False
    # No two runs take the same time over each epoch.
    saved, kept = (result.history["seconds"] for result in (Result.load(path), checkpointed))
    shared = min(len(saved), len(kept))
    return np.array_equal(saved[:shared], kept[:shared])


def run_and_save(
    scan: Scan,
    settings: Settings,
    output: Path,
    png: Path | None,
    *,
    start: Result | None = None,
    resumed: Checkpoint | None = None,
    checkpoint: Path | None = None,
    scheduler: str | None = None,
    auto: bool = False,
    source: ScanSource | None = None,
) -> Result:
    """Run to the end, or to a signal or a failure, which exit once the last epoch is saved."""
    result, failure = None, None
    earlier = start.epoch if start else 0
    if resumed is not None:
        start, earlier = None, resumed.result.epoch - resumed.epochs_done
    with Watch() as watch:
        run = iterate(
            scan,
            settings,
            start=start,
            checkpoint=checkpoint,
            resume=resumed is not None,
            client=scheduler,
            control=watch.control,
            auto=auto,
        )
        try:
            with closing(run):
                for result in run:
                    total = max(result.epoch, earlier + result.settings.epochs)
                    watch.epoch(result.epoch, total, result.history["misfit"][-1])
        except (DivergenceError, ScanError, OSError) as error:
            if result is None:
                raise
            failure = error
        if result is not None:
            _save(replace(result, source=source), output, failure)
    if result is None:
        fail("Stopped before the first epoch ended. Nothing was written.", watch.exit_code)
    saved = f"Wrote {output} after {counted(result.epoch, 'epoch')}."
    if failure is not None:
        fail(f"Error: {failure} {saved}")
    if watch.exit_code and result.epoch < total:
        say_findings(result)
        going_on = "--resume" if checkpoint else f"--continue-from {output}"
        fail(f"Stopped. {saved} Go on with {going_on}.", watch.exit_code)
    say(saved)
    if png is not None:
        pictures.save_result(result, png)
        say(f"Wrote {png}.")
    return result


def _save(result: Result, output: Path, failure: Exception | None) -> None:
    try:
        result.save(output)
    except SaveError as error:
        fail(f"Error: {f'{failure} ' if failure else ''}{error}")
