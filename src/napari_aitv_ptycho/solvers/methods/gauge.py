"""Pinning what a blind run's data leave free: scale, phase ramp and place.

Each fix changes object and probe together, so that the patterns that they give stay the same,
and carries the multipliers along.
"""

from __future__ import annotations

import numpy as np

from ...tuning.first_probe import intensity, power
from ..layout import HALO
from ..runtime.storage import row_blocks
from .base import Context

_RAMP_SAMPLES = 2**15
# Phase steps well over this, in radians, are edges and not part of a ramp.
_EDGE_STEP = 0.03
# A ramp of less than this over the whole object, in radians, is left.
_LEAST_RAMP = 0.02
# A probe is moved back once it strays this share of its window from the centre.
_MOST_STRAY = 1 / 32

_SCALES_AS_PROBE = {"object": -1, "leading": -1, "previous": -1, "gradient": 1, "light": 2}


class Gauge:
    def __init__(self, context: Context) -> None:
        self._state, self._settings, self._team = context.state, context.settings, context.team
        self._tile, self._shape = context.tile, np.array(context.layout.shape)
        self._centres_probe = context.sweeper.is_far_field

    def fix(self) -> None:
        if not self._settings.update_probe:
            return
        # Bounds on the object fix its scale or its ramp themselves.
        if not self._settings.magnitude_bounds:
            self._pin_power()
        if not self._settings.phase_bounds_rad:
            self._remove_ramp()
        if self._centres_probe:
            self._centre_probe()

    def _pin_power(self) -> None:
        state = self._state
        scale = np.float32(np.sqrt(state.probe_power / np.float64(power(state.probe))))
        state.probe *= scale
        for name, exponent in _SCALES_AS_PROBE.items():
            state.fields[name].view(np.float32)[:] *= scale**exponent

    def _remove_ramp(self) -> None:
        state, held = self._state, self._tile.held
        slope = self._slope()
        if not np.abs(slope * self._shape).max() > _LEAST_RAMP:
            return
        rows = np.exp(-1j * slope[0] * np.arange(held.top, held.bottom)).astype(np.complex64)
        columns = np.exp(-1j * slope[1] * np.arange(held.left, held.right)).astype(np.complex64)
        for field in state.fields.values():
            if field.dtype.kind == "c":
                field *= rows[:, None]
                field *= columns
        rows, columns = (np.arange(side) for side in state.probe.shape[1:])
        state.probe *= np.exp(1j * slope[0] * rows).astype(np.complex64)[:, None]
        state.probe *= np.exp(1j * slope[1] * columns).astype(np.complex64)
        state.factors *= np.exp(-1j * (state.positions * slope).sum(axis=1))

    def _slope(self) -> np.ndarray:
        """The lit region's phase gradient, with edges discounted so that flat parts stay flat."""
        lag = int(np.clip(self._shape.min() // 16, 1, HALO))
        stride = max(lag, int(np.sqrt(self._shape.prod() / _RAMP_SAMPLES)))
        owned, held = self._tile.owned, self._tile.held
        rows, columns = (np.arange(lag, side, stride) for side in self._shape)
        rows = rows[(rows >= owned.top) & (rows < owned.bottom), None] - held.top
        columns = columns[(columns >= owned.left) & (columns < owned.right)] - held.left
        here, behind = (rows, columns), ((rows - lag, columns), (rows, columns - lag))
        obj, light = self._state.object, self._state.fields["light"]
        turns = np.stack([obj[here] * obj[at].conj() for at in behind])
        lit = np.stack([np.minimum(light[here], light[at]) for at in behind])
        steps = np.angle(turns).astype(np.float64)
        weights = lit * np.abs(turns) / (np.abs(steps) + _EDGE_STEP)
        moment, mass = self._team.total((weights * steps).sum((1, 2)), weights.sum((1, 2)))
        return moment / np.maximum(mass, 1e-300) / lag

    def _centre_probe(self) -> None:
        state, lit = self._state, intensity(self._state.probe)
        shift = [_stray(lit.sum(axis=other)) for other in (1, 0)]
        if not any(shift):
            return
        back = (-shift[0], -shift[1])
        state.probe[:] = np.roll(state.probe, back, axis=(1, 2))
        for name, field in state.fields.items():
            for axis, by in zip((-2, -1), shift, strict=True):
                sources = np.arange(field.shape[axis]) + by
                field[:] = np.take(field, sources, axis=axis, mode="clip")
            if name == "dual":
                # The gradient is zero along the first row and column, and so is its dual.
                field[0, 0], field[1, :, 0] = 0, 0
        rows = np.arange(len(state.positions))
        for part in row_blocks(state.multipliers, rows):
            rolled = np.roll(state.multipliers.read(rows[part]), back, axis=(2, 3))
            state.multipliers.write(rows[part], rolled)


def _stray(profile: np.ndarray) -> int:
    """Whole pixels by which a probe's profile should move back; 0 if it fills its window."""
    size = len(profile)
    phases = np.exp(2j * np.pi * (np.arange(size) - size // 2) / size)
    centre = (profile * phases).sum() / profile.sum()
    stray = np.angle(centre) * size / (2 * np.pi)
    if not (abs(centre) > 0.3 and abs(stray) > max(1, _MOST_STRAY * size)):
        return 0
    return int(np.clip(round(stray), -HALO, HALO))
