"""One tile's run: set-up, and an epoch at a time. On one machine the tile is the whole scan."""

from __future__ import annotations

import math
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...control import Control
from ..kernels.fields import squared_distance
from ..layout import Tile
from ..methods.base import Context, chosen
from ..methods.registry import method_class
from ..methods.schedule import penalties_at
from . import checkpoint
from .communicator import Team
from .first_state import Job, first_state
from .measurements import load_patterns
from .plan import Plan
from .propagators import propagator_for
from .storage import Table, new_table
from .streaming import Sweeper
from .threads import Lanes

# The relative change of a larger object is measured on a regular sample of its pixels.
_MOST_COMPARED_PIXELS = 2**20


@dataclass(frozen=True)
class Report:
    """A tile's news after an epoch. Its `record` and `probe` are the whole run's."""

    record: dict[str, float]
    owned: np.ndarray
    probe: np.ndarray
    positions: np.ndarray


class Run:
    """`settings` holds the values that "auto" chose, and `fingerprint` identifies the data."""

    def __init__(self, job: Job, tile: Tile, plan: Plan, team: Team, control: Control) -> None:
        self._tile, self._team, self._owned = tile, team, tile.owned.within(tile.held)
        self._control = control
        self._stride = math.ceil(math.sqrt(math.prod(job.layout.shape) / _MOST_COMPARED_PIXELS))
        scan, count = job.scan, len(tile.patterns)
        with ExitStack() as stack:

            def table(shape: tuple[int, ...], dtype: np.dtype, folder: Path | None) -> Table:
                if folder is not None:
                    folder.mkdir(parents=True, exist_ok=True)
                made = new_table((*shape, *scan.frame_shape), dtype, folder)
                stack.callback(made.close)
                return made

            propagator = propagator_for(scan.frame_shape, scan.geometry)
            data = table((count,), plan.data_dtype, plan.data_folder)
            statistics = load_patterns(scan, tile.patterns, data, propagator, team, control)
            self.fingerprint = checkpoint.fingerprint(scan, statistics.checksum)
            self._data_power = len(scan) * float(statistics.mean[statistics.valid].sum(dtype=float))

            control.report("Choosing settings")
            rows = 0 if job.settings.method == "rpie" else count
            multipliers = table((rows, plan.modes), np.dtype(np.complex64), plan.multiplier_folder)
            self.settings, self.state = first_state(job, tile, statistics, multipliers)
            lanes = Lanes(plan.threads)
            stack.callback(lanes.close)
            sweeper = Sweeper(self.state, tile, data, propagator, lanes, plan.chunk, control)
            control.report("Compiling kernels (slow only on the first run)")
            context = Context(self.state, self.settings, job.layout, tile, sweeper, lanes, team)
            self._method = method_class(self.settings)(context)
            if job.resumed:
                control.report("Reading the checkpoint")
                checkpoint.restore(job.resumed, self.fingerprint, self.state, tile, control)
                sweeper.place_windows()
            self._resources = stack.pop_all()

    def epoch(self, weight: float | None) -> Report:
        began, state, method = time.perf_counter(), self.state, self._method
        before = self._compared().copy()
        self._set_penalties(weight)
        # Overflow shows in the record, where the loop looks for it.
        with np.errstate(all="ignore"):
            method.begin_epoch()
            for batch in method.batches(np.random.default_rng([self.settings.seed, state.epoch])):
                method.step(batch)
            method.end_epoch()
            self._team.align(list(state.fields.values()))
            state.epoch += 1
            record = self._record(before)
        owned = self._owned.of(state.object).copy()
        record["seconds"] = time.perf_counter() - began
        return Report(record, owned, state.probe.copy(), state.positions.copy())

    def save(self, path: Path) -> None:
        checkpoint.write_part(path, self.state, self._tile, self._control)

    def close(self) -> None:
        self._resources.close()

    def _set_penalties(self, weight: float | None) -> None:
        state, settings = self.state, self.settings
        beta1, beta2 = penalties_at(settings, state.epoch)
        if settings.regularizer != "none":
            state.weight = state.weight if weight is None else weight
            if state.weight and settings.weight:
                beta2 *= state.weight / chosen(settings.weight)  # Keeps the prox's threshold.
        # Multipliers are stored over their penalties.
        for name, old, new in (("gradient", state.beta1, beta1), ("dual", state.beta2, beta2)):
            if name in state.fields and new != old:
                state.fields[name].view(np.float32)[:] *= old / new
        if beta1 != state.beta1:
            state.factors *= state.beta1 / beta1
        state.beta1, state.beta2 = beta1, beta2

    def _compared(self) -> np.ndarray:
        top, left = self._tile.owned.top, self._tile.owned.left
        stride = self._stride
        return self._owned.of(self.state.object)[-top % stride :: stride, -left % stride :: stride]

    def _record(self, before: np.ndarray) -> dict[str, float]:
        state, method = self.state, self._method
        moved = squared_distance(np.ascontiguousarray(self._compared()), before)
        (sums,) = self._team.total([*method.tally.sum(0), *method.tv.measure(self._owned), *moved])
        misfit, residual, penalty, gradient_residual, distance, size = sums
        return {
            "misfit": (misfit + residual) / self._data_power,
            "regularizer": penalty,
            "data_residual": np.sqrt(residual / self._data_power),
            "gradient_residual": np.sqrt(gradient_residual / size) / self._stride,
            "change": np.sqrt(distance / size),
            "weight": state.weight,
            "beta1": state.beta1,
        }
