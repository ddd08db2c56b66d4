"""Finding a start: probes and geometries compete in short runs on a small, cropped patch."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...control import Control
from ...errors import DivergenceError
from ...optics.modes import intensity
from ...optics.propagation import shifted
from ...prepare.reframing import cut_middle, from_spectrum, to_spectrum
from ...scan import Scan
from ...settings import Settings
from ...solvers.runtime.engine import LocalEngine
from ...solvers.runtime.loop import Solver
from ..diagnosis.residuals import Residuals
from ..diagnosis.shadows import Shadows, curl_free_turn, snapped, twin_sign
from ..first_probe import beam_diameter, probe_with_spread
from ..patch import patch_of
from ..sample import Sample
from ..start import Start, first_job

_EPOCHS = 14
_PIXELS, _PATTERNS = 2**20, (100, 256)
_LEAST_SIDE = 32
# Of what a trial leaves unexplained: under the first nothing could do better, and over the second
# something is wrong that no term of the instrument accounts for.
_CLEAN, _WRONG = 0.03, 0.2
# A challenger must leave at most this share of what the leader does.
_BETTER_PROBE, _BETTER_GEOMETRY = 0.85, 0.6
# The probe's widths that are tried, as shares of its window.
_WIDTHS = (0.25, 0.5)
_SCALE_STEP, _MOST_SCALE_STEPS = 1.2, 4
_SLIGHT = 0.15
_SAME = np.eye(2)
_FLIPS = (np.diag([1.0, -1]), _SAME[::-1], _SAME[::-1] * (1, -1))


@dataclass(frozen=True, eq=False)
class Entry:
    """The positions go through `scale * matrix`. A `spread` of None stands for the given guess."""

    spread: float | None
    matrix: np.ndarray
    scale: float = 1.0
    unexplained: float = math.inf
    probe: np.ndarray | None = None
    """The probe with which its trial ended, on the scan's own grid."""

    @property
    def is_clean(self) -> bool:
        return self.unexplained <= _CLEAN

    @property
    def is_slight(self) -> bool:
        """Whether refining the positions would reach this geometry by itself."""
        return bool(np.abs(self.scale * self.matrix - _SAME).max() < _SLIGHT)

    @property
    def keeps_positions(self) -> bool:
        return self.scale == 1 and np.array_equal(self.matrix, _SAME)


@dataclass(frozen=True)
class Outcome:
    """`contender` is another geometry that did better than the winner, but not clearly so."""

    first: Entry
    winner: Entry
    contender: Entry | None = None


def moved(positions: np.ndarray, entry: Entry, scan: Scan) -> np.ndarray:
    """The positions under an entry's geometry, which acts on lengths and not on pixels."""
    pixel = np.array((scan.geometry and scan.geometry.pixel_m) or (1, 1))
    return positions @ (entry.scale * entry.matrix * pixel / pixel[:, None]).T


class Contest:
    """`settings` are those of the trials. Only with `may_move` can another geometry win."""

    def __init__(self, solver: Solver, start: Start, settings: Settings, control: Control) -> None:
        geometry, shape = solver.scan.geometry, solver.scan.frame_shape
        self._near_field = bool(geometry and geometry.near_field)
        self._beam = beam_diameter(solver.statistics.mean)
        # Far-field patterns lose little of use by being cut down to their beam and its fringe.
        side = max(_LEAST_SIDE, 8 * math.ceil(1.6 * self._beam / 8))
        kept = np.array(shape) if self._near_field else np.minimum(shape, side)
        count = int(np.clip(_PIXELS // kept.prod(), *_PATTERNS))
        patch = patch_of(solver, start.positions, count)
        self._whole_shape = shape
        self._zoom, self._side = kept / shape, max(shape)
        self._patch = patch if (kept == shape).all() else _cropped(patch, kept)
        self._guess = None if start.probe is None else _cropped_probe(start.probe, kept)
        self._settings, self._control, self._tried = settings, control, 0

    def run(self, first_spread: float, may_move: bool) -> Outcome:
        """`first_spread` is that of the probe with which the run began, if it had no guess."""
        with closing(LocalEngine(quiet := Quiet(self._control))) as engine:
            layout = Start(self._patch.positions, None).layout(self._patch, self._settings)
            self._solver = Solver(engine, self._patch, self._settings, layout, 1, quiet)
            self._sample = Sample.of(self._patch, self._solver.frames, neighbours=4, most=128)
            first = self._tried_out(Entry(first_spread if self._guess is None else None, _SAME))
            margin = 1 if first.unexplained > _WRONG else _BETTER_PROBE
            best = self._leader(first, self._probes(first), margin)
            other = self._leader(best, self._orientations(best), 1)
            other = self._rescaled(other if _is_clear(other, best) else best, other)
            if other is best or other.keeps_positions:
                return Outcome(first, best)
            if may_move and _is_clear(other, best):
                return Outcome(first, other)
            return Outcome(
                first, best, other if other.unexplained < _BETTER_PROBE * best.unexplained else None
            )

    def _leader(self, leader: Entry, challengers: Iterator[Entry], margin: float) -> Entry:
        best = leader
        while self._is_worth_trying(best) and (challenger := next(challengers, None)):
            entry = self._tried_out(challenger)
            if entry.unexplained < min(best.unexplained, margin * leader.unexplained):
                best = entry
        return best

    def _is_worth_trying(self, best: Entry) -> bool:
        return not best.is_clean and not self._control.finishing

    def _probes(self, first: Entry) -> Iterator[Entry]:
        """The mean pattern's probe at the defocus that the shadows show, and at a range of them."""
        if not self._settings.update_probe:
            return
        if self._near_field:
            yield from [Entry(0.0, _SAME)] if first.spread is None else []
            return
        seen = Shadows(self._sample).as_read().spread / self._zoom.prod()
        spreads = [seen, *([0.0] if seen else [])]
        if first.unexplained > _WRONG or not seen:
            spreads += self._spread_range()
        tried = [] if first.spread is None else [first.spread]
        for spread in spreads:
            if not any(abs(spread - other) <= 0.15 * abs(other) for other in tried):
                tried.append(spread)
                yield Entry(spread, _SAME)

    def _spread_range(self) -> list[float]:
        """A beam only a few pixels wide is no cone, and defocus would hardly change its probe."""
        widest = self._side**2 / self._beam if self._beam > 6 else 0
        return [sign * share * widest for share in _WIDTHS for sign in (1, -1)]

    def _orientations(self, best: Entry) -> Iterator[Entry]:
        """What the shadows say; and for want of anything better, the deflections and each flip."""
        shadows = Shadows(self._sample, self._near_field)
        slide = shadows.turned()
        if slide.clarity > 4:
            matrix, spread = snapped(slide.matrix), slide.spread / self._zoom.prod()
            if self._near_field:
                scale = self._side / abs(spread)
                entry = Entry(best.spread, np.sign(spread) * matrix, _rounded(scale))
                yield from [] if entry.keeps_positions else [entry]
            elif not np.array_equal(matrix, _SAME):
                # Half a turn with the opposite defocus is the conjugate twin, which fits as well.
                if self._guess is not None:
                    yield from (Entry(None, sign * matrix) for sign in (1, -1))
                sign = twin_sign(matrix)
                yield Entry(sign * spread, sign * matrix)
        if best.unexplained > _WRONG:
            spread = None if self._guess is not None else 0.0
            turns = [
                *_FLIPS,
                *([] if self._near_field else [snapped(curl_free_turn(self._sample))]),
            ]
            signs = (1, -1) if self._near_field or self._guess is not None else (1,)
            for matrix, sign in itertools.product(turns, signs):
                if not np.array_equal(sign * matrix, _SAME):
                    yield Entry(spread, sign * matrix)

    def _rescaled(self, start: Entry, otherwise: Entry) -> Entry:
        """Walk along the scale of the steps for as long as that helps."""
        best = start
        for factor in (1 / _SCALE_STEP, _SCALE_STEP):
            for _ in range(_MOST_SCALE_STEPS if best is start else 0):
                if not self._is_worth_trying(best):
                    break
                entry = self._tried_out(self._scaled(best, factor))
                if entry.unexplained > _BETTER_PROBE * best.unexplained:
                    break
                best = entry
        if best is start or not _is_clear(best, start):
            return otherwise
        between = (self._scaled(best, _SCALE_STEP**power) for power in (-0.4, 0.4))
        return self._leader(best, between, 1)

    def _scaled(self, entry: Entry, factor: float) -> Entry:
        """The shadows fix the step over the spread, so the two grow together."""
        spread = entry.spread and entry.spread * factor
        return Entry(spread, entry.matrix, entry.scale * factor)

    def _tried_out(self, entry: Entry) -> Entry:
        self._tried += 1
        what = "a probe" if entry.keeps_positions else "another geometry"
        self._control.report(f"Finding a start: trying {what} (trial {self._tried})")
        patch, solver, probe = self._patch, self._solver, self._guess
        if entry.spread is not None:
            spread = entry.spread * self._zoom.prod()
            probe = probe_with_spread(solver.statistics.mean, patch.geometry, spread)
        start, result = Start(moved(patch.positions, entry, patch), probe), None
        solver.start(job := first_job(solver, self._sample, start, self._settings))
        try:
            for _ in range(_EPOCHS):
                result = solver.advance(result)
        except DivergenceError:
            return entry
        assert result
        # A drift on the trial's coarse grid would move the whole image on the scan's own.
        drift = _centre(result.probe) - _centre(job.start.probe)
        found = result.probe if self._near_field else shifted(result.probe, -drift)
        found = from_spectrum(cut_middle(to_spectrum(found), self._whole_shape))
        unexplained = Residuals.of(result, self._sample).unexplained
        return replace(entry, unexplained=unexplained, probe=found)


class Quiet(Control):
    """Stops when a run's control does, but keeps its own weight and says nothing."""

    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control

    @property
    def stopped(self) -> bool:
        return self._control.stopped


def _is_clear(challenger: Entry, leader: Entry) -> bool:
    return challenger.unexplained < _BETTER_GEOMETRY * leader.unexplained


def _centre(probe: np.ndarray) -> np.ndarray:
    return np.array(ndimage.center_of_mass(intensity(probe)))


def _rounded(scale: float) -> float:
    """Refining the positions takes care of a few percent."""
    return 1.0 if abs(scale - 1) < 0.08 else scale


def _cropped(patch: Scan, shape: np.ndarray) -> Scan:
    zoom, geometry = shape / patch.frame_shape, patch.geometry
    if geometry and geometry.pixel_m:
        geometry = replace(geometry, pixel_m=tuple(geometry.pixel_m / zoom))
    patterns = cut_middle(patch.patterns, shape)
    return Scan(patterns, patch.positions * zoom, geometry=geometry, monitor=patch.monitor)


def _cropped_probe(probe: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The strongest mode alone, since more would hide a wrong geometry."""
    modes = probe.reshape(-1, *probe.shape[-2:])
    strongest = modes[np.linalg.norm(modes, axis=(1, 2)).argmax()]
    return from_spectrum(cut_middle(to_spectrum(strongest), shape))
