"""The regulariser's part of an ADMM step."""

from __future__ import annotations

import numpy as np

from ...settings import Settings
from ..kernels import gradient as regularizers
from ..layout import Box
from ..state import State


class TotalVariation:
    """The v-step and its pull on the object. With no regulariser, each call does nothing."""

    def __init__(self, state: State, settings: Settings, wraps: bool) -> None:
        self._state, self._alpha, self._wraps = state, settings.alpha, wraps
        self._kind = regularizers.KINDS.get(settings.regularizer)
        state.fields["leading"] = state.object.copy()
        if self._kind is not None:
            state.fields["dual"] = np.zeros((2, *state.object.shape), np.complex64)

    @property
    def beta2(self) -> float:
        return 0.0 if self._kind is None else self._state.beta2

    def update(self, first: int, last: int) -> None:
        """v = prox(grad z - y), on a range of rows."""
        if self._kind is not None:
            regularizers.update_dual(*self._arguments(), first, last)

    def add_pull(self, target: np.ndarray, weight: float, first: int, last: int) -> None:
        """target += weight grad^T(v + y - grad z), on a range of rows."""
        if self._kind is not None:
            regularizers.add_pull(target, self._state.fields["dual"], weight, first, last)

    def measure(self, box: Box) -> tuple[float, float]:
        """The penalty, before its weight, and the squared residual of v = grad z."""
        if self._kind is None:
            return 0.0, 0.0
        return regularizers.measure(self._state.object, *self._arguments(), box[:])

    def _arguments(self) -> tuple[np.ndarray, np.ndarray, bool, int, float, float]:
        assert self._kind is not None
        state = self._state
        leading, dual = state.fields["leading"], state.fields["dual"]
        return leading, dual, self._wraps, self._kind, state.weight / state.beta2, self._alpha
