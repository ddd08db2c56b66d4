"""What every method is given, and what it must provide."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...settings import Settings
from ..kernels import waves as kernels
from ..kernels.fields import clip_object
from ..layout import Layout, Tile, shuffled_batches
from ..runtime.communicator import Team
from ..runtime.streaming import Chunk, Sweeper
from ..runtime.threads import Lanes
from ..state import State
from .splitting import TotalVariation

# Waves, object, corners, probes, multipliers and their slots.
Operands = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Context:
    """A run's parts. The settings hold no "auto" that the method reads."""

    state: State
    settings: Settings
    layout: Layout
    tile: Tile
    sweeper: Sweeper
    lanes: Lanes
    team: Team


class Method(ABC):
    """An epoch is `begin_epoch`, a `step` for each of `batches`, and `end_epoch`.

    What must outlive an epoch belongs in the state, where checkpoints find it.
    """

    wraps = True

    def __init__(self, context: Context) -> None:
        self.context = context
        self.state, self.settings = context.state, context.settings
        self.sweeper, self.lanes, self.team = context.sweeper, context.lanes, context.team
        self.tv = TotalVariation(self.state, self.settings, self.wraps)
        # Each lane's sums over this epoch, of the misfit and of |u - F psi|^2.
        self.tally = np.zeros((self.lanes.count, 2))
        self._poisson = self.settings.noise == "poisson"

    def begin_epoch(self) -> None:
        self.tally[:] = 0

    def batches(self, rng: np.random.Generator) -> list[np.ndarray]:
        total, size = len(self.state.positions), self.settings.batch_size
        return [np.arange(total)] if size == "auto" else shuffled_batches(total, size, rng)

    @abstractmethod
    def step(self, batch: np.ndarray) -> None: ...

    def end_epoch(self) -> None:  # noqa: B027
        pass

    def fit(self, chunk: Chunk, beta: float, factors: np.ndarray) -> None:
        """waves = F^-1 prox(F x) - x, for x = psi - factors * multipliers: two FFTs a pattern."""
        kernels.form_waves(*self.operands(chunk), -factors, 1.0)
        self.tally[chunk.lane, 0] += self.sweeper.fit(chunk, beta, self._poisson)

    def operands(self, chunk: Chunk) -> Operands:
        """The arguments with which the kernels on a chunk begin."""
        return chunk.waves, self.state.object, chunk.corners, chunk.probes, *chunk.multipliers

    def clip(self, first: int, last: int) -> None:
        """Hold a range of the object's rows within its bounds, if it has any."""
        magnitudes, phases = self.settings.magnitude_bounds, self.settings.phase_bounds_rad
        if magnitudes or phases:
            obj, leading = self.state.object, self.state.fields["leading"]
            whole = (0.0, float(np.finfo(np.float32).max)), (-math.pi, math.pi)
            clip_object(obj, leading, magnitudes or whole[0], phases or whole[1], first, last)


def chosen(value: float | str) -> float:
    """A setting that is no longer "auto"."""
    assert not isinstance(value, str)
    return value
