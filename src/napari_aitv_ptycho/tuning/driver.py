"""`iterate` and `reconstruct`, which the widget, scripts and the command line all share."""

from __future__ import annotations

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ..compiled import reporting_compilation
from ..control import Control, Stopped, WatchedControl
from ..errors import DivergenceError, ScanError, ScanWarning, VerdictWarning
from ..files import PathLike
from ..progress import Stage, Status
from ..result import Result
from ..scan import Scan
from ..settings import Settings, traits_of
from ..solvers.layout import Layout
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
from .auto.autopilot import CHOICES, Autopilot
from .auto.decisions import Decisions
from .delivery import Delivery
from .pilot import Pilot
from .start import Start, resumed_job, start_of, with_terms_of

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
    auto: bool
    saved: Checkpoint | None = None

    @classmethod
    def resuming(cls, scan: Scan, asked: Settings | None, folder: Path) -> _Request:
        saved = open_checkpoint(folder)
        result = saved.result
        settings = checks.resumed_settings(scan, asked, result, folder)
        start = Start(result.positions, result.probe)
        return cls(scan, settings, start, result, folder, bool(saved.decisions), saved)

    @property
    def changes(self) -> Settings:
        """What of the settings goes on holding over a checkpoint of this run."""
        return Settings(
            **self.settings.model_dump(include=checks.FREE_ON_RESUME, exclude_unset=True)
        )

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
    auto: bool = False,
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
    auto
        Let the run choose whatever `settings` leaves unset: the start, the instrument's terms and
        the count of epochs. It also checks the geometry and leaves out damaged data. Only the
        default method has these choices. A resumed run is automatic if its checkpoint's was.
    """
    arguments = scan, settings, start, checkpoint, resume, client, control or Control(), auto
    return _results(*arguments, every_epoch=not isinstance(control, WatchedControl))


def reconstruct(
    scan: Scan,
    settings: Settings | None = None,
    *,
    start: Result | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    client: Client | str | None = None,
    control: Control | None = None,
    auto: bool = False,
) -> Result:
    """The last result of `iterate`."""
    arguments = scan, settings, start, checkpoint, resume, client, control or Control(), auto
    results = _results(*arguments, every_epoch=False)
    for last in deque(results, maxlen=1):
        return last
    raise ScanError("The run was stopped before its first epoch ended, so it has no result.")


def _results(
    scan: Scan,
    settings: Settings | None,
    start: Result | None,
    checkpoint: PathLike | None,
    resume: bool,
    client: Client | str | None,
    control: Control,
    auto: bool,
    every_epoch: bool,
) -> Results:
    folder = None if checkpoint is None else Path(checkpoint).expanduser().absolute()
    checks.check_kinds(scan, settings, start)
    if resume:
        if folder is None:
            raise ScanError("resume needs the checkpoint folder to resume from.")
        request = _Request.resuming(scan, settings, folder)
    else:
        settings = settings or Settings()
        settings = with_terms_of(start, settings) if start else settings
        auto = auto and set(CHOICES) - {"probe_modes"} <= traits_of(settings).honours
        checks.check_new_run(scan, settings, start, auto)
        request = _Request(scan, settings, start_of(scan, start, auto), start, folder, auto)
    make_engine: EngineMaker = LocalEngine
    modes = request.modes
    if client is None:
        plan_run(scan, request.settings, request.layout.tiles(1)[0], modes)
    else:
        make_engine = _cluster_engine(request, client)
    if folder is not None:
        checks.check_folder(folder, resume)
    return _surviving(request, make_engine, control, every_epoch)


def _cluster_engine(request: _Request, client: Client | str) -> EngineMaker:
    if not traits_of(request.settings).runs_on_cluster:
        raise ScanError("Only the default method and estimator run on a cluster. Leave client out.")
    if find_spec("distributed") is None:
        raise ScanError("A cluster needs dask.distributed: pip install distributed")
    from ..solvers.distributed.cluster import ClusterEngine

    return partial(ClusterEngine, client=client, patterns=len(request.scan))


def _surviving(
    request: _Request, make_engine: EngineMaker, control: Control, every_epoch: bool
) -> Results:
    """The epochs of a run, which goes back to its last checkpoint if a worker is lost."""
    with suppress(Stopped), reporting_compilation(control):
        checks.refuse_blank(request.scan, control)
        for _ in range(_MOST_RESTARTS + 1):
            try:
                with closing(make_engine(control)) as engine:
                    yield from _epochs(request, engine, control, every_epoch)
                return
            except MemoryError:
                raise ScanError(
                    "The memory ran out. Set a lower memory_limit, or crop the patterns."
                ) from None
            except WorkerLost as error:
                lost = str(error)
            if request.folder is not None and holds_checkpoint(request.folder):
                request = _Request.resuming(request.scan, request.changes, request.folder)
            back = "its last checkpoint" if request.saved else "its start, as it has no checkpoint"
            warnings.warn(f"{lost} The run goes back to {back}.", ScanWarning, stacklevel=2)
        raise ScanError(f"{lost} Workers keep being lost. Check their logs and their memory.")


def _epochs(request: _Request, engine: Engine, control: Control, every_epoch: bool) -> Results:
    scan, saved, folder, result = request.scan, request.saved, request.folder, request.before
    solver = Solver(engine, scan, request.settings, request.layout, request.modes, control)
    if saved is not None and folder and saved.fingerprint != solver.fingerprint:
        raise other_data(folder)
    control.report(Status("Choosing settings", Stage.CHOOSING))
    pilot, done = _pilot(request, solver, control), saved.epochs_done if saved else 0
    if saved is None:
        job, notes = pilot.first_job(), tuple(pilot.first_notes())
    elif pilot.is_over(saved.result, done):
        yield pilot.concluded(saved.result)
        return
    else:
        job, notes = resumed_job(solver, saved, request.settings), saved.result.notes
        control.report(Status("Reading the checkpoint", Stage.READING))
    solver.start(job)
    saved_at, last, whole = time.monotonic(), False, result
    delivery = Delivery(solver, control, every_epoch)
    while not last:
        if done and result:
            next_job, result = pilot.next_job(result)
            notes = result.notes
            if next_job:
                solver.start(next_job)
        done += 1
        result = replace(_advanced(solver, pilot, result, delivery.is_coarse, whole), notes=notes)
        result = pilot.review(delivery.whole(result) if pilot.looks_at(result) else result, done)
        result = replace(result, noise_misfit=pilot.noise_misfit)
        last = control.finishing or pilot.is_over(result, done)
        due = time.monotonic() - saved_at >= result.settings.checkpoint_seconds
        if not (last or (due and folder) or delivery.is_due(result)):
            delivery.show(result)
            continue
        whole = result = delivery.whole(result)
        shown = pilot.concluded(result) if last else result
        try:
            if folder is not None and (last or due):
                control.report(Status("Writing a checkpoint", Stage.SAVING))
                record = result, solver.job.layout, done, solver.fingerprint, pilot.decisions
                _save(folder, Checkpoint(*record), solver)
                saved_at = time.monotonic()
        except Stopped:
            yield shown  # The epoch itself is good.
            raise
        if shown.verdict and shown.verdict.grade == "failed":
            warnings.warn(str(shown.verdict), VerdictWarning, stacklevel=2)
        yield shown


def _advanced(
    solver: Solver, pilot: Pilot, last: Result | None, coarse: bool, last_whole: Result | None
) -> Result:
    try:
        try:
            return solver.advance(last, coarse)
        except DivergenceError:
            if (job := pilot.way_back()) is None:
                raise
        solver.start(job)
        return solver.advance(last, coarse)
    except DivergenceError as error:
        raise DivergenceError(str(error), last_whole) from None


def _pilot(request: _Request, solver: Solver, control: Control) -> Pilot:
    settings, saved = request.settings, request.saved
    if not request.auto:
        return Pilot(solver, settings, request.start, control)
    if saved is None:
        return Autopilot(solver, settings, request.start, control)
    decisions, before = Decisions.parsed(saved.decisions), saved.result.settings
    free = settings.model_dump(include=checks.FREE_ON_RESUME)
    decisions.asked |= {name: now for name, now in free.items() if now != getattr(before, name)}
    is_starting = decisions.stage == "start"
    start = start_of(request.scan, None, auto=True) if is_starting else request.start
    return Autopilot(solver, Settings(**decisions.asked), start, control, decisions)


def _save(folder: Path, checkpoint: Checkpoint, solver: Solver) -> None:
    """A checkpoint is there to save a run, so the want of one must not end it."""
    try:
        write_checkpoint(folder, checkpoint, solver.write_parts, solver.tile_count)
    except ScanError as error:
        message = f"{error} The run is unharmed. Free some space there for the next checkpoint."
        warnings.warn(message, ScanWarning, stacklevel=2)
