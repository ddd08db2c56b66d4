"""Position refinement: a step for each window, and a warp for the errors that neighbours share.

The object bends to follow a shared error, so no window feels a pull from it. What remains is that
the object is strained across each beam, and the warp is fitted to those strains. It carries the
object along, and the probe too, whose defocus would otherwise hold on to a wrong scale.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...optics.propagation import FarField
from ...records import Extent, shared, slots
from ..context import Context
from ..kernels import waves
from ..runtime.multipliers import rolled
from ..runtime.streaming import Chunk
from ..runtime.threads import ThreadSum
from .base import Term, centred_places
from .beam import Beam
from .probe_adjoint import ProbeAdjoint
from .warp import WarpBasis

# Until the object has some detail, its gradient says nothing of where a window is.
_FIRST_EPOCH = 3
_MOST_PIXELS_A_STEP, _MOST_WARP_A_STEP = 0.5, 1.0
# A detector sees only the change in modulus, which is half of a typical change in the wave.
_SEEN_SHARE = 0.5
_MOMENTUM, _WARP_RATE = 0.7, 1.5
# After this the warp slows down, or the noise in its steps would keep the image moving.
_BRISK_EPOCHS = 24
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12


@dataclass(eq=False)
class PositionState:
    warp_move: np.ndarray = shared()


class Positions(Term):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        layout, own = context.layout, context.tile.patterns
        self._nominal, self._warp = layout.positions[own], WarpBasis(layout)
        self._stage_basis = np.column_stack([self.drift_basis(), self._warp.at(self._nominal)])
        self._own = self.state.attach(PositionState(np.zeros((WarpBasis.size, 2))))
        # In a hologram the probe's structure is a reference, so windows feel a shared error.
        self._warps = isinstance(context.streamer.propagator, FarField)
        self._adjoint = ProbeAdjoint(context)
        self._probe_pull = ThreadSum(context.pool, self.estimate.probe.shape, np.complex64)
        # Re<d, L'> and |d|^2 for a move along each axis: even, growing by row, and by column.
        self.pulls, self._powers = np.zeros((2, len(own), 3, 2))

    def begin_epoch(self) -> None:
        slices = self.estimate.slices
        self._slopes = [ndimage.correlate1d(slices, _DERIVATIVE, axis) for axis in (1, 2)]

    def observe(self, chunk: Chunk, depth: int) -> None:
        multipliers, _, corners, probes = chunk.at_slice(depth)
        pulls, powers = np.empty((2, len(corners), 3, 2))
        for axis, slope in enumerate(self._slopes):
            both = waves.beam_sums(multipliers, slope[depth], corners, probes)
            for along, profiles in enumerate(both, 1):
                pull, _, power = profiles.swapaxes(0, 1)
                places = centred_places(power)
                pulls[:, along, axis] = (pull * places).sum(axis=1)
                powers[:, along, axis] = (power * places**2).sum(axis=1)
            pulls[:, 0, axis], powers[:, 0, axis] = pull.sum(axis=1), power.sum(axis=1)
        self.pulls[chunk.rows] += pulls
        self._powers[chunk.rows] += powers
        if depth == 0 and self._warps and self.context.settings.update_probe:
            self._probe_pull[chunk.thread][:] += self._adjoint.pulls(chunk).sum(axis=0)

    def update(self) -> None:
        probe_pull = self.context.communicator.total(self._probe_pull.take())[0]
        if self.state.epoch >= _FIRST_EPOCH:
            self._refine(probe_pull)
        self.pulls.fill(0)
        self._powers.fill(0)

    def _refine(self, probe_pull: np.ndarray) -> None:
        errors, seen = self.estimate.positions - self._nominal, _SEEN_SHARE * self._powers
        step = self.step(self.pulls[:, 0], seen[:, 0], self.less_trend(errors, self._stage_basis))
        errors += step.clip(-_MOST_PIXELS_A_STEP, _MOST_PIXELS_A_STEP)

        carried = self._warp_all(errors, seen, probe_pull) if self._warps else 0 * errors
        # Short of the margin, so that rounding cannot carry a window out of the object.
        reach, carried = self.context.layout.margin - 1, carried - self.mean(errors + carried)
        self._move_to(self._nominal + (errors + carried).clip(-reach, reach), carried)

    def _warp_all(self, errors: np.ndarray, seen: np.ndarray, probe_pull: np.ndarray) -> np.ndarray:
        """Warp the object and the probe, and give the moves with which the windows must follow."""
        positions, move = self.estimate.positions, self._own.warp_move
        beam, slopes = Beam(self.estimate.probe), self._warp.slopes_at(positions)
        phases = beam.stretching_phases()
        by_probe = (phases * (beam.spectrum.conj() * probe_pull).imag.sum(axis=0)).sum(axis=(2, 3))
        # To a window that moves with it, a stretched object looks as if it had moved back.
        pulls = by_probe / self.count - self.pulls[:, 1:]
        rate = _WARP_RATE * min(1, _BRISK_EPOCHS / self.state.epoch)
        step = self._warp_step(slopes, pulls, seen[:, 1:])
        basis = self._warp.at(self.context.layout.positions)
        # Along an axis on which the step turns against the last move, the momentum fades.
        asked, made = basis @ step, basis @ move
        sizes = np.linalg.norm(asked, axis=0) * np.linalg.norm(made, axis=0)
        on_course = np.minimum(1, 1 + (asked * made).sum(axis=0) / (sizes + 1e-30))
        move[:] = _MOMENTUM * on_course * move + rate * step
        largest = np.abs(basis @ move).max()
        move /= max(1, largest / _MOST_WARP_A_STEP)

        carried = self._warp.at(positions) @ move
        offset = self.mean(errors + carried)
        self._carry_object(self._warp.moves_in(self.context.tile.held, move), offset)
        if self.context.settings.update_probe:
            self._carry_probe(np.einsum("ab,abij->ij", self.mean(slopes) @ move, phases))
        return carried

    def _warp_step(self, slopes: np.ndarray, pulls: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The warp whose slopes best give the strain that each pattern asks for."""
        strains, weights = self.newton_step(pulls, seen).reshape(-1, 2), seen.reshape(-1, 2)
        basis = slopes.reshape(-1, WarpBasis.size)
        return np.column_stack(
            [self.regression(basis, strains[:, b], weights[:, b]) for b in (0, 1)]
        )

    def _carry_object(self, moves: np.ndarray, offset: np.ndarray) -> None:
        sources = np.indices(moves.shape[1:], np.float32) - moves
        sources += offset[:, None, None]
        objects = [s.value for s in slots(self.state, Extent.PIXEL) if s.scales_as_probe == -1]
        for depth, layer in enumerate(self.estimate.slices):
            change = ndimage.map_coordinates(layer, sources, mode="nearest") - layer
            for each in (array for array in objects if array.ndim == 3):  # Not TGV's slopes.
                each[depth] += change

    def _carry_probe(self, phase: np.ndarray) -> None:
        for slot in slots(self.state, Extent.SHARED):
            if slot.is_like_probe:
                slot.assign(fft.ifft2(fft.fft2(slot.value) * np.exp(1j * phase)))

    def _move_to(self, positions: np.ndarray, carried: np.ndarray) -> None:
        """A multiplier stays where it is on the sample when its window jumps by a pixel."""
        # A run that has diverged must still reach the end of its epoch, where that is reported.
        positions = np.where(np.isfinite(positions), positions, self.estimate.positions)
        jumps = (
            np.rint(positions) - np.rint(self.estimate.positions) - np.rint(np.nan_to_num(carried))
        )
        self.estimate.positions[:] = positions
        table = self.state.multipliers
        for row in np.flatnonzero(jumps.any(axis=1))[:, None]:
            table.write(row, rolled(table.read(row), *-jumps[row[0]].astype(int)))
