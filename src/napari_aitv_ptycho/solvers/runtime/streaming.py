"""Streaming a batch through the threads, a cache-sized chunk of patterns at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from ...control import Control, raise_if_stopped
from ...optics.propagation import shift_ramps, split_positions
from ..kernels import waves as kernels
from ..layout import Tile
from ..state import State
from .measurements import dead_mark
from .propagators import FarField, Propagator, WaveBuffer
from .storage import Table
from .threads import Lanes, RowJob


@dataclass(slots=True)
class Chunk:
    """A few patterns on one lane. `rows` are their numbers in the tile."""

    lane: int
    rows: np.ndarray
    corners: np.ndarray
    fractions: np.ndarray
    probes: np.ndarray
    buffer: WaveBuffer
    data: tuple[np.ndarray, np.ndarray]
    multipliers: tuple[np.ndarray, np.ndarray]

    @property
    def waves(self) -> np.ndarray:
        return self.buffer.padded


class Sweeper:
    """Visits patterns with their data, multipliers and shifted probes at hand."""

    def __init__(
        self,
        state: State,
        tile: Tile,
        data: Table,
        propagator: Propagator,
        lanes: Lanes,
        chunk: int,
        control: Control,
    ) -> None:
        self._state, self._data, self._propagator = state, data, propagator
        self._lanes, self._chunk, self._control = lanes, chunk, control
        self._origin = np.array([tile.held.top, tile.held.left])
        modes, height, width = state.probe.shape
        self._buffers = [WaveBuffer(chunk, (modes, height, width)) for _ in range(lanes.count)]
        self._shifters = [WaveBuffer(chunk, (modes, height, width)) for _ in range(lanes.count)]
        self.is_far_field = isinstance(propagator, FarField)
        self._dead = dead_mark(data.dtype)
        self._no_data = (np.empty((0, height, width), data.dtype), np.empty(0, np.int64))
        self._no_multipliers = (np.empty((0, modes, height, width), np.complex64), self._no_data[1])
        self.place_windows()

    def place_windows(self) -> None:
        """Take up the state's positions."""
        corners, self.fractions = split_positions(self._state.positions)
        self.corners = corners - self._origin
        self.shifts_probe = bool(self.fractions.any())

    def sweep(
        self,
        rows: np.ndarray,
        visit: Callable[[Chunk], None],
        *,
        data: bool = False,
        multipliers: Literal["read", "change", None] = None,
        beside: RowJob | None = None,
    ) -> np.ndarray:
        """Call `visit` on every chunk of `rows`, and `beside` on every row of the object.

        Returns the band of the object's rows that each lane's windows covered.
        """
        count, height = self._lanes.count, self._state.probe.shape[1]
        rows = rows[np.argsort(self.corners[rows, 0], kind="stable")]
        bands = np.zeros((count, 2), np.int64)
        spectra = self._probe_spectra() if self.shifts_probe else None

        def work(lane: int) -> None:
            own = rows[-(-len(rows) * lane // count) : -(-len(rows) * (lane + 1) // count)]
            if len(own):
                bands[lane] = self.corners[own[0], 0], self.corners[own[-1], 0] + height
                self._visit_all(lane, own, self._chunk, visit, data, multipliers, spectra)
            if beside is not None:
                beside(*self._lanes.rows(lane, len(self._state.object)))

        self._lanes.each(work)
        return bands

    def one_by_one(self, rows: np.ndarray, visit: Callable[[Chunk], None]) -> None:
        """Visit patterns in the order given, each with the probe that the last one left."""
        self._visit_all(0, rows, 1, visit, True, None, None)

    def fit(self, chunk: Chunk, beta: float, poisson: bool) -> float:
        """Turn the chunk's waves x into F^-1 prox(F x) - x. Returns the misfit of prox(F x)."""
        self._propagator.forward(chunk.buffer, chunk.fractions)
        misfit = kernels.fit_moduli(chunk.waves, *chunk.data, self._dead, beta, poisson)
        self._propagator.backward(chunk.buffer, chunk.fractions)
        return misfit

    def _visit_all(
        self,
        lane: int,
        rows: np.ndarray,
        size: int,
        visit: Callable[[Chunk], None],
        data: bool,
        multipliers: str | None,
        spectra: np.ndarray | None,
    ) -> None:
        groups = [rows[first : first + size] for first in range(0, len(rows), size)]
        measured = self._data.stream(groups, False) if data else ()
        table = self._state.multipliers
        stored = table.stream(groups, multipliers == "change") if multipliers else ()
        for group, own_data, own_multipliers in itertools.zip_longest(groups, measured, stored):
            raise_if_stopped(self._control)
            fractions = self.fractions[group]
            chunk = Chunk(
                lane,
                group,
                self.corners[group],
                fractions,
                self._probes(lane, fractions, spectra),
                self._buffers[lane],
                own_data or self._no_data,
                own_multipliers or self._no_multipliers,
            )
            visit(chunk)

    def _probe_spectra(self) -> np.ndarray:
        return fft.fft2(self._state.probe, norm="forward")

    def _probes(self, lane: int, fractions: np.ndarray, spectra: np.ndarray | None) -> np.ndarray:
        if not self.shifts_probe:
            return self._state.probe[None]
        spectra = self._probe_spectra() if spectra is None else spectra
        shifter, count = self._shifters[lane], len(fractions)
        kernels.apply_ramps(
            shifter.padded, spectra, *shift_ramps(self._state.probe.shape, fractions)
        )
        shifter.backward(count)
        return shifter.padded[:count]
