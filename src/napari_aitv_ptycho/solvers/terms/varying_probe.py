"""A probe that changes from pattern to pattern: in direction, in focus, and by learnt shapes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...optics.forward import tilt_phase
from ...optics.modes import intensity, power
from ...optics.propagation import squared_frequencies
from ...records import shared
from ..context import Context
from ..kernels import waves
from ..runtime.streaming import Chunk
from ..runtime.threads import ThreadSum
from .base import Term

COMPONENTS = 2
_BEAM_EDGE = 0.003
_FIRST_EPOCH = 1
# Earlier in the schedule, learnt shapes would take up the errors of the object.
_LEARNING_PROGRESS = 0.8
_RATE, _DAMPING, _MOST_TILT_A_STEP = 0.7, 0.05, 0.5
# A shape and its weights move at once, and may change the modulus alone, so each takes a quarter.
_SHAPE_RATE = 0.25


@dataclass(eq=False)
class VariationState:
    descan: np.ndarray = shared()
    """The symmetric part of the tilts' trend with position, as it was at the start."""


class VaryingProbe(Term):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert self.estimate.variation
        self._variation = variation = self.estimate.variation
        positions = context.layout.positions
        self._places = (positions - positions.mean(axis=0))[context.tile.patterns]
        self._own = self.state.attach(VariationState(self._bowl_trend(variation.tilts)))
        self._phases = [tilt_phase(side) for side in context.layout.frame_shape]
        self._shape_steps = ThreadSum(context.pool, variation.components.shape, np.complex64)
        # For each pattern, Re<d, L'> and |d|^2: by row tilt, column tilt, focus and each weight.
        self.sums = np.zeros((len(self._places), 2, 3 + len(variation.components)))
        self._wave_powers = np.zeros(len(self._places))

    def begin_epoch(self) -> None:
        rows, columns = squared_frequencies(self.estimate.probe.shape, self.context.geometry)
        spectra = fft.fft2(self.estimate.probe)
        # Outside the beam the spectrum is noise, which no shape is allowed to hold.
        lit = intensity(spectra)
        self._in_beam = lit / (lit + _BEAM_EDGE * (lit**2).sum(dtype=float) / lit.sum())
        by_focus = spectra * (-1j * np.pi * (rows[:, None] + columns) * self._in_beam)
        self._shapes = np.array([fft.ifft2(by_focus), *self._variation.components], np.complex64)
        # A change of the whole wave's phase is not seen, so that part of a shape does not count.
        self._shapes[0] = _without(self._shapes[0], [1j * self.estimate.probe])

    def observe(self, chunk: Chunk, depth: int) -> None:
        if depth:
            return
        rows, operands = chunk.rows, chunk.at_slice(0)
        for axis, profiles in enumerate(waves.beam_sums(*operands)):
            _, imaginary, lit = profiles.swapaxes(0, 1)
            total = self._wave_powers[rows] = lit.sum(axis=1)
            phase = self._phases[axis]
            phase = phase - ((lit * phase).sum(axis=1) / (total + 1e-30))[:, None]
            self.sums[rows, 0, axis] = (phase * imaginary).sum(axis=1)
            self.sums[rows, 1, axis] = (phase**2 * lit).sum(axis=1)
        weights, steps = self._variation.weights[rows], self._shape_steps[chunk.thread]
        modulation = chunk.exposure.modulation
        self.sums[rows, :, 2:] = waves.shape_sums(
            *operands[:3], self._shapes, *modulation, weights, steps
        )

    def update(self) -> None:
        variation = self._variation
        shape_pulls = self.context.communicator.total(self._shape_steps.take())[0]
        if self.state.epoch < _FIRST_EPOCH:
            return
        steps = self.newton_step(self.sums[:, 0], self.sums[:, 1], _DAMPING)
        variation.tilts += (_RATE * steps[:, :2]).clip(-_MOST_TILT_A_STEP, _MOST_TILT_A_STEP)
        variation.focus += _RATE * steps[:, 2]
        # Their means belong to the probe. Tilts that grow with position are the same as a bowl
        # in the object's phase, so the data cannot move that trend from where it started.
        excess = self._bowl_trend(variation.tilts) - self._own.descan
        frame = self.context.layout.frame_shape
        variation.tilts -= np.einsum("ja,ab->jb", self._places, excess) * frame
        variation.tilts -= self.mean(variation.tilts)
        variation.focus -= self.mean(variation.focus)
        if self.state.progress >= _LEARNING_PROGRESS:
            self._learn(_SHAPE_RATE * steps[:, 3:], shape_pulls)

    def _bowl_trend(self, tilts: np.ndarray) -> np.ndarray:
        trend = self.regression(self._places, tilts / self.context.layout.frame_shape)
        return (trend + trend.T) / 2

    def _learn(self, weight_steps: np.ndarray, shape_pulls: np.ndarray) -> None:
        """Alternating least squares, with weights that are uncorrelated and of unit variance."""
        variation, probe = self._variation, self.estimate.probe
        exposure = self.count * self.mean(self._wave_powers) / power(probe)
        scale = _SHAPE_RATE * 2 * self.state.beta1 / self.context.noise.curvature / exposure
        rows, columns = self._phases
        known = [
            probe,
            1j * probe,
            1j * rows[:, None] * probe,
            1j * columns * probe,
            self._shapes[0],
        ]
        shape_pulls = fft.ifft2(fft.fft2(shape_pulls) * self._in_beam**2)
        weights = variation.weights + weight_steps
        weights -= self.mean(weights)
        for index, (shape, pull) in enumerate(zip(variation.components, shape_pulls, strict=True)):
            own, earlier = weights[:, index], weights[:, :index]
            if index:
                own -= np.einsum("ja,a->j", earlier, self.regression(earlier, own))
            spread = float(np.sqrt(self.mean(own**2))) or 1.0
            own /= spread
            shape[:] = _without(shape + scale * pull, known) * min(spread, 2)
            known.append(shape)
        variation.weights[:] = weights


def _without(shape: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """`shape` less its part along each of the nearly orthogonal `others`, with real factors."""
    for other in others:
        shape = shape - other * ((other.conj() * shape).real.sum() / (power(other) + 1e-30))
    return shape
