"""Sharing a ramp between the flux and the object's magnitude, which the data cannot tell apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records import per_pattern, shared
from ..context import Context

# Positions that follow time this closely, as a share of their variance, say little of the ramp.
_LEVEL_WEIGHT = 0.05
# How far a level sample's log magnitude may slope by chance, over a standard deviation of position.
_CHANCE_SLOPE = 0.015


@dataclass(eq=False)
class FluxReference:
    """The flux at the start. It `is_known` if it came from a monitor or an earlier run."""

    first_flux: np.ndarray = per_pattern()
    is_known: bool = shared()


class FluxRamp:
    def __init__(self, context: Context, flux: np.ndarray) -> None:
        self._flux, self._total = flux, context.communicator.total
        is_known = bool(
            self._total(np.abs(flux - 1).sum())[0] > 1e-6 * len(context.layout.positions)
        )
        self._own = context.state.attach(FluxReference(flux.copy(), is_known))
        places = context.layout.positions - context.layout.positions.mean(axis=0)
        time = np.vander(np.linspace(-1, 1, len(places)), 4)
        timeless = places - time @ np.linalg.lstsq(time, places)[0]
        self._places, self._timeless = (
            places[context.tile.patterns],
            timeless[context.tile.patterns],
        )
        self._variance = places.var(axis=0).mean() + 1
        self._tie = _LEVEL_WEIGHT * len(places) * self._variance * np.eye(2)
        self._inertia, self._timeless_inertia = places.T @ places + np.eye(2), timeless.T @ timeless

    def slope(self, level: np.ndarray) -> np.ndarray:
        """The slope of the log magnitude to move into the flux; `level` is the object's own.

        Flux has no cause to follow the position, except as both change with time. Along a raster's
        slow axis the object is therefore made level, or nearly so if that leaves the flux steadier.
        """
        change = np.log(self._flux / self._own.first_flux) / 2
        pull, timeless_pull = self._total(
            np.einsum("ja,j->a", self._places, change), np.einsum("ja,j->a", self._timeless, change)
        )
        steady = -np.linalg.solve(self._inertia, pull)
        if self._own.is_known:
            return steady
        most = _CHANCE_SLOPE / np.sqrt(self._variance)
        prior = level + ((steady - level) / 2).clip(-most, most)
        return np.linalg.solve(
            self._timeless_inertia + self._tie, self._tie @ prior - timeless_pull
        )
