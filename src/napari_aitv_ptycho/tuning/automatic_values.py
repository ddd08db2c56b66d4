"""Values for "auto", from the data. The manual's page on the algorithm gives the reasons."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ..settings import Settings, unhonoured, variant
from ..solvers.layout import Layout
from ..solvers.methods.schedule import curvature
from ..solvers.runtime.measurements import Statistics
from .camera import estimate_gain
from .first_probe import intensity

_FIXED: dict[str, dict[str, float]] = {
    "variance_reduced": {"object_step": 1, "probe_step": 0.7},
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
    doses = _sampled_light(layout, lit) * level**2 / gain
    weight = _weight_for_counts(doses) * stiffness / 2 * gain / level
    fill(weight=weight)
    beta2_at_unit_threshold = (values["weight"] or weight) / level

    if rule == "variance_reduced":
        first, last = _beta1_for_counts(_noise_share(statistics, gain), settings.epochs)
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


def _weight_for_counts(doses: np.ndarray) -> float:
    """IPM's weight at a gain of 1, from the photons that a sample of object pixels receive.

    At low doses it follows the noise in the lit part. It grows further only if most of the object
    is brightly lit, since the same weight would wipe out a dim rim.
    """
    lit_dose = float((doses**2).sum() / doses.sum())
    return max(min(2 * math.sqrt(lit_dose), 28), 1.4 * float(np.median(doses)) ** 0.4)


def _beta1_for_counts(noise_share: float, epochs: int) -> tuple[float, float]:
    """IPM's first and last beta1.

    A small one acts as momentum with a memory of 1 / beta1 epochs, but on low counts it never
    settles. Under about 0.01 a blind run can diverge.
    """
    first = min(32.0, max(4 / epochs, 0.05, (noise_share / 0.01) ** 1.7))
    return first, float(np.clip(5000 * noise_share**0.8, 12, 256))


def _noise_share(statistics: Statistics, gain: float) -> float:
    """The misfit that noise alone leaves: a quarter of a count in each pixel that has as much."""
    counts = statistics.mean[statistics.valid].astype(np.float64) / gain
    return float(np.minimum(counts, 0.25).sum() / counts.sum())


def _sampled_light(layout: Layout, lit: np.ndarray) -> np.ndarray:
    """The whole scan's illumination at a grid of object pixels, and under one probe's peak."""
    corners = np.rint(layout.positions).astype(int)
    peak = corners[len(corners) // 2] + np.unravel_index(lit.argmax(), lit.shape)
    rows, columns = (np.linspace(0, side - 1, 25).astype(int)[1::2] for side in layout.shape)
    samples = []
    for place in (peak, *itertools.product(rows, columns)):
        down, across = place[0] - corners[:, 0], place[1] - corners[:, 1]
        inside = (down >= 0) & (down < lit.shape[0]) & (across >= 0) & (across < lit.shape[1])
        samples.append(lit[down[inside], across[inside]].sum())
    return np.array(samples)


def _batch_size(layout: Layout) -> int:
    """About as many batches as there are windows on a pixel: each costs a pass over the object."""
    count = len(layout.positions)
    windows = count * math.prod(layout.frame_shape) / math.prod(layout.shape)
    # An even size, whatever the number of threads, since two or more will share it.
    return 2 * math.ceil(count / np.clip(round(windows), _FEWEST_BATCHES, _MOST_BATCHES) / 2)
