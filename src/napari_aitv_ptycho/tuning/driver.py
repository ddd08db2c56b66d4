"""The epoch loop, which the widget, scripts and the command line all share."""

from __future__ import annotations

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..control import Control, Stopped
from ..errors import DivergenceError, ScanError, ScanWarning
from ..files import PathLike
from ..result import Result
from ..scan import Scan
from ..settings import Settings
from ..solvers.runtime.checkpoint import (
    Checkpoint,
    holds_checkpoint,
    open_checkpoint,
    write_checkpoint,
)
from ..solvers.runtime.engine import Engine, LocalEngine, WorkerLost
from ..solvers.runtime.first_state import Job
from ..solvers.runtime.plan import plan_run
from ..solvers.runtime.tile_run import Report
from .checks import checked_job, refuse_blank, resumed_job
from .first_probe import orthogonal

if TYPE_CHECKING:
    from distributed import Client

_MOST_RESTARTS = 3

Results = Generator[Result, None, None]
EngineMaker = Callable[[Job, Control], Engine]


def iterate(
    scan: Scan,
    settings: Settings | None = None,
    *,
    start: Result | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    client: Client | str | None = None,
    control: Control | None = None,
) -> Results:
    """Reconstruct, yielding the result after each epoch. Closing the generator ends the run.

    Parameters
    ----------
    start
        An earlier result of this scan, from which to run `settings.epochs` more epochs.
    checkpoint
        A folder for checkpoints, written every `settings.checkpoint_seconds` and at the end.
    resume
        Go on from the folder's checkpoint, with its settings.
    client
        A dask.distributed client or a scheduler's address. Each worker takes a tile of the scan.
    control
        Stops the run or changes its weight from another thread.
    """
    folder = None if checkpoint is None else Path(checkpoint).expanduser().absolute()
    job = checked_job(scan, settings, start, folder, resume)
    make_engine: EngineMaker = LocalEngine
    if client is None:
        plan_run(job.scan, job.settings, job.layout.tiles(1)[0])
    else:
        make_engine = _cluster_engine(job.settings, client)
    if folder is not None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ScanError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    return _surviving(job, make_engine, folder, control or Control())


def reconstruct(
    scan: Scan,
    settings: Settings | None = None,
    *,
    start: Result | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    client: Client | str | None = None,
    control: Control | None = None,
) -> Result:
    """The last result of `iterate`."""
    results = iterate(
        scan,
        settings,
        start=start,
        checkpoint=checkpoint,
        resume=resume,
        client=client,
        control=control,
    )
    for last in deque(results, maxlen=1):
        return last
    raise ScanError("The run was stopped before its first epoch ended, so it has no result.")


def _cluster_engine(settings: Settings, client: Client | str) -> EngineMaker:
    if settings.method != "admm" or settings.estimator != "variance_reduced":
        raise ScanError("Only the default method and estimator run on a cluster. Leave client out.")
    if find_spec("distributed") is None:
        raise ScanError("A cluster needs dask.distributed: pip install distributed")
    from ..solvers.distributed.cluster import ClusterEngine

    return partial(ClusterEngine, client=client)


def _surviving(
    job: Job, make_engine: EngineMaker, folder: Path | None, control: Control
) -> Results:
    """The epochs of a job, which goes back to its last checkpoint if a worker is lost."""
    with suppress(Stopped):
        refuse_blank(job.scan, control)
        for _ in range(_MOST_RESTARTS + 1):
            try:
                yield from _epochs(job, make_engine, folder, control)
                return
            except WorkerLost as error:
                lost = str(error)
            if folder is not None and holds_checkpoint(folder):
                job = resumed_job(job.scan, job.settings, folder)
            back = "its last checkpoint" if job.resumed else "its start, for want of a checkpoint"
            warnings.warn(f"{lost} The run goes back to {back}.", ScanWarning, stacklevel=2)
        raise ScanError(f"{lost} That keeps happening: see the workers' logs and their memory.")


def _epochs(job: Job, make_engine: EngineMaker, folder: Path | None, control: Control) -> Results:
    result, done = job.start, 0
    with closing(make_engine(job, control)) as engine:
        if job.resumed:
            result, done = _saved_progress(job.resumed)
            if _is_over(result, done, engine.settings):
                yield result
                return
        saved_at, last = time.monotonic(), False
        while not last:
            result = _next_result(job, engine, engine.epoch(control.weight), result)
            done += 1
            last = control.finishing or _is_over(result, done, engine.settings)
            due = time.monotonic() - saved_at >= engine.settings.checkpoint_seconds
            try:
                if folder is not None and (last or due):
                    control.report("Writing a checkpoint")
                    saved = partial(Checkpoint, result, job.layout, done, engine.fingerprint)
                    write_checkpoint(folder, saved, engine.save, len(engine.tiles))
                    saved_at = time.monotonic()
            except (ScanError, Stopped):
                yield result  # The epoch itself is good.
                raise
            yield result


def _saved_progress(folder: Path) -> tuple[Result, int]:
    saved = open_checkpoint(folder)
    return saved.result, saved.epochs_done


def _is_over(result: Result, done: int, settings: Settings) -> bool:
    return done >= settings.epochs or result.history["change"][-1] < (settings.tolerance or 0)


def _next_result(job: Job, engine: Engine, reports: list[Report], last: Result | None) -> Result:
    record, probe = reports[0].record, reports[0].probe
    obj, positions = reports[0].owned, reports[0].positions
    if len(reports) > 1:
        obj, positions = np.empty(job.layout.shape, obj.dtype), np.empty_like(job.layout.positions)
        for tile, report in zip(engine.tiles, reports, strict=True):
            tile.owned.of(obj)[:], positions[tile.patterns] = report.owned, report.positions
    if not (np.isfinite(list(record.values())).all() and np.isfinite(probe).all()):
        raise DivergenceError(
            f"The run turned non-finite in epoch {last.epoch + 1 if last else 1}. Lower "
            "object_step and probe_step, or return to the default settings.",
            last,
        )
    earlier = last.history if last else {}
    history = {name: np.append(earlier.get(name, []), value) for name, value in record.items()}
    probe = orthogonal(probe) if engine.settings.update_probe else probe
    return Result(obj, probe, positions, history, engine.settings, geometry=job.scan.geometry)
