"""What a run is given, and everything that changes during it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..geometry import Geometry
from ..optics.estimate import Estimate
from ..records import per_pattern, per_pixel, shared
from ..settings import Settings
from .layout import Layout
from .runtime.storage import Table

Own = TypeVar("Own")


@dataclass(frozen=True)
class Job:
    """What to run. The settings hold no "auto" that a method reads.

    `start` lies on the layout. With `parts`, the files of a checkpoint, those overwrite it. The
    solver fills in the sum of all readings, and the level from which readings are lower bounds.
    """

    settings: Settings
    layout: Layout
    geometry: Geometry | None
    start: Estimate
    progress: float = 0.0
    parts: tuple[Path, ...] = ()
    data_power: float = 1.0
    ceiling: float = math.inf


@dataclass(eq=False)
class State:
    """One tile's state between two epochs. With the settings, it fixes the rest of the run.

    The random state is the seed and `epoch`, from which each epoch's generator is made.

    Attributes
    ----------
    estimate
        Its slices cover the tile's held box. Its positions are in the whole object's coordinates.
    multipliers, factors
        L_j = factors[j] * multipliers[j] is F^-1(Lambda_j) / beta1. A factor waits for the
        pattern's next visit, so that rescaling costs no pass over the table.
    illumination
        The light on each pixel. The default method keeps it at the most that a recent batch gave.
    progress, misfit
        How far the schedule has come, from 0 to 1, and the last misfit, which drives it.
    attached
        The records in which the method and the terms keep their own state.
    """

    estimate: Estimate
    multipliers: Table
    factors: np.ndarray = per_pattern()
    illumination: np.ndarray = per_pixel(scales_as_probe=2)
    probe_power: float = shared()
    weight: float = shared()
    beta1: float = shared(default=0.0)
    beta2: float = shared(default=0.0)
    progress: float = shared(default=0.0)
    misfit: float = shared(default=0.0)
    epoch: int = shared(default=0)
    attached: list[Any] = field(default_factory=list)

    def attach(self, record: Own) -> Own:
        """Have a record checkpointed, aligned between tiles, and carried along by the gauge."""
        self.attached.append(record)
        return record


def chosen(value: float | str) -> float:
    """A setting that is no longer "auto"."""
    assert not isinstance(value, str)
    return value
