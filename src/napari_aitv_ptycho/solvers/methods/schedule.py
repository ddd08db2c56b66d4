"""How penalties and steps change as a run makes progress.

Progress starts at 0, and the schedule is over at 1. It follows the misfit and never `epochs`, so a
short run is the beginning of a long one.
"""

from __future__ import annotations

import math

import numpy as np

from ...optics.noise import NoiseModel
from ...result import Result
from ...settings import Settings, traits_of
from ..state import State, chosen

# The schedule takes this many epochs once the misfit has stalled. While the misfit falls, the run
# is still finding its way: its pace is 1 less the fall per epoch over this share, or the slowest.
_EPOCHS, _FAST_FALL, _SLOWEST_PACE = 16, 0.3, 0.25
# The default method's gradient step at the start and the end, over the data term's curvature.
_FIRST_STEP, _LAST_STEP = 0.8, 0.2
# Bright data end under a small beta1, and their step stays this long, up to that relaxation.
_BRIGHT_STEP, _BRIGHT_RELAXATION = 0.5, 3.0
_MOMENTUM, _FIRST_EPOCH_WITH_MOMENTUM = 0.75, 3
# A probe is broad from the first of these shares of the scan's width, and wholly so at the second.
_BROAD_SHARES, _BROAD_WAIT = (0.45, 0.65), 4
# At the start, the probe's step is halved where it has this share of its typical intensity.
# That ends at this progress.
_DIM_SHARE, _DIM_UNTIL = 0.2, 0.5


def breadth(share_lit: float) -> float:
    """From 0 to 1. Under a broad probe no feature is slow to converge, so none is waited for."""
    return float(np.interp(np.nan_to_num(share_lit), _BROAD_SHARES, (0, 1)))


def advance(state: State, misfit: float, breadth: float) -> None:
    """Count an epoch that ended with this misfit."""
    fall = 1 - misfit / state.misfit if state.misfit else 0
    pace = min(1, max(_SLOWEST_PACE, breadth, 1 - fall / _FAST_FALL))
    state.progress = float(min(1, state.progress + pace / _EPOCHS))
    state.misfit, state.epoch = float(misfit), state.epoch + 1


def penalties(settings: Settings, progress: float) -> tuple[float, float]:
    """beta1 and beta2. Methods without them project, which is a beta1 of 0."""
    if "beta1" not in traits_of(settings).honours:
        return 0.0, 0.0
    return (
        _between(chosen(settings.beta1), chosen(settings.beta1_final), progress),
        _between(chosen(settings.beta2), chosen(settings.beta2_final), progress),
    )


def relaxation(state: State, noise: NoiseModel, has_terms: bool) -> float:
    """The factor by which the default method lengthens ADMM's own step of 1 / beta1.

    Low counts need a large beta1, which bounds the curvature at the worst detector pixel. An
    object pixel feels only the mean curvature, so its step can stay long.
    """
    stiffness = state.beta1 / noise.curvature
    # The instrument's terms follow the object, and would wander with its longer steps.
    bright = 0 if has_terms else min(_BRIGHT_STEP * stiffness, _BRIGHT_RELAXATION)
    return max(1.0, _between(_FIRST_STEP, _LAST_STEP, state.progress) * stiffness, bright)


def momentum(state: State, noise: NoiseModel, breadth: float) -> float:
    """The share of the last epoch's move that is made again, which speeds up low frequencies.

    Under a small beta1 the multipliers already carry momentum of their own.
    """
    if state.epoch < _FIRST_EPOCH_WITH_MOMENTUM + round(_BROAD_WAIT * breadth):
        return 0.0
    return _MOMENTUM * state.beta1 / (state.beta1 + 0.05 * noise.curvature)


def dim_share(state: State) -> float:
    """Until the object is known, its error would fill the probe's faint tails and spoil the rim.

    Further modes must grow where the first is faint, so with them nothing is held back.
    """
    if len(state.estimate.probe) > 1:
        return 0.0
    return _DIM_SHARE * max(0, 1 - state.progress / _DIM_UNTIL)


def progress_of(result: Result) -> float:
    """How far a result's schedule had come. One of version 1 shows that only in its beta1."""
    history, first, last = result.history, result.settings.beta1, result.settings.beta1_final
    if "progress" in history:
        return float(history["progress"][-1])
    if isinstance(first, str) or isinstance(last, str) or "beta1" not in history:
        return 0.0
    return 1.0 if first == last else min(1, math.log(history["beta1"][-1] / first, last / first))


def has_settled(result: Result, tolerance: float) -> bool:
    """Whether the schedule is over, if there is one, and the last epoch changed little."""
    settings = result.settings
    ramps = (settings.beta1, settings.beta2) != (settings.beta1_final, settings.beta2_final)
    return (not ramps or progress_of(result) >= 1) and result.history["change"][-1] < tolerance


def _between(first: float, last: float, progress: float) -> float:
    return first * (last / first) ** progress
