"""The default: stochastic ADMM with a variance-reduced, preconditioned object step.

For each pattern j of a batch, with psi_j = probe * window_j, f the batch's share of the scan,
k = f beta2 / beta1, and r the schedule's relaxation:

    x = psi_j - L_j,   L_j' = F^-1 prox(F x) - x
    step = sum_j S_j^T conj(probe) (L_j' - L_j),   G += step
    z += (step + f G + k grad^T(v + y - grad z)) / (M / r + 8 k)
    probe += 0.7 r sum_j conj(window_j) L_j' / (D + 0.1 max D),   D = sum_j |window_j|^2

G = sum over all j of S_j^T conj(probe) L_j is a table of gradients, which makes the object step
exact at a fixed point. M is the most light that any recent batch put on a pixel. The multipliers
move before the object and not after it, so that a pattern is visited once, while it is in cache.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...tuning.first_probe import intensity
from ..kernels import waves as kernels
from ..kernels.fields import add_rows, coast, step_object, step_probe
from ..layout import neighbourhood_order, spread_batches
from ..runtime.streaming import Chunk
from ..runtime.threads import LaneSum
from ..terms.positions import PositionRefiner
from .base import Context, Method, chosen
from .gauge import Gauge
from .schedule import momentum_at, relaxation_at

# Floors under the preconditioners, as shares of their peaks.
_PROBE_FLOOR, _OBJECT_FLOOR = 0.1, 1e-6
# The share of M that is kept from one epoch to the next.
_LIGHT_MEMORY = 0.8


class VarianceReducedAdmm(Method):
    wraps = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        state, shape = self.state, self.state.object.shape
        self._step = LaneSum(self.lanes, shape, np.complex64)
        self._batch_light = LaneSum(self.lanes, shape, np.float32)
        # G is rebuilt during each epoch, because the probe moves.
        self._next_gradient = LaneSum(self.lanes, shape, np.complex64)
        self._probe_step = LaneSum(self.lanes, state.probe.shape, np.complex64)
        self._exposure = LaneSum(self.lanes, state.probe.shape[1:], np.float32)
        state.fields["gradient"] = np.zeros(shape, np.complex64)

        self._total = len(context.layout.positions)
        self._batch_count = -(-self._total // int(chosen(self.settings.batch_size)))
        self._order = neighbourhood_order(context.layout.positions, self._batch_count)
        self._row_of = np.full(self._total, -1)
        self._row_of[context.tile.patterns] = np.arange(len(context.tile.patterns))
        state.fields["previous"] = state.object.copy()
        state.fields["light"] = self._first_light()
        self._gauge = Gauge(context)
        self._refiner = PositionRefiner(context) if self.settings.refine_positions else None

    def begin_epoch(self) -> None:
        super().begin_epoch()
        self._relaxation = relaxation_at(self.settings, self.state.epoch, self.state.beta1)
        self.lanes.by_rows(self.state.object.shape, self._coast)
        self._bands = np.tile([len(self.state.object), 0], (self.lanes.count, 1))
        # Unlike the map of illumination, this measure of its peak is the same in every tile.
        light = self.context.tile.owned.within(self.context.tile.held).of(
            self.state.fields["light"]
        )
        squares, plain = self.team.total(
            np.einsum("ij,ij->", light, light, dtype=np.float64), light.sum(dtype=np.float64)
        )
        self._least_light = _OBJECT_FLOOR * float(squares / plain)

    def batches(self, rng: np.random.Generator) -> list[np.ndarray]:
        return spread_batches(self._order, self._batch_count, rng)

    def step(self, batch: np.ndarray) -> None:
        rows = self._row_of[batch]
        bands = self.sweeper.sweep(
            rows[rows >= 0], self._visit, data=True, multipliers="change", beside=self.tv.update
        )
        used = bands[:, 1] > 0
        self._bands[used, 0] = np.minimum(self._bands[used, 0], bands[used, 0])
        self._bands[:, 1] = np.maximum(self._bands[:, 1], bands[:, 1])
        sums = self._step, self._batch_light, self._probe_step, self._exposure
        for lane_sum, written in zip(sums, (bands, bands, None, None), strict=True):
            lane_sum.fold(written)
        self.team.add_up([each.total for each in sums[:2]], [each.total for each in sums[2:]])
        self.lanes.by_rows(self.state.object.shape, partial(self._move_object, len(batch)))
        self._move_probe()

    def end_epoch(self) -> None:
        fields = self.state.fields
        self._next_gradient.fold(self._bands)
        self.team.add_up(fields=[self._next_gradient.total])
        fields["gradient"][:] = self._next_gradient.total
        self._next_gradient.total.fill(0)
        fields["light"] *= _LIGHT_MEMORY
        self.state.factors[:] = 1
        if self._refiner:
            self._refiner.move_windows()
        self._gauge.fix()

    def _first_light(self) -> np.ndarray:
        """M before any batch has been seen: an even share of all light, and one window more."""
        lit, light = intensity(self.state.probe), np.zeros(self.state.object.shape, np.float32)
        kernels.add_to_windows(light, self.sweeper.corners, lit[None])
        self.team.add_up(fields=[light])
        return np.minimum(light, light / self._batch_count + lit.max(), out=light)

    def _coast(self, first: int, last: int) -> None:
        fields = self.state.fields
        momentum = momentum_at(self.settings, self.state.epoch, self.state.beta1)
        coast(fields["object"], fields["leading"], fields["previous"], momentum, first, last)

    def _visit(self, chunk: Chunk) -> None:
        lane, factors = chunk.lane, self.state.factors[chunk.rows]
        self.fit(chunk, self.state.beta1, factors)
        self.tally[lane, 1] += kernels.absorb_multipliers(
            *self.operands(chunk),
            factors,
            self._step[lane],
            self._next_gradient[lane],
            self._batch_light[lane],
            self._probe_step[lane],
            self._exposure[lane],
        )
        if self._refiner:
            self._refiner.observe(chunk)

    def _move_object(self, batch_size: int, first: int, last: int) -> None:
        fields, step, share = self.state.fields, self._step.total, batch_size / self._total
        stiffness = share * self.tv.beta2 / self.state.beta1
        add_rows(fields["gradient"], step, first, last)
        self.tv.add_pull(step, stiffness, first, last)
        step_object(
            self.state.object,
            fields["leading"],
            step,
            fields["gradient"],
            self._batch_light.total,
            fields["light"],
            share,
            8 * stiffness * self._relaxation + self._least_light,
            chosen(self.settings.object_step) * self._relaxation,
            first,
            last,
        )
        self.clip(first, last)

    def _move_probe(self) -> None:
        step, exposure = self._probe_step.total, self._exposure.total
        # Against a blank object, the probe would take up the sample.
        if self.settings.update_probe and self.state.epoch > 0:
            floor = _PROBE_FLOOR * float(exposure.max())
            size = chosen(self.settings.probe_step) * self._relaxation
            step_probe(self.state.probe, step, exposure, floor, size)
        step.fill(0)
        exposure.fill(0)
