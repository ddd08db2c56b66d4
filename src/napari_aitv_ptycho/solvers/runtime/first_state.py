"""The state from which a run starts, and the settings that the data choose for it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import ScanError
from ...result import Result
from ...scan import Scan
from ...settings import Settings
from ...tuning import first_probe
from ...tuning.automatic_values import resolved
from ..layout import Box, Layout, Tile
from ..methods.schedule import penalties_at
from ..state import State
from .measurements import Statistics
from .storage import Table


@dataclass(frozen=True)
class Job:
    """What to run. With `resumed`, the settings are that checkpoint's."""

    scan: Scan
    settings: Settings
    layout: Layout
    start: Result | None = None
    resumed: Path | None = None


def first_state(
    job: Job, tile: Tile, statistics: Statistics, multipliers: Table
) -> tuple[Settings, State]:
    scan, settings, start = job.scan, job.settings, job.start
    as_in_paper = settings.method == "admm" and settings.estimator != "variance_reduced"
    probe = scan.probe if start is None else start.probe
    if probe is None:
        probe = first_probe.guessed_probe(scan, statistics)
    probe = probe.reshape(-1, *scan.frame_shape).astype(np.complex128)
    probe = first_probe.with_modes(probe, multipliers.shape[1])
    if settings.update_probe and start is None and not as_in_paper:
        probe = first_probe.aimed(probe, scan, statistics)
        wanted = np.clip(1, *settings.magnitude_bounds or (1, 1))
        probe *= first_probe.object_level(probe, scan, statistics) / wanted
    level = first_probe.object_level(probe, scan, statistics)
    if not 1e-15 < level < 1e15:
        raise ScanError(
            f"The probe is {1 / level:.1g} times as strong as the patterns imply, which single "
            "precision cannot hold. Scale it to the patterns."
        )
    settings = resolved(settings, job.layout, statistics, probe, level)

    positions = job.layout.positions[tile.patterns]
    if start is None:
        phase = np.mean(settings.phase_bounds_rad or 0)
        blank = np.exp(0.25j * np.pi) if as_in_paper else level * np.exp(1j * phase)
        obj = np.full(tile.held.shape, blank, np.complex64)
    else:
        obj = _placed(start, job.layout, tile.held)
    beta1, beta2 = penalties_at(settings, 0)
    state = State(
        fields={"object": obj},
        probe=np.ascontiguousarray(probe, np.complex64),
        positions=positions,
        multipliers=multipliers,
        factors=np.zeros(len(positions), np.complex64),
        probe_power=first_probe.power(probe),
        beta1=beta1,
        beta2=beta2,
        weight=0.0 if settings.regularizer == "none" else float(settings.weight),
    )
    return settings, state


def _placed(start: Result, layout: Layout, held: Box) -> np.ndarray:
    """The part of an earlier object that lies under `held`, its edge repeated where it ends."""
    down, across = np.rint(start.positions[0] - layout.positions[0]).astype(int)
    rows = start.object.take(np.arange(held.top, held.bottom) + down, axis=0, mode="clip")
    cut = rows.take(np.arange(held.left, held.right) + across, axis=1, mode="clip")
    return np.ascontiguousarray(cut, np.complex64)
