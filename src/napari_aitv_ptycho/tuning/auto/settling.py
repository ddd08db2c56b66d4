"""Telling an image that is still on its way from one that only trembles with the noise."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...result import Result

_MOST_PIXELS = 2**16
_STILL_PIXELS = 0.04


class Drift:
    """Compares three looks at the scanned part of the object, taken at equal intervals."""

    def __init__(self) -> None:
        self._looks: deque[np.ndarray] = deque(maxlen=3)
        self._positions: deque[np.ndarray] = deque(maxlen=3)

    def forget(self) -> None:
        self._looks.clear()

    def positions_hold(self, result: Result) -> bool:
        """Whether the stage's map has stopped drifting, if this is asked at equal intervals."""
        self._positions.append(result.positions)
        if len(self._positions) < 3 or not result.settings.refine_positions:
            return True
        places = result.positions - result.positions.mean(axis=0)
        moves = np.diff(self._positions, axis=0)
        earlier, later = (places @ np.linalg.lstsq(places, move)[0] for move in moves)
        return bool((earlier * later).sum(axis=1).mean() < _STILL_PIXELS**2)

    def look(self, result: Result) -> float:
        """How far the image moves in an interval, over its contrast; infinite until that is known.

        Successive moves of a drift point the same way, and those of noise do not.
        """
        if self._looks and self._shape != result.object.shape:
            self.forget()
        if not self._looks:
            middles = result.positions + np.array(result.probe.shape[1:]) // 2
            first, last = middles.min(axis=0).astype(int), middles.max(axis=0).astype(int) + 1
            stride = math.ceil(math.sqrt((last - first).prod() / _MOST_PIXELS))
            self._part = tuple(slice(a, b, stride) for a, b in zip(first, last, strict=True))
            self._shape: tuple[int, ...] = result.object.shape
        self._looks.append(result.object[self._part].astype(np.complex128))
        if len(self._looks) < 3:
            return math.inf
        earlier, later = np.diff(self._looks, axis=0)
        image = self._looks[-1]
        contrast = (np.abs(image - image.mean()) ** 2).sum() + 1e-300
        return math.sqrt(max((earlier.conj() * later).real.sum(), 0) / contrast)
