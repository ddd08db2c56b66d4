"""Streaming a batch through the threads, a cache-sized chunk of patterns at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ...control import Control, raise_if_stopped
from ...geometry import Geometry
from ...optics.forward import Exposure, ForwardModel, Spectra
from ...optics.noise import NoiseModel
from ...optics.propagation import split_positions
from ..kernels import detector, waves
from ..layout import Tile
from ..shifting import FilteringModel, ShiftFilter
from ..state import State
from .measurements import dead_mark
from .multipliers import as_parts
from .storage import Table
from .threads import RowJob, ThreadPool

NO_IMAGE = np.empty((0, 0), np.float32)
NO_SUMS = np.empty((0, 0, 0), np.float32)
# No start is as close as this, and the first epoch has no misfit to go by.
_FIRST_MISFIT = 1e-3
# With fewer patterns, a second meeting of the threads costs more than their copies do.
_LEAST_PART = 16


@dataclass(slots=True)
class Chunk:
    """A few patterns on one thread. `rows` are their numbers in the tile.

    `copy` is the copy of the object's sums to which they may add.
    """

    thread: int
    copy: int
    rows: np.ndarray
    model: ForwardModel
    exposure: Exposure
    slices: np.ndarray
    data: tuple[np.ndarray, np.ndarray]
    multipliers: tuple[np.ndarray, np.ndarray]

    @property
    def waves(self) -> np.ndarray:
        return self.model.buffer.padded

    @property
    def multiplier_parts(self) -> tuple[np.ndarray, np.ndarray]:
        return as_parts(self.multipliers[0]), self.multipliers[1]

    def at_slice(self, depth: int = -1) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arguments with which kernels begin: waves, object, corners and incident waves."""
        return self.waves, self.slices[depth], self.exposure.corners, self.exposure.incident[depth]


class Streamer:
    """Visits patterns with their data, their multipliers and their illumination at hand."""

    def __init__(
        self,
        state: State,
        tile: Tile,
        data: Table,
        geometry: Geometry | None,
        noise: NoiseModel,
        pool: ThreadPool,
        chunk: int,
        control: Control,
    ) -> None:
        self._state, self._data, self._noise = state, data, noise
        self._pool, self._chunk, self._control = pool, chunk, control
        self._origin = np.array([tile.held.top, tile.held.left])
        self.models = [FilteringModel(state.estimate, geometry, chunk) for _ in range(pool.count)]
        self.propagator = self.models[0].propagator
        self._dead = dead_mark(data.dtype)
        self._ceiling = min(noise.ceiling, float(np.finfo(np.float32).max))
        no_slots, table = np.empty(0, np.int64), state.multipliers
        self._no_data = np.empty((0, *data.shape[1:]), data.dtype), no_slots
        self._no_multipliers = np.empty((0, *table.shape[1:]), table.dtype), no_slots
        self.refresh()

    def refresh(self) -> None:
        """Take up the state's positions and background."""
        estimate = self._state.estimate
        corners, self.fractions = split_positions(estimate.positions)
        self.corners = corners - self._origin
        self._background = self._extra_light = NO_IMAGE
        if estimate.background is not None:
            self._background = self._extra_light = self.propagator.arrange(estimate.background)
        if self._noise.offset:
            self._extra_light = np.full(self._data.shape[1:], self._noise.offset, np.float32)
            self._extra_light += self._background if self._background.size else 0

    def stream(
        self,
        rows: np.ndarray,
        visit: Callable[[Chunk], None],
        *,
        data: bool = False,
        multipliers: Literal["read", "change", None] = None,
        beside: RowJob | None = None,
    ) -> np.ndarray:
        """Call `visit` on every chunk of `rows`, and `beside` on every row of the object.

        Returns the band of the object's rows that each thread added to in a copy of its own.
        """
        estimate, count = self._state.estimate, self._pool.count
        bands, spectra = np.zeros((count, 2), np.int64), Spectra(estimate)
        *earlier, last = self._rounds(rows)
        is_apart = bool(earlier)

        def work(parts: list[np.ndarray], then: RowJob | None, thread: int) -> None:
            own, copy = parts[thread], 0 if is_apart else thread
            if len(own) and not is_apart:
                bands[thread] = self._band(own)
            self._visit_all((thread, copy), own, self._chunk, visit, data, multipliers, spectra)
            if then is not None:
                then(*self._pool.rows(thread, estimate.slices.shape[1]))

        for parts in earlier:
            self._pool.each(partial(work, parts, None))
        self._pool.each(partial(work, last, beside))
        return bands

    def _rounds(self, rows: np.ndarray) -> list[list[np.ndarray]]:
        """Each thread's patterns, in one round, or in two if no two threads then meet.

        On a large scan each takes its upper half and then its lower, and needs no copy of a sum.
        """
        count = self._pool.count
        rows = rows[np.argsort(self.corners[rows, 0], kind="stable")]
        shares = [
            rows[-(-len(rows) * thread // count) : -(-len(rows) * (thread + 1) // count)]
            for thread in range(count)
        ]
        halves = [
            [own[: len(own) // 2] for own in shares],
            [own[len(own) // 2 :] for own in shares],
        ]
        return halves if count > 1 and all(map(self._lie_apart, halves)) else [shares]

    @contextmanager
    def filtering(self) -> Iterator[None]:
        """Meanwhile, shift the probe by short filters if they are good enough."""
        state, found = self._state, None
        if self.fractions.any() and state.estimate.variation is None:
            found = ShiftFilter.if_good_enough(state.estimate.probe, state.misfit or _FIRST_MISFIT)
        for model in self.models:
            model.filter = found
        yield
        for model in self.models:
            model.filter = None

    def one_by_one(self, rows: np.ndarray, visit: Callable[[Chunk], None]) -> None:
        """Visit patterns in the order given, each with the probe that the last one left."""
        self._visit_all((0, 0), rows, 1, visit, True, None, None)

    def fit(
        self, chunk: Chunk, beta: float, factors: np.ndarray, light_sums: np.ndarray = NO_SUMS
    ) -> np.ndarray:
        """waves = F^-1 prox(F x) - x, for x = psi - factors * multipliers: two FFTs per pattern.

        Returns each pattern's misfit of prox(F x).
        """
        self._to_detector(chunk, -factors)
        noise, misfits = self._noise, np.zeros(len(chunk.rows))
        model = self._dead, self._extra_light, noise.offset, beta, noise.poisson
        detector.fit_moduli(
            chunk.waves, *chunk.data, *model, light_sums, noise.gain, self._ceiling, misfits
        )
        self.propagator.backward(chunk.model.buffer, chunk.exposure.fractions)
        return misfits

    def misfits(self, rows: np.ndarray) -> np.ndarray:
        """The summed squares of modelled less measured amplitude, for each of the rising `rows`."""
        found = np.empty(len(rows))

        def measure(chunk: Chunk) -> None:
            self._to_detector(chunk, np.zeros(len(chunk.rows), np.complex64))
            own = np.zeros(len(chunk.rows))
            detector.amplitude_misfits(chunk.waves, *chunk.data, self._dead, self._background, own)
            found[np.searchsorted(rows, chunk.rows)] = own

        self.stream(rows, measure, data=True)
        return found

    def _band(self, rows: np.ndarray) -> tuple[int, int]:
        """The rows of the object under patterns that are sorted from the top down."""
        return self.corners[rows[0], 0], self.corners[rows[-1], 0] + self._data.shape[1]

    def _lie_apart(self, parts: list[np.ndarray]) -> bool:
        return all(len(own) >= _LEAST_PART for own in parts) and all(
            self._band(upper)[1] <= self._band(lower)[0]
            for upper, lower in itertools.pairwise(parts)
        )

    def _to_detector(self, chunk: Chunk, factors: np.ndarray) -> None:
        waves.form_waves(*chunk.at_slice(), *chunk.multiplier_parts, factors, 1.0)
        self.propagator.forward(chunk.model.buffer, chunk.exposure.fractions)

    def _visit_all(
        self,
        thread_and_copy: tuple[int, int],
        rows: np.ndarray,
        size: int,
        visit: Callable[[Chunk], None],
        data: bool,
        multipliers: str | None,
        spectra: Spectra | None,
    ) -> None:
        estimate, table = self._state.estimate, self._state.multipliers
        model = self.models[thread_and_copy[0]]
        groups = [rows[first : first + size] for first in range(0, len(rows), size)]
        measured = self._data.stream(groups, False) if data else ()
        stored = table.stream(groups, multipliers == "change") if multipliers else ()
        for group, own_data, own_multipliers in itertools.zip_longest(groups, measured, stored):
            raise_if_stopped(self._control)
            place = self.corners[group], self.fractions[group]
            exposure = model.expose(group, *place, spectra or Spectra(estimate))
            tables = own_data or self._no_data, own_multipliers or self._no_multipliers
            visit(Chunk(*thread_and_copy, group, model, exposure, estimate.slices, *tables))
