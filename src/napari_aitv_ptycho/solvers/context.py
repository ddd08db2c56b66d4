"""The parts of a run that every method and term is given."""

from __future__ import annotations

from dataclasses import dataclass

from ..geometry import Geometry
from ..optics.noise import NoiseModel
from ..settings import Settings
from .layout import Layout, Tile
from .runtime.communicator import Communicator
from .runtime.streaming import Streamer
from .runtime.threads import ThreadPool
from .state import State


@dataclass(frozen=True)
class Context:
    state: State
    settings: Settings
    noise: NoiseModel
    geometry: Geometry | None
    layout: Layout
    tile: Tile
    streamer: Streamer
    pool: ThreadPool
    communicator: Communicator
