"""The positions in a result of PtychoShelves or fold_slice."""

from __future__ import annotations

from dataclasses import replace

from ...units import METRES
from ..containers import Contents
from ..record import Positions, pair
from ..scan_options import PositionsOrder

# All are in its own pixels. The solver's refined positions come first, and have x first.
ORDERS: dict[str, PositionsOrder] = {
    "outputs/probe_positions": "xy",
    "outputs/probe_positions_0": "xy",
    "p/positions": "yx",
    "reconstruction/p/positions": "yx",
}
_PIXELS = ("p/dx_spec", "reconstruction/p/dx_spec")
# No pixel in metres is this large, and none in angstroms this small.
_LEAST_PIXEL_IN_ANGSTROMS = 1e-3


def usual_name(contents: Contents) -> str | None:
    """The array to take, if this is such a result."""
    names = {array.name for array in contents.arrays}
    is_result = not names.isdisjoint([*_PIXELS, "outputs/probe_positions"])
    return next((name for name in ORDERS if name in names and is_result), None)


def with_conventions(positions: Positions, name: str, contents: Contents) -> Positions:
    if name not in ORDERS or usual_name(contents) is None:
        return positions
    stated = [array.load().real.ravel() for array in contents.arrays if array.name in _PIXELS]
    pixel_m = None
    if stated and (stated[0] > 0).all():
        scale = METRES["angstrom"] if stated[0].max() > _LEAST_PIXEL_IN_ANGSTROMS else 1
        pixel_m = pair(*(stated[0][:2] * scale).tolist())
    return replace(positions, order=ORDERS[name], unit="px", order_is_stated=True, pixel_m=pixel_m)
