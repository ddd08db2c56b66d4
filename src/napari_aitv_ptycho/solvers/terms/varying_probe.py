"""A probe that changes from pattern to pattern: in direction, in focus, and by learnt shapes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...optics.forward import Spectra, modelled_patterns, tilt_phase
from ...optics.modes import power
from ...optics.propagation import squared_frequencies
from ...records import like_probe, shared
from ..context import Context
from ..kernels import waves
from ..layout import spread_sample
from ..runtime.streaming import Chunk
from ..runtime.threads import ThreadSum
from .base import Term, centred_places
from .beam import Beam
from .bowl import bowl_curvature, remove_bowl
from .probe_adjoint import ProbeAdjoint

COMPONENTS = 2
_FIRST_EPOCH = 1
# Earlier in the schedule, focus and shapes would take up the errors of the object.
_SHAPING_PROGRESS = 0.5
_RATE, _MOST_TILT_A_STEP = 0.5, 0.5
# A pattern's own defocus, as its mean phase over the beam. More would meet the model's cap.
_MOST_FOCUS_RAD, _MOST_FOCUS_RAD_A_STEP = 0.4, 0.1
# What a detector sees of each parameter is measured on a few patterns. Others may show more of
# it, so it is taken to be at least this share of the change in the wave.
_SAMPLED_PATTERNS, _LEAST_SEEN_SHARE = 6, 0.03
# Descan counts as present if it stands for a bowl of this mean depth.
_LEAST_DESCAN_RAD = 0.01
_FIRST_SHAPE_SIZE, _MOST_SHAPE_GROWTH, _SHAPE_MOMENTUM = 0.01, 4, 0.8


@dataclass(eq=False)
class VariationState:
    descan: np.ndarray = shared()
    """The symmetric part of the tilts' trend with position, which the data do not fix."""
    shape_moves: np.ndarray = like_probe()


class VaryingProbe(Term):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert self.estimate.variation
        self._variation = variation = self.estimate.variation
        positions, own = context.layout.positions, context.tile.patterns
        self._places = (positions - positions.mean(axis=0))[own]
        self._sampled = np.flatnonzero(np.isin(own, spread_sample(positions, _SAMPLED_PATTERNS)))
        state = VariationState(
            self._bowl_trend(variation.tilts), np.zeros_like(variation.components)
        )
        self._own = self.state.attach(state)
        self._adjoint = ProbeAdjoint(context)
        self.shape_pulls = ThreadSum(context.pool, variation.components.shape, np.complex64)
        # For each pattern, Re<d, L'> by row tilt, column tilt, focus and each weight.
        self.pulls = np.zeros((len(own), 3 + len(variation.components)))
        self._wave_powers = np.zeros(len(own))

    def begin_epoch(self) -> None:
        self._is_shaping = self.state.progress >= _SHAPING_PROGRESS
        spectra = Spectra(self.estimate)
        self._probe_spectrum, self._shape_spectra = spectra.probe, spectra.components

    def observe(self, chunk: Chunk, depth: int) -> None:
        if depth:
            return
        for axis, profiles in enumerate(waves.beam_sums(*chunk.at_slice(0))):
            _, imaginary, lit = profiles.swapaxes(0, 1)
            phases = centred_places(lit) * (2 * np.pi / lit.shape[1])
            self.pulls[chunk.rows, axis] = (phases * imaginary).sum(axis=1)
        self._wave_powers[chunk.rows] = lit.sum(axis=1)
        if self._is_shaping:
            self._observe_shapes(chunk)

    def _observe_shapes(self, chunk: Chunk) -> None:
        assert self._shape_spectra is not None
        rows, pulls = chunk.rows, self._adjoint.pulls(chunk)
        weights = self._variation.weights[rows].astype(np.float32)
        # As real numbers, and not through BLAS, whose threads would spin on our cores.
        floats, shapes = pulls.view(np.float32), self._shape_spectra.view(np.float32)
        on_shapes = self.shape_pulls[chunk.thread].view(np.float32)
        on_shapes += np.einsum("jk,jmhw->kmhw", weights, floats)
        self.pulls[rows, 3:] = np.einsum("kmhw,jmhw->jk", shapes, floats)
        spectra = np.einsum("jk,kmhw->jmhw", weights, shapes).view(np.complex64)
        spectra += self._probe_spectrum
        self.pulls[rows, 2] = self._adjoint.by_focus(chunk, spectra, pulls)

    def update(self) -> None:
        variation, probe = self._variation, self.estimate.probe
        shape_pulls = self.context.communicator.total(self.shape_pulls.take())[0]
        if self.state.epoch < _FIRST_EPOCH:
            return
        beam = Beam(probe)
        rows, columns = squared_frequencies(probe.shape, self.context.geometry)
        defocus = -np.pi * (rows[:, None] + columns)
        focus_per_rad = -1 / min(float(beam.mean(defocus)), -1e-9)
        down, across = (1j * tilt_phase(side) for side in probe.shape[1:])
        changes = [down[:, None] * probe, across * probe, beam.derivative(defocus)]
        steps = _RATE * self._steps(beam, changes, focus_per_rad)
        self._move_tilts(steps[:, :2])
        if not self._is_shaping:
            return
        most, most_a_step = _MOST_FOCUS_RAD * focus_per_rad, _MOST_FOCUS_RAD_A_STEP * focus_per_rad
        focus = (variation.focus + steps[:, 2].clip(-most_a_step, most_a_step)).clip(-most, most)
        variation.focus[:] = focus - self.mean(focus)
        if variation.components.any():
            shape_pulls = fft.ifft2(shape_pulls * beam.inside**2)
            self._learn(steps[:, 3:], shape_pulls, [probe, 1j * probe, *changes])
        else:
            self._start_shapes(beam)
        self._refine_descan()

    def _steps(self, beam: Beam, changes: list[np.ndarray], focus_per_rad: float) -> np.ndarray:
        """For each pattern and parameter. `changes` are the probe's, by tilts and focus."""
        variation, probe = self._variation, self.estimate.probe
        values = np.column_stack([variation.tilts, variation.focus, variation.weights])
        nudges = np.array([0.05, 0.05, 0.02 * focus_per_rad, *[0.2] * len(variation.components)])
        whole = np.array([power(change) for change in (*changes, *variation.components)])
        seen = np.maximum(self._seen(values, nudges), _LEAST_SEEN_SHARE * whole / power(probe))
        slow = np.column_stack(
            [self.drift_basis(), self._places / (np.ptp(self.context.layout.positions) + 1)]
        )
        values[:, :2] = self.less_trend(values[:, :2], slow)
        # The shape that best fits pure noise has this much more than a fixed shape's share of it.
        overfit = np.ones(len(nudges))
        overfit[3:] = (1 + math.sqrt(beam.inside.sum() * len(probe) / self.count)) ** 2
        return self.step(self.pulls, np.outer(self._wave_powers, seen), values, overfit)

    def _seen(self, values: np.ndarray, nudges: np.ndarray) -> np.ndarray:
        """The squared change in amplitudes by each parameter, as a share of the wave's power."""
        held, rows = self.context.tile.held, self._sampled
        in_tile = replace(self.estimate, positions=self.estimate.positions - (held.top, held.left))

        def amplitudes(at: np.ndarray) -> np.ndarray:
            variation = replace(self._variation, tilts=at[:, :2], focus=at[:, 2], weights=at[:, 3:])
            nudged = replace(in_tile, variation=variation)
            return np.sqrt(modelled_patterns(nudged, self.context.geometry, rows))

        plain, squares = amplitudes(values), np.zeros(len(nudges))
        for index, nudge in enumerate(np.diag(nudges)[: None if self._is_shaping else 2]):
            squares[index] = np.sum((amplitudes(values + nudge) - plain) ** 2, dtype=np.float64)
        squares, lit = self.context.communicator.total(squares, self._wave_powers[rows].sum())
        return squares / nudges**2 / (lit + 1e-30)

    def _move_tilts(self, steps: np.ndarray) -> None:
        """Their mean belongs to the probe. Tilts that grow with position are the same as a bowl in
        the object's phase, so the data may not move that trend.
        """
        tilts = self._variation.tilts
        tilts += steps.clip(-_MOST_TILT_A_STEP, _MOST_TILT_A_STEP)
        excess = self._bowl_trend(tilts) - self._own.descan
        tilts -= np.einsum("ja,ab->jb", self._places, excess) * self.context.layout.frame_shape
        tilts -= self.mean(tilts)

    def _refine_descan(self) -> None:
        """Where the run began with descan, that also takes up any bowl that is left."""
        settings, descan = self.context.settings, self._own.descan
        depth = np.pi * np.abs(descan).max() * self.mean(self._places**2).sum()
        if depth > _LEAST_DESCAN_RAD and settings.update_probe and not settings.phase_bounds_rad:
            curvature = bowl_curvature(self)
            remove_bowl(self, curvature, self._places)
            descan += curvature / (2 * np.pi)

    def _bowl_trend(self, tilts: np.ndarray) -> np.ndarray:
        trend = self.regression(self._places, tilts / self.context.layout.frame_shape)
        return (trend + trend.T) / 2

    def _start_shapes(self, beam: Beam) -> None:
        """As astigmatism: a common drift, but too faint in the patterns for a gradient to find."""
        rows, columns = beam.frequencies
        phases = rows**2 - columns**2, rows * columns
        for shape, phase in zip(self._variation.components, phases, strict=True):
            change = beam.derivative(phase)
            scale = math.sqrt(power(self.estimate.probe) / (power(change) + 1e-300))
            shape[:] = _FIRST_SHAPE_SIZE * scale * change

    def _learn(self, weight_steps: np.ndarray, pulls: np.ndarray, known: list[np.ndarray]) -> None:
        """Alternating least squares, with weights that are uncorrelated and of unit variance.

        No shape may hold any of the `known` changes, which have parameters of their own.
        """
        variation = self._variation
        exposure = self.count * self.mean(self._wave_powers) / power(self.estimate.probe)
        moves = self._own.shape_moves
        moves[:] = _SHAPE_MOMENTUM * moves + _RATE * self.newton_step(pulls, exposure)
        weights = variation.weights + weight_steps
        weights -= self.mean(weights)
        for index, (shape, move) in enumerate(zip(variation.components, moves, strict=True)):
            own = weights[:, index]
            if index:
                own[:] = self.less_trend(own, weights[:, :index])
            spread = float(np.sqrt(self.mean(own**2))) or 1.0
            own /= spread
            shape[:] = _without(shape + move, known) * min(spread, _MOST_SHAPE_GROWTH)
            known = [*known, shape]
        variation.weights[:] = weights


def _without(shape: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """`shape` less its part along each of the nearly orthogonal `others`, with real factors."""
    for other in others:
        shape = shape - other * ((other.conj() * shape).real.sum() / (power(other) + 1e-30))
    return shape
