"""Where a run's tiles work. The epoch loop drives one machine and a cluster alike."""

from __future__ import annotations

from pathlib import Path
from typing import Protocol

from ...control import Control
from ...settings import Settings
from ..layout import Tile
from .communicator import Team
from .first_state import Job
from .plan import plan_run
from .tile_run import Report, Run


class WorkerLost(Exception):
    """A tile's worker went away, and its state with it."""


class Engine(Protocol):
    tiles: list[Tile]
    settings: Settings
    fingerprint: str

    def epoch(self, weight: float | None) -> list[Report]: ...

    def save(self, paths: list[Path]) -> None: ...

    def close(self) -> None: ...


class LocalEngine:
    def __init__(self, job: Job, control: Control) -> None:
        self.tiles = job.layout.tiles(1)
        plan = plan_run(job.scan, job.settings, self.tiles[0])
        self._run = Run(job, self.tiles[0], plan, Team(), control)
        self.settings, self.fingerprint = self._run.settings, self._run.fingerprint

    def epoch(self, weight: float | None) -> list[Report]:
        return [self._run.epoch(weight)]

    def save(self, paths: list[Path]) -> None:
        self._run.save(paths[0])

    def close(self) -> None:
        self._run.close()
