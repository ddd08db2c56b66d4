"""The order of steps in the paper's Algorithm 1, which most of its rivals share.

With T_j = F^-1(u_j + Lambda_j / beta1), the target of both least-squares steps:

    u-step      T_j = psi_j + F^-1 prox(F x) - x,   x = psi_j - L_j
    probe       toward T, with the old object
    v-step
    object      toward T, with the new probe
    multipliers L_j = T_j - psi_j, with both new

T_j waits in L_j's place, so u is never stored and a pattern takes two FFTs, not three.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..kernels import waves as kernels
from ..runtime.streaming import Chunk
from ..runtime.threads import LaneSum
from .base import Context, Method


class AlternatingMethod(Method):
    """A method provides the two steps, from sums over the batch.

    `probe_step` is the sum of conj(window) (T - psi), PIE-weighted unless `probe_gamma` is
    negative, and `exposure` that of |window|^2. `object_step` is the sum of S^T conj(probe)
    (T - psi) and `object_weight` that of S^T weight, both as `weighting` has them.
    """

    keeps_multipliers = True
    probe_gamma = -1.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        obj, probe = self.state.object, self.state.probe
        self._object_step = LaneSum(self.lanes, obj.shape, np.complex64)
        self._object_weight = LaneSum(self.lanes, obj.shape, np.float32)
        self._probe_step = LaneSum(self.lanes, probe.shape, np.complex64)
        self._exposure = LaneSum(self.lanes, probe.shape[1:], np.float32)

    @abstractmethod
    def probe_move(
        self, batch: np.ndarray, step: np.ndarray, exposure: np.ndarray
    ) -> np.ndarray: ...

    @abstractmethod
    def object_move(
        self, batch: np.ndarray, step: np.ndarray, weight: np.ndarray
    ) -> np.ndarray: ...

    @abstractmethod
    def weighting(self, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For `(n, modes, h, w)` probes: the probes of the object's sum, and their weights."""

    def step(self, batch: np.ndarray) -> None:
        state, sweep = self.state, self.sweeper.sweep
        sweep(batch, self._set_targets, data=True, multipliers="change", beside=self.tv.update)
        if self.settings.update_probe:
            state.probe += self.probe_move(batch, self._probe_step.take(), self._exposure.take())

        self._shared_weighting = self.weighting(state.probe[None])
        sweep(batch, self._gather_object_step, multipliers="read")
        move = self.object_move(batch, self._object_step.take(), self._object_weight.take())
        state.fields["object"] += move
        np.add(state.object, move, out=state.fields["leading"])
        self.lanes.by_rows(move.shape, self.clip)

        if self.keeps_multipliers:
            sweep(batch, self._set_multipliers, multipliers="change")

    def end_epoch(self) -> None:
        self.state.factors[:] = 1

    def _set_targets(self, chunk: Chunk) -> None:
        lane, factors = chunk.lane, self.state.factors[chunk.rows] * self.keeps_multipliers
        self.fit(chunk, self.state.beta1, factors)
        if self.settings.update_probe:
            sums = self._probe_step[lane], self._exposure[lane]
            kernels.add_to_probe(*sums, *self.operands(chunk)[:3], self.probe_gamma)
        self.tally[lane, 1] += kernels.store_targets(*self.operands(chunk), factors)

    def _gather_object_step(self, chunk: Chunk) -> None:
        kernels.form_waves(*self.operands(chunk), np.ones(len(chunk.rows), np.complex64), -1.0)
        probes, weights = self._shared_weighting
        if self.sweeper.shifts_probe:
            probes, weights = self.weighting(chunk.probes[..., : probes.shape[-1]].copy())
        kernels.add_to_object(self._object_step[chunk.lane], chunk.waves, chunk.corners, probes)
        kernels.add_to_windows(self._object_weight[chunk.lane], chunk.corners, weights)

    def _set_multipliers(self, chunk: Chunk) -> None:
        kernels.subtract_exit_waves(*self.operands(chunk))
