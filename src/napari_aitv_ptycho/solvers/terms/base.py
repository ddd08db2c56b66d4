"""What a term provides, and the one rule by which terms move.

After the prox, a pattern's new multiplier L' is the descent direction of the data term in its exit
wave psi, over beta1. So any parameter t of that wave has a Gauss-Newton step that costs no FFT:

    t += beta1 Re<d psi / d t, L'> / (c |d psi / d t|^2 / 2)

c is the data term's curvature. It is halved because a detector sees only the change in modulus,
which is half of a typical change in the wave.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..context import Context
from ..runtime.streaming import NO_SUMS, Chunk


class Term(ABC):
    """Watches each pattern go by, and moves its own parameters once an epoch."""

    def __init__(self, context: Context) -> None:
        self.context, self.state, self.estimate = context, context.state, context.state.estimate
        self.count = len(context.layout.positions)

    def begin_epoch(self) -> None:  # noqa: B027
        pass

    def light_sums(self, chunk: Chunk) -> np.ndarray:
        """Where the prox is to add up the residuals at the detector, for a term that acts there."""
        return NO_SUMS

    def observe(self, chunk: Chunk, depth: int) -> None:  # noqa: B027
        """The chunk's waves hold L' as carried back to a slice. The last slice comes first."""

    @abstractmethod
    def update(self) -> None: ...

    def newton_step(self, pull: np.ndarray, power: np.ndarray, damping: float) -> np.ndarray:
        """The rule above, for each pattern's Re<d, L'> and |d|^2.

        `damping`, a share of the mean power, holds still the patterns that say little.
        """
        scale = 2 * self.state.beta1 / self.context.noise.curvature
        return np.nan_to_num(scale * pull / (power + damping * self.mean(power) + 1e-300))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over all of the scan's patterns, of which `values` has this tile's."""
        return self.context.communicator.total(values.sum(axis=0))[0] / self.count

    def regression(
        self, basis: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The coefficients of the `(n, k)` basis that best give `values` over the whole scan."""
        weighted = basis if weights is None else basis * weights[:, None]
        gram, moments = self.context.communicator.total(
            np.einsum("ja,jb->ab", weighted, basis), np.einsum("ja,j...->a...", weighted, values)
        )
        return np.linalg.lstsq(np.nan_to_num(gram), np.nan_to_num(moments), rcond=1e-8)[0]
