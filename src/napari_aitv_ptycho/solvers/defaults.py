"""Values for "auto", from the data. The manual's page on the algorithm gives the reasons."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..settings import Settings, unhonoured, variant
from .first_probe import intensity
from .gain import estimate_gain
from .layout import Layout
from .measurements import Statistics
from .schedule import curvature

_FIXED: dict[str, dict[str, float]] = {
    "variance_reduced": {"object_step": 1, "probe_step": 0.3},
    "pie": {"object_step": 2, "probe_step": 1e-3, "object_gamma": 0.1, "probe_gamma": 0.025},
    "sgd": {"probe_step": 1e-3},
    "rpie": {"object_step": 1, "probe_step": 1, "object_gamma": 0.1, "probe_gamma": 1},
    "phebie": {"object_step": 1, "probe_step": 1},
}
# The prox's threshold, lambda / beta2, at the start and the end, for an object near 1.
_FIRST_THRESHOLD, _LAST_THRESHOLD = 0.5, 0.03
_FEWEST_BATCHES, _MOST_BATCHES = 10, 20


def resolved(
    settings: Settings, layout: Layout, statistics: Statistics, probe: np.ndarray, level: float
) -> Settings:
    """`settings` with a value for each "auto" that bears on the result.

    `probe` is the run's first, and `level` the magnitude that it implies for the object.
    """
    rule = variant(settings.method, settings.estimator)
    unused = unhonoured(settings.method, settings.estimator)
    values: dict[str, Any] = settings.model_dump()

    def fill(**automatic: Any) -> None:
        for name, value in automatic.items():
            if values[name] == "auto" and name not in unused:
                values[name] = float(f"{value:.3g}") if isinstance(value, float) else value

    fill(**_FIXED.get(rule, {}))
    if "weight" in unused:
        return Settings(**values)

    measured = estimate_gain(statistics)
    fill(detector_gain=measured.value, noise="poisson" if measured.counts else "gaussian")
    gain, stiffness, lit = values["detector_gain"], curvature(values["noise"]), intensity(probe)
    dose = _median_light(layout, lit) * level**2 / gain
    weight = _weight_for_counts(dose) * stiffness / 2 * gain / level
    fill(weight=weight)
    beta2_at_unit_threshold = (values["weight"] or weight) / level

    if rule == "variance_reduced":
        first, last = _beta1_for_counts(_noise_share(statistics, gain))
        fill(batch_size=_batch_size(layout), beta1=first * stiffness / 2)
        fill(beta1_final=max(values["beta1"], last * stiffness / 2))
        fill(beta2=beta2_at_unit_threshold / _FIRST_THRESHOLD)
        fill(beta2_final=max(values["beta2"], beta2_at_unit_threshold / _LAST_THRESHOLD))
    elif rule == "admm_full_batch":
        fill(beta1=0.25, beta2=beta2_at_unit_threshold / 0.1)
    else:
        # Table 1, whose beta2 is lambda / 40; the SGD step matches PIE's at the probe's peak.
        fill(batch_size=10, beta1=0.25, beta2=beta2_at_unit_threshold / 40)
        fill(object_step=2 / float(lit.max()))
    fill(beta1_final=values["beta1"], beta2_final=values["beta2"])
    return Settings(**values)


def _weight_for_counts(dose: float) -> float:
    """IPM's weight at a gain of 1, for `dose` photons an object pixel."""
    return 4 * dose**0.3


def _beta1_for_counts(noise_share: float) -> tuple[float, float]:
    """IPM's first and last beta1. Clean data gain from a small one, which acts as momentum."""
    first = float(np.clip(1500 * noise_share, 0.1, 32))
    return first, min(256.0, 64 * first)


def _noise_share(statistics: Statistics, gain: float) -> float:
    """The misfit that noise alone leaves: a quarter of a count in each pixel that has as much."""
    counts = statistics.mean[statistics.valid].astype(np.float64) / gain
    return float(np.minimum(counts, 0.25).sum() / counts.sum())


def _median_light(layout: Layout, lit: np.ndarray) -> float:
    """The whole scan's illumination at a typical pixel of the object."""
    corners, frame = np.rint(layout.positions).astype(int), np.array(lit.shape)
    samples = []
    for place in np.random.default_rng(0).random((128, 2)) * layout.shape:
        inside = place.astype(int) - corners
        inside = inside[((inside >= 0) & (inside < frame)).all(axis=1)]
        samples.append(lit[inside[:, 0], inside[:, 1]].sum())
    mean = len(corners) * lit.sum() / math.prod(layout.shape)
    return float(max(np.median(samples), mean / 1000))


def _batch_size(layout: Layout) -> int:
    """About as many batches as there are windows on a pixel: each costs a pass over the object."""
    count = len(layout.positions)
    windows = count * math.prod(layout.frame_shape) / math.prod(layout.shape)
    return math.ceil(count / np.clip(round(windows), _FEWEST_BATCHES, _MOST_BATCHES))
