"""Everything that changes during a run, in one place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .runtime.storage import Table


@dataclass
class State:
    """One tile's state between two epochs. With the settings, it fixes the rest of the run.

    The random state is the seed and `epoch`, from which each epoch's generator is made.

    Attributes
    ----------
    fields
        Arrays whose last two axes cover the tile's held box, "object" among them.
    positions
        Of the tile's own patterns, in the whole object's coordinates.
    multipliers, factors
        L_j = factors[j] * multipliers[j] is F^-1(Lambda_j) / beta1. A factor waits for the
        pattern's next visit, so that rescaling costs no pass over the table.
    """

    fields: dict[str, np.ndarray]
    probe: np.ndarray
    positions: np.ndarray
    multipliers: Table
    factors: np.ndarray
    probe_power: float
    beta1: float
    beta2: float
    weight: float
    epoch: int = 0

    @property
    def object(self) -> np.ndarray:
        return self.fields["object"]


SCALARS = ("probe_power", "beta1", "beta2", "weight", "epoch")
