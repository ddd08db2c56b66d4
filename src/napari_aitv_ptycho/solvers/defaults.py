"""Values for "auto", from the data. The manual's page on the algorithm gives the reasons."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..scan import Scan
from ..settings import Settings, unhonoured, variant
from .first_probe import intensity
from .gain import estimate_gain
from .measurements import Statistics
from .method import chosen

_BATCHES_AN_EPOCH = 20
# The share of the run over which beta1 rises.
_RAMP = 0.9

_FIXED: dict[str, dict[str, float]] = {
    "variance_reduced": {"object_step": 1, "probe_step": 0.3},
    "pie": {"object_step": 2, "probe_step": 1e-3, "object_gamma": 0.1, "probe_gamma": 0.025},
    "sgd": {"probe_step": 1e-3},
    "rpie": {"object_step": 1, "probe_step": 1, "object_gamma": 0.1, "probe_gamma": 1},
    "phebie": {"object_step": 1, "probe_step": 1},
}


def resolved(
    settings: Settings, scan: Scan, statistics: Statistics, probe: np.ndarray, level: float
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

    gain = estimate_gain(statistics)
    fill(detector_gain=gain.value, noise="poisson" if gain.counts else "gaussian")
    weight = (50 if values["noise"] == "poisson" else 25) * values["detector_gain"] / level
    fill(weight=weight)
    weight = values["weight"] or weight
    if rule == "variance_reduced":
        fill(batch_size=-(-len(scan) // _BATCHES_AN_EPOCH), beta2=weight / (0.1 * level))
        fill(beta1=0.5)
        fill(beta1_final=max(values["beta1"], 64.0 if values["noise"] == "poisson" else 8.0))
    elif rule == "admm_full_batch":
        fill(beta1=0.25, beta2=weight / (0.1 * level))
    else:
        peak = float(intensity(probe).max())
        fill(batch_size=10, beta1=0.25, beta2=weight / (40 * level), object_step=2 / peak)
    fill(beta1_final=values["beta1"])
    return Settings(**values)


def beta1_at(settings: Settings, epoch: int) -> float:
    """beta1 for an epoch counted from 0; a method without one projects, which is a beta1 of 0."""
    if settings.beta1 == "auto":
        return 0.0
    progress = min(1.0, epoch / max(1, math.ceil(_RAMP * settings.epochs) - 1))
    return settings.beta1 * (chosen(settings.beta1_final) / settings.beta1) ** progress
