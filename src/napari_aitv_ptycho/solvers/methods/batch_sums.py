"""The sums over a batch from which the default method steps: the adjoint of the forward model."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..context import Context
from ..kernels import waves
from ..runtime.streaming import NO_IMAGE, Chunk
from ..runtime.threads import ThreadSum
from ..terms import Term

_NO_PROBE = np.empty((0, 0, 0, 0), np.complex64), NO_IMAGE


class BatchSums:
    """For each slice a step and the light, and for the probe a step and the exposure.

    It also rebuilds the table of gradients during each epoch, because the probe moves.
    """

    def __init__(self, context: Context, terms: list[Term]) -> None:
        pool, estimate = context.pool, context.state.estimate
        self._communicator, self._terms = context.communicator, terms
        self._shape = estimate.slices.shape[1:]
        self._steps, self._gradients, self._lights = (
            [ThreadSum(pool, self._shape, dtype) for _ in estimate.slices]
            for dtype in (np.complex64, np.complex64, np.float32)
        )
        positions = context.layout.positions
        shifts = context.settings.refine_positions or (positions != np.rint(positions)).any()
        self._probe_step = ThreadSum(
            pool, (3 if shifts else 1, *estimate.probe.shape), np.complex64
        )
        self._shift_back = _shift_back(estimate.probe.shape[1:])[:, None]
        self._exposure = ThreadSum(pool, estimate.probe.shape[1:], np.float32)
        self._epoch_bands = np.tile([self._shape[0], 0], (pool.count, 1))
        spares = min(2, len(estimate.slices) - 1)
        self._spares = [
            [model.new_buffer() for _ in range(spares)] for model in context.streamer.models
        ]

    def absorb(self, chunk: Chunk, factors: np.ndarray) -> np.ndarray:
        """Store the new multipliers in the chunk's waves, and add up their part in each sum.

        The old and the new are both carried back through the slices, as their difference is
        needed at each. Returns each pattern's |L' - L|^2.
        """
        count, corners = len(chunk.rows), chunk.exposure.corners
        old, residuals = (*chunk.multipliers, factors), []
        for depth in range(len(chunk.slices) - 1, 0, -1):
            obj, spare = chunk.slices[depth], self._spares[chunk.thread][-1 + depth % 2]
            waves.back_through_slice(spare.padded, obj, corners, *old)
            residuals.append(self._absorb_slice(chunk, depth, old, _NO_PROBE))
            in_order = np.arange(count), np.ones(count, np.complex64)
            waves.back_through_slice(chunk.waves, obj, corners, chunk.waves, *in_order)
            for buffer in (spare, chunk.model.buffer):
                chunk.model.carry_upstream(buffer, count)
            old = spare.padded, *in_order
        probe_sums = self._probe_step[chunk.thread], self._exposure[chunk.thread]
        residuals.append(self._absorb_slice(chunk, 0, old, probe_sums))
        return residuals[0]

    def _absorb_slice(
        self,
        chunk: Chunk,
        depth: int,
        old: tuple[np.ndarray, ...],
        probe_sums: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        sums = (each[depth][chunk.thread] for each in (self._steps, self._gradients, self._lights))
        beam = *chunk.exposure.modulation, chunk.exposure.fractions
        residuals = waves.absorb_multipliers(
            *chunk.at_slice(depth), *old, *sums, *probe_sums, *beam
        )
        for term in self._terms:
            term.observe(chunk, depth)
        return residuals

    def collect(self, bands: np.ndarray) -> None:
        """Add up over threads, which wrote to these `bands` of rows, and over tiles."""
        used, seen = bands[:, 1] > 0, self._epoch_bands
        seen[used, 0] = np.minimum(seen[used, 0], bands[used, 0])
        seen[:, 1] = np.maximum(seen[:, 1], bands[:, 1])
        fields, totals = self._steps + self._lights, [self._probe_step, self._exposure]
        for each in fields:
            each.fold(bands)
        for each in totals:
            each.fold()
        self._communicator.allreduce([s.total for s in fields], [s.total for s in totals])

    def of_slice(self, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """The step and the light. Whoever uses them clears them."""
        return self._steps[depth].total, self._lights[depth].total

    def take_probe_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The step and the exposure."""
        steps, exposure = self._probe_step.total, self._exposure.total.copy()
        if len(steps) == 1:
            step = steps[0].copy()
        else:
            step = fft.ifft2((fft.fft2(steps) * self._shift_back).sum(axis=0), overwrite_x=True)
        steps.fill(0)
        self._exposure.total.fill(0)
        return step, exposure

    def take_gradient(self, table: np.ndarray) -> None:
        """Move the epoch's sum of S^T conj(probe) L' into `table`."""
        for each in self._gradients:
            each.fold(self._epoch_bands)
        self._communicator.allreduce(fields=[each.total for each in self._gradients])
        for layer, each in zip(table, self._gradients, strict=True):
            layer[:] = each.total
            each.total.fill(0)
        self._epoch_bands[:] = self._shape[0], 0


def _shift_back(shape: tuple[int, ...]) -> np.ndarray:
    """Filters for the three sums of the probe's step, which undo each pattern's sub-pixel shift.

    They are the least-squares line through the shift's phase factor over fractions from -1/2 to
    1/2, so a batch takes four FFTs where the exact adjoint takes one for each pattern. With no
    shift back at all, noise in the moduli turns the probe's phase, and a weak sample lets it.
    """
    fractions = np.linspace(-0.5, 0.5, 33)
    rows, columns = (np.exp(2j * np.pi * np.outer(fft.fftfreq(n), fractions)) for n in shape)
    (row, row_slope), (column, column_slope) = (
        (ramps.mean(axis=1), (ramps * fractions).mean(axis=1) / fractions.var())
        for ramps in (rows, columns)
    )
    pairs = (row, column), (row_slope, column), (row, column_slope)
    return np.array([np.outer(*pair) for pair in pairs], np.complex64)
