"""How penalties and steps change over a run."""

from __future__ import annotations

import math

from ...settings import Settings
from .base import chosen

# The share of the run over which they change; the rest is left to settle.
_RAMP = 0.9
# The default method's gradient step at the start and the end, over the data term's curvature.
_FIRST_STEP, _LAST_STEP = 0.8, 0.2
# Momentum from epoch to epoch, and the share of the run after which it ends.
_MOMENTUM, _COASTING = 0.75, 0.8


def _between(first: float, last: float, settings: Settings, epoch: int) -> float:
    progress = min(1.0, epoch / max(1, math.ceil(_RAMP * settings.epochs) - 1))
    return first * (last / first) ** progress


def penalties_at(settings: Settings, epoch: int) -> tuple[float, float]:
    """beta1 and beta2 for an epoch counted from 0. Methods without them project: a beta1 of 0."""
    if settings.beta1 == "auto":
        return 0.0, 0.0
    return (
        _between(settings.beta1, chosen(settings.beta1_final), settings, epoch),
        _between(chosen(settings.beta2), chosen(settings.beta2_final), settings, epoch),
    )


def curvature(noise: str) -> float:
    """The data term's second derivative in the modulus, near its minimum."""
    return 2.0 if noise == "poisson" else 1.0


def relaxation_at(settings: Settings, epoch: int, beta1: float) -> float:
    """The factor by which the default method lengthens ADMM's own step of 1 / beta1.

    Low counts need a large beta1, which bounds the curvature at the worst detector pixel. An
    object pixel feels only the mean curvature, so its step can stay long.
    """
    step = _between(_FIRST_STEP, _LAST_STEP, settings, epoch)
    return max(1.0, step * beta1 / curvature(settings.noise))


def momentum_at(settings: Settings, epoch: int, beta1: float) -> float:
    """The share of the last epoch's move that is made again, which speeds up low frequencies.

    Under a small beta1 the multipliers already carry momentum of their own.
    """
    if not 3 <= epoch < _COASTING * settings.epochs:
        return 0.0
    return _MOMENTUM * beta1 / (beta1 + 0.05 * curvature(settings.noise))
