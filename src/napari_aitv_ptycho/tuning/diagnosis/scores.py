"""Which of the instrument's terms the residuals call for, before any has been fitted."""

from __future__ import annotations

from dataclasses import replace
from operator import itemgetter

import numpy as np

from ...optics.estimate import Estimate, ProbeVariation
from ...optics.forward import modelled_patterns
from ...records import mapped
from ...result import Result, estimate_of
from ..first_probe import beam_diameter
from .residuals import Residuals

_MOST_PIXELS, _LEAST_PATTERNS = 2**19, 16
_NUDGE = 0.02
# Each term's rows among the derivatives.
_TERMS = {"fit_flux": [0], "refine_positions": [1, 2], "varying_probe": [3, 4, 5]}


def term_scores(result: Result, residuals: Residuals) -> dict[str, float]:
    """For each term that belongs to single patterns, the share of the error that it alone explains.

    Each pattern's residual is fitted by the model's derivatives, with and without the term's. What
    fitting noise would gain is taken off.
    """
    most = max(_LEAST_PATTERNS, _MOST_PIXELS // residuals.mean.size)
    some = np.arange(0, len(residuals.numbers), max(1, len(residuals.numbers) // most))
    estimate = mapped(estimate_of(result), pattern=itemgetter(residuals.numbers[some]))
    weights = residuals.weights * residuals.live[some]
    gaps = (residuals.measured - residuals.modelled)[some] * weights
    slopes = _derivatives(estimate, result, beam_diameter(residuals.mean)) * weights
    gram = np.einsum("ajhw,bjhw->jab", slopes, slopes, dtype=np.float64)
    pulls = np.einsum("ajhw,jhw->ja", slopes, gaps, dtype=np.float64)

    def explained(rows: list[int]) -> float:
        inverse = np.linalg.pinv(gram[:, rows][:, :, rows], rcond=1e-10)
        return float(np.einsum("ja,jab,jb->", pulls[:, rows], inverse, pulls[:, rows]))

    # With these weights, the noise of a lit pixel has the variance of the gain.
    noise = residuals.camera.gain * len(some)
    error = max(float(np.square(gaps, dtype=np.float64).sum()) - _noise_sum(residuals, some), 0)
    everything = explained(list(range(len(slopes))))
    scores = {}
    for name, own in _TERMS.items():
        gain = everything - explained([row for row in range(len(slopes)) if row not in own])
        scores[name] = max(gain - 4 * len(own) * noise, 0) / max(error, everything, 1e-300)
    return scores


def _noise_sum(residuals: Residuals, some: np.ndarray) -> float:
    variance = residuals.modelled[some] * residuals.weights**2 * residuals.live[some]
    return (
        residuals.camera.gain
        / np.sqrt(residuals.camera.sharing)
        * float(variance.sum(dtype=np.float64))
    )


def _derivatives(estimate: Estimate, result: Result, beam: float) -> np.ndarray:
    """The patterns' changes with flux, two positions, two tilts and focus: `(6, n, h, w)`."""
    count, shape = len(estimate.positions), estimate.probe.shape
    variation = estimate.variation or ProbeVariation.steady(count, shape)
    # Towards the middle of the pixel, so that no window moves out of the object.
    inward = np.where(estimate.positions > np.rint(estimate.positions), -_NUDGE, _NUDGE)
    # A focus that turns the phase at the beam's edge by about the nudge.
    focus = variation.focus + _NUDGE * (max(shape[1:]) / beam) ** 2
    nudged = [
        *(replace(estimate, positions=estimate.positions + inward * axis) for axis in np.eye(2)),
        *(
            replace(estimate, variation=replace(variation, tilts=variation.tilts + _NUDGE * axis))
            for axis in np.eye(2)
        ),
        replace(estimate, variation=replace(variation, focus=focus)),
    ]
    base = modelled_patterns(estimate, result.geometry)
    changes = [(modelled_patterns(each, result.geometry) - base) / _NUDGE for each in nudged]
    return np.stack([base, *changes])
