"""`iterate` and `reconstruct`, which the widget, scripts and the command line all share."""

from __future__ import annotations

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ..control import Control, Stopped
from ..errors import ScanError, ScanWarning
from ..files import PathLike
from ..result import Result
from ..scan import Scan
from ..settings import Settings, traits_of
from ..solvers.layout import Layout
from ..solvers.methods.schedule import has_settled
from ..solvers.runtime.checkpoint import (
    Checkpoint,
    holds_checkpoint,
    open_checkpoint,
    other_data,
    write_checkpoint,
)
from ..solvers.runtime.engine import Engine, LocalEngine, WorkerLost
from ..solvers.runtime.loop import Solver
from ..solvers.runtime.plan import mode_count, plan_run
from . import checks
from .sample import Sample
from .start import Start, first_job, resumed_job, start_of

if TYPE_CHECKING:
    from distributed import Client

_MOST_RESTARTS = 3

Results = Generator[Result, None, None]
EngineMaker = Callable[[Control], Engine]


@dataclass(frozen=True)
class _Request:
    """A run as it was asked for. `before` is the result whose history it carries on."""

    scan: Scan
    settings: Settings
    start: Start
    before: Result | None
    folder: Path | None
    saved: Checkpoint | None = None

    @classmethod
    def resuming(cls, scan: Scan, asked: Settings | None, folder: Path) -> _Request:
        saved = open_checkpoint(folder)
        result = saved.result
        settings = checks.resumed_settings(scan, asked, result, folder)
        return cls(scan, settings, Start(result.positions, result.probe), result, folder, saved)

    @property
    def layout(self) -> Layout:
        return self.saved.layout if self.saved else self.start.layout(self.scan, self.settings)

    @property
    def modes(self) -> int:
        return mode_count(self.start.probe, self.settings)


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
    checks.check_kinds(scan, settings, start)
    if resume:
        if folder is None:
            raise ScanError("resume needs the checkpoint folder to resume from.")
        request = _Request.resuming(scan, settings, folder)
    else:
        settings = settings or Settings()
        checks.check_new_run(scan, settings, start)
        request = _Request(scan, settings, start_of(scan, start), start, folder)
    make_engine: EngineMaker = LocalEngine
    modes = request.modes
    if client is None:
        plan_run(scan, request.settings, request.layout.tiles(1)[0], modes)
    else:
        make_engine = _cluster_engine(request, client)
    if folder is not None:
        checks.check_folder(folder, resume)
    return _surviving(request, make_engine, control or Control())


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


def _cluster_engine(request: _Request, client: Client | str) -> EngineMaker:
    if not traits_of(request.settings).runs_on_cluster:
        raise ScanError("Only the default method and estimator run on a cluster. Leave client out.")
    if find_spec("distributed") is None:
        raise ScanError("A cluster needs dask.distributed: pip install distributed")
    from ..solvers.distributed.cluster import ClusterEngine

    return partial(ClusterEngine, client=client, patterns=len(request.scan))


def _surviving(request: _Request, make_engine: EngineMaker, control: Control) -> Results:
    """The epochs of a run, which goes back to its last checkpoint if a worker is lost."""
    with suppress(Stopped):
        checks.refuse_blank(request.scan, control)
        for _ in range(_MOST_RESTARTS + 1):
            try:
                with closing(make_engine(control)) as engine:
                    yield from _epochs(request, engine, control)
                return
            except MemoryError:
                raise ScanError(
                    "The memory ran out. Set a lower memory_limit, or crop the patterns."
                ) from None
            except WorkerLost as error:
                lost = str(error)
            if request.folder is not None and holds_checkpoint(request.folder):
                request = _Request.resuming(request.scan, request.settings, request.folder)
            back = "its last checkpoint" if request.saved else "its start, for want of a checkpoint"
            warnings.warn(f"{lost} The run goes back to {back}.", ScanWarning, stacklevel=2)
        raise ScanError(f"{lost} That keeps happening: see the workers' logs and their memory.")


def _epochs(request: _Request, engine: Engine, control: Control) -> Results:
    scan, saved, folder, result = request.scan, request.saved, request.folder, request.before
    solver = Solver(engine, scan, request.settings, request.layout, request.modes, control)
    sample, done = Sample.of(scan, solver.frames), saved.epochs_done if saved else 0
    if saved is None:
        control.report("Choosing settings")
        job = first_job(solver, sample, request.start, request.settings)
    else:
        assert folder
        if saved.fingerprint != solver.fingerprint:
            raise other_data(folder)
        if _is_over(saved.result, done, request.settings):
            yield saved.result
            return
        control.report("Reading the checkpoint")
        job = resumed_job(solver, saved, request.settings)
    control.report("Compiling kernels (slow only on the first run)")
    solver.start(job)
    saved_at, last = time.monotonic(), False
    while not last:
        result = solver.advance(result)
        done += 1
        last = control.finishing or _is_over(result, done, result.settings)
        due = time.monotonic() - saved_at >= result.settings.checkpoint_seconds
        try:
            if folder is not None and (last or due):
                control.report("Writing a checkpoint")
                _save(
                    folder, Checkpoint(result, solver.job.layout, done, solver.fingerprint), solver
                )
                saved_at = time.monotonic()
        except Stopped:
            yield result  # The epoch itself is good.
            raise
        yield result


def _save(folder: Path, checkpoint: Checkpoint, solver: Solver) -> None:
    """A checkpoint is there to save a run, so the want of one must not end it."""
    try:
        write_checkpoint(folder, checkpoint, solver.write_parts, solver.tile_count)
    except ScanError as error:
        message = f"{error} The run is unharmed. Free some space there for the next checkpoint."
        warnings.warn(message, ScanWarning, stacklevel=2)


def _is_over(result: Result, done: int, settings: Settings) -> bool:
    return done >= settings.epochs or has_settled(result, settings.tolerance or 0)
