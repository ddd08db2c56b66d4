"""Where a run's tiles work. The epoch loop drives one machine and a cluster alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ...control import Control
from ...scan import Scan
from ...settings import Settings
from ..layout import Tile
from .communicator import Communicator
from .measurements import Statistics
from .plan import Machine
from .tile_solver import TileSolver


class WorkerLost(Exception):
    """A tile's worker went away, and its state with it."""


class Engine(Protocol):
    count: int

    def load(
        self, scan: Scan, settings: Settings, tiles: list[Tile], modes: int
    ) -> list[Statistics]: ...

    def each(self, method: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        """Call a method of each tile's `TileSolver`, with its own entry of each list."""

    def close(self) -> None: ...


class LocalEngine:
    count = 1

    def __init__(self, control: Control) -> None:
        self._solver = TileSolver(0, lambda _: Communicator(), control)

    def load(
        self, scan: Scan, settings: Settings, tiles: list[Tile], modes: int
    ) -> list[Statistics]:
        return [self._solver.load(scan, settings, tiles[0], modes, Machine.of(settings))]

    def each(self, method: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        return [method(self._solver, *(own[0] for own in arguments))]

    def close(self) -> None:
        self._solver.close()
