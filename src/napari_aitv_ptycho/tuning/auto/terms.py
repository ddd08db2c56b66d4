"""Choosing the terms of the model, one examination of the residuals at a time.

Terms that belong to single patterns are switched on by their scores. The probe takes up much of a
background, and modes would lower any misfit, so those come last and are put on trial.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...result import Result
from ..diagnosis.residuals import Residuals
from ..diagnosis.scores import term_scores
from ..first_terms import first_background
from ..sample import Sample
from .decisions import Decisions

# A result that leaves less unexplained has nothing to gain from more freedom.
_CLEAN = 0.002
# Nor has one that leaves only what is this faint beside the noise, up to this share.
_FAINT, _MOST_FAINT = 0.01, 0.1
# Positions that are several pixels off have no score, so from here on they are put on trial.
_FAR_OFF = 0.15
_LEAST_SCORE, _SHARE_OF_BEST_SCORE = 0.04, 0.4
# What is on trial must take away this share of the error, and hold this share of the light.
_LEAST_GAINS = {"fit_background": 0.05, "probe_modes": 0.2, "refine_positions": 0.4}
_LEAST_BACKGROUND, _LEAST_MODE = 0.002, 0.01
# A background and a mode can each pass for the other. Steady light of this share is tried first.
_PLAIN_BACKGROUND = 0.02
_MOST_MODES = 4
# A model's error repeats in about this many overlapping patterns, where noise would average out.
_REPEATS = 10
_LEAST_WEIGHT_FACTOR, _MOST_WEIGHT_FACTOR = 1.3, 16


def next_changes(result: Result, sample: Sample, decisions: Decisions) -> dict[str, Any]:
    """The settings to change now; none once the model is complete."""
    residuals = Residuals.of(result, sample)
    changes = _outcome_of_trial(result, residuals, decisions)
    decisions.goes_back = bool(changes)
    error = decisions.before_trial if changes else residuals.error
    faint = min(_FAINT * residuals.noise_share, _MOST_FAINT)
    is_clean = residuals.unexplained < max(_CLEAN, 3 * residuals.doubt, faint)
    if is_clean and not residuals.flickers:
        return changes

    def is_open(name: str) -> bool:
        is_for_probe = name in ("varying_probe", "probe_modes")
        is_free = result.settings.update_probe or not is_for_probe
        return is_free and name not in decisions.asked and name not in decisions.tried

    scores = term_scores(result, residuals)
    scores = {n: s for n, s in scores.items() if is_open(n) and not getattr(result.settings, n)}
    least = max(_LEAST_SCORE, _SHARE_OF_BEST_SCORE * max(scores.values(), default=0))
    if called_for := [name for name, score in scores.items() if score >= least]:
        return changes | dict.fromkeys(called_for, True)
    modes, steady = len(result.probe), first_background(sample, sample.camera.gain)
    stray = np.median(steady) * steady.size / sample.mean.sum()
    trials = [("probe_modes", modes + 1)]
    if stray > _LEAST_BACKGROUND:
        trials.insert(0 if stray > _PLAIN_BACKGROUND else 1, ("fit_background", True))
    if residuals.in_the_beam.unexplained > _FAR_OFF + faint:
        trials.insert(0, ("refine_positions", True))
    for name, value in trials:
        if is_open(name) and getattr(result.settings, name) != value and value <= _MOST_MODES:
            decisions.on_trial, decisions.before_trial = name, error
            return changes | {name: value}
    return changes


def weight_for_what_is_left(result: Result, sample: Sample) -> dict[str, float]:
    """What no term explains disturbs the image as noise does, and the weight follows the noise."""
    error = max(Residuals.of(result, sample).excess - 1, 0)
    factor = min(math.sqrt(1 + _REPEATS * error), _MOST_WEIGHT_FACTOR)
    if factor < _LEAST_WEIGHT_FACTOR or result.settings.regularizer == "none":
        return {}
    return {"weight": float(f"{factor * float(result.settings.weight):.3g}")}


def _outcome_of_trial(result: Result, residuals: Residuals, decisions: Decisions) -> dict[str, Any]:
    """What undoes the setting that was on trial, unless it has earned its place."""
    name, decisions.on_trial = decisions.on_trial, ""
    if not name:
        return {}
    if name == "fit_background":
        assert result.background is not None
        is_used = result.background.sum() > _LEAST_BACKGROUND * residuals.mean.sum()
    else:
        is_used = name != "probe_modes" or result.mode_powers[-1] > _LEAST_MODE
    if is_used and residuals.error < (1 - _LEAST_GAINS[name]) * decisions.before_trial:
        return {}
    decisions.tried.append(name)
    return {name: len(result.probe) - 1 if name == "probe_modes" else False}
